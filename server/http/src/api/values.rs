//! A device's values: the latest, or freshly read.

use axum::Json;
use axum::extract::State;
use drivegate_core::text::{comma_separated, quote};
use drivegate_core::{PointId, Profile, Verdict};
use drivegate_hub::json::from_sample;
use drivegate_hub::{Device, Presence, Sample};
use serde::Deserialize;
use serde_json::{Value as JsonValue, json};
use wildmatch::WildMatch;

use super::common::{Answer, find_device};
use super::input::{Path, Query};
use crate::app::App;
use crate::auth::Reader;
use crate::problem::Problem;

/// The most groups and wildcards in a selection, since each is tried on every path.
const PATTERNS: usize = 32;
const NAME_BYTES: usize = 200;

/// Points named by path, ref, group or wildcard; all of them when it is empty.
pub struct Selection(Vec<String>);

impl Selection {
    pub fn parse(list: &str) -> Result<Self, Problem> {
        let names = comma_separated(list).map(|name| name.trim_end_matches('/'));
        let names: Vec<_> = names.filter(|name| !name.is_empty()).map(String::from).collect();
        match names.iter().find(|name| name.len() > NAME_BYTES) {
            Some(name) => Err(Problem::invalid(format!("{} is too long for a point's name", quote(name)))),
            None => Ok(Self(names)),
        }
    }

    /// Whether each of the profile's points is selected, and whether each name selected any.
    pub fn apply(&self, profile: &Profile) -> Result<(Vec<bool>, Vec<bool>), Problem> {
        let mut selected: Vec<_> =
            profile.points.iter().map(|point| self.0.is_empty() && point.is_readable()).collect();
        let (mut used, mut patterns) = (Vec::new(), 0);
        for name in &self.0 {
            let mut ids = Vec::from_iter(profile.find(name));
            if ids.is_empty() {
                patterns += 1;
                if patterns > PATTERNS {
                    return Err(Problem::invalid(format!(
                        "more than {PATTERNS} of these are neither a path nor a ref"
                    )));
                }
                let (whole, group) = (WildMatch::new(name), WildMatch::new(&format!("{name}/*")));
                let points = profile.points.iter().enumerate().filter(|(_, point)| point.is_readable());
                ids.extend(
                    points
                        .filter(|(_, point)| whole.matches(&point.path) || group.matches(&point.path))
                        .map(|(id, _)| id),
                );
            }
            used.push(!ids.is_empty());
            ids.into_iter().for_each(|id| selected[id] = true);
        }
        Ok((selected, used))
    }

    /// Refuses a name that selects nothing in any of these profiles.
    pub fn check(&self, profiles: &[&Profile]) -> Result<(), Problem> {
        let used =
            profiles.iter().map(|profile| Ok(self.apply(profile)?.1)).collect::<Result<Vec<_>, Problem>>()?;
        match self.0.iter().enumerate().find(|(index, _)| used.iter().all(|used| !used[*index])) {
            Some((_, name)) => {
                let paths = profiles.iter().flat_map(|profile| &profile.points).map(|point| &*point.path);
                Err(Problem::unknown("point", name, paths))
            }
            None => Ok(()),
        }
    }
}

/// The samples, by path.
pub fn by_path(profile: &Profile, samples: impl IntoIterator<Item = (PointId, Sample)>) -> JsonValue {
    let entry = |(id, sample): (PointId, Sample)| {
        let point = &profile.points[id];
        (point.path.clone(), JsonValue::from(from_sample(point, &sample)))
    };
    samples.into_iter().map(entry).collect()
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Options {
    #[serde(default)]
    points: String,
    #[serde(default)]
    fresh: bool,
}

pub async fn read(
    State(app): State<App>,
    _: Reader,
    Path(name): Path<String>,
    Query(options): Query<Options>,
) -> Answer {
    let device = find_device(&app, &name)?;
    let (profile, selection) = (device.profile(), Selection::parse(&options.points)?);
    selection.check(&[profile])?;
    let selected = selection.apply(profile)?.0;
    let ids: Vec<_> = (0..selected.len()).filter(|&id| selected[id]).collect();
    if options.fresh && !(device.refresh(ids.clone()).await && device.is_online()) {
        return Err(why_unread(&device));
    }
    let mut samples = device.samples(|_| true);
    samples.retain(|(id, _)| selected[*id]);
    // A write-only point that was asked for by name is answered, as unsupported.
    samples.extend(
        ids.into_iter().filter(|&id| !profile.points[id].is_readable()).map(|id| (id, device.sample(id))),
    );
    Ok(Json(json!({ "device": name, "online": device.is_online(), "values": by_path(profile, samples) })))
}

fn why_unread(device: &Device) -> Problem {
    match device.presence() {
        Presence::Online => Problem::new(Verdict::Busy, "too many reads of this drive are waiting"),
        Presence::Offline(why) => {
            Problem::new(Verdict::Offline, format!("{} is offline: {why}", device.name()))
        }
        Presence::Unknown => {
            Problem::new(Verdict::Offline, format!("{} has not answered yet", device.name()))
        }
    }
}
