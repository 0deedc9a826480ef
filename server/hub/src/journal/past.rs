//! Squares a drive's own history with what was seen live, so that each alarm is journalled once.
//!
//! Either can come first. An alarm that was seen live waits for its place in the history; the newest of the
//! history stays in doubt until the drive's present alarm has been read again.

use serde::{Deserialize, Serialize};

/// How long an alarm that was seen live is still expected in a history that has changed without it.
const EXPECTED_MICROS: i64 = 60_000_000;

/// What the drive tells of a past alarm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct AlarmFacts {
    pub code: i64,
    pub sub_code: Option<i64>,
    pub drive_time: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PastAlarm {
    pub mark: AlarmFacts,
    /// When the gateway first saw it, in microseconds since 1970.
    pub seen: i64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct KnownAlarms {
    /// The history as last read, newest first.
    pub list: Vec<PastAlarm>,
    /// Seen live and not yet in the list, newest first.
    expected: Vec<PastAlarm>,
    /// The newest of the list has no entry in the journal yet.
    pub is_in_doubt: bool,
}

impl KnownAlarms {
    /// Notes an alarm in a history that the gateway keeps.
    pub fn keep(&mut self, code: i64, now: i64, capacity: usize) {
        self.list.insert(0, PastAlarm { mark: AlarmFacts { code, ..AlarmFacts::default() }, seen: now });
        self.list.truncate(capacity);
    }

    /// Notes an alarm that was seen live, and that the drive puts in its history.
    pub fn raised(&mut self, code: i64, now: i64, capacity: usize) {
        let mark = AlarmFacts { code, ..AlarmFacts::default() };
        if self.is_in_doubt && self.list.first().is_some_and(|newest| newest.mark.code == code) {
            self.is_in_doubt = false;
        } else if self.list.len() == capacity && self.list.iter().all(|past| past.mark == mark) {
            // A full list of one code will read the same with one more.
            self.keep(code, now, capacity);
        } else {
            self.expected.insert(0, PastAlarm { mark, seen: now });
            self.expected.truncate(capacity);
        }
    }

    /// Ends the doubt: the newest was not seen live.
    pub fn settle(&mut self) -> Option<AlarmFacts> {
        std::mem::take(&mut self.is_in_doubt).then(|| self.list.first().map(|past| past.mark)).flatten()
    }

    /// Whether `marks` is a new first place over the old rest, which has yet to be read again.
    pub fn is_half_read(&self, marks: &[AlarmFacts]) -> bool {
        let (Some((old, old_rest)), Some((new, rest))) = (self.list.split_first(), marks.split_first())
        else {
            return false;
        };
        new.drive_time > old.mark.drive_time && old_rest.iter().map(|past| &past.mark).eq(rest)
    }

    /// Takes the history as just read, newest first. Returns those that nobody saw, oldest first.
    pub fn read(&mut self, marks: &[AlarmFacts], now: i64, capacity: usize) -> Vec<AlarmFacts> {
        let is_shifted_by = |&count: &usize| {
            let kept = &marks[count..];
            let may_be_old =
                kept.len() == self.list.len() || (kept.len() < self.list.len() && marks.len() == capacity);
            may_be_old && kept.iter().zip(&self.list).all(|(mark, past)| *mark == past.mark)
        };
        let count = (0..marks.len()).find(is_shifted_by).unwrap_or(marks.len());
        if count == 0 && marks.len() == self.list.len() {
            return Vec::new();
        }
        let overtaken = self.settle();
        let (mut fresh, mut missed) = (Vec::new(), Vec::new());
        // Matches run from new to old. Those that are newer than the first match may still come.
        let (mut still_to_come, mut next) = (None, 0);
        for (place, &mark) in marks[..count].iter().enumerate() {
            let live = (next..self.expected.len()).find(|&index| self.expected[index].mark.code == mark.code);
            fresh.push(PastAlarm { mark, seen: live.map_or(now, |index| self.expected[index].seen) });
            match live {
                Some(index) => (still_to_come, next) = (still_to_come.or(Some(index)), index + 1),
                None if place == 0 => self.is_in_doubt = true,
                None => missed.push(mark),
            }
        }
        self.expected.truncate(still_to_come.unwrap_or(capacity));
        self.expected.retain(|past| (now - past.seen).abs() < EXPECTED_MICROS);
        self.list.splice(..0, fresh);
        self.list.truncate(marks.len());
        missed.extend(overtaken);
        missed.reverse();
        missed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn marks(codes: &[i64]) -> Vec<AlarmFacts> {
        codes.iter().map(|&code| AlarmFacts { code, ..AlarmFacts::default() }).collect()
    }

    /// The codes that are journalled as missed, once any doubt has ended.
    fn missed(known_alarms: &mut KnownAlarms, codes: &[i64], now: i64) -> Vec<i64> {
        let missed = known_alarms.read(&marks(codes), now, 4);
        missed.into_iter().chain(known_alarms.settle()).map(|mark| mark.code).collect()
    }

    fn times(known_alarms: &KnownAlarms) -> Vec<i64> {
        known_alarms.list.iter().map(|past| past.seen).collect()
    }

    #[test]
    fn each_new_place_is_missed_once_also_when_the_list_is_full_or_cleared() {
        let known_alarms = &mut KnownAlarms::default();
        assert_eq!(missed(known_alarms, &[7, 5], 1), [5, 7]);
        assert_eq!(missed(known_alarms, &[7, 5], 2), [0; 0]);
        assert_eq!(missed(known_alarms, &[7, 7, 5], 3), [7]);
        assert_eq!(missed(known_alarms, &[9, 8, 7, 7], 4), [8, 9]);
        assert_eq!(times(known_alarms), [4, 4, 3, 1]);
        assert_eq!(missed(known_alarms, &[9], 5), [9]);
        assert_eq!(missed(known_alarms, &[], 6), [0; 0]);
        assert_eq!(times(known_alarms), [0; 0]);
    }

    #[test]
    fn an_alarm_seen_live_is_not_missed_whichever_comes_first() {
        let known_alarms = &mut KnownAlarms::default();
        known_alarms.raised(5, 1, 4);
        assert_eq!(missed(known_alarms, &[5, 5], 2), [5]);
        assert_eq!(known_alarms.read(&marks(&[6, 5, 5]), 3, 4), []);
        known_alarms.raised(6, 4, 4);
        assert_eq!(known_alarms.settle(), None);
        assert_eq!(times(known_alarms), [3, 1, 2]);
        assert_eq!(missed(known_alarms, &[6, 6, 5, 5], 5), [6]);
    }

    #[test]
    fn a_history_that_lags_behind_the_live_alarms_misses_none() {
        let known_alarms = &mut KnownAlarms::default();
        known_alarms.raised(5, 1, 4);
        known_alarms.raised(6, 2, 4);
        assert_eq!(missed(known_alarms, &[5], 3), [0; 0]);
        assert_eq!(missed(known_alarms, &[6, 5], 4), [0; 0]);
    }

    #[test]
    fn a_full_list_of_one_code_still_takes_the_times() {
        let known_alarms = &mut KnownAlarms::default();
        missed(known_alarms, &[5; 4], 1);
        known_alarms.raised(5, 2, 4);
        assert_eq!(missed(known_alarms, &[5; 4], 3), [0; 0]);
        assert_eq!(times(known_alarms), [2, 1, 1, 1]);
    }

    #[test]
    fn a_new_first_place_alone_is_half_read() {
        let timed = |times: &[i64]| -> Vec<_> {
            times.iter().map(|&time| AlarmFacts { code: 5, sub_code: None, drive_time: Some(time) }).collect()
        };
        let known_alarms = &mut KnownAlarms::default();
        known_alarms.read(&timed(&[20, 10]), 1, 4);
        assert!(known_alarms.is_half_read(&timed(&[30, 10])));
        assert!(!known_alarms.is_half_read(&timed(&[30, 20, 10])));
    }
}
