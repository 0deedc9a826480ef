//! Chooses the block reads for a set of points, and remembers what the drive has not given.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use drivegate_core::{Block, PointId, Profile, Rate, Reading, Serial, plan_blocks};

use crate::codec::{Carrier, Exception, Table};
use crate::layout::{addresses, place};

/// What a drive is assumed to take before it answers.
const TURNAROUND: Duration = Duration::from_micros(1750);
/// A refusal can be a passing one, from a drive that is starting.
const RETRY_MISSING: Duration = Duration::from_secs(60);
/// The longest that a silent register is left alone, if it has ever answered.
const RETRY_SILENT: Duration = Duration::from_secs(5);
/// A block that fails while its halves do not is split for good after so many times, unless the drive
/// blames the request: noise can do that once.
const FAILURES_TO_SPLIT: u32 = 3;

/// What a drive that is there did in place of answering a read.
#[derive(Clone, Copy, Debug)]
pub enum Miss {
    Silent,
    Refused(Exception),
}

impl Miss {
    fn blames_request(self) -> bool {
        matches!(self, Self::Refused(exception) if exception.blames_request())
    }
}

/// A point's addresses, which the drive did not give when they were last asked for alone.
struct Odd {
    misses: u32,
    reading: Reading,
    ask_at: Duration,
}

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

    /// The step that has these points, in this order.
    pub fn of(profile: &Profile, ids: &[u32]) -> Option<Self> {
        let placed = |&id: &u32| place(profile.points.get(id as usize)?);
        let points: Option<Vec<_>> = ids.iter().map(|id| Some((placed(id)?.1, *id as usize))).collect();
        Some(Self::new(placed(ids.first()?)?.0, &points?))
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
    /// Each is read by itself, until it answers again.
    odd: BTreeMap<(Table, Block), Odd>,
    /// How often in a row each block has failed while its halves did not.
    failures: BTreeMap<(Table, Block), u32>,
}

impl Planner {
    pub fn new(profile: &Profile, carrier: Carrier, serial: Serial) -> Self {
        let fixed =
            serial.wire_time(carrier.frame_len(6) + carrier.frame_len(3)) + carrier.gap(serial) + TURNAROUND;
        let word = serial.wire_time(carrier.frame_len(2) - carrier.frame_len(0));
        Self {
            max_read: profile.registers.max_read.into(),
            overhead: fixed.div_duration_f64(word).min(1000.0) as u32,
            barriers: barriers(profile),
            odd: BTreeMap::new(),
            failures: BTreeMap::new(),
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
        let fences: BTreeSet<_> =
            self.odd.keys().flat_map(|&(table, span)| [(table, span.start), (table, span.end())]).collect();
        let mut steps = Vec::new();
        for group in placed.chunk_by(|one, other| one.0 == other.0) {
            let Some(&(table, ..)) = group.first() else { continue };
            let mut points: Vec<_> = group.iter().map(|&(_, span, id)| (span, id)).collect();
            let spans: Vec<_> = points.iter().map(|&(span, _)| span).collect();
            let per_word = if table.holds_bits() { 16 } else { 1 };
            let may_read = |block: Block| {
                let inside = (table, block.start + 1)..(table, block.end());
                self.barriers.range(inside.clone()).chain(fences.range(inside)).next().is_none()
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

    /// The step failed and its halves did not, so the cause lies where the second begins.
    pub fn failed_between(&mut self, step: &Step, address: u32, miss: Miss) {
        let failures = self.failures.entry((step.table, step.block)).or_default();
        *failures += 1;
        if miss.blames_request() || *failures >= FAILURES_TO_SPLIT {
            self.failures.remove(&(step.table, step.block));
            self.barriers.insert((step.table, address));
        }
    }

    /// The drive did not give a step that cannot be halved. Says what its points are until it does.
    pub fn missed(&mut self, step: &Step, miss: Miss, has_answered: bool, now: Duration) -> Reading {
        let misses = self.odd.get(&(step.table, step.block)).map_or(0, |odd| odd.misses);
        let (reading, pause) = match miss {
            _ if miss.blames_request() && !has_answered => (Reading::Unsupported, RETRY_MISSING),
            // It may hide a trip, and asking costs little.
            Miss::Refused(_) => (Reading::Bad, Duration::ZERO),
            // Each silence holds up the whole line.
            Miss::Silent => {
                let longest = if has_answered { RETRY_SILENT } else { RETRY_MISSING };
                (Reading::Bad, Duration::from_secs((1 << (2 * misses.min(3))) - 1).min(longest))
            }
        };
        let odd = Odd { misses: misses.saturating_add(1), reading: reading.clone(), ask_at: now + pause };
        self.odd.insert((step.table, step.block), odd);
        reading
    }

    /// The drive gave this step. True if that changes the plans.
    pub fn answered(&mut self, step: &Step) -> bool {
        self.failures.remove(&(step.table, step.block));
        self.odd.remove(&(step.table, step.block)).is_some()
    }

    pub fn is_odd(&self, step: &Step) -> bool {
        self.odd.contains_key(&(step.table, step.block))
    }

    /// What the step's points are, if it is not to be asked for yet.
    pub fn left_alone(&self, step: &Step, now: Duration) -> Option<Reading> {
        self.odd.get(&(step.table, step.block)).filter(|odd| now < odd.ask_at).map(|odd| odd.reading.clone())
    }

    /// Another drive may answer in this one's place.
    pub fn ask_all_again(&mut self) {
        self.odd.values_mut().for_each(|odd| odd.ask_at = Duration::ZERO);
    }
}

/// Fences off what must never be read in passing: triggers, secrets and, unless they are bridged, holes.
fn barriers(profile: &Profile) -> BTreeSet<(Table, u32)> {
    let (mut listed, mut private) = (BTreeSet::new(), Vec::new());
    for point in &profile.points {
        match point.rate {
            Rate::Never | Rate::Command => private.extend(addresses(point)),
            _ => listed.extend(addresses(point)),
        }
    }
    // A barrier at a point's own first address keeps any read from running on into it.
    let starts = profile.points.iter().filter_map(place).filter(|(table, _)| !table.holds_bits());
    let starts =
        starts.filter(|_| profile.traits.habits.separate_reads).map(|(table, span)| (table, span.start));
    if !profile.registers.bridge_holes {
        private.extend(listed.iter().map(|&(table, address)| (table, address + 1)));
    }
    private.into_iter().filter(|address| !listed.contains(address)).chain(starts).collect()
}
