//! SIKONETZ5 frames (6.3) and error replies (9.1), as pure functions of bytes.

use std::fmt;

use drivegate_core::Match;

use crate::address::{ERROR_REPLY, PIN};
use crate::words::Word;

/// The length of every request and reply.
pub const FRAME_LEN: usize = 10;

/// A frame's first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Reads one address.
    Read = 0,
    /// Writes one address.
    Write = 1,
    /// Writes one address of every drive; none replies.
    Broadcast = 2,
}

/// A request or a reply: both have one shape.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame {
    /// What is asked; a reply repeats it.
    pub access: Access,
    /// The drive's address on the line.
    pub node: u8,
    /// The parameter's address, or 0xFD in an error reply.
    pub address: u8,
    /// The control word of a request, the status word of a reply.
    pub word: Word,
    /// The value; 0 in a read request.
    pub data: i32,
}

/// Why bytes are not a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Malformed {
    /// There are not ten of them.
    Length,
    /// The last is not the XOR of the others.
    Checksum,
    /// The first is not 0, 1 or 2.
    Access,
}

impl Frame {
    /// The bytes on the wire.
    pub fn encode(&self) -> [u8; FRAME_LEN] {
        let ([w1, w0], [d3, d2, d1, d0]) = (self.word.0.to_be_bytes(), self.data.to_be_bytes());
        let mut bytes = [self.access as u8, self.node, self.address, w1, w0, d3, d2, d1, d0, 0];
        bytes[FRAME_LEN - 1] = xor(&bytes);
        bytes
    }

    /// Reads exactly one frame.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let &[access, node, address, w1, w0, d3, d2, d1, d0, _] = bytes else {
            return Err(Malformed::Length);
        };
        if xor(bytes) != 0 {
            return Err(Malformed::Checksum);
        }
        let access = match access {
            0 => Access::Read,
            1 => Access::Write,
            2 => Access::Broadcast,
            _ => return Err(Malformed::Access),
        };
        let (word, data) = (Word(u16::from_be_bytes([w1, w0])), i32::from_be_bytes([d3, d2, d1, d0]));
        Ok(Self { access, node, address, word, data })
    }

    /// Why the drive said no, if this is an error reply.
    pub fn refusal(&self) -> Option<Refusal> {
        let [_, _, detail, code] = self.data.to_be_bytes();
        (self.address == ERROR_REPLY).then_some(Refusal { code, detail })
    }

    /// Whether `bytes` begin with the reply to this request.
    pub fn match_reply(&self, bytes: &[u8]) -> Match {
        let allowed = [[self.access as u8; 2], [self.node; 2], [self.address, ERROR_REPLY]];
        if bytes.iter().zip(allowed).any(|(byte, allowed)| !allowed.contains(byte)) {
            return Match::No;
        }
        let Some(bytes) = bytes.get(..FRAME_LEN) else { return Match::Incomplete };
        match Self::decode(bytes).map(|reply| reply.refusal()) {
            Err(_) => Match::No,
            Ok(None) => Match::Reply(FRAME_LEN),
            Ok(Some(Refusal::CHECKSUM)) => Match::Garbled(FRAME_LEN, "the drive saw a wrong checksum"),
            Ok(Some(_)) => Match::Refusal(FRAME_LEN),
        }
    }
}

fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

/// The two codes of an error reply (9.1.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// Code 1, in byte 9.
    pub code: u8,
    /// Code 2, in byte 8.
    pub detail: u8,
}

#[expect(missing_docs, reason = "`meaning` spells each one out")]
impl Refusal {
    pub const CHECKSUM: Self = Self { code: 0x80, detail: 0 };
    pub const TOO_LOW: Self = Self { code: 0x82, detail: 1 };
    pub const TOO_HIGH: Self = Self { code: 0x82, detail: 2 };
    pub const UNKNOWN_PARAMETER: Self = Self { code: 0x83, detail: 0 };
    pub const READ_ONLY: Self = Self { code: 0x84, detail: 1 };
    pub const WRITE_ONLY: Self = Self { code: 0x84, detail: 2 };
    pub const EEPROM_BUSY: Self = Self { code: 0x85, detail: 1 };
    pub const POSITIONING: Self = Self { code: 0x85, detail: 2 };
    pub const LOCKED: Self = Self { code: 0x85, detail: 3 };
}

impl Refusal {
    /// The data field of the error reply.
    pub fn data(self) -> i32 {
        i32::from_be_bytes([0, 0, self.detail, self.code])
    }

    /// Whether the drive lacks the address or this access to it, so that asking again is pointless.
    pub fn is_unsupported(self) -> bool {
        matches!(self.code, 0x83 | 0x84)
    }

    /// What it means.
    pub fn meaning(self) -> &'static str {
        match (self.code, self.detail) {
            (0x80, _) => "checksum error",
            (0x81, _) => "communication timeout",
            (0x82, 1) => "the value is below the lower limit",
            (0x82, 2) => "the value is above the upper limit",
            (0x82, _) => "the value is not valid",
            (0x83, _) => "unknown parameter",
            (0x84, 1) => "the parameter is read-only",
            (0x84, 2) => "the parameter is write-only",
            (0x84, _) => "this access is not supported",
            (0x85, 1) => "the EEPROM is being written",
            (0x85, 2) => "a positioning move is under way",
            (0x85, 3) => "the parameters are locked until `unlock`",
            (0x85, _) => "the drive's state forbids it",
            _ => "an error that the manual does not list",
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (0x{:02X}/0x{:02X})", self.meaning(), self.code, self.detail)
    }
}

/// Says in words what a frame means. The PIN's value is left out.
pub fn describe(bytes: &[u8], is_request: bool) -> String {
    let frame = match Frame::decode(bytes) {
        Ok(frame) => frame,
        Err(Malformed::Length) => return format!("{} bytes, where a frame has {FRAME_LEN}", bytes.len()),
        Err(Malformed::Checksum) => return "wrong checksum".into(),
        Err(Malformed::Access) => return "neither a read, a write nor a broadcast".into(),
    };
    let Frame { access, node, address, word: Word(word), data } = frame;
    let value = if address == PIN { "(secret)".into() } else { data.to_string() };
    let (what, word_name) = match (is_request, access, frame.refusal()) {
        (true, Access::Read, _) => (format!("read 0x{address:02X}"), "control"),
        (true, Access::Write, _) => (format!("write 0x{address:02X} = {value}"), "control"),
        (true, Access::Broadcast, _) => (format!("broadcast 0x{address:02X} = {value}"), "control"),
        (false, _, Some(refusal)) => (format!("refused: {refusal}"), "status"),
        (false, Access::Read, None) => (format!("0x{address:02X} = {value}"), "status"),
        (false, _, None) => (format!("wrote 0x{address:02X}, answering {value}"), "status"),
    };
    format!("node {node}: {what}, {word_name} word 0x{word:04X}")
}
