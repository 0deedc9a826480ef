//! The short reads that show that a drive is there, and that bring it back in step.

use std::cell::Cell;

use drivegate_core::{Block, Ping, Profile, Rate};

use crate::codec::Table;
use crate::layout::place;
use crate::planner::Planner;

/// The most reads of one kind that are tried in turn.
const CHOICES: usize = 8;

pub type Read = (Table, Block);

/// Only listed addresses are read. Any one of them may be one that the drive refuses or ignores, so each
/// kind has several reads whose replies look alike, and goes on to the next when one fails.
pub struct Pings {
    kinds: [Vec<Read>; 2],
    next: [Cell<usize>; 2],
    /// The latest that was answered, until one fails.
    answered: Cell<Option<Read>>,
    /// The latest other read that was lost, perhaps to a register that the drive ignores.
    pub lost: Cell<Option<Read>>,
}

impl Pings {
    pub fn new(profile: &Profile, planner: &Planner) -> Self {
        let harmless = profile.with_rate(|rate| !matches!(rate, Rate::Never | Rate::Command));
        let points = harmless.iter().filter_map(|&id| profile.points.get(id));
        let mut points: Vec<_> =
            points.filter_map(|point| Some((point.rate != Rate::Fast, place(point)?))).collect();
        points.sort_by_key(|&(is_slow, (_, span))| (is_slow, span.words));
        let spans = points.iter().map(|&(_, read)| read);
        let mut lone: Vec<_> = spans.clone().filter(|(_, span)| span.words == 1).collect();
        lone.dedup();
        let neighbours =
            lone.windows(2).filter(|pair| pair[0].0 == pair[1].0 && pair[0].1.end() == pair[1].1.start);
        let pairs: Vec<_> = neighbours.map(|pair| (pair[0].0, Block { words: 2, ..pair[0].1 })).collect();
        let pairs = pairs
            .into_iter()
            .filter(|_| profile.registers.max_read >= 2 && !profile.traits.habits.separate_reads);
        let blocks = planner.plan(profile, &harmless).into_iter().map(|step| (step.table, step.block));
        // Some drives refuse half of a 32-bit value, so these come last.
        let halves = spans
            .clone()
            .filter(|_| !profile.traits.habits.separate_reads)
            .map(|(table, span)| (table, Block { words: 1, ..span }));
        let shape = |(table, block): Read| (table, table.data_len(block.words as u16));
        let mut kinds = [Vec::new(), Vec::new()];
        for read in spans.clone().chain(pairs).chain(blocks).chain(halves) {
            let fits = |kind: &&mut Vec<Read>| kind.first().is_none_or(|&first| shape(first) == shape(read));
            if let Some(kind) =
                kinds.iter_mut().find(fits).filter(|kind| kind.len() < CHOICES && !kind.contains(&read))
            {
                kind.push(read);
            }
        }
        Self { kinds, next: Default::default(), answered: Cell::new(None), lost: Cell::new(None) }
    }

    fn index(&self, kind: Ping) -> usize {
        usize::from(kind == Ping::Second && !self.kinds[1].is_empty())
    }

    pub fn read(&self, kind: Ping) -> Read {
        let (reads, next) = (&self.kinds[self.index(kind)], self.next[self.index(kind)].get());
        let mut in_turn =
            reads.iter().cycle().skip(next.checked_rem(reads.len()).unwrap_or(0)).take(reads.len());
        let is_clear = |&&(table, block): &&Read| {
            self.lost.get().is_none_or(|(other, lost)| other != table || !lost.overlaps(block))
        };
        let read = in_turn.clone().find(is_clear).or(in_turn.next());
        read.copied().unwrap_or((Table::Holding, Block { start: 0, words: 1 }))
    }

    /// The read that is likeliest to be answered.
    pub fn probe(&self) -> Read {
        self.answered.get().unwrap_or_else(|| self.read(Ping::First))
    }

    /// `reply` is `None` for silence, and false for a refusal.
    pub fn note(&self, read: Read, reply: Option<bool>) {
        self.answered.set(reply.map(|_| read));
        for (reads, next) in self.kinds.iter().zip(&self.next) {
            if let Some(place) = reads.iter().position(|&other| other == read) {
                next.set(place + usize::from(reply != Some(true)));
            }
        }
    }
}
