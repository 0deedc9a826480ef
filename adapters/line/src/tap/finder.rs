//! Finds requests and their replies in bytes that come in any pieces. Pure.

use std::time::Duration;

use drivegate_core::listening::{Asking, Decoder, Framer, Overheard, Pair, Spacing};
use drivegate_core::{Match, Serial};

use super::doubts::Doubts;
use super::ears::Side;
use crate::config::LineConfig;
use crate::observer::ExchangeResult;

/// A transmitter that takes or leaves the wire can make so many bytes.
const GLITCH: usize = 2;
/// Stray bytes are told of in runs of at most this length. No frame is longer than twice that.
const STRAYS: usize = 512;
/// Longer than the delay of an adapter, and shorter than any master's timeout.
const PAUSE: Duration = Duration::from_millis(20);
/// How far one port may run ahead of the other.
const SKEW: Duration = Duration::from_millis(50);

/// A checked request, and what became of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Exchange {
    /// `None` for a broadcast.
    pub address: Option<u8>,
    /// Its frame.
    pub request: Vec<u8>,
    /// The checked reply that followed it.
    pub reply: Option<Vec<u8>>,
    /// That reply can answer no other request.
    pub is_sound: bool,
    /// `None` if no reply is due, or if it is not known whether one came.
    pub result: Option<ExchangeResult>,
    /// When its last byte came, and how long that was after the request.
    pub times: (Duration, Duration),
    /// As in [`Decoder::could_be_request`].
    is_prompt: bool,
}

impl Exchange {
    /// What it means for its drive. Only a reply that is surely this request's gives values.
    pub fn decode(&self, decoder: &mut dyn Decoder) -> Overheard {
        let is_sure = |reply: &&[u8]| self.is_sound && !decoder.could_be_request(reply, self.is_prompt);
        let reply = self.reply.as_deref().filter(is_sure);
        decoder.decode(&self.request, reply)
    }

    fn unanswered(
        address: Option<u8>,
        request: Vec<u8>,
        result: Option<ExchangeResult>,
        ended: Duration,
    ) -> Self {
        let times = (ended, Duration::ZERO);
        Self { address, request, reply: None, is_sound: false, result, times, is_prompt: false }
    }
}

/// What a [`Finder`] finds, in the order of the wire.
#[derive(Clone, Debug)]
pub enum Found {
    /// An exchange.
    Exchange(Exchange),
    /// Bytes that belong to none.
    Stray(Vec<u8>),
}

/// The request whose reply is awaited.
struct Open {
    frame: Vec<u8>,
    address: u8,
    ended: Duration,
    /// The silence before it.
    pause: Duration,
    /// The stray bytes since.
    strays: usize,
    /// It may itself be a reply.
    is_unsure: bool,
    /// Its reply may have come before it, on the other port.
    is_overtaken: bool,
}

/// A port's bytes that have not been judged, each with its time.
#[derive(Default)]
struct Pending {
    bytes: Vec<u8>,
    times: Vec<Duration>,
}

/// The state of one line.
pub struct Finder {
    framer: Box<dyn Framer>,
    serial: Serial,
    timeout: Duration,
    has_two_ports: bool,
    pending: [Pending; 2],
    open: Option<Open>,
    /// The latest exchange, until it is known that no second reply follows: the first would then be a late one.
    held: Option<Exchange>,
    strays: Vec<u8>,
    /// When the last byte that has been judged came.
    judged: Duration,
    /// When the second port last had bytes that answered nothing.
    early: Option<Duration>,
    /// The next request may be the reply to the one before.
    is_unsure: bool,
    doubts: Doubts,
    found: Vec<Found>,
}

impl Finder {
    /// It may begin in the middle of a frame.
    pub fn new(framer: Box<dyn Framer>, config: &LineConfig, has_two_ports: bool) -> Self {
        let (pending, open, held, strays, judged, early, is_unsure, doubts, found) = Default::default();
        let (serial, timeout) = (config.serial, config.timeout);
        Self {
            framer,
            serial,
            timeout,
            has_two_ports,
            pending,
            open,
            held,
            strays,
            judged,
            early,
            is_unsure,
            doubts,
            found,
        }
    }

    /// Gives its framer back, with nothing that it has learnt.
    pub(super) fn into_framer(mut self) -> Box<dyn Framer> {
        self.framer.lose_track();
        self.framer
    }

    /// These bytes have come at `now`, on any monotonic clock.
    pub fn hear(&mut self, side: Side, bytes: &[u8], now: Duration) -> Vec<Found> {
        self.end_silence(now.saturating_sub(self.serial.wire_time(bytes.len())));
        if side == Side::Main {
            // The master has gone on, so whatever the drive has said is all.
            self.judge(Side::Replies, true);
        }
        let pending = &mut self.pending[side as usize];
        pending.bytes.extend_from_slice(bytes);
        pending.times.resize(pending.bytes.len(), now);
        self.judge(side, false);
        std::mem::take(&mut self.found)
    }

    /// The port whose bytes are due next.
    pub fn due(&self) -> Side {
        if self.open.is_some() { Side::Replies } else { Side::Main }
    }

    /// Nothing has come until `now`.
    pub fn wait(&mut self, now: Duration) -> Vec<Found> {
        self.end_silence(now);
        std::mem::take(&mut self.found)
    }

    fn end_silence(&mut self, now: Duration) {
        for side in [Side::Main, Side::Replies] {
            if self.pending[side as usize].times.last().is_some_and(|&last| now > last + self.timeout) {
                self.judge(side, true);
            }
        }
        if self.pending.iter().all(|pending| pending.bytes.is_empty()) && now > self.judged + self.timeout {
            self.give_up();
            self.tell_strays();
        }
    }

