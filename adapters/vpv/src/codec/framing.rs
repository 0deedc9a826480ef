//! What requests and replies are made of: control characters, addresses, digits and the sum.

use std::fmt;

/// Begins a reply with data.
pub const STX: u8 = 0x02;
/// Ends a reply's data.
pub const ETX: u8 = 0x03;
/// Begins the sequence reset.
pub const EOT: u8 = 0x04;
/// Begins a request.
pub const ENQ: u8 = 0x05;
/// Begins an acknowledgement.
pub const ACK: u8 = 0x06;
/// Begins an error reply.
pub const NAK: u8 = 0x15;
/// Makes every drive drop a half-received request. It gets no reply.
pub const SEQUENCE_RESET: &[u8] = &[EOT, b'\r', b'\n'];
/// The most words in one read or write.
pub const MAX_WORDS: usize = 64;
/// The most bits in one read or write.
pub const MAX_BITS: usize = 256;
/// The most words that WM registers.
pub const MAX_MONITORED: usize = 20;
/// The characters of a WR request and its reply, without the data.
pub const BLOCK_READ_OVERHEAD: usize = 29;

/// An area of 16-bit words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Area {
    /// Status, identity and alarms.
    D,
    /// Parameters.
    R,
}

/// The address of a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Word {
    /// Its area.
    pub area: Area,
    /// Its number, which travels in decimal.
    pub number: u32,
}

impl Word {
    /// A word of the D area.
    pub const fn d(number: u32) -> Self {
        Self { area: Area::D, number }
    }

    /// A word of the R area.
    pub const fn r(number: u32) -> Self {
        Self { area: Area::R, number }
    }

    /// The word `offset` further on.
    pub const fn plus(self, offset: u32) -> Self {
        Self { area: self.area, number: self.number.saturating_add(offset) }
    }
}

impl fmt::Display for Word {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}{:04}", self.area, self.number)
    }
}

/// The code of an error reply (table 2-2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Nak(pub u8);

impl Nak {
    /// The request's sum was wrong.
    pub const SUM: Self = Self(2);
    /// The request broke the procedure.
    pub const PROTOCOL: Self = Self(3);
    /// The drive missed characters.
    pub const OVERRUN: Self = Self(5);
    /// The command is unknown, or its count too large.
    pub const CONTENT: Self = Self(6);

    /// Whether the request was damaged on its way, rather than refused.
    pub fn is_line_error(self) -> bool {
        matches!(self.0, 1 | 2 | 4 | 5)
    }

    /// What the code means.
    pub fn meaning(self) -> &'static str {
        match self.0 {
            1 => "parity error: check the line's framing",
            2 => "sum check error",
            3 => "protocol error: the request is outside the procedure",
            4 => "framing error: check the line's baud rate and its 2 stop bits",
            5 => "overrun: the drive missed characters",
            6 => "content error: an unknown command, or too many words or bits",
            _ => "a code that the manual does not list",
        }
    }
}

impl fmt::Display for Nak {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "NAK {:02X} ({})", self.0, self.meaning())
    }
}

pub(super) fn sum(characters: &[u8]) -> u8 {
    characters.iter().fold(0, |sum, &character| sum.wrapping_add(character))
}

/// `lead`, the station, `FF` and `body`; then the sum of all after `lead`, if wanted; then CR LF.
pub(super) fn frame(lead: u8, station: u8, body: &str, with_sum: bool) -> Vec<u8> {
    let summed = format!("{station:02X}FF{body}");
    let check = if with_sum { format!("{:02X}", sum(summed.as_bytes())) } else { String::new() };
    [&[lead], summed.as_bytes(), check.as_bytes(), b"\r\n"].concat()
}

pub(super) fn hex_byte(digits: &[u8]) -> Option<u8> {
    u8::try_from(drivegate_core::text::parse_hex(digits)?).ok()
}

pub(super) fn spell_words(words: &[u16]) -> String {
    words.iter().map(|word| format!("{word:04X}")).collect()
}

pub(super) fn spell_bits(bits: &[bool]) -> String {
    bits.iter().map(|&bit| if bit { '1' } else { '0' }).collect()
}

/// The words that groups of four hexadecimal digits spell.
pub fn parse_words(data: &[u8]) -> Option<Vec<u16>> {
    let (groups, []) = data.as_chunks::<4>() else { return None };
    groups.iter().map(|group| u16::try_from(drivegate_core::text::parse_hex(group)?).ok()).collect()
}

/// The bits that zeros and ones spell.
pub fn parse_bits(data: &[u8]) -> Option<Vec<bool>> {
    data.iter().map(|&digit| matches!(digit, b'0' | b'1').then_some(digit == b'1')).collect()
}
