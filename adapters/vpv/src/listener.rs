//! Understands another master's exchanges, with its own list for MN.

use std::sync::Arc;

use drivegate_core::listening::{
    Asking, Decoder, Framer, HIGH_WORD_FIRST, Listener, Overheard, Told, text_line,
};
use drivegate_core::{Encoding, Match, PointId, Profile, Reading, Setup, Value};

use crate::codec::{
    ACK, Area, ENQ, Expect, MAX_BITS, Reply, Request, STX, Word, match_reply, parse_bits, parse_words,
};
use crate::layout::{Layout, Place, decode};
use crate::map::{self, History};
use crate::order::WordOrder;

/// No frame is longer: 64 words take as many characters as 256 bits.
const LONGEST: usize = MAX_BITS + 32;
const NO_ORDER: &str =
    "P701 has not been heard, so 32-bit values and signals wait; set `high_word_first` as its digit 4 says";
const NO_LIST: &str = "the list for MN is not known, so its values wait until the master sends WM again";

pub fn listener(setup: &Setup) -> Listener {
    let order = setup
        .options
        .0
        .get(HIGH_WORD_FIRST)
        .map(|&is_high| if is_high { WordOrder::HighFirst } else { WordOrder::LowFirst });
    let (profile, layout, station) = (setup.profile.clone(), Layout::new(&setup.profile), setup.address);
    (Box::new(Frames), Box::new(Station { profile, layout, station, order, list: List::default() }))
}

pub struct Frames;

impl Framer for Frames {
    fn request(&self, bytes: &[u8]) -> Asking {
        let whole = |length| {
            Request::decode(&bytes[..length]).map_or(Asking::No, |(to, _)| Asking::Request(length, Some(to)))
        };
        text_line(bytes, ENQ, LONGEST).map_or_else(|asking| asking, whole)
    }

    fn reply(&self, request: &[u8], bytes: &[u8], _: bool) -> Match {
        let Ok((station, request)) = Request::decode(request) else { return Match::No };
        // Only the drive's own decoder knows how long the list is.
        let monitored = match text_line(bytes, STX, LONGEST)
            .map(|length| length.saturating_sub(Expect::Words(0).frame_length()) / 4)
        {
            Err(Asking::Incomplete) if request == Request::Monitor => return Match::Incomplete,
            words => words.unwrap_or_default(),
        };
        match_reply(bytes, station, request.expects(monitored))
    }

    fn yields_values(&self, request: &[u8]) -> bool {
        !matches!(Request::decode(request), Ok((_, Request::WriteWords(..) | Request::WriteBits(..))))
    }
}

/// The words that the master has registered.
#[derive(Default)]
struct List {
    latest: Vec<Word>,
    is_sure: bool,
    /// The master has used two lists of one length, whose replies look alike.
    is_switched: bool,
    /// A bit for each length that a list has had.
    lengths: u32,
    /// Rises while the master acknowledges replies with data, and falls while it does not.
    acks: i8,
    /// The latest frame was such a reply.
    may_be_acked: bool,
}

struct Station {
    profile: Arc<Profile>,
    layout: Layout,
    station: u8,
    order: Option<WordOrder>,
    list: List,
}

/// The volatile copy of a parameter counts as the parameter.
fn stored_at(first: Word, words: &[u16]) -> Place {
    let is_copy = first.area == Area::R && first.number >= map::VOLATILE_COPY;
    Place::new(if is_copy { Word::r(first.number - map::VOLATILE_COPY) } else { first }, words.len() as u32)
}

impl Station {
    /// The points within these words.
    fn values(&self, first: Word, words: &[u16], overheard: &mut Overheard) -> Vec<(PointId, Reading)> {
        let outer = stored_at(first, words);
        let value = |(place, id): (Place, PointId)| {
            let (point, offset) =
                (self.profile.points.get(id)?, (place.block.start - outer.block.start) as usize);
            let own = words.get(offset..offset + place.block.words as usize)?;
            let order = self
                .order
                .or(Some(WordOrder::LowFirst).filter(|_| own.len() == 1 && point.encoding != Encoding::Text));
            overheard.lack = overheard.lack.or(Some(NO_ORDER).filter(|_| order.is_none()));
            // An alarm between two reads shifts the entries, so only a read that begins with the newest is whole.
            let is_whole =
                place.history().is_none_or(|index| outer.block.start <= History::ALL[index].block().start);
            Some((id, Reading::Value(decode(point, own, order.filter(|_| is_whole)?)?)))
        };
        self.layout.within(outer).filter_map(value).collect()
    }

    fn read(&mut self, first: Word, words: &[u16], overheard: &mut Overheard) {
        let offset = map::LINE_SETTINGS.number.checked_sub(first.number).filter(|_| first.area == Area::R);
        let p701 = offset.and_then(|offset| words.get(offset as usize..)?.first_chunk().copied());
        self.order = p701
            .filter(|words| *words != [0, 0])
            .and_then(|words| WordOrder::detect(words, self.station))
            .or(self.order);
        let values = self.values(first, words, overheard);
        overheard.readings.extend(values);
    }