    fn judge(&mut self, side: Side, is_all: bool) {
        let (mut pending, mut start) = (std::mem::take(&mut self.pending[side as usize]), 0);
        while start < pending.bytes.len() {
            let (bytes, times) = (&pending.bytes[start..], &pending.times[start..]);
            let Some(length) = self.take(side, bytes, times, is_all || bytes.len() > 2 * STRAYS) else {
                break;
            };
            self.judged = times[length - 1];
            start += length;
        }
        pending.bytes.drain(..start);
        pending.times.drain(..start);
        self.pending[side as usize] = pending;
    }

    /// Judges the first bytes, and gives how many. `None` if that takes more.
    fn take(&mut self, side: Side, bytes: &[u8], times: &[Duration], is_all: bool) -> Option<usize> {
        let may_reply = side == Side::Replies || !self.has_two_ports;
        let reply = match self.open.as_ref().filter(|_| may_reply) {
            Some(open) => self.framer.reply(&open.frame, bytes, is_all),
            None => Match::No,
        };
        let answer = match reply {
            Match::Incomplete if !is_all => return None,
            Match::Reply(length) => Some((length, ExchangeResult::Ok)),
            Match::Refusal(length) => Some((length, ExchangeResult::Refused)),
            Match::Garbled(length, _) => Some((length, ExchangeResult::Corrupt)),
            _ => None,
        };
        if let Some((length, result)) = answer.filter(|(length, _)| (1..=bytes.len()).contains(length))
            && self.answer(&bytes[..length], times[length - 1], result)
        {
            return Some(length);
        }
        match if side == Side::Main { self.framer.request(bytes) } else { Asking::No } {
            Asking::Incomplete if !is_all => None,
            Asking::Request(length, address) if (1..=bytes.len()).contains(&length) => {
                self.ask(&bytes[..length], address, (times[0], times[length - 1]));
                Some(length)
            }
            _ => {
                self.stray(side, bytes[0], times[0]);
                Some(1)
            }
        }
    }

    /// False if the frame is to be taken for a request after all.
    fn answer(&mut self, reply: &[u8], ended: Duration, result: ExchangeResult) -> bool {
        let Some(open) = &mut self.open else { return false };
        let delay = ended.saturating_sub(open.ended);
        let turnaround = delay.saturating_sub(self.serial.wire_time(reply.len()));
        let follows_pause = open.pause >= PAUSE && open.pause > 2 * delay;
        let spacing =
            Spacing { is_directed: self.has_two_ports, is_prompt: turnaround < PAUSE, follows_pause };
        let pair = if turnaround > self.timeout {
            Pair::Requests
        } else {
            self.framer.pair(&open.frame, reply, spacing)
        };
        if pair != Pair::Exchange {
            self.is_unsure = pair == Pair::Unknown;
            open.is_unsure |= self.is_unsure;
            self.give_up();
            return false;
        }
        let Some(Open { frame, address, strays, is_overtaken, .. }) = self.open.take() else { return false };
        let is_sound =
            self.doubts.is_sound(&*self.framer, (address, &frame, reply), self.serial, (delay, ended));
        self.tell_strays();
        let yields_values = self.framer.yields_values(&frame);
        self.held = Some(Exchange {
            address: Some(address),
            request: frame,
            reply: Some(reply.into()),
            is_sound: is_sound && !is_overtaken && result != ExchangeResult::Corrupt,
            result: Some(result),
            times: (ended, delay),
            is_prompt: spacing.is_directed || (spacing.is_prompt && strays == 0),
        });
        if !yields_values {
            self.tell_strays();
        }
        true
    }

    fn ask(&mut self, request: &[u8], address: Option<u8>, (began, ended): (Duration, Duration)) {
        self.give_up();
        self.tell_strays();
        let (frame, is_unsure) = (request.to_vec(), std::mem::take(&mut self.is_unsure));
        let Some(address) = address else {
            return self.found.push(Found::Exchange(Exchange::unanswered(None, frame, None, ended)));
        };
        // If its own reply has come already, the next is that of a request which has not.
        let is_overtaken = self.early.take().is_some_and(|at| ended < at + SKEW);
        let pause = began.saturating_sub(self.judged);
        self.open = Some(Open { frame, address, ended, pause, strays: 0, is_unsure, is_overtaken });
    }

    fn stray(&mut self, side: Side, byte: u8, time: Duration) {
        self.is_unsure = false;
        if let Some(open) = &mut self.open {
            open.strays += 1;
            if open.strays > GLITCH {
                self.give_up();
            }
        }
        self.strays.push(byte);
        if side == Side::Replies && self.strays.len() > GLITCH {
            self.early = Some(time);
        }
        if self.strays.len() == STRAYS {
            self.tell_strays();
        }
    }

    fn give_up(&mut self) {
        let Some(Open { frame, address, ended, strays, is_unsure, .. }) = self.open.take() else { return };
        let result = if strays > GLITCH { ExchangeResult::Corrupt } else { ExchangeResult::Timeout };
        if !is_unsure {
            self.doubts.note_unanswered(&frame, ended + 2 * self.timeout + SKEW);
        }
        let result = Some(result).filter(|_| !is_unsure);
        self.found.push(Found::Exchange(Exchange::unanswered(Some(address), frame, result, ended)));
    }

    fn tell_strays(&mut self) {
        if let Some(mut held) = self.held.take() {
            let head = held.reply.as_ref().and_then(|reply| reply.first_chunk::<3>());
            held.is_sound &=
                !self.strays.windows(3).take(GLITCH + 1).any(|start| head.is_some_and(|head| start == head));
            self.found.push(Found::Exchange(held));
        }
        if !self.strays.is_empty() {
            self.found.push(Found::Stray(std::mem::take(&mut self.strays)));
        }
    }
}
