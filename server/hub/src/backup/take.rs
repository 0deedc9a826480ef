//! A backup, and reading one from a drive.

use chrono::{DateTime, Utc};
use drivegate_core::{Outcome, Point, PointId, Profile, Quality, Rate, Verdict};

use super::stored;
use super::stored::Values;
use crate::device::Device;
use crate::hub::Hub;
use crate::json::timestamp;
use crate::progress::Waiter;
use crate::request::{Action, Caller, Pending};
use crate::samples::Presence;

/// A drive's identity and stored parameters at one time.
#[derive(Clone, Debug, PartialEq)]
pub struct Backup {
    /// The name of its profile.
    pub profile: String,
    /// The model that the drive reported, if it reports one.
    pub model: Option<String>,
    /// The name of the device that it was read from.
    pub device: String,
    /// When it was read.
    pub time: String,
    /// The points under `info/`.
    pub identity: Values,
    /// The stored parameters.
    pub parameters: Values,
    /// The stored parameters that this drive does not give.
    pub unsupported: Vec<String>,
}

impl Backup {
    /// Reads the drive now. It fails rather than hold a value from an earlier read.
    pub async fn take(hub: &Hub, caller: &Caller, device: &Device) -> Result<Self, Outcome> {
        let action = Action::bare("read_parameters");
        Self::after(device, || hub.submit(caller, device.name(), action.into())).await
    }

    /// The same, where `sweep` has the drive read.
    pub(crate) async fn after(device: &Device, sweep: impl FnOnce() -> Pending) -> Result<Self, Outcome> {
        let ids = stored::parameters(device.profile());
        let before: Vec<_> = ids.iter().map(|&id| device.sample(id).time).collect();
        let _waiter = Waiter::new(&device.sweeps);
        let outcome = sweep().await;
        // A sweep is also refused for a bad value that no backup holds.
        let refusal = match outcome.verdict {
            Verdict::Ok => None,
            Verdict::Refused => Some(outcome),
            _ => return Err(outcome),
        };
        let backup = read_the_rest(device, &ids).await.and_then(|()| Self::newer_than(device, &ids, before));
        backup.map_err(|own| refusal.unwrap_or(own))
    }

    /// From the values as they were last read. It fails unless all are good.
    pub(crate) fn last_read(device: &Device) -> Result<Self, Outcome> {
        Self::newer_than(device, &stored::parameters(device.profile()), std::iter::repeat(None))
    }

    fn newer_than(
        device: &Device,
        ids: &[PointId],
        before: impl IntoIterator<Item = Option<DateTime<Utc>>>,
    ) -> Result<Self, Outcome> {
        let profile = device.profile();
        let (mut parameters, mut unsupported, mut stale) = (Vec::new(), Vec::new(), Vec::new());
        for (&id, before) in ids.iter().zip(before) {
            let (path, sample) = (profile.points[id].path.clone(), device.sample(id));
            match sample.good() {
                // Comparing the two stamps, and neither with the clock, survives a step of the clock.
                Some(value) if sample.time != before => parameters.push((path, value.clone())),
                _ if sample.quality == Quality::Unsupported => unsupported.push(path),
                _ => stale.push(path),
            }
        }
        let identity = device.samples(is_identity);
        let unread =
            identity.iter().filter(|(_, sample)| matches!(sample.quality, Quality::Bad | Quality::Waiting));
        stale.extend(unread.map(|&(id, _)| profile.points[id].path.clone()));
        if let Some(first) = stale.first() {
            let verdict = if device.is_online() { Verdict::Refused } else { Verdict::Offline };
            let message = format!("{} of the values could not be read, the first being {first}", stale.len());
            return Err(Outcome::new(verdict, message));
        }
        let identity = identity
            .iter()
            .filter_map(|(id, sample)| Some((profile.points[*id].path.clone(), sample.good()?.clone())));
        Ok(Self {
            profile: profile.name.clone(),
            model: model(device),
            device: device.name().into(),
            time: timestamp(Utc::now()),
            identity: identity.collect(),
            parameters,
            unsupported,
        })
    }

    /// Gives each parameter its point's path and type. The error lists all that does not fit `profile`.
    pub fn resolved(mut self, profile: &Profile) -> Result<Self, Vec<String>> {
        self.parameters = stored::resolve(profile, &self.parameters)?;
        Ok(self)
    }
}

fn is_identity(point: &Point) -> bool {
    point.path.starts_with("info/") && point.rate == Rate::Once
}

fn model(device: &Device) -> Option<String> {
    let profile = device.profile();
    let sample = device.sample(profile.by_path(profile.nameplate.model.as_deref()?)?);
    sample.good().map(|value| value.as_str().map_or_else(|| value.to_string(), String::from))
}

async fn read_the_rest(device: &Device, ids: &[PointId]) -> Result<(), Outcome> {
    let is_outside_the_sweep =
        |&id: &PointId| matches!(device.profile().points[id].rate, Rate::Fast | Rate::Slow);
    let is_read = device.refresh(ids.iter().copied().filter(is_outside_the_sweep).collect()).await;
    let why = match device.presence() {
        Presence::Online if is_read => return Ok(()),
        Presence::Online => "some replies were lost".into(),
        Presence::Unknown => "it has not answered yet".into(),
        Presence::Offline(why) => why,
    };
    Err(Outcome::new(Verdict::Offline, format!("{} could not be read: {why}", device.name())))
}
