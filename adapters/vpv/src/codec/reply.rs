//! The three replies, and how to know the one that a request should get.

use drivegate_core::Match;

use super::framing::{ACK, ETX, NAK, Nak, STX, frame, hex_byte, spell_bits, spell_words, sum};

/// The lead character, the station and `FF`.
const HEAD: usize = 5;
const ACK_LENGTH: usize = HEAD + 2;
const NAK_LENGTH: usize = HEAD + 4;

/// What a drive can answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    /// The characters of words or bits. Only the request tells which they are.
    Data(String),
    /// Accepted.
    Ack,
    /// Not accepted.
    Nak(Nak),
}

impl Reply {
    /// A reply that carries words.
    pub fn words(words: &[u16]) -> Self {
        Self::Data(spell_words(words))
    }

    /// A reply that carries bits.
    pub fn bits(bits: &[bool]) -> Self {
        Self::Data(spell_bits(bits))
    }

    /// Its frame.
    pub fn encode(&self, station: u8) -> Vec<u8> {
        match self {
            Self::Data(data) => frame(STX, station, &format!("{data}{}", char::from(ETX)), true),
            Self::Ack => frame(ACK, station, "", false),
            Self::Nak(nak) => frame(NAK, station, &format!("{:02X}", nak.0), false),
        }
    }

    /// Reads and checks one whole frame, and gives its station too.
    pub fn decode(frame: &[u8]) -> Option<(u8, Self)> {
        let [lead, high, low, b'F', b'F', body @ .., b'\r', b'\n'] = frame else { return None };
        let reply = match (*lead, body) {
            (ACK, []) => Self::Ack,
            (NAK, [_, _]) => Self::Nak(Nak(hex_byte(body)?)),
            (STX, [data @ .., ETX, sum_high, sum_low]) => {
                let summed = frame.get(1..=HEAD + data.len())?;
                if hex_byte(&[*sum_high, *sum_low])? != sum(summed) || !data.iter().all(is_hex) {
                    return None;
                }
                Self::Data(data.iter().copied().map(char::from).collect())
            }
            _ => return None,
        };
        Some((hex_byte(&[*high, *low])?, reply))
    }
}

/// The reply that a request should get.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expect {
    /// An acknowledgement.
    Ack,
    /// So many words.
    Words(usize),
    /// So many bits.
    Bits(usize),
}

impl Expect {
    /// The characters of data in it.
    pub fn data_length(self) -> usize {
        match self {
            Self::Ack => 0,
            Self::Words(count) => count.saturating_mul(4),
            Self::Bits(count) => count,
        }
    }

    /// The characters of its whole frame.
    pub fn frame_length(self) -> usize {
        match self {
            Self::Ack => ACK_LENGTH,
            _ => self.data_length().saturating_add(HEAD + 5),
        }
    }
}

fn is_hex(character: &u8) -> bool {
    matches!(character, b'0'..=b'9' | b'A'..=b'F')
}

/// Whether `bytes` begin with the reply of `station` that was expected, or with its NAK.
pub fn match_reply(bytes: &[u8], station: u8, expect: Expect) -> Match {
    let (lead, length) = match (bytes.first(), expect) {
        (None, _) => return Match::Incomplete,
        (Some(&NAK), _) => (NAK, NAK_LENGTH),
        (Some(&ACK), Expect::Ack) => (ACK, ACK_LENGTH),
        (Some(&STX), Expect::Words(_) | Expect::Bits(_)) => (STX, expect.frame_length()),
        _ => return Match::No,
    };
    let fits = |(index, character): (usize, &u8)| match (index, length - index) {
        (0, _) => true,
        (1, _) => hex_byte(&[*character]) == Some(station >> 4),
        (2, _) => hex_byte(&[*character]) == Some(station & 0xF),
        (3 | 4, _) => *character == b'F',
        (_, 1) => *character == b'\n',
        (_, 2) => *character == b'\r',
        (_, 5) => *character == ETX,
        (_, 6..) if lead == STX && matches!(expect, Expect::Bits(_)) => matches!(character, b'0' | b'1'),
        _ => is_hex(character),
    };
    if !bytes.iter().take(length).enumerate().all(fits) {
        return Match::No;
    }
    match bytes.get(..length).map(Reply::decode) {
        None => Match::Incomplete,
        Some(None) => Match::No,
        Some(Some((_, Reply::Nak(nak)))) if nak.is_line_error() => Match::Garbled(length, nak.meaning()),
        Some(Some((_, Reply::Nak(_)))) => Match::Refusal(length),
        Some(Some(_)) => Match::Reply(length),
    }
}
