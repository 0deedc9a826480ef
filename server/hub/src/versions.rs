//! The version at which each of a device's points last changed.

use std::collections::VecDeque;

use drivegate_core::PointId;

const LATEST: usize = 32;

pub struct Versions {
    /// Each counts from `base`, so that it fits 4 bytes. 0 is a point that has never had a value to tell.
    offsets: Vec<u32>,
    base: u64,
    /// The latest changes, so that a follower which keeps up need not search at all.
    latest: VecDeque<(u64, PointId)>,
}

impl Versions {
    /// Those that are readable begin at version 1.
    pub fn new(is_readable: impl Iterator<Item = bool>) -> Self {
        Self { offsets: is_readable.map(u32::from).collect(), base: 0, latest: VecDeque::new() }
    }

    pub fn of(&self, id: PointId) -> u64 {
        if self.offsets[id] == 0 { 0 } else { self.base + u64::from(self.offsets[id]) }
    }

    /// `version` is later than all before it.
    pub fn set(&mut self, id: PointId, version: u64) {
        // Old changes then seem later than they were. That could only tell them twice, and only to a follower that is
        // two thousand million changes behind.
        while version - self.base > u32::MAX.into() {
            self.base += 1 << 31;
            self.offsets
                .iter_mut()
                .for_each(|offset| *offset = offset.saturating_sub(1 << 31).max(1).min(*offset));
        }
        self.offsets[id] = (version - self.base) as u32;
        if self.latest.len() == LATEST {
            self.latest.pop_front();
        }
        self.latest.push_back((version, id));
    }

    /// The points that have changed after this version, in their order.
    pub fn changed_since(&self, seen: u64) -> Vec<PointId> {
        if seen == 0 || self.latest.front().is_some_and(|&(oldest, _)| oldest > seen) {
            return (0..self.offsets.len()).filter(|&id| self.of(id) > seen).collect();
        }
        let newer = self.latest.iter().rev().take_while(|(version, _)| *version > seen);
        let mut changed: Vec<_> =
            newer.filter(|(version, id)| self.of(*id) == *version).map(|(_, id)| *id).collect();
        changed.sort_unstable();
        changed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_change_is_missed_or_told_twice_when_the_versions_outgrow_four_bytes() {
        let (mut versions, edge) = (Versions::new([true, false, true, true].into_iter()), 1 << 32);
        versions.set(2, edge - 100);
        (edge - 99..edge + 100).for_each(|version| versions.set(3, version));
        let told = [0, edge - 101, edge - 100, edge + 90, edge + 99].map(|seen| versions.changed_since(seen));
        assert_eq!(told, [vec![0, 2, 3], vec![2, 3], vec![3], vec![3], vec![]]);
    }
}
