//! The eight commands.

use drivegate_core::text::parse_hex;

use super::framing::{
    Area, ENQ, MAX_BITS, MAX_MONITORED, MAX_WORDS, Nak, Word, frame, hex_byte, parse_bits, parse_words,
    spell_bits, spell_words, sum,
};
use super::reply::Expect;

/// How many digits a word's number has, which is all that sets QR and QW apart from WR and WW.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Digits {
    /// WR and WW.
    Four,
    /// QR and QW.
    Six,
}

impl Digits {
    fn count(self) -> usize {
        match self {
            Self::Four => 4,
            Self::Six => 6,
        }
    }

    fn letter(self) -> char {
        match self {
            Self::Four => 'W',
            Self::Six => 'Q',
        }
    }
}

/// What a master can ask.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    /// WR or QR: so many words from this one on.
    ReadWords(Digits, Word, usize),
    /// WW or QW: these values from this word on.
    WriteWords(Digits, Word, Vec<u16>),
    /// WM: registers words for [`Self::Monitor`].
    Register(Vec<Word>),
    /// MN: reads the registered words.
    Monitor,
    /// BR: so many bits from this X number on.
    ReadBits(u16, usize),
    /// BW: these levels from this X number on.
    WriteBits(u16, Vec<bool>),
}

/// Why bytes are not a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rejected {
    /// They name no station, so nobody answers.
    Unaddressed,
    /// This station answers with this code.
    By(u8, Nak),
}

impl Request {
    /// Its frame. The error says which field does not fit.
    pub fn encode(&self, station: u8) -> Result<Vec<u8>, &'static str> {
        let body = match self {
            Self::ReadWords(digits, first, words) => {
                format!("{}R0{}{}", digits.letter(), address(*first, *digits)?, count(*words, MAX_WORDS)?)
            }
            Self::WriteWords(digits, first, words) => {
                let (first, count) = (address(*first, *digits)?, count(words.len(), MAX_WORDS)?);
                format!("{}W0{first}{count}{}", digits.letter(), spell_words(words))
            }
            Self::Register(words) => {
                let list: Result<String, _> = words.iter().map(|word| address(*word, Digits::Four)).collect();
                format!("WM0{}{}", count(words.len(), MAX_MONITORED)?, list?)
            }
            Self::Monitor => "MN0".into(),
            Self::ReadBits(first, bits) => format!("BR0X{first:04X}{}", count(*bits, MAX_BITS)?),
            Self::WriteBits(first, bits) => {
                format!("BW0X{first:04X}{}{}", count(bits.len(), MAX_BITS)?, spell_bits(bits))
            }
        };
        Ok(frame(ENQ, station, &body, true))
    }

    /// The reply that it should get. `monitored` is the number of words registered.
    pub fn expects(&self, monitored: usize) -> Expect {
        match self {
            Self::ReadWords(_, _, words) => Expect::Words(*words),
            Self::Monitor => Expect::Words(monitored),
            Self::ReadBits(_, bits) => Expect::Bits(*bits),
            Self::WriteWords(..) | Self::Register(_) | Self::WriteBits(..) => Expect::Ack,
        }
    }

    /// Reads one whole frame, from ENQ to LF, and gives its station too.
    pub fn decode(frame: &[u8]) -> Result<(u8, Self), Rejected> {
        let [ENQ, summed @ .., sum_high, sum_low, b'\r', b'\n'] = frame else {
            return Err(Rejected::Unaddressed);
        };
        let (station, rest) = summed.split_at_checked(2).ok_or(Rejected::Unaddressed)?;
        let station = hex_byte(station).ok_or(Rejected::Unaddressed)?;
        if hex_byte(&[*sum_high, *sum_low]) != Some(sum(summed)) {
            return Err(Rejected::By(station, Nak::SUM));
        }
        let [b'F', b'F', first, second, b'0', body @ ..] = rest else {
            return Err(Rejected::By(station, Nak::PROTOCOL));
        };
        let request = Self::decode_body([*first, *second], body);
        request.map(|request| (station, request)).map_err(|nak| Rejected::By(station, nak))
    }

    fn decode_body(command: [u8; 2], body: &[u8]) -> Result<Self, Nak> {
        let mut fields = Fields(body);
        let digits = if command.starts_with(b"Q") { Digits::Six } else { Digits::Four };
        let request = match &command {
            b"WR" | b"QR" => Self::ReadWords(digits, fields.word(digits)?, fields.count(MAX_WORDS)?),
            b"WW" | b"QW" => {
                let (first, count) = (fields.word(digits)?, fields.count(MAX_WORDS)?);
                Self::WriteWords(digits, first, fields.take(4 * count, parse_words)?)
            }
            b"WM" => {
                let count = fields.count(MAX_MONITORED)?;
                Self::Register((0..count).map(|_| fields.word(digits)).collect::<Result<_, _>>()?)
            }
            b"MN" => Self::Monitor,
            b"BR" => Self::ReadBits(fields.bit()?, fields.count(MAX_BITS)?),
            b"BW" => {
                let (first, count) = (fields.bit()?, fields.count(MAX_BITS)?);
                Self::WriteBits(first, fields.take(count, parse_bits)?)
            }
            _ => return Err(Nak::CONTENT),
        };
        if fields.0.is_empty() { Ok(request) } else { Err(Nak::PROTOCOL) }
    }
}

fn address(word: Word, digits: Digits) -> Result<String, &'static str> {
    let text = format!("{:?}{:02$}", word.area, word.number, digits.count());
    if text.len() == 1 + digits.count() { Ok(text) } else { Err("the word's number has too many digits") }
}

/// A count has two hexadecimal digits, so 256 can only be `00`.
fn count(count: usize, most: usize) -> Result<String, &'static str> {
    if (1..=most).contains(&count) {
        return Ok(format!("{:02X}", count % 256));
    }
    Err("a request covers 1 to 64 words, 1 to 20 monitored words, or 1 to 256 bits")
}

/// The part of a request's body that has not been read yet.
struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn take<T>(&mut self, length: usize, parse: impl Fn(&[u8]) -> Option<T>) -> Result<T, Nak> {
        let (field, rest) = self.0.split_at_checked(length).ok_or(Nak::PROTOCOL)?;
        self.0 = rest;
        parse(field).ok_or(Nak::PROTOCOL)
    }

    fn word(&mut self, digits: Digits) -> Result<Word, Nak> {
        self.take(1 + digits.count(), |field| {
            let (area, number) = match field {
                [b'D', number @ ..] => (Area::D, number),
                [b'R', number @ ..] => (Area::R, number),
                _ => return None,
            };
            let number = number.iter().try_fold(0, |n, &c| Some(10 * n + char::from(c).to_digit(10)?))?;
            Some(Word { area, number })
        })
    }

    fn bit(&mut self) -> Result<u16, Nak> {
        self.take(5, |field| u16::try_from(parse_hex(field.strip_prefix(b"X")?)?).ok())
    }

    fn count(&mut self, most: usize) -> Result<usize, Nak> {
        let count = match self.take(2, hex_byte)? {
            0 => 256,
            count => usize::from(count),
        };
        if count <= most { Ok(count) } else { Err(Nak::CONTENT) }
    }
}
