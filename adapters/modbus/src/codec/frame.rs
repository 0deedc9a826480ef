//! The two ways to put a message on the wire.

use std::time::Duration;

use crc::{CRC_16_MODBUS, Crc};
use drivegate_core::{Match, Serial};

use super::query::{Answer, Query};

static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);

const EXCEPTION_BIT: u8 = 0x80;
const EXCEPTION_LEN: usize = 3;

/// The transmission mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Bytes and a CRC.
    Rtu,
    /// A colon, hexadecimal digits, an LRC, CR and LF.
    Ascii,
}

impl Mode {
    /// The silence before a request. ASCII needs none, so one character lets the last sender off the bus.
    pub fn gap(self, serial: Serial) -> Duration {
        match self {
            Self::Rtu if serial.baud > 19_200 => Duration::from_micros(1750),
            Self::Rtu => serial.wire_time(7) / 2,
            Self::Ascii => serial.wire_time(1),
        }
    }

    /// The length of the frame that carries a message of this length.
    pub const fn frame_len(self, message_len: usize) -> usize {
        match self {
            Self::Rtu => message_len + 2,
            Self::Ascii => 2 * message_len + 5,
        }
    }

    /// The most characters of a request and its reply together.
    pub const fn longest_exchange(self) -> usize {
        self.frame_len(6) + self.frame_len(254)
    }

    /// The frame that carries `message`.
    pub fn wrap(self, message: &[u8]) -> Vec<u8> {
        if self == Self::Rtu {
            return [message, &CRC.checksum(message).to_le_bytes()].concat();
        }
        let digit = |nibble: u8| b"0123456789ABCDEF"[usize::from(nibble & 15)];
        let digits = message.iter().copied().chain([lrc(message)]).flat_map(|b| [digit(b >> 4), digit(b)]);
        [b':'].into_iter().chain(digits).chain(*b"\r\n").collect()
    }

    /// The message in exactly one frame, if its check code is right.
    pub fn message(self, frame: &[u8]) -> Option<Vec<u8>> {
        if self == Self::Rtu {
            let (message, check) = frame.split_last_chunk()?;
            return (CRC.checksum(message).to_le_bytes() == *check).then(|| message.to_vec());
        }
        let (pairs, []) = frame.strip_prefix(b":")?.strip_suffix(b"\r\n")?.as_chunks() else { return None };
        let mut message = pairs.iter().map(|&pair| hex_byte(pair)).collect::<Option<Vec<u8>>>()?;
        (message.pop()? == lrc(&message)).then_some(message)
    }

    /// The frame that puts `query` to the slave at `address`.
    pub fn request(self, address: u8, query: &Query<'_>) -> Vec<u8> {
        self.wrap(&query.message(address))
    }

    /// The length of a normal reply to `query`.
    pub fn reply_len(self, query: &Query<'_>) -> usize {
        self.frame_len(query.answer_len())
    }

    /// Whether `bytes` begin with that slave's reply to `query`.
    pub fn recognise(self, address: u8, query: &Query<'_>, bytes: &[u8]) -> Match {
        let refused = self.byte_at(bytes, 1) == Some(query.function() | EXCEPTION_BIT);
        let mut head = query.head(address);
        let (known, length) = match query {
            _ if refused => (1, EXCEPTION_LEN),
            Query::Read(table, _, count) => {
                head[2] = table.data_len(*count) as u8;
                (3, query.answer_len())
            }
            _ => (head.len(), query.answer_len()),
        };
        let length = self.frame_len(length);
        let frame = bytes.get(..length).unwrap_or(bytes);
        let differs = |(index, byte)| self.byte_at(frame, index).is_some_and(|came| came != byte);
        if head.into_iter().take(known).enumerate().any(differs) || !self.is_well_spelt(frame, length) {
            return Match::No;
        }
        if frame.len() < length {
            return Match::Incomplete;
        }
        match self.message(frame) {
            None => Match::No,
            Some(_) if refused => Match::Refusal(length),
            Some(_) => Match::Reply(length),
        }
    }

    /// What `frame` says, if it is that slave's reply to `query`.
    pub fn answer(self, address: u8, query: &Query<'_>, frame: &[u8]) -> Option<Answer> {
        let refused = self.byte_at(frame, 1) == Some(query.function() | EXCEPTION_BIT);
        let length = self.frame_len(if refused { EXCEPTION_LEN } else { query.answer_len() });
        query.answer(address, &self.message(frame.get(..length)?)?)
    }

    /// A byte of the message in a frame that may be unfinished.
    pub(crate) fn byte_at(self, frame: &[u8], index: usize) -> Option<u8> {
        match self {
            Self::Rtu => frame.get(index).copied(),
            Self::Ascii => hex_byte(*frame.get(1 + 2 * index..)?.first_chunk()?),
        }
    }

    /// Whether each character so far can stand where it does in a frame of `length`.
    fn is_well_spelt(self, frame: &[u8], length: usize) -> bool {
        self == Self::Rtu
            || frame.iter().enumerate().all(|(index, &character)| match (index, length - index) {
                (0, _) => character == b':',
                (_, 2) => character == b'\r',
                (_, 1) => character == b'\n',
                _ => character.is_ascii_hexdigit(),
            })
    }
}

/// Some slaves send lower-case digits.
fn hex_byte([high, low]: [u8; 2]) -> Option<u8> {
    Some((char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8)
}

fn lrc(message: &[u8]) -> u8 {
    message.iter().fold(0, |check: u8, &byte| check.wrapping_sub(byte))
}
