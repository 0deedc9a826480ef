//! A device's metrics: their names, aliases and types. All are worked out from its profile.

use std::sync::Arc;

use chrono::Utc;
use drivegate_core::{Command, DataType, PointId, Quality, Value};
use drivegate_hub::{Changes, Device, LastResult, Sample};
use sha2::{Digest, Sha256};

use super::payload::{Metric, millis, published_type};
use crate::sparkplug::settings::SparkplugSettings;

const QUALITY: &str = "Quality";
const BAD: u32 = 0;
const GOOD: u32 = 192;
const STALE: u32 = 500;

/// One of a device's metrics.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    Point(PointId),
    /// With its index in the profile.
    Command(usize),
    LastResult,
}

/// One device's metrics.
pub struct Tags {
    pub device: Arc<Device>,
    /// A hash of the device's name and of its metrics' names. So aliases outlast a restart and a reload, and
    /// one that a host has kept from another profile is unknown, and does not write another point.
    first_alias: u64,
    /// For each point, whether the settings let it out.
    included: Vec<bool>,
}

impl Tags {
    pub fn new(device: &Arc<Device>, settings: &SparkplugSettings) -> Self {
        let profile = device.profile();
        let mut hash = Sha256::new_with_prefix(device.name());
        for name in
            profile.points.iter().map(|point| &point.path).chain(profile.commands.iter().map(|c| &c.name))
        {
            hash.update([0]);
            hash.update(name);
        }
        let hash = hash.finalize();
        Self {
            first_alias: u64::from(u32::from_be_bytes([hash[0], hash[1], hash[2], hash[3]])) << 16 | 1,
            included: profile
                .points
                .iter()
                .map(|point| settings.points.includes(device.name(), &point.path))
                .collect(),
            device: device.clone(),
        }
    }

