//! Understands another master's exchanges.

use std::sync::Arc;

use drivegate_core::listening::{
    Asking, Decoder, Framer, HIGH_WORD_FIRST, Listener, Overheard, Pair, Spacing, Told, text_line,
};
use drivegate_core::{Block, ByteOrder, Encoding, Flag, Match, Point, PointId, Profile, Reading};

use crate::codec::{Carrier, Mode, Table};
use crate::device::{self, Device, Quirks, SideEffects};
use crate::layout::{Layout, place};

const LONGEST_MESSAGE: usize = 254;
const NO_ORDER: &str =
    "its word order has not been heard, so 32-bit values wait; set `high_word_first` to true or false";

/// Finds the word order, and whether text is swapped, in the registers from an address on.
pub type Detect = fn(u16, &[u16]) -> (Option<ByteOrder>, Option<bool>);

/// `detect` is for a drive whose manual gives neither.
pub fn listener(device: &Device, detect: Option<Detect>) -> Option<Listener> {
    let (Carrier::Serial(mode), setup) = (device.carrier, &device.setup) else { return None };
    let profile = setup.profile.clone();
    let place = |(id, point)| place(point).map(|(table, span)| (table, span, id));
    let mut places: Vec<_> = profile.points.iter().enumerate().filter_map(place).collect();
    places.sort_unstable();
    let secrets = places
        .iter()
        .filter(|(.., id)| profile.points[*id].has(Flag::Secret))
        .map(|&(table, span, _)| (table, span))
        .collect();
    let told = setup
        .options
        .0
        .get(HIGH_WORD_FIRST)
        .map(|&is_high| if is_high { ByteOrder::Abcd } else { ByteOrder::Cdab });
    let layout = Layout {
        order: told.or(Some(profile.registers.order).filter(|_| detect.is_none())),
        swap_text: false,
    };
    let Quirks { version, side_effects, .. } = device.quirks;
    Some((
        Box::new(mode),
        Box::new(Registers {
            mode,
            profile,
            places,
            secrets,
            layout,
            detect,
            knows_text: detect.is_none(),
            version,
            side_effects,
        }),
    ))
}

/// What a request reads, and what it writes from which address on.
#[derive(Default)]
struct Asked {
    read: Option<(Table, u16, u16)>,
    write: Option<(Table, u16, Vec<u16>)>,
}

