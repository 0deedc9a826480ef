//! The three ways to carry a message. [`Mode`] is released with two, and cannot grow.

use std::borrow::Cow;
use std::time::Duration;

use drivegate_core::{Match, Serial, mbap};

use super::frame::Mode;
use super::query::{Answer, Query};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carrier {
    Serial(Mode),
    /// Its requests have the transaction id 0, which the line replaces and matches.
    Tcp,
}

impl Carrier {
    pub const RTU: Self = Self::Serial(Mode::Rtu);
    pub const ASCII: Self = Self::Serial(Mode::Ascii);

    pub fn gap(self, serial: Serial) -> Duration {
        if let Self::Serial(mode) = self { mode.gap(serial) } else { Duration::ZERO }
    }

    pub const fn frame_len(self, message_len: usize) -> usize {
        if let Self::Serial(mode) = self { mode.frame_len(message_len) } else { mbap::HEADER + message_len }
    }

    pub fn wrap(self, message: &[u8]) -> Vec<u8> {
        if let Self::Serial(mode) = self { mode.wrap(message) } else { mbap::wrap(0, message) }
    }

    /// The message in exactly one frame.
    pub fn message(self, frame: &[u8]) -> Option<Vec<u8>> {
        if let Self::Serial(mode) = self { mode.message(frame) } else { Some(mbap::unwrap(frame)?.1.into()) }
    }

    pub fn request(self, address: u8, query: &Query<'_>) -> Vec<u8> {
        self.wrap(&query.message(address))
    }

    pub fn reply_len(self, query: &Query<'_>) -> usize {
        self.frame_len(query.answer_len())
    }

    /// Whether `bytes` begin with that slave's reply to `query`.
    pub fn recognise(self, address: u8, query: &Query<'_>, bytes: &[u8]) -> Match {
        let length = match (self, mbap::frame_len(bytes)) {
            (Self::Serial(mode), _) => return mode.recognise(address, query, bytes),
            (_, Ok(None)) => return Match::Incomplete,
            (_, Ok(Some(length))) => length,
            (_, Err(_)) => return Match::No,
        };
        match self.answer(address, query, &bytes[..length]) {
            Some(Ok(_)) => Match::Reply(length),
            Some(Err(_)) => Match::Refusal(length),
            None => Match::No,
        }
    }

    /// The same for any reply that begins with `head`, an address and a function. `length` gives that of its
    /// message, once the start shows it.
    pub fn recognise_other(
        self,
        head: [u8; 2],
        bytes: &[u8],
        length: &dyn Fn(&[u8]) -> Option<usize>,
    ) -> Match {
        let start: Cow<[u8]> = match self {
            Self::Serial(Mode::Rtu) => bytes[..bytes.len().min(mbap::LONGEST_MESSAGE)].into(),
            Self::Serial(Mode::Ascii) if bytes.first() != Some(&b':') => return Match::No,
            Self::Serial(mode) => {
                (0..mbap::LONGEST_MESSAGE).map_while(|index| mode.byte_at(bytes, index)).collect()
            }
            Self::Tcp => bytes.get(mbap::HEADER..).unwrap_or_default().into(),
        };
        let is_refusal = start.get(1) == Some(&(head[1] | 0x80));
        if start.iter().zip(head).take(if is_refusal { 1 } else { 2 }).any(|(came, wanted)| *came != wanted) {
            return Match::No;
        }
        let longest = self.frame_len(mbap::LONGEST_MESSAGE);
        let length = if is_refusal { Some(3) } else { length(&start) }
            .map_or(longest, |length| self.frame_len(length).min(longest));
        match bytes.get(..length).map(|frame| self.message(frame)) {
            None => Match::Incomplete,
            Some(None) => Match::No,
            Some(Some(_)) if is_refusal => Match::Refusal(length),
            Some(Some(_)) => Match::Reply(length),
        }
    }

    /// What `frame` says, if it is that slave's reply to `query`.
    pub fn answer(self, address: u8, query: &Query<'_>, frame: &[u8]) -> Option<Answer> {
        match self {
            Self::Serial(mode) => mode.answer(address, query, frame),
            Self::Tcp => query.answer(address, mbap::unwrap(frame)?.1),
        }
    }
}
