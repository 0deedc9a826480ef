//! Chooses the block reads for a set of points, and remembers what the drive has refused.

use std::collections::BTreeSet;
use std::time::Duration;

use drivegate_core::{Block, PointId, Profile, Rate, Serial, plan_blocks};

use crate::codec::{Mode, Table};
use crate::layout::place;

/// What a drive is assumed to take before it answers.
const TURNAROUND: Duration = Duration::from_micros(1750);
/// A refusal can be a passing one, from a drive that is starting.
const RETRY_MISSING: Duration = Duration::from_secs(60);

/// One read, and the points that it is for, in the order of their addresses.
#[derive(Clone, Debug)]
pub struct Step {
    pub table: Table,
    pub block: Block,
    pub points: Vec<(Block, PointId)>,
}

impl Step {
    /// The shortest read of `points`, which are sorted.
    pub fn new(table: Table, points: &[(Block, PointId)]) -> Self {
        let start = points.first().map_or(0, |(span, _)| span.start);
        let end = points.iter().map(|(span, _)| span.end()).max().unwrap_or(start);
        Self { table, block: Block { start, words: end - start }, points: points.to_vec() }
    }

    pub fn ids(&self) -> Vec<PointId> {
        self.points.iter().map(|&(_, id)| id).collect()
    }

    /// Two reads for the same points, parted at a hole if there is one, and near the middle.
    pub fn halves(&self) -> Option<(Self, Self)> {
        let pairs = self.points.iter().zip(self.points.iter().skip(1)).enumerate();
        let (before, _) =
            pairs.filter(|(_, (one, next))| one.0 != next.0).min_by_key(|(index, (one, next))| {
                (one.0.end() >= next.0.start, (index + 1).abs_diff(self.points.len() / 2))
            })?;
        let (left, right) = self.points.split_at_checked(before + 1)?;
        Some((Self::new(self.table, left), Self::new(self.table, right)))
    }
}

pub struct Planner {
    max_read: u32,
    /// What an exchange costs beyond its data, in words.
    overhead: u32,
    /// A table and an address that no block may reach from below.
    barriers: BTreeSet<(Table, u32)>,
    /// What the drive lacks, each with the time at which to ask again.
    missing: Vec<(Table, Block, Duration)>,
}

impl Planner {
    pub fn new(profile: &Profile, mode: Mode, serial: Serial) -> Self {
        let fixed = serial.wire_time(mode.frame_len(6) + mode.frame_len(3)) + mode.gap(serial) + TURNAROUND;
        let word = serial.wire_time(mode.frame_len(2) - mode.frame_len(0));
        Self {
            max_read: profile.registers.max_read.into(),
            overhead: fixed.div_duration_f64(word).min(1000.0) as u32,
            barriers: barriers(profile),
            missing: Vec::new(),
        }
    }

    /// The cheapest reads for those of `points` that are on the drive.
    pub fn plan(&self, profile: &Profile, points: &[PointId]) -> Vec<Step> {
        let readable = |&id: &PointId| {
            let (table, span) = place(profile.points.get(id).filter(|point| point.is_readable())?)?;
            Some((table, span, id))
        };
        let mut placed: Vec<_> = points.iter().filter_map(readable).collect();
        placed.sort_unstable();
        let mut steps = Vec::new();
        for group in placed.chunk_by(|one, other| one.0 == other.0) {
            let Some(&(table, ..)) = group.first() else { continue };
            let mut points: Vec<_> = group.iter().map(|&(_, span, id)| (span, id)).collect();
            let spans: Vec<_> = points.iter().map(|&(span, _)| span).collect();
            let per_word = if table.holds_bits() { 16 } else { 1 };
            let may_read = |block: Block| {
                self.barriers.range((table, block.start + 1)..(table, block.end())).next().is_none()
            };
            for block in plan_blocks(&spans, self.max_read * per_word, self.overhead * per_word, may_read) {
                let within: Vec<_> = points.extract_if(.., |(span, _)| block.covers(*span)).collect();
                if !within.is_empty() {
                    steps.push(Step::new(table, &within));
                }
            }
        }
        steps
    }

    /// No later block spans this address and the one below it.
    pub fn split_at(&mut self, table: Table, address: u32) {
        self.barriers.insert((table, address));
    }

    /// The drive lacks these addresses: keep them apart, and leave them alone for a while.
    pub fn set_missing(&mut self, table: Table, span: Block, now: Duration) {
        self.barriers.extend([(table, span.start), (table, span.end())]);
        self.missing.retain(|&(other_table, other, _)| (other_table, other) != (table, span));
        self.missing.push((table, span, now + RETRY_MISSING));
    }

    pub fn is_missing(&self, step: &Step, now: Duration) -> bool {
        self.missing
            .iter()
            .any(|&(table, span, until)| (table, span) == (step.table, step.block) && now < until)
    }

    pub fn forget_missing(&mut self) {
        self.missing.clear();
    }
}

/// Fences off what must never be read in passing: triggers, secrets and, unless they are bridged, holes.
fn barriers(profile: &Profile) -> BTreeSet<(Table, u32)> {
    let (mut listed, mut private) = (BTreeSet::new(), Vec::new());
    for point in &profile.points {
        let Some((table, span)) = place(point) else { continue };
        let addresses = (span.start..span.end()).map(|address| (table, address));
        match point.rate {
            Rate::Never | Rate::Command => private.extend(addresses),
            _ => listed.extend(addresses),
        }
    }
    if !profile.registers.bridge_holes {
        private.extend(listed.iter().map(|&(table, address)| (table, address + 1)));
    }
    private.into_iter().filter(|address| !listed.contains(address)).collect()
}
