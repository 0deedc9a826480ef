//! The address map, with each item's copies in RAM and EEPROM.

use drivegate_core::text::to_words;
use drivegate_core::{Encoding, Flag, Point, Profile};

use super::address::{DRIVE_MODEL, MOTOR_MODEL, STATE, STEP_MODE, VERSION};

/// Factory values that the manual leaves to each motor: the gains.
const GAINS: [(u16, u32); 9] = [
    (0x0100, 60),
    (0x0101, 200),
    (0x0102, 50),
    (0x0103, 100),
    (0x0104, 5),
    (0x0105, 200),
    (0x0200, 200),
    (0x0201, 50),
    (0x0202, 200),
];

/// A number of one or two words, or one word of a text.
#[derive(Clone, Copy)]
pub struct Item {
    pub at: u16,
    pub words: u16,
    pub readable: bool,
    pub writable: bool,
    pub live: bool,
    needs_power_cycle: bool,
    encoding: Encoding,
    min: i64,
    max: i64,
    factory: u32,
    ram: u32,
    eeprom: u32,
    /// What it held at power-up.
    booted: u32,
}

impl Item {
    fn new(point: &Point, at: u16, words: u16, factory: u32) -> Self {
        let range = point.range.unwrap_or_else(|| point.storable());
        Self {
            at,
            words,
            readable: point.is_readable(),
            writable: point.access.is_some(),
            live: point.has(Flag::Live),
            needs_power_cycle: point.has(Flag::PowerCycle),
            encoding: point.encoding,
            min: (range.min / point.scale).round() as i64,
            max: (range.max / point.scale).round() as i64,
            factory,
            ram: factory,
            eeprom: factory,
            booted: factory,
        }
    }

    /// Whether the EEPROM keeps it.
    pub fn is_parameter(&self) -> bool {
        self.readable && !(STATE..STEP_MODE).contains(&self.at)
    }

    pub fn holds(&self, value: i64) -> bool {
        (self.min..=self.max).contains(&value)
    }

    fn end(&self) -> u32 {
        u32::from(self.at) + u32::from(self.words)
    }
}

#[derive(Default)]
pub struct Memory {
    /// In the order of their addresses.
    items: Vec<Item>,
    low_word_first: bool,
}

impl Memory {
    pub fn new(profile: &Profile, low_word_first: bool) -> Self {
        let mut items = Vec::new();
        for point in &profile.points {
            let Some(at) = point.at.and_then(|at| u16::try_from(at).ok()) else { continue };
            if point.encoding == Encoding::Text {
                let words = (at..=u16::MAX).zip(to_words(factory_text(at), point.words.into()));
                items.extend(words.map(|(at, word)| Item::new(point, at, 1, word.into())));
            } else {
                items.push(Item::new(point, at, point.words, factory_number(point, at)));
            }
        }
        items.sort_by_key(|item| item.at);
        items.dedup_by_key(|item| item.at);
        items.shrink_to_fit();
        Self { items, low_word_first }
    }

    /// The item that has a word at this address.
    pub fn item(&self, at: u16) -> Option<&Item> {
        self.span(at, 1).first()
    }

    /// The items that have a word among `count` words from `start`.
    pub fn span(&self, start: u16, count: u16) -> &[Item] {
        let rest = &self.items[self.items.partition_point(|item| item.end() <= u32::from(start))..];
        let end = u32::from(start) + u32::from(count);
        &rest[..rest.iter().take_while(|item| u32::from(item.at) < end).count()]
    }

    /// The value in effect, which for some parameters is not the one last written.
    pub fn get(&self, at: u16) -> i64 {
        self.item(at).map_or(0, |item| {
            item.encoding.interpret(if item.needs_power_cycle { item.booted } else { item.ram })
        })
    }

    /// Writes to RAM.
    pub fn set(&mut self, at: u16, value: i64) {
        if let Some(item) = self.item_mut(at) {
            item.ram = value as u32;
        }
    }

    /// Writes a word of port bits, and the eight words after it that each hold one of them.
    pub fn set_ports(&mut self, at: u16, bits: u8) {
        self.set(at, bits.into());
        for bit in 0..8 {
            self.set(at + 1 + bit, (bits >> bit & 1).into());
        }
    }

    /// Switches one of the ports, counted from 0, whose word of bits is at `at`.
    pub fn set_port(&mut self, at: u16, port: u16, on: bool) {
        let others = self.get(at) as u8 & !(1 << port);
        self.set_ports(at, others | u8::from(on) << port);
    }

    /// Gives a parameter a value as if it had been written, saved and power-cycled.
    pub fn install(&mut self, at: u16, value: i64) {
        if let Some(item) = self.item_mut(at) {
            (item.ram, item.eeprom, item.booted) = (value as u32, value as u32, value as u32);
        }
    }

    /// RAM as it goes on the wire. Holes are 0.
    pub fn read(&self, start: u16, count: u16) -> Vec<u16> {
        let mut words = vec![0; count.into()];
        for item in self.span(start, count) {
            for word in 0..item.words {
                let index = item.at.wrapping_add(word).wrapping_sub(start);
                if let Some(slot) = words.get_mut(usize::from(index)) {
                    *slot = (item.ram >> self.shift(item, word)) as u16;
                }
            }
        }
        words
    }

    /// The value that `words`, as they came on the wire, give to `item`.
    pub fn decode(&self, item: &Item, words: impl Iterator<Item = u16>) -> i64 {
        let parts =
            (0..item.words).zip(words).map(|(index, word)| u32::from(word) << self.shift(item, index));
        item.encoding.interpret(parts.sum())
    }

    /// Writes the EEPROM, and tells whether the drive now needs a power cycle.
    pub fn save(&mut self, factory_values: bool) -> bool {
        for item in self.items.iter_mut().filter(|item| item.is_parameter()) {
            if factory_values {
                item.ram = item.factory;
            }
            item.eeprom = item.ram;
        }
        let differ =
            |item: &Item| item.encoding.interpret(item.eeprom) != item.encoding.interpret(item.booted);
        self.items.iter().any(|item| item.needs_power_cycle && differ(item))
    }

    pub fn power_up(&mut self) {
        for item in &mut self.items {
            (item.ram, item.booted) = (item.eeprom, item.eeprom);
        }
    }

    fn item_mut(&mut self, at: u16) -> Option<&mut Item> {
        let index = self.items.binary_search_by_key(&at, |item| item.at).ok()?;
        self.items.get_mut(index)
    }

    fn shift(&self, item: &Item, word: u16) -> u32 {
        if item.words == 2 && (word == 1) == self.low_word_first { 16 } else { 0 }
    }
}

fn factory_text(at: u16) -> &'static str {
    match at {
        MOTOR_MODEL => "STM42S100A",
        DRIVE_MODEL => "ST-Servo NTL",
        _ => "",
    }
}

fn factory_number(point: &Point, at: u16) -> u32 {
    match &point.default {
        Some(default) => point.encode(default, 0).unwrap_or(0),
        None if at == VERSION => 100,
        None => GAINS.iter().find(|(gain, _)| *gain == at).map_or(0, |(_, value)| *value),
    }
}
