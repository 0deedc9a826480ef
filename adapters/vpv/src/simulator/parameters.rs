//! The simulated drive's parameters. The manual gives no factory values, so these are made up.

use crate::map;

pub(super) const COUNT: u32 = map::PARAMETER_WORDS / 2;
pub(super) const MAX_SPEED: u32 = 1_800_000;
/// By parameter number.
#[rustfmt::skip]
pub(super) const FACTORY: [(u32, u32); 24] = [
    (0, 11_020), (6, 800), (7, 200), (14, 300), (60, 10), (61, PULSES_PER_TURN), (67, 300), (80, 3000),
    (81, 3000), (83, 300_110), (162, 1), (163, 1), (164, PULSES_PER_TURN), (176, 100_000),
    (408, 2000), (409, 2000), (411, 180_000), (474, 1000), (475, 1000), (476, 90_000), (633, 100_501),
    (651, 1000), (653, 10), (670, 5_030_104),
];

/// The non-volatile parameters, and the volatile copy that the drive works from.
pub struct Parameters {
    pub(super) stored: Vec<u32>,
    pub(super) working: Vec<u32>,
}

impl Parameters {
    pub fn new(p701: u32) -> Self {
        let mut parameters = Self { stored: vec![0; COUNT as usize], working: vec![0; COUNT as usize] };
        let gains =
            (0..4).flat_map(|set| [(214, 50), (215, 2000), (225, 400)].map(|(p, v)| (p + 30 * set, v)));
        let entries = (0..20).flat_map(|entry| {
            [(501, 2000), (502, 2000), (503, 360_000), (504, 90_000 * (entry + 1))]
                .map(|(p, v)| (p + 5 * entry, v))
        });
        for (number, value) in FACTORY.into_iter().chain(gains).chain(entries).chain([(701, p701)]) {
            parameters.store(number, value);
        }
        parameters
    }

    pub fn get(&self, number: u32) -> u32 {
        self.working.get(number as usize).copied().unwrap_or(0)
    }

    pub fn store(&mut self, number: u32, value: u32) {
        for copy in [&mut self.stored, &mut self.working] {
            if let Some(slot) = copy.get_mut(number as usize) {
                *slot = value;
            }
        }
    }

    pub fn power_cycle(&mut self) {
        self.working.clone_from(&self.stored);
    }

    /// The 32-bit value that holds this R word.
    pub(super) fn at(&self, word: u32) -> u32 {
        match word.checked_sub(map::VOLATILE_COPY) {
            Some(offset) => self.get(offset / 2),
            None => self.stored.get(word as usize / 2).copied().unwrap_or(0),
        }
    }

    pub(super) fn put_at(&mut self, word: u32, value: u32) {
        let Some(offset) = word.checked_sub(map::VOLATILE_COPY) else { return self.store(word / 2, value) };
        if let Some(slot) = self.working.get_mut(offset as usize / 2) {
            *slot = value;
        }
    }
}

pub const PULSES_PER_TURN: u32 = 360_000;
