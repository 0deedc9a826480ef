//! Understands another master's exchanges.

use std::collections::BTreeMap;
use std::sync::Arc;

use drivegate_core::listening::{Asking, Decoder, Framer, Listener, Overheard, Pair, Spacing, Told};
use drivegate_core::{Match, Profile, Rate, Reading, Setup};

use super::actuator::Mode;
use super::layout::{Layout, Source};
use super::pairing::{Pairing, is_reply};
use super::settings::System;
use crate::address::{ACTUAL_VALUE, MODE, PIN, SETPOINT, SYSTEM_COMMAND};
use crate::codec::{Access, FRAME_LEN, Frame};
use crate::words::status;

const LAST_NODE: u8 = 31;

pub fn listener(setup: &Setup) -> Listener {
    let (profile, layout) = (setup.profile.clone(), Layout::new(&setup.profile));
    (Box::new(Frames::default()), Box::new(Node { profile, layout, mode: None }))
}

#[derive(Default)]
struct Frames(BTreeMap<u8, Pairing>);

/// The frame that `bytes` begin with, or whether they could still become one.
fn frame_at(bytes: &[u8]) -> Result<Frame, bool> {
    let could_be =
        bytes.first().is_none_or(|&access| access <= 2) && bytes.get(1).is_none_or(|&node| node <= LAST_NODE);
    let frame = bytes.get(..FRAME_LEN).filter(|_| could_be).ok_or(could_be)?;
    Frame::decode(frame).map_err(|_| false)
}

impl Framer for Frames {
    fn request(&self, bytes: &[u8]) -> Asking {
        match frame_at(bytes) {
            Ok(frame) if is_reply(&frame) => Asking::No,
            Ok(frame) => {
                Asking::Request(FRAME_LEN, Some(frame.node).filter(|_| frame.access != Access::Broadcast))
            }
            Err(true) => Asking::Incomplete,
            Err(false) => Asking::No,
        }
    }

    /// The check byte is weak, so a reply counts only if silence or a whole frame follows it.
    fn reply(&self, request: &[u8], bytes: &[u8], is_all: bool) -> Match {
        let found = Frame::decode(request).map_or(Match::No, |request| request.match_reply(bytes));
        match (&found, bytes.get(FRAME_LEN..).map(|rest| (rest.is_empty(), frame_at(rest)))) {
            (Match::No | Match::Incomplete, _) | (_, Some((_, Ok(_)))) => found,
            (_, Some((_, Err(true)))) if !is_all => Match::Incomplete,
            (_, Some((true, _))) => found,
            _ => Match::No,
        }
    }

    fn pair(&mut self, request: &[u8], reply: &[u8], spacing: Spacing) -> Pair {
        let (Ok(first), Ok(second)) = (Frame::decode(request), Frame::decode(reply)) else {
            return Pair::Unknown;
        };
        if spacing.is_directed {
            return Pair::Exchange;
        }
        self.0.entry(first.node).or_default().judge(&first, &second, spacing)
    }

    /// A reply repeats the address that was asked for.
    fn yields_values(&self, _: &[u8]) -> bool {
        false
    }

    fn lose_track(&mut self) {
        self.0.clear();
    }
}

/// Whether this write restores factory values. The manual leaves open exactly which.
fn is_reset(request: &Frame) -> bool {
    request.address == SYSTEM_COMMAND
        && (System::ResetAll as i32..=System::ResetBus as i32).contains(&request.data)
}

struct Node {
    profile: Arc<Profile>,
    layout: Layout,
    mode: Option<Mode>,
}

impl Node {
    fn add(&self, overheard: &mut Overheard, source: Source, value: Result<i32, Reading>) {
        overheard.readings.extend(self.layout.readings(&self.profile, source, value));
    }

    fn write(&self, request: &Frame) -> Told {
        let is_there = |point: &drivegate_core::Point| {
            point.access.is_some() && Source::of(point) == Ok(Source::Address(request.address))
        };
        let told = self.profile.points.iter().position(is_there).and_then(|id| {
            Told::write(
                &self.profile,
                id,
                Reading::Value(self.profile.points[id].decode(request.data as u32)),
            )
        });
        let told = told.unwrap_or_else(|| {
            let (place, is_secret) = (format!("0x{:02X}", request.address), request.address == PIN);
            Told::other(
                place.clone(),
                format!("{place} = {}", if is_secret { "(secret)".into() } else { request.data.to_string() }),
            )
        });
        let outdates = match is_reset(request) {
            true => self.profile.with_rate(|rate| rate == Rate::Parameters),
            false => self.layout.points(Source::Address(request.address)).into(),
        };
        Told { outdates, ..told }
    }
}

impl Decoder for Node {
    fn decode(&mut self, request: &[u8], reply: Option<&[u8]>) -> Overheard {
        let (mut overheard, reply) =
            (Overheard::default(), reply.and_then(|reply| Frame::decode(reply).ok()));
        let Ok(request) = Frame::decode(request) else { return overheard };
        overheard.is_secret = request.address == PIN;
        if request.access != Access::Read {
            // With no reply, what looks like a request may be a reply.
            let is_sure = request.access == Access::Broadcast || reply.is_some();
            overheard.told.push(Told { is_sure, ..self.write(&request) });
            self.mode = self.mode.filter(|_| request.address != MODE && !is_reset(&request));
        }
        // A drive that is still starting may answer nothing but zeros.
        let Some(reply) = reply.filter(|reply| (reply.word.0, reply.data) != (0, 0)) else {
            return overheard;
        };
        overheard
            .told
            .push(Told::other("control word".into(), format!("control word = 0x{:04X}", request.word.0)));
        if reply.address == MODE {
            self.mode =
                Mode::from_code(if request.access == Access::Read { reply.data } else { request.data });
        }
        let word = i32::from(reply.word.0);
        self.add(&mut overheard, Source::ControlWord, Ok(request.word.0.into()));
        self.add(&mut overheard, Source::Status, Ok(word));
        self.add(&mut overheard, Source::Fault, Ok(word));
        // The code is in the error memory, which the master would have to read.
        self.add(
            &mut overheard,
            Source::Alarm,
            if reply.word.any(status::FAULT) { Err(Reading::Bad) } else { Ok(0) },
        );
        for (source, wanted) in
            [(Source::PositioningStatus, Mode::Positioning), (Source::SpeedStatus, Mode::Speed)]
        {
            if let Some(mode) = self.mode {
                self.add(
                    &mut overheard,
                    source,
                    if mode == wanted { Ok(word) } else { Err(Reading::Unsupported) },
                );
            }
        }
        // In speed mode these are 16-bit speeds, which may come without sign extension.
        let may_be_negative = matches!(reply.address, ACTUAL_VALUE | SETPOINT) && reply.data >> 15 == 1;
        let value = match self.mode {
            _ if request.access != Access::Read || reply.refusal().is_some() => None,
            None if may_be_negative => None,
            Some(Mode::Speed) if may_be_negative => Some(i32::from(reply.data as i16)),
            _ => Some(reply.data),
        };
        value
            .into_iter()
            .for_each(|value| self.add(&mut overheard, Source::Address(request.address), Ok(value)));
        overheard
    }

    fn lose_track(&mut self) {
        self.mode = None;
    }
}
