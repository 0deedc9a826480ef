//! The words that the gateway writes, as it last read or wrote them. Pure.
//!
//! A drive can show a written word late. Until it shows it, or [`READ_BACK`] has passed, the word is
//! *unsettled*: a read of it proves nothing, and a write that is built on such a read would undo ours.

use std::collections::BTreeMap;
use std::time::Duration;

use drivegate_core::{Block, READ_BACK};

use crate::codec::Table;

#[derive(Clone, Copy)]
struct Written {
    word: u16,
    settles: Duration,
    by_stop: bool,
}

#[derive(Clone, Copy, Default)]
struct Word {
    read: Option<u16>,
    written: Option<Written>,
}

#[derive(Default)]
pub struct Words(BTreeMap<(Table, u32), Word>);

impl Words {
    /// Follows these addresses from now on; written ones are followed anyway.
    pub fn follow(&mut self, table: Table, span: Block) {
        for address in span.start..span.end() {
            self.0.entry((table, address)).or_default();
        }
    }

    pub fn note_read(&mut self, table: Table, block: Block, words: &[u16], now: Duration) {
        for ((_, address), known) in self.0.range_mut((table, block.start)..(table, block.end())) {
            known.read = words.get((address - block.start) as usize).copied();
            known.written.take_if(|written| Some(written.word) == known.read || now >= written.settles);
        }
    }

    /// These words were sent, and the drive did not refuse them.
    pub fn note_written(&mut self, table: Table, start: u32, words: &[u16], by_stop: bool, now: Duration) {
        for (address, &word) in (start..).zip(words) {
            let written = Written { word, settles: now + READ_BACK, by_stop };
            self.0.entry((table, address)).or_default().written = Some(written);
        }
    }

    /// The span as it was last written, where the drive does not show that yet, and else as it was read.
    pub fn expected(&self, table: Table, span: Block) -> Option<Vec<u16>> {
        self.each(table, span, |known| known.written.map(|written| written.word).or(known.read))
    }

    /// The same for a stop, which cannot wait to see. One bit that we set and that does not show may be a
    /// trigger that has cleared itself, so it is left out: a stop must not pull it again.
    pub fn for_stop(&self, table: Table, span: Block) -> Option<Vec<u16>> {
        self.each(table, span, |known| match (known.written, known.read) {
            (Some(Written { word, by_stop: false, .. }), Some(read)) if (word ^ read).count_ones() == 1 => {
                Some(word & read)
            }
            (written, read) => written.map(|written| written.word).or(read),
        })
    }

    fn each(&self, table: Table, span: Block, word: impl Fn(Word) -> Option<u16>) -> Option<Vec<u16>> {
        (span.start..span.end()).map(|address| word(*self.0.get(&(table, address))?)).collect()
    }

    /// The unsettled addresses whose time has run out between these two moments.
    pub fn due(&self, after: Duration, now: Duration) -> impl Iterator<Item = (Table, u32)> {
        let is_due = move |written: Written| after < written.settles && written.settles <= now;
        self.0.iter().filter(move |(_, known)| known.written.is_some_and(is_due)).map(|(&place, _)| place)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const AT: Block = Block { start: 5, words: 1 };
    const START: Duration = Duration::ZERO;

    fn after(read: u16, written: u16, by_stop: bool) -> Words {
        let mut words = Words::default();
        words.note_written(Table::Holding, 5, &[written], by_stop, START);
        words.note_read(Table::Holding, AT, &[read], START);
        words
    }

    #[test]
    fn a_read_that_lags_does_not_replace_what_was_written_until_its_time_is_up() {
        let mut words = after(0x11, 0x10, false);
        assert_eq!(words.expected(Table::Holding, AT), Some(vec![0x10]));
        assert_eq!(words.due(START, READ_BACK).count(), 1);
        words.note_read(Table::Holding, AT, &[0x11], READ_BACK);
        assert_eq!(words.expected(Table::Holding, AT), Some(vec![0x11]));
    }

    #[test]
    fn a_stop_neither_sets_a_cleared_bit_again_nor_repeats_a_trigger() {
        let base =
            |read, written, by_stop| after(read, written, by_stop).for_stop(Table::Holding, AT).unwrap()[0];
        assert_eq!([base(0x11, 0x10, false), base(0x10, 0x11, false)], [0x10, 0x10]);
        assert_eq!([base(0x10, 0x12, true), base(0x00, 0x1F, false)], [0x12, 0x1F]);
    }
}