impl Asked {
    fn of(message: &[u8]) -> Self {
        let word = |at: usize| Some(u16::from_be_bytes(*message.get(at..)?.first_chunk()?));
        let items =
            |table: Table, at| Some((table, word(at)?, table.unpack(message.get(at + 5..)?, word(at + 2)?)));
        let function = message.get(1).copied().unwrap_or_default();
        let table = Table::ALL.into_iter().find(|table| table.read_function() == function);
        let read = table
            .or(Some(Table::Holding).filter(|_| function == 23))
            .and_then(|table| Some((table, word(2)?, word(4)?)));
        let write = match function {
            5 => word(2).zip(word(4)).map(|(at, state)| (Table::Coil, at, vec![u16::from(state != 0)])),
            6 => word(2).zip(word(4)).map(|(at, value)| (Table::Holding, at, vec![value])),
            15 => items(Table::Coil, 2),
            16 => items(Table::Holding, 2),
            23 => items(Table::Holding, 6),
            _ => None,
        };
        Self { read, write }
    }
}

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
            // With a zero after it, the reply of one word can be a whole request: the CRC still fits.
            Match::Reply(7) if *self == Self::Rtu && bytes[4] == 0 && (1..=125).contains(&bytes[5]) => {
                match bytes.get(7) {
                    None if !is_all => Match::Incomplete,
                    Some(0) => Match::No,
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

struct Registers {
    mode: Mode,
    profile: Arc<Profile>,
    /// Sorted.
    places: Vec<(Table, Block, PointId)>,
    secrets: Vec<(Table, Block)>,
    layout: Layout,
    detect: Option<Detect>,
    knows_text: bool,
    version: Option<PointId>,
    side_effects: Option<SideEffects>,
}

impl Registers {
    /// The points that lie wholly within these words, each with its own.
    fn within<'a>(
        &'a self,
        table: Table,
        start: u16,
        words: &'a [u16],
    ) -> impl Iterator<Item = (PointId, &'a Point, Block, &'a [u16])> {
        let block = Block { start: start.into(), words: words.len() as u32 };
        let first = self.places.partition_point(|(own, span, _)| (*own, span.start) < (table, block.start));
        let places = self.places[first..]
            .iter()
            .take_while(move |(own, span, _)| *own == table && span.start < block.end());
        places.filter_map(move |&(_, span, id)| {
            let own = words.get((span.start - block.start) as usize..)?.get(..span.words as usize)?;
            Some((id, self.profile.points.get(id)?, span, own))
        })
    }

    fn reading(&self, id: PointId, point: &Point, words: &[u16]) -> Option<Reading> {
        match (point.encoding, words) {
            (Encoding::Text, _) if !self.knows_text => None,
            (_, &[version]) if self.version == Some(id) => {
                Some(Reading::Value(device::version_number(version)))
            }
            (encoding, [_, _, ..])
                if encoding != Encoding::Text && point.order.or(self.layout.order).is_none() =>
            {
                None
            }
            _ => Some(self.layout.decode(&self.profile, point, words)),
        }
    }

    fn read(&mut self, (table, start, count): (Table, u16, u16), reply: &[u8], overheard: &mut Overheard) {
        let Some(message) =
            self.mode.message(reply).filter(|message| message.get(1).is_some_and(|code| code & 0x80 == 0))
        else {
            return;
        };
        let words = table.unpack(message.get(3..).unwrap_or_default(), count);
        // The reply of three bytes of bits can be a whole request for bits that the drive has.
        let as_request = matches!(Framer::request(&self.mode, reply), Asking::Request(..))
            .then(|| Asked::of(&message).read)
            .flatten();
        if as_request.is_some_and(|(table, start, count)| {
            self.within(table, start, &vec![0; count.into()]).next().is_some()
        }) {
            return;
        }
        if let Some(detect) = self.detect.filter(|_| table == Table::Holding) {
            let (order, swap_text) = detect(start, &words);
            self.layout = Layout {
                order: order.or(self.layout.order),
                swap_text: swap_text.unwrap_or(self.layout.swap_text),
            };
            self.knows_text |= swap_text.is_some();
        }
        for (id, point, _, own) in
            self.within(table, start, &words).filter(|(_, point, ..)| point.is_readable())
        {
            match self.reading(id, point, own) {
                Some(reading) => overheard.readings.push((id, reading)),
                None if point.encoding != Encoding::Text => overheard.lack = Some(NO_ORDER),
                None => {}
            }
        }
    }

    /// Each word is told once: by the widest writable point that begins there, or else by its address.
    fn write(&self, (table, start, words): &(Table, u16, Vec<u16>), overheard: &mut Overheard) {
        let start = self.stored_at(*table, *start);
        let points: Vec<_> = self
            .within(*table, start, words)
            .filter(|(_, point, ..)| point.access.is_some() && !point.is_partial())
            .collect();
        let mut end = 0;
        for (at, word) in (u32::from(start)..).zip(words) {
            if at < end {
                continue;
            }
            let widest = points.iter().rfind(|(_, _, span, _)| span.start == at);
            let told = widest.and_then(|&(id, point, span, own)| {
                Some((Told::write(&self.profile, id, self.reading(id, point, own)?)?, span.end()))
            });
            end = told.as_ref().map_or(at + 1, |(_, end)| *end);
            let told = told.map(|(told, _)| told);
            let told = told.unwrap_or_else(|| self.raw_write(*table, at, &format!(" = 0x{word:04X}")));
            let outdates = self.changed_by(*table, Block { start: at, words: end - at }, Some(*word));
            overheard.told.push(Told { outdates, ..told });
        }
    }

    /// A write to a point's copy in RAM counts as one to the point.
    fn stored_at(&self, table: Table, at: u16) -> u16 {
        let is_copy = |copy| table == Table::Holding && copy == Some(u32::from(at));
        let in_ram = self.profile.details().find(|(.., detail)| is_copy(detail.ram_at));
        in_ram.and_then(|(_, point, _)| u16::try_from(point.at?).ok()).unwrap_or(at)
    }

    fn raw_write(&self, table: Table, at: u32, how: &str) -> Told {
        let place = format!("{table} 0x{at:04X}");
        let how = if self.has_secret(table, at, 1) { " = (secret)" } else { how };
        Told::other(place.clone(), place + how)
    }

    /// The points that a write to this span may change. `word` is the first, if it is known.
    fn changed_by(&self, table: Table, span: Block, word: Option<u16>) -> Vec<PointId> {
        let others =
            self.side_effects.filter(|_| table == Table::Holding).map_or(&[][..], |of| of(span.start, word));
        let is_hit = |own: Block| own.overlaps(span) || others.iter().any(|other| own.overlaps(*other));
        self.places.iter().filter(|place| place.0 == table && is_hit(place.1)).map(|place| place.2).collect()
    }

    fn has_secret(&self, table: Table, start: u32, count: usize) -> bool {
        self.secrets
            .iter()
            .any(|&(own, span)| own == table && span.overlaps(Block { start, words: count as u32 }))
    }
}

impl Decoder for Registers {
    fn decode(&mut self, request: &[u8], reply: Option<&[u8]>) -> Overheard {
        let (message, mut overheard) = (self.mode.message(request).unwrap_or_default(), Overheard::default());
        let Asked { read, write } = Asked::of(&message);
        if let Some(write) = &write {
            overheard.is_secret = self.has_secret(write.0, write.1.into(), write.2.len());
            self.write(write, &mut overheard);
        } else if let [_, 22, a, b, c, d, e, f] = message[..] {
            let (table, how) =
                (Table::Holding, format!(": keep the bits 0x{c:02X}{d:02X}, set 0x{e:02X}{f:02X}"));
            let at = self.stored_at(table, u16::from_be_bytes([a, b])).into();
            overheard.is_secret = self.has_secret(table, at, 1);
            let outdates = self.changed_by(table, Block { start: at, words: 1 }, None);
            overheard.told.push(Told { outdates, ..self.raw_write(table, at, &how) });
        }
        if let Some(read) = read {
            overheard.is_secret |= self.has_secret(read.0, read.1.into(), read.2.into());
            reply.into_iter().for_each(|reply| self.read(read, reply, &mut overheard));
        }
        overheard
    }
}
