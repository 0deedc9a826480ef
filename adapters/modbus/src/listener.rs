//! What another master's exchanges with one drive mean.

use std::sync::Arc;

use drivegate_core::listening::{Asking, Decoder, Framer, HIGH_WORD_FIRST, Listener, Overheard, Told};
use drivegate_core::{Block, ByteOrder, Encoding, Flag, Point, PointId, Profile, Reading};

use crate::codec::{Carrier, Mode, Table};
use crate::device::{self, Device, Quirks, SideEffects};
use crate::layout::{Layout, place, stored_at};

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
        let start = stored_at(&self.profile, *table, (*start).into()) as u16;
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
    fn could_be_request(&self, reply: &[u8], is_prompt: bool) -> bool {
        // The reply of three bytes of bits can be a whole request. That of two words, if its CRC ends in a zero, can be
        // one with a glitch after it.
        let Asking::Request(length, _) = Framer::request(&self.mode, reply) else { return false };
        let read = Asked::of(&self.mode.message(reply).unwrap_or_default()).read;
        (length == reply.len() || !is_prompt)
            && read.is_some_and(|(table, start, count)| {
                self.within(table, start, &vec![0; count.into()]).next().is_some()
            })
    }

    fn decode(&mut self, request: &[u8], reply: Option<&[u8]>) -> Overheard {
        let (message, mut overheard) = (self.mode.message(request).unwrap_or_default(), Overheard::default());
        let Asked { read, write } = Asked::of(&message);
        if let Some(write) = &write {
            overheard.is_secret = self.has_secret(write.0, write.1.into(), write.2.len());
            self.write(write, &mut overheard);
        } else if let [_, 22, a, b, c, d, e, f] = message[..] {
            let (table, how) =
                (Table::Holding, format!(": keep the bits 0x{c:02X}{d:02X}, set 0x{e:02X}{f:02X}"));
            let at = stored_at(&self.profile, table, u16::from_be_bytes([a, b]).into());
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
