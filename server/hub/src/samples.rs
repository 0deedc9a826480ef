//! A device's latest values, each with the version at which it last changed.

use std::collections::{BTreeMap, VecDeque};

use chrono::{DateTime, Utc};
use drivegate_core::{Outcome, Point, PointId, Profile, Quality, Rate, Reading, Value};

use crate::added::AXIS_POSITION;
use crate::alarm_paths::CONDITION_PATHS;
use crate::packed::PackedValues;
use crate::scans;
use crate::scans::RecentScans;
use crate::versions::Versions;

/// How many earlier values of a device's alarm points are kept for a follower that lags.
const PAST_ALARMS: usize = 64;

/// What is known of a point.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    /// The last value read, which outlasts the quality `good`.
    pub value: Option<Value>,
    /// How far it can be trusted.
    pub quality: Quality,
    /// When the drive last gave that value.
    pub time: Option<DateTime<Utc>>,
}

impl Sample {
    /// The value, if it is good.
    pub fn good(&self) -> Option<&Value> {
        self.value.as_ref().filter(|_| self.quality == Quality::Good)
    }
}

/// An optional time in 8 bytes. It reaches as far as the system's clock does, to the year 2262.
#[derive(Clone, Copy, PartialEq)]
pub struct Nanos(i64);

impl Nanos {
    const NONE: Self = Self(i64::MIN);

    fn get(self) -> Option<DateTime<Utc>> {
        (self != Self::NONE).then(|| DateTime::from_timestamp_nanos(self.0))
    }
}

impl From<DateTime<Utc>> for Nanos {
    fn from(time: DateTime<Utc>) -> Self {
        Self(time.timestamp_nanos_opt().unwrap_or(i64::MAX))
    }
}

/// Whether a drive answers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Presence {
    /// The first attempt to reach it has not ended.
    Unknown,
    /// It answers.
    Online,
    /// It does not, for this reason.
    Offline(String),
}

/// The result of a device's latest command, and its time.
pub type LastResult = (Outcome, DateTime<Utc>);

/// A value with the version at which it was set.
#[derive(Clone)]
pub struct Versioned<T> {
    pub value: T,
    pub version: u64,
}

pub struct Samples {
    /// Counts changes; everything starts at 1, so a follower at 0 gets it all.
    pub version: u64,
    pub presence: Versioned<Presence>,
    pub last_result: Versioned<Option<LastResult>>,
    /// The parts of each point's [`Sample`], which take half the room apart.
    values: PackedValues,
    qualities: Vec<Quality>,
    times: Vec<Nanos>,
    pub versions: Versions,
    /// For each point that is bad, when that was noticed.
    pub lost: BTreeMap<PointId, DateTime<Utc>>,
    alarm_points: Vec<PointId>,
    /// Values that those had before their present ones.
    pub past_alarms: VecDeque<Versioned<(PointId, Sample)>>,
    pub scans: RecentScans,
    /// When the latest reply came, by [`scans::now`].
    pub replied: f64,
}

/// As `==`, but a drive that keeps giving NaN has not changed.
fn is_same(one: Option<&Value>, other: Option<&Value>) -> bool {
    match (one, other) {
        (Some(Value::Float(one)), Some(Value::Float(other))) if one.is_nan() => other.is_nan(),
        _ => one == other,
    }
}

fn good(values: &PackedValues, qualities: &[Quality], id: PointId) -> Option<Value> {
    values.get(id).filter(|_| qualities[id] == Quality::Good)
}

impl Samples {
    pub fn new(points: &[Point]) -> Self {
        let first = |point: &Point| if point.is_readable() { Quality::Waiting } else { Quality::Unsupported };
        Self {
            version: 1,
            presence: Versioned { value: Presence::Unknown, version: 1 },
            last_result: Versioned { value: None, version: 1 },
            values: PackedValues::new(points.len()),
            qualities: points.iter().map(first).collect(),
            times: vec![Nanos::NONE; points.len()],
            versions: Versions::new(points.iter().map(Point::is_readable)),
            lost: BTreeMap::new(),
            alarm_points: (0..points.len())
                .filter(|&id| {
                    CONDITION_PATHS.contains(&&*points[id].path) || points[id].path == "alarms/text"
                })
                .collect(),
            past_alarms: VecDeque::new(),
            scans: RecentScans::new(points),
            replied: 0.0,
        }
    }

