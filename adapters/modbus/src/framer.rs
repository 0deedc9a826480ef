//! Finds another master's requests, and their replies, on a serial line.

use drivegate_core::Match;
use drivegate_core::listening::{Asking, Framer, Pair, Spacing, text_line};
use drivegate_core::mbap::LONGEST_MESSAGE;

use crate::codec::{Carrier, Mode, Table};

/// The length of the message of the request that begins so. Gives `Err` as soon as the bytes tell.
fn request_len(byte: impl Fn(usize) -> Option<u8>) -> Result<usize, Asking> {
    let byte = |index| byte(index).ok_or(Asking::Incomplete);
    let count = |at| Ok(u16::from_be_bytes([byte(at)?, byte(at + 1)?]));
    let carried = |table: Table, at| match usize::from(byte(at + 2)?) {
        length if length == table.data_len(count(at)?) && length > 0 => Ok(at + 3 + length),
        _ => Err(Asking::No),
    };
    match byte(1)? {
        1 | 2 if (1..=2000).contains(&count(4)?) => Ok(6),
        3 | 4 if (1..=125).contains(&count(4)?) => Ok(6),
        5 | 6 | 8 => Ok(6),
        15 => carried(Table::Coil, 4),
        16 => carried(Table::Holding, 4),
        22 => Ok(8),
        23 if (1..=125).contains(&count(4)?) => carried(Table::Holding, 8),
        _ => Err(Asking::No),
    }
}

/// The request that `bytes` begin with, unless it could be a reply that came too late for the gateway.
pub fn overhear(carrier: Carrier, bytes: &[u8]) -> Option<(usize, u8)> {
    let Carrier::Serial(mode) = carrier else { return None };
    let may_be_reply = match (mode.byte_at(bytes, 1)?, mode.byte_at(bytes, 2)?) {
        // The reply to a read of three bytes of bits has the length of a request.
        (1 | 2, 3) => true,
        // So has that of one word, with a zero after it: the CRC still fits.
        (3 | 4, 2) => bytes.get(7) == Some(&0),
        _ => false,
    };
    Framer::request(&mode, bytes).found().filter(|_| !may_be_reply)
}

impl Framer for Mode {
    fn request(&self, bytes: &[u8]) -> Asking {
        let wanted = || request_len(|index| self.byte_at(bytes, index)).map(|length| self.frame_len(length));
        let length = match self {
            Self::Rtu => wanted(),
            Self::Ascii => text_line(bytes, b':', self.frame_len(LONGEST_MESSAGE))
                .and_then(|length| if wanted() == Ok(length) { Ok(length) } else { Err(Asking::No) }),
        };
        match length.map(|length| (length, bytes.get(..length).map(|frame| self.message(frame)))) {
            Ok((length, Some(Some(message)))) => {
                Asking::Request(length, message.first().copied().filter(|&to| to != 0))
            }
            Ok((_, Some(None))) => Asking::No,
            Ok((_, None)) => Asking::Incomplete,
            Err(asking) => asking,
        }
    }

    fn reply(&self, request: &[u8], bytes: &[u8], is_all: bool) -> Match {
        let byte = |index| self.byte_at(request, index).unwrap_or_default();
        let (function, count) = (byte(1), u16::from_be_bytes([byte(4), byte(5)]));
        let data = if function <= 2 { Table::Coil } else { Table::Holding }.data_len(count);
        let is_read = matches!(function, 1..=4 | 23);
        let (length, echoed) =
            if is_read { (3 + data, 2) } else { [(6, 6), (8, 8)][usize::from(function == 22)] };
        let is_refusal = self.byte_at(bytes, 1) == Some(function | 0x80);
        let differs = |index, wanted| self.byte_at(bytes, index).is_some_and(|came| came != wanted);
        if !is_refusal
            && ((0..echoed).any(|index| differs(index, byte(index))) || (is_read && differs(2, data as u8)))
        {
            return Match::No;
        }
        let found = Carrier::Serial(*self).recognise_other([byte(0), function], bytes, &|_| Some(length));
        match found {
            Match::Incomplete
                if *self == Self::Ascii && text_line(bytes, b':', usize::MAX) != Err(Asking::Incomplete) =>
            {
                Match::No
            }
            // With a zero after it, the reply of one word can be a whole request: the CRC still fits. But the zero
            // may begin a broadcast.
            Match::Reply(7)
                if *self == Self::Rtu && request_len(|index| bytes.get(index).copied()) == Ok(6) =>
            {
                match (bytes.get(7), Framer::request(self, &bytes[7..])) {
                    (None | Some(0), Asking::Incomplete) if !is_all => Match::Incomplete,
                    (Some(0), Asking::Incomplete | Asking::No) => Match::No,
                    _ => found,
                }
            }
            _ => found,
        }
    }

    fn pair(&mut self, request: &[u8], reply: &[u8], spacing: Spacing) -> Pair {
        let may_be_repeat =
            request == reply && !(spacing.is_directed || spacing.is_prompt || spacing.follows_pause);
        if may_be_repeat { Pair::Requests } else { Pair::Exchange }
    }

    fn yields_values(&self, request: &[u8]) -> bool {
        matches!(self.byte_at(request, 1), Some(1..=4 | 23))
    }
}
