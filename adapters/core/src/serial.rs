//! Baud rate and framing, and what they mean for time on the wire.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

/// A character's parity bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Parity {
    None,
    Even,
    Odd,
}

/// The shape of one character, written as `8N1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Framing {
    /// 7 or 8.
    pub data_bits: u8,
    /// The parity bit.
    pub parity: Parity,
    /// 1 or 2.
    pub stop_bits: u8,
}

impl Framing {
    /// A framing from its three parts.
    pub const fn new(data_bits: u8, parity: Parity, stop_bits: u8) -> Self {
        Self { data_bits, parity, stop_bits }
    }
}

impl FromStr for Framing {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let letters: Vec<u8> = text
            .bytes()
            .filter(|byte| !b" -,/".contains(byte))
            .map(|byte| byte.to_ascii_uppercase())
            .collect();
        let [data @ (b'7' | b'8'), parity @ (b'N' | b'E' | b'O'), stop @ (b'1' | b'2')] = letters[..] else {
            return Err(
                "write data bits (7 or 8), parity (N, E or O) and stop bits (1 or 2), as in \"8N1\"".into()
            );
        };
        let parity = match parity {
            b'N' => Parity::None,
            b'E' => Parity::Even,
            _ => Parity::Odd,
        };
        Ok(Self::new(data - b'0', parity, stop - b'0'))
    }
}

impl fmt::Display for Framing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parity = match self.parity {
            Parity::None => 'N',
            Parity::Even => 'E',
            Parity::Odd => 'O',
        };
        write!(f, "{}{parity}{}", self.data_bits, self.stop_bits)
    }
}

/// A line's speed and framing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Serial {
    /// Bits a second.
    pub baud: u32,
    /// The shape of a character.
    pub framing: Framing,
}

impl Serial {
    /// How long `characters` take on the wire.
    pub fn wire_time(self, characters: usize) -> Duration {
        let Framing { data_bits, parity, stop_bits } = self.framing;
        let bits = u64::from(1 + data_bits + u8::from(parity != Parity::None) + stop_bits);
        Duration::from_nanos(characters as u64 * bits * 1_000_000_000 / u64::from(self.baud.max(1)))
    }
}

impl fmt::Display for Serial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.baud, self.framing)
    }
}
