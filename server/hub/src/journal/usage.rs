//! What maintenance goes by: how long and how often a drive has run, and how often it has tripped.

use std::collections::BTreeMap;
use std::time::Instant;

use serde::{Deserialize, Serialize};

/// The most codes that are counted apart for one drive, since each is a series of the metrics.
const CODES: usize = 256;

/// A device's counters, which outlast a restart.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Usage {
    /// How long its motor was seen to move.
    pub running_seconds: f64,
    /// How often it was seen to begin that.
    pub starts: u64,
    /// How many alarms it has had.
    pub trips: u64,
    /// The same by code.
    pub alarms: BTreeMap<i64, u64>,
    /// Whether it moves, if that is known, and up to when that has been counted.
    #[serde(skip)]
    motion: Option<(bool, Instant)>,
}

impl Usage {
    /// Counts the time up to now. True if it moves.
    pub(super) fn advance(&mut self) -> bool {
        let Some((true, since)) = &mut self.motion else { return false };
        self.running_seconds += std::mem::replace(since, Instant::now()).elapsed().as_secs_f64();
        true
    }

    /// Takes what the drive says of its motion; `None` while it is silent.
    pub(super) fn set_moving(&mut self, is_moving: Option<bool>) {
        self.advance();
        self.starts += u64::from(matches!(self.motion, Some((false, _))) && is_moving == Some(true));
        self.motion = is_moving.map(|is_moving| (is_moving, Instant::now()));
    }

    pub(super) fn count_alarm(&mut self, code: i64) {
        self.trips += 1;
        if self.alarms.len() < CODES || self.alarms.contains_key(&code) {
            *self.alarms.entry(code).or_default() += 1;
        }
    }

    /// Adds what was counted before this run.
    pub(super) fn add(&mut self, earlier: &Self) {
        self.running_seconds += earlier.running_seconds;
        self.starts += earlier.starts;
        self.trips += earlier.trips;
        earlier.alarms.iter().for_each(|(code, count)| *self.alarms.entry(*code).or_default() += count);
    }
}