    /// Moves its aliases on until they are none of the others'.
    pub fn avoid<'a>(&mut self, others: impl Iterator<Item = &'a Self> + Clone) {
        while others.clone().any(|other| other.first_alias == self.first_alias) {
            self.first_alias += 1 << 16;
        }
    }

    pub fn alias(&self, tag: Tag) -> u64 {
        let index = match tag {
            Tag::LastResult => 0,
            Tag::Point(id) => 1 + id,
            Tag::Command(index) => 1 + self.included.len() + index,
        };
        self.first_alias + index as u64
    }

    pub fn has(&self, tag: Tag) -> bool {
        match tag {
            Tag::Point(id) => self.included.get(id) == Some(&true),
            Tag::Command(index) => {
                self.device.profile().commands.get(index).is_some_and(|command| command.has_tag())
            }
            Tag::LastResult => true,
        }
    }

    pub fn by_alias(&self, alias: u64) -> Option<Tag> {
        let tag = match usize::try_from(alias.checked_sub(self.first_alias)?).ok()? {
            0 => Tag::LastResult,
            index if index <= self.included.len() => Tag::Point(index - 1),
            index => Tag::Command(index - 1 - self.included.len()),
        };
        self.has(tag).then_some(tag)
    }

    /// Also by the manual's ref, and also a point that the settings leave out.
    pub fn by_name(&self, name: &str) -> Option<Tag> {
        match name.strip_prefix(Command::TAGS) {
            _ if name == Command::LAST_RESULT => Some(Tag::LastResult),
            Some(command) => {
                self.device.profile().command(command).map(Tag::Command).filter(|&tag| self.has(tag))
            }
            None => self.device.profile().find(name).map(Tag::Point),
        }
    }

    pub fn name(&self, tag: Tag) -> String {
        match tag {
            Tag::Point(id) => self.device.profile().points[id].path.clone(),
            Tag::Command(index) => self.device.profile().commands[index].tag_path(),
            Tag::LastResult => Command::LAST_RESULT.into(),
        }
    }

    pub fn datatype(&self, tag: Tag) -> u32 {
        published_type(match tag {
            Tag::Point(id) => self.device.profile().points[id].data_type,
            Tag::Command(index) => self.device.profile().commands[index].tag_type(),
            Tag::LastResult => DataType::String,
        })
    }

    fn metric(&self, tag: Tag, value: Option<&Value>, timestamp: u64) -> Metric {
        Metric { alias: Some(self.alias(tag)), ..Metric::new(self.datatype(tag), value, timestamp) }
    }

    fn result(&self, result: Option<LastResult>) -> Metric {
        let (text, time) =
            result.map_or((String::new(), Utc::now()), |(outcome, time)| (outcome.to_string(), time));
        self.metric(Tag::LastResult, Some(&text.as_str().into()), millis(time))
    }

    /// Every metric, in the order of their times, and for each point whether its quality is not good.
    pub fn birth(&self) -> (Vec<Metric>, Vec<bool>) {
        let (profile, now) = (self.device.profile(), millis(Utc::now()));
        let (mut metrics, mut doubtful) = (Vec::new(), vec![false; profile.points.len()]);
        let mut add = |tag, metric: Metric, unit: Option<&String>, is_read_only| {
            let mut metric = Metric { name: Some(self.name(tag)), ..metric };
            unit.inspect(|unit| metric.add_property("engUnit", unit.as_str()));
            if is_read_only {
                metric.add_property("readOnly", true);
            }
            metrics.push(metric);
        };
        let good = |mut metric: Metric| {
            metric.add_property(QUALITY, GOOD);
            metric
        };
        for (id, point) in profile.points.iter().enumerate().filter(|(id, _)| self.included[*id]) {
            let metric = if point.is_readable() {
                let sample = self.device.sample(id);
                doubtful[id] = sample.quality != Quality::Good;
                Metric {
                    alias: Some(self.alias(Tag::Point(id))),
                    ..of_sample(&self.device, id, &sample, now, true)
                }
            } else {
                good(self.metric(Tag::Point(id), None, now))
            };
            add(Tag::Point(id), metric, point.unit.as_ref(), point.access.is_none());
        }
        for (index, command) in profile.commands.iter().enumerate().filter(|(_, command)| command.has_tag()) {
            let (tag, idle) =
                (Tag::Command(index), command.arguments.is_empty().then_some(&Value::Bool(false)));
            let unit = command.arguments.first().and_then(|argument| argument.unit.as_ref());
            add(tag, good(self.metric(tag, idle, now)), unit, false);
        }
        add(Tag::LastResult, good(self.result(self.device.last_result())), None, true);
        metrics.sort_by_key(|metric| metric.timestamp);
        (metrics, doubtful)
    }

    /// The changed metrics, in the order of their times. A quality is stated unless it was and is good.
    pub fn data(&self, changes: Changes, doubtful: &mut [bool]) -> Vec<Metric> {
        let (mut metrics, now) = (Vec::new(), millis(Utc::now()));
        for (id, sample) in changes.points.into_iter().filter(|(id, _)| self.included[*id]) {
            let was_doubtful = std::mem::replace(&mut doubtful[id], sample.quality != Quality::Good);
            let metric = of_sample(&self.device, id, &sample, now, was_doubtful);
            metrics.push(Metric { alias: Some(self.alias(Tag::Point(id))), ..metric });
        }
        metrics.extend(changes.last_result.map(|result| self.result(Some(result))));
        metrics.sort_by_key(|metric| metric.timestamp);
        metrics
    }
}

/// A point's metric, with neither name nor alias. One that is not good is stamped `now`.
pub fn of_sample(
    device: &Device,
    id: PointId,
    sample: &Sample,
    now: u64,
    must_state_quality: bool,
) -> Metric {
    let (quality, time) = match sample.quality {
        Quality::Good => (GOOD, sample.time.map_or(now, millis)),
        Quality::Waiting => (STALE, now),
        Quality::Bad | Quality::Unsupported => (BAD, now),
    };
    let datatype = published_type(device.profile().points[id].data_type);
    let mut metric = Metric::new(datatype, sample.value.as_ref(), time);
    if must_state_quality || quality != GOOD {
        metric.add_property(QUALITY, quality);
    }
    metric
}
