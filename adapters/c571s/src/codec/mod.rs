//! Frames to and from bytes (manual 2-2 to 2-5).
//!
//! A frame is `@`, one-byte fields as two hexadecimal digits each, and CR LF; data takes three fields.
//! There is no checksum, so a reply counts only if its length and every echoed field are right.

mod address;
mod reply;

use std::fmt;

use drivegate_core::Match;
use drivegate_core::text::parse_hex;

pub use address::{Address, Axis, Datum, Entry, MAX_DATA, MAX_TARGET, SENSOR, Speed};
pub use reply::{Refusal, Reply, Status};

/// The most characters of a request and its reply: reading index data.
pub const LONGEST_EXCHANGE: usize = frame_len(6) + frame_len(7);

const SLAVE_ADDRESS: u8 = 0x01;
const SLAVE_TYPE: u8 = 0x91;

/// A request. None can name `AL`, the number that overwrites every index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// Code 70.
    TakeControl,
    /// Code 71.
    HandBack,
    /// Codes 72, 73 and 74.
    Write(Address, Datum),
    /// Code 80.
    Status,
    /// Codes 81, 82 and 83.
    Read(Address),
}

impl Request {
    /// Its frame; the error says why the protocol cannot express it.
    pub fn encode(self) -> Result<Vec<u8>, String> {
        let fields = match self {
            Self::TakeControl => vec![0x70],
            Self::HandBack => vec![0x71],
            Self::Status => vec![0x80],
            Self::Write(address, datum) => write_fields(address, datum)?,
            Self::Read(address) if !address.has_read() => return Err(format!("{address} cannot be read")),
            Self::Read(Address { axis, entry }) => match entry {
                Entry::Target(index) => vec![0x81, axis as u8, index, 0],
                Entry::Speed(index, speed) => vec![0x81, axis as u8, index, speed as u8],
                Entry::Setup(number) => vec![0x82, axis as u8, number],
                Entry::SCurve(number) => vec![0x83, axis as u8, number],
            },
        };
        let digits: String =
            [SLAVE_ADDRESS, SLAVE_TYPE].iter().chain(&fields).map(|field| format!("{field:02X}")).collect();
        Ok(format!("@{digits}\r\n").into_bytes())
    }

    /// The request that is exactly this frame.
    pub fn decode(frame: &[u8]) -> Option<Self> {
        let fields = fields(frame)?;
        let request = match *fields.strip_prefix(&[SLAVE_ADDRESS, SLAVE_TYPE])? {
            [0x70] => Self::TakeControl,
            [0x71] => Self::HandBack,
            [0x80] => Self::Status,
            [0x72, ref rest @ ..] => index_data(rest).map(|(address, datum)| Self::Write(address, datum))?,
            [0x73, axis, number, ref rest @ ..] => {
                Self::Write(at(axis, Entry::Setup(number))?, Datum::Number(data(rest)?))
            }
            [0x74, axis, number, ref rest @ ..] => {
                Self::Write(at(axis, Entry::SCurve(number))?, Datum::Number(data(rest)?))
            }
            [0x81, axis, index, 0] => Self::Read(at(axis, Entry::Target(index))?),
            [0x81, axis, index, selector] => {
                let speed = Speed::ALL.into_iter().find(|&speed| speed as u8 == selector)?;
                Self::Read(at(axis, Entry::Speed(index, speed))?)
            }
            [0x82, axis, number] => Self::Read(at(axis, Entry::Setup(number))?),
            [0x83, axis, number @ 0xA0..=0xA4] => Self::Read(at(axis, Entry::SCurve(number))?),
            _ => return None,
        };
        Some(request)
    }

    /// The length of its reply, when that is no refusal.
    pub fn reply_len(self) -> usize {
        frame_len(match self {
            Self::TakeControl | Self::HandBack | Self::Write(..) => 1,
            Self::Status => 4,
            Self::Read(Address { entry: Entry::Setup(_) | Entry::SCurve(_), .. }) => 6,
            Self::Read(_) => 7,
        })
    }

    /// What `frame` says, if it is exactly one reply to this request.
    pub fn decode_reply(self, frame: &[u8]) -> Option<Reply> {
        match (self, fields(frame)?.as_slice()) {
            (Self::TakeControl | Self::HandBack | Self::Write(..), [0]) => Some(Reply::Done),
            (_, &[code]) => Refusal::from_code(code).map(Reply::Refused),
            (Self::Status, [0, rest @ ..]) => Status::from_fields(rest).map(Reply::Status),
            (Self::Read(asked), [0, rest @ ..]) => match (asked.entry, rest) {
                (Entry::Setup(wanted) | Entry::SCurve(wanted), &[axis, number, ref rest @ ..]) => {
                    data(rest).filter(|_| (axis, number) == (asked.axis as u8, wanted)).map(Datum::Number)
                }
                _ => index_data(rest).filter(|&(echoed, _)| echoed == asked).map(|(_, datum)| datum),
            }
            .map(Reply::Datum),
            _ => None,
        }
    }

