//! The points of a profile that the journal reads and fills, found by their paths.

use std::sync::Arc;

use drivegate_core::{Flag, PointId, Profile, Rate};

use super::kind::Kind;
use crate::added::REPLACED;
use crate::alarm_paths::{ALARM_CODE, CONDITION_PATHS, WARNING_CODE};
use crate::backup::is_set_point;

/// Each history's folder, the point with its present code, and the kind of an entry that only it shows.
pub const HISTORIES: [(&str, Option<&str>, Kind); 3] = [
    ("alarms/history", Some(ALARM_CODE), Kind::AlarmMissed),
    ("alarms/warning_history", Some(WARNING_CODE), Kind::WarningMissed),
    ("alarms/notice_history", None, Kind::Notice),
];

/// The points of one place in a history.
pub struct Slot {
    pub code: PointId,
    pub sub_code: Option<PointId>,
    pub drive_time: Option<PointId>,
    pub text: Option<PointId>,
    pub time: Option<PointId>,
}

pub struct History {
    /// Newest first.
    pub slots: Vec<Slot>,
    /// The point whose readings raise the same events live.
    pub present: Option<PointId>,
    /// Whether the drive keeps it, and not the gateway.
    pub is_the_drives: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PointUse {
    Nothing,
    Condition,
    /// It is false or 0 while the motor rests.
    Motion,
    History(u8),
    /// With its index in [`Layout::parameters`].
    Parameter(u32),
}

pub struct Layout {
    pub profile: Arc<Profile>,
    pub uses: Vec<PointUse>,
    pub parameters: Vec<PointId>,
    /// In the order of [`HISTORIES`].
    pub histories: [History; 3],
    pub shows_motion: bool,
}

impl Layout {
    pub fn new(profile: &Arc<Profile>) -> Self {
        let mut uses = vec![PointUse::Nothing; profile.points.len()];
        let mut parameters = Vec::new();
        for (id, point) in profile.points.iter().enumerate() {
            if CONDITION_PATHS.contains(&point.path.as_str()) || point.path == REPLACED {
                uses[id] = PointUse::Condition;
            } else if point.path.starts_with("parameters/")
                && !point.has(Flag::Volatile)
                && !is_set_point(profile, point)
                && point.is_readable()
            {
                uses[id] = PointUse::Parameter(parameters.len() as u32);
                parameters.push(id);
            }
        }
        let motion = profile.by_path("status/moving").or(profile.by_path("status/speed"));
        motion.into_iter().for_each(|id| uses[id] = PointUse::Motion);
        let histories = HISTORIES.map(|(folder, present, _)| history(profile, folder, present));
        for (index, history) in histories.iter().enumerate().filter(|(_, history)| history.is_the_drives) {
            let points =
                history.slots.iter().flat_map(|slot| [Some(slot.code), slot.sub_code, slot.drive_time]);
            points.flatten().for_each(|id| uses[id] = PointUse::History(index as u8));
        }
        Self { profile: profile.clone(), uses, parameters, histories, shows_motion: motion.is_some() }
    }
}

fn history(profile: &Profile, folder: &str, present: Option<&str>) -> History {
    let slot = |index: usize| {
        let field = |name| profile.by_path(&format!("{folder}/{index}/{name}"));
        Some(Slot {
            code: field("code")?,
            sub_code: field("sub_code"),
            drive_time: field("drive_time"),
            text: field("text"),
            time: field("time"),
        })
    };
    let slots: Vec<_> = (0..).map_while(slot).collect();
    History {
        is_the_drives: slots.first().is_some_and(|slot| profile.points[slot.code].rate != Rate::Gateway),
        present: present.and_then(|path| profile.by_path(path)),
        slots,
    }
}