    fn monitor(&mut self, mut words: &[u16], overheard: &mut Overheard) {
        self.list.is_sure &= words.len() == self.list.latest.len();
        if !self.list.is_sure {
            overheard.lack = Some(NO_LIST);
            return;
        }
        for run in self.list.latest.clone().chunk_by(|one, next| one.plus(1) == *next) {
            let Some((own, rest)) = words.split_at_checked(run.len()) else { return };
            self.read(run[0], own, overheard);
            words = rest;
        }
    }

    fn register(&mut self, words: Vec<Word>, is_taken: bool) {
        let (list, length) = (&mut self.list, 1 << words.len().min(31));
        let is_same = list.latest == words;
        list.is_switched |= !is_same && list.lengths & length != 0;
        (list.is_sure, list.lengths, list.latest) =
            (is_taken || (is_same && list.is_sure), list.lengths | length, words);
    }

    /// The point of each of these bits that has one.
    fn signals(&self, first: u16, levels: &[bool], overheard: &mut Overheard) -> Vec<(PointId, Reading)> {
        let Some(order) = self.order else {
            overheard.lack = Some(NO_ORDER);
            return Vec::new();
        };
        let signal = |(number, &level): (u32, &bool)| {
            let at = if order == WordOrder::HighFirst { number ^ 0x10 } else { number };
            let id =
                self.profile.points.iter().position(|point| point.table == "X" && point.at == Some(at))?;
            Some((id, Reading::Value(Value::Bool(level))))
        };
        (u32::from(first)..).zip(levels).filter_map(signal).collect()
    }

    fn write(&self, request: &Request, frame: &[u8], overheard: &mut Overheard) {
        let (place, writes, words) = match request {
            Request::WriteBits(first, levels) => {
                (format!("X{first:04X}"), self.signals(*first, levels, overheard), None)
            }
            Request::WriteWords(_, first, words) => {
                (first.to_string(), self.values(*first, words, overheard), Some(stored_at(*first, words)))
            }
            _ => return,
        };
        let mut rest: Vec<_> = words.into_iter().flat_map(|words| self.layout.overlapping(words)).collect();
        for (id, reading) in writes {
            let Some(mut told) = Told::write(&self.profile, id, reading) else { continue };
            // Signals share their words, but each is written alone.
            let there =
                Place::of(&self.profile.points[id]).into_iter().flat_map(|at| self.layout.overlapping(at));
            told.outdates
                .extend(there.filter(|&other| other != id && self.profile.points[other].table != "X"));
            rest.retain(|other| !told.outdates.contains(other));
            overheard.told.push(told);
        }
        if overheard.told.is_empty() || !rest.is_empty() {
            overheard
                .told
                .push(Told { outdates: rest, ..Told::other(place, crate::codec::describe(frame, true)) });
        }
    }
}

impl Decoder for Station {
    fn decode(&mut self, frame: &[u8], reply: Option<&[u8]>) -> Overheard {
        let (mut overheard, reply) =
            (Overheard::default(), reply.and_then(Reply::decode).map(|(_, reply)| reply));
        let Ok((_, request)) = Request::decode(frame) else { return overheard };
        let had_data = std::mem::replace(&mut self.list.may_be_acked, matches!(reply, Some(Reply::Data(_))));
        self.list.acks = (self.list.acks - i8::from(had_data)).max(-8);
        let data = if let Some(Reply::Data(data)) = &reply { data.as_bytes() } else { &[] };
        match request {
            Request::Register(words) => self.register(words, reply == Some(Reply::Ack)),
            Request::Monitor => {
                if reply.is_some() {
                    self.monitor(&parse_words(data).unwrap_or_default(), &mut overheard);
                }
                // The next WM could be lost without a trace.
                self.list.is_sure &= !self.list.is_switched;
            }
            Request::ReadWords(_, first, _) => {
                self.read(first, &parse_words(data).unwrap_or_default(), &mut overheard)
            }
            Request::ReadBits(first, _) => {
                overheard.readings =
                    self.signals(first, &parse_bits(data).unwrap_or_default(), &mut overheard)
            }
            _ => self.write(&request, frame, &mut overheard),
        }
        overheard
    }

    /// The list is in doubt after any trace of a WM that was not understood: its letters, or its acknowledgement.
    fn hear_stray(&mut self, bytes: &[u8]) {
        let (list, ack) = (&mut self.list, Reply::Ack.encode(self.station));
        let acks = bytes.windows(3).filter(|start| start[0] == ACK && start[1..] == ack[1..3]).count();
        let is_masters = acks > 0 && list.may_be_acked;
        let is_usual = is_masters && list.acks >= 0;
        if is_masters {
            (list.acks, list.may_be_acked) = ((list.acks + 1).min(8), false);
        }
        list.is_sure &= acks == usize::from(is_usual) && !bytes.windows(2).any(|letters| letters == b"WM");
    }

    fn lose_track(&mut self) {
        self.list.is_sure = false;
    }
}