    /// Whether `bytes` begin with a reply to this request.
    pub fn match_reply(self, bytes: &[u8]) -> Match {
        let digits = match bytes {
            [] => return Match::Incomplete,
            [b'@', rest @ ..] => rest,
            _ => return Match::No,
        };
        let is_refusal = digits.iter().take(2).any(|&digit| digit != b'0');
        let len = if is_refusal { frame_len(1) } else { self.reply_len() };
        let Some(frame) = bytes.get(..len) else {
            let fits = |(place, &byte): (usize, &u8)| match len - place {
                2 => byte == b'\r',
                _ => parse_hex(&[byte]).is_some(),
            };
            return if bytes.iter().enumerate().skip(1).all(fits) { Match::Incomplete } else { Match::No };
        };
        match self.decode_reply(frame) {
            Some(Reply::Refused(_)) => Match::Refusal(len),
            Some(_) => Match::Reply(len),
            None => Match::No,
        }
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TakeControl => f.write_str("take control"),
            Self::HandBack => f.write_str("hand control back"),
            Self::Write(address, datum) => write!(f, "write {address} = {datum}"),
            Self::Status => f.write_str("read the status"),
            Self::Read(address) => write!(f, "read {address}"),
        }
    }
}

/// Says in words what a frame means.
pub fn describe(frame: &[u8], is_request: bool) -> String {
    let words = if is_request {
        Request::decode(frame).map(|request| request.to_string())
    } else {
        fields(frame).and_then(|fields| describe_reply(&fields))
    };
    words.unwrap_or_else(|| "not a known C-571S frame".into())
}

fn describe_reply(fields: &[u8]) -> Option<String> {
    match *fields {
        [0] => Some(Reply::Done.to_string()),
        [code] => Refusal::from_code(code).map(|refusal| refusal.to_string()),
        [0, _, _, _] => Status::from_fields(fields.get(1..)?).map(|status| status.to_string()),
        // Set-up and S-curve replies look alike.
        [0, axis, number, high, middle, low] => Some(format!(
            "{:?} data {number:02X} = {}",
            Axis::from_number(axis.into())?,
            data(&[high, middle, low])?
        )),
        [0, ref rest @ ..] => index_data(rest).map(|(address, datum)| format!("{address} = {datum}")),
        _ => None,
    }
}

const fn frame_len(fields: usize) -> usize {
    1 + 2 * fields + 2
}

fn fields(frame: &[u8]) -> Option<Vec<u8>> {
    let (pairs, []) = frame.strip_prefix(b"@")?.strip_suffix(b"\r\n")?.as_chunks::<2>() else { return None };
    pairs.iter().map(|pair| u8::try_from(parse_hex(pair)?).ok()).collect()
}

fn data(fields: &[u8]) -> Option<u32> {
    let &[high, middle, low] = fields else { return None };
    Some(u32::from_be_bytes([0, high, middle, low]))
}

fn at(axis: u8, entry: Entry) -> Option<Address> {
    Some(Address { axis: Axis::from_number(axis.into())?, entry }).filter(|address| address.exists())
}

/// Axis, index, selector and data, as a write and the reply to a read both carry them.
fn index_data(fields: &[u8]) -> Option<(Address, Datum)> {
    let &[axis, index, selector, ref rest @ ..] = fields else { return None };
    match Speed::ALL.into_iter().find(|speed| speed.write_selector() == selector) {
        Some(speed) => Some((at(axis, Entry::Speed(index, speed))?, Datum::Number(data(rest)?))),
        None => Some((at(axis, Entry::Target(index))?, Datum::target(selector, data(rest)?)?)),
    }
}

fn write_fields(address: Address, datum: Datum) -> Result<Vec<u8>, String> {
    let axis = address.axis as u8;
    let (mut fields, most) = match (address.entry, datum) {
        _ if !address.exists() => return Err(format!("there is no {address}")),
        (Entry::Target(index), Datum::Incremental(_)) => (vec![0x72, axis, index, 0], MAX_TARGET),
        (Entry::Target(index), Datum::Absolute(0..)) => (vec![0x72, axis, index, 1], MAX_TARGET),
        (Entry::Target(index), Datum::Absolute(_)) => (vec![0x72, axis, index, 2], MAX_TARGET),
        (Entry::Speed(index, speed), Datum::Number(_)) => {
            (vec![0x72, axis, index, speed.write_selector()], MAX_DATA)
        }
        (Entry::Setup(number), Datum::Number(_)) => (vec![0x73, axis, number], MAX_DATA),
        (Entry::SCurve(number), Datum::Number(_)) => (vec![0x74, axis, number], MAX_DATA),
        _ => return Err(format!("{address} cannot hold {datum}")),
    };
    let magnitude = datum.value().unsigned_abs();
    if magnitude > most.into() {
        return Err(format!("{datum} is out of range for {address}: it holds at most {most}"));
    }
    let [.., high, middle, low] = magnitude.to_be_bytes();
    fields.extend([high, middle, low]);
    Ok(fields)
}
