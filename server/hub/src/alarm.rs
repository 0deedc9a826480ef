//! A drive's present alarm and warning, from the points that every profile spells the same way.

use drivegate_core::Quality;

use crate::alarm_paths::{ALARM_CODE, FAULT, WARNING_CODE};
use crate::device::Device;

/// How grave a drive's complaint is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Level {
    /// `alarms/code`, or `status/fault` on a drive that has no codes.
    Alarm,
    /// `alarms/warning/code`.
    Warning,
}

/// An alarm or a warning.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Alarm {
    /// The drive's code; 1 on a drive that has none.
    pub code: i64,
    /// Its name.
    pub text: String,
}

/// Whether a drive has an alarm, or a warning.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AlarmState {
    /// The drive is silent, has not been asked yet, or has no such thing.
    Unknown,
    /// It has none.
    Clear,
    /// It has this one.
    Active(Alarm),
}

impl Device {
    /// The present alarm or warning.
    pub fn alarm(&self, level: Level) -> AlarmState {
        match self.read_alarm(level) {
            Some((Quality::Good, Some(alarm))) => AlarmState::Active(alarm),
            Some((Quality::Good, None)) => AlarmState::Clear,
            _ => AlarmState::Unknown,
        }
    }

    /// The alarm or warning at the drive's last reply: falling silent does not clear it.
    pub fn last_known_alarm(&self, level: Level) -> Option<Alarm> {
        self.read_alarm(level)?.1
    }

    fn read_alarm(&self, level: Level) -> Option<(Quality, Option<Alarm>)> {
        let profile = self.profile();
        let (code, text) = match level {
            Level::Alarm => (profile.by_path(ALARM_CODE).or(profile.by_path(FAULT)), "alarms/text"),
            Level::Warning => (profile.by_path(WARNING_CODE), "alarms/warning/text"),
        };
        let (id, samples) = (code?, self.samples.lock());
        let sample = samples.get(id);
        let value = sample.value.as_ref()?;
        let alarm = value.as_i64().filter(|&code| code != 0).map(|code| {
            let text = profile.by_path(text).and_then(|text| samples.get(text).value);
            let name = profile.points[id].name_of(value).or(text.as_ref().and_then(|text| text.as_str()));
            Alarm { code, text: name.map_or_else(|| format!("Fault {code}"), String::from) }
        });
        Some((sample.quality, alarm))
    }
}
