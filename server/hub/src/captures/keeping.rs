//! Which captures are taken, and which are kept. Pure.
//!
//! A chattering alarm must neither wear out the card nor push out the capture of the trip that began it all.

use std::collections::{BTreeMap, VecDeque};

use super::capture::{About, ON_DEMAND};
use super::table::Index;

const HOUR: f64 = 3600.0;
/// The most captures of one device in an hour: of one alarm, and of all.
const SAME_AN_HOUR: usize = 5;
const ALL_AN_HOUR: usize = 20;
/// The most that are kept of one device: of trips, and on demand, each.
const KEPT: usize = 20;
/// The room for those of all devices. Each counts for a page at least, which also bounds their number.
const BYTES: u64 = 64 << 20;
const LEAST_BYTES: u64 = 16 << 10;

/// One device's triggers of the last hour: each one's time in seconds, its name and its code.
#[derive(Default)]
pub struct RecentTriggers(VecDeque<(f64, &'static str, i64)>);

impl RecentTriggers {
    /// Whether this one gets a capture. If so, it counts.
    pub fn admit(&mut self, now: f64, name: &'static str, code: i64) -> bool {
        self.forget_old(now);
        let same = self.0.iter().filter(|trigger| (trigger.1, trigger.2) == (name, code)).count();
        let is_admitted = same < SAME_AN_HOUR && self.0.len() < ALL_AN_HOUR;
        self.0.extend(is_admitted.then_some((now, name, code)));
        is_admitted
    }

    /// True if any are left.
    pub fn forget_old(&mut self, now: f64) -> bool {
        self.0.retain(|(time, ..)| now - time < HOUR);
        !self.0.is_empty()
    }
}

/// Takes out of the index those that must go, and returns their ids.
pub fn trim(index: &mut Index) -> Vec<i64> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (about, bytes) in index.values() {
        groups
            .entry((&about.device, about.trigger == ON_DEMAND))
            .or_default()
            .push((about, LEAST_BYTES.max(*bytes)));
    }
    let mut groups: Vec<_> = groups.into_values().collect();
    let bytes = |group: &[(&About, u64)]| group.iter().map(|(_, bytes)| bytes).sum::<u64>();
    let (mut total, mut gone) = (groups.iter().map(|group| bytes(group)).sum::<u64>(), Vec::new());
    while let Some(group) = groups.iter_mut().max_by_key(|group| (group.len() > KEPT, bytes(group)))
        && (group.len() > KEPT || total > BYTES)
    {
        let (about, bytes) = group.remove(least_wanted(group));
        total -= bytes;
        gone.push(about.id);
    }
    gone.iter().for_each(|id| drop(index.remove(id)));
    gone
}

/// The second oldest of the trip that has the most captures, since the first tells how it began; or else the oldest.
fn least_wanted(group: &[(&About, u64)]) -> usize {
    let mut alike = BTreeMap::<_, Vec<_>>::new();
    for (place, (about, _)) in group.iter().enumerate().filter(|(_, (about, _))| about.trigger != ON_DEMAND) {
        alike.entry((&about.trigger, about.code)).or_default().push(place);
    }
    alike.into_values().max_by_key(Vec::len).filter(|places| places.len() > 2).map_or(0, |places| places[1])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add(index: &mut Index, id: i64, device: &str, code: i64, bytes: u64) -> Vec<i64> {
        let (device, trigger) = (device.into(), "alarm_raised".into());
        index.insert(
            id,
            (About { id, device, micros: 0, trigger, code, text: String::new(), entries: vec![id] }, bytes),
        );
        trim(index)
    }

    #[test]
    fn a_chattering_alarm_is_taken_five_times_an_hour_and_keeps_no_other_out() {
        let mut triggers = RecentTriggers::default();
        let taken = (0..7200).filter(|&second| triggers.admit(second.into(), "alarm_raised", 3)).count();
        assert_eq!(taken, 10);
        assert!(triggers.admit(7199.0, "alarm_raised", 4));
    }

    #[test]
    fn it_pushes_out_neither_its_own_first_capture_nor_another_alarms() {
        let mut index = Index::new();
        (1..=100).for_each(|id| drop(add(&mut index, id, "drive", if id == 1 { 9 } else { 3 }, 0)));
        assert_eq!(
            index.keys().copied().collect::<Vec<_>>(),
            [1, 2].into_iter().chain(83..=100).collect::<Vec<_>>()
        );
    }

    #[test]
    fn the_device_that_takes_the_most_room_makes_room() {
        let mut index = Index::new();
        add(&mut index, 1, "quiet", 1, 1 << 20);
        assert_eq!([2, 3, 4].map(|id| add(&mut index, id, "busy", id, 30 << 20)), [vec![], vec![], vec![2]]);
    }
}