    pub fn get(&self, id: PointId) -> Sample {
        Sample { value: self.values.get(id), quality: self.qualities[id], time: self.times[id].get() }
    }

    /// A point's value, if it is good.
    pub fn good(&self, id: PointId) -> Option<Value> {
        good(&self.values, &self.qualities, id)
    }

    /// The same as a number.
    pub fn number(&self, id: PointId) -> Option<f64> {
        self.good(id)?.as_f64()
    }

    /// Stores a sample; true if its value or quality is new.
    fn put(&mut self, id: PointId, value: Option<&Value>, quality: Quality, time: Nanos) -> bool {
        let old_value = self.values.replace(id, value);
        let old_quality = std::mem::replace(&mut self.qualities[id], quality);
        let old_time = std::mem::replace(&mut self.times[id], time);
        if old_quality == quality && is_same(old_value.as_ref(), value) {
            return false;
        }
        if self.alarm_points.contains(&id) && old_quality == Quality::Good {
            let old = Sample { value: old_value, quality: old_quality, time: old_time.get() };
            self.past_alarms.drain(..self.past_alarms.len().saturating_sub(PAST_ALARMS - 1));
            self.past_alarms.push_back(Versioned { value: (id, old), version: self.versions.of(id) });
        }
        self.version += 1;
        self.versions.set(id, self.version);
        if old_quality == Quality::Bad {
            self.lost.remove(&id);
        }
        true
    }

    /// Turns a point bad, and keeps its last value; true if it was not bad.
    fn spoil(&mut self, id: PointId, now: DateTime<Utc>) -> bool {
        let is_new = self.put(id, self.values.get(id).as_ref(), Quality::Bad, self.times[id]);
        self.lost.extend(is_new.then_some((id, now)));
        is_new
    }

    /// Stores what a reply said about a point; true if that is new.
    pub fn read(&mut self, id: PointId, reading: &Reading, time: Nanos) -> bool {
        match reading {
            Reading::Value(value) => self.put(id, Some(value), Quality::Good, time),
            Reading::Unsupported => self.put(id, None, Quality::Unsupported, time),
            Reading::Bad => self.spoil(id, Utc::now()),
        }
    }

    /// Stores the drive's presence. Returns whether it came or went, and the points that this changed.
    pub fn set_presence(
        &mut self,
        presence: Presence,
        profile: &Profile,
        is_polled: bool,
    ) -> (bool, Vec<PointId>) {
        let is_online = presence == Presence::Online;
        let is_news = std::mem::discriminant(&presence) != std::mem::discriminant(&self.presence.value);
        self.presence.value = presence;
        if is_news {
            self.version += 1;
            self.presence.version = self.version;
        }
        let (mut changed, now, axis) = (Vec::new(), Utc::now(), profile.added(AXIS_POSITION));
        for (id, point) in profile
            .points
            .iter()
            .enumerate()
            .filter(|(id, point)| point.rate != Rate::Gateway || Some(*id) == axis)
        {
            // No sweep will mend a point that only a command reads, and another drive may have been fitted.
            let is_unread = self.values.get(id).is_none() || point.rate == Rate::Command;
            match self.qualities[id] {
                // Its master may never ask for it.
                Quality::Waiting if !is_polled => continue,
                Quality::Good | Quality::Waiting if !is_online => self.spoil(id, now),
                Quality::Bad if is_online && is_unread => self.put(id, None, Quality::Waiting, Nanos::NONE),
                _ => continue,
            };

            changed.push(id);
        }
        self.record(&changed, false);
        (is_news, changed)
    }

    /// Gives the recorder these points, which have just changed. A scan counts even if none has.
    pub fn record(&mut self, changed: &[PointId], is_scan: bool) {
        self.replied = scans::now();
        let number = |id| good(&self.values, &self.qualities, id)?.as_f64();
        self.scans.add(self.replied, changed.iter().map(|&id| (id, number(id))), is_scan);
    }

    pub fn set_last_result(&mut self, result: LastResult) {
        self.version += 1;
        self.last_result = Versioned { value: Some(result), version: self.version };
    }
}
