//! The history as the hub and the interfaces use it: what it takes in, and reading it.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use drivegate_core::{DataType, Point, PointId, Profile, Quality, Rate};
use parking_lot::{Condvar, Mutex};

use super::query::{ValuePage, ValueQuery};
use super::sampler::{PastValue, SPACING, Sampler};
use super::select::select;
use super::table;
use crate::device::{Device, Listener};
use crate::journal::query::PAGE_ROWS;
use crate::settings::DeviceSettings;
use crate::store::{Reader, Status, Unavailable, read_past_repairs};

/// The most values that wait for the disk. Beyond it, the oldest goes.
pub const WAITING_VALUES: usize = 32_768;
/// Allows for the time from a drive's reply to our hearing of it.
const HANDOVER: Duration = Duration::from_millis(100);
/// The room that a value takes in the file, with its share of the flags, the index and pages that are not full,
/// as the benchmark's `disk` finds it.
const VALUE_BYTES: f64 = 6.0;

/// The room that a device's history takes each day, if each of its scanned numbers changes all the time.
pub fn history_bytes_a_day(device: &DeviceSettings) -> f64 {
    let is_busy = |point: &&Point| {
        point.has_history()
            && point.rate == Rate::Fast
            && point.names.is_none()
            && point.data_type != DataType::Boolean
    };
    let points = device.polling.setup.profile.points.iter().filter(is_busy).count();
    let a_day = 86_400.0 / device.polling.poll_moving.max(SPACING).as_secs_f64();
    device.history.map_or(0.0, |_| points as f64 * a_day * VALUE_BYTES)
}

/// The device that values belong to.
pub struct RecordedDevice {
    pub name: String,
    pub profile: Arc<Profile>,
    pub max_age: Duration,
}

pub type Waiting = (Arc<RecordedDevice>, PointId, PastValue);

#[derive(Default)]
pub struct HistoryState {
    pub samplers: HashMap<String, (Arc<RecordedDevice>, BTreeMap<PointId, Sampler>)>,
    pub waiting: VecDeque<Waiting>,
    /// When the oldest of those was read from its drive.
    pub waiting_since: Option<Instant>,
    /// The same for those that the writer has taken, and the disk has not.
    pub writing_since: Option<Instant>,
    /// How many have been pushed out.
    pub dropped: u64,
    /// Chunks that a reader has found damaged.
    pub damaged: Vec<i64>,
    /// A gateway that keeps no history makes no file.
    pub has_no_file: bool,
    pub file: Status,
}

impl HistoryState {
    pub fn push(&mut self, value: Waiting, read: Instant) {
        if self.waiting.len() >= WAITING_VALUES {
            self.waiting.pop_front();
            self.dropped += 1;
        }
        self.waiting.push_back(value);
        self.waiting_since = Some(self.waiting_since.map_or(read, |since| since.min(read)));
    }
}

/// The history of values.
pub struct Values {
    pub(super) state: Mutex<HistoryState>,
    pub(super) work: Condvar,
    pub(super) reader: Reader,
}

impl Values {
    /// Whether this point's values are kept.
    pub fn keeps(device: &Device, point: PointId) -> bool {
        device.history().is_some()
            && device.profile().points.get(point).is_some_and(|point| point.has_history())
    }

    /// The time before which every change of this point is in the file.
    pub fn written_until(&self, device: &Device, point: PointId) -> DateTime<Utc> {
        let state = self.state.lock();
        let held =
            state.samplers.get(device.name()).and_then(|(_, samplers)| samplers.get(&point)?.held_since());
        let oldest = [held, state.waiting_since, state.writing_since].into_iter().flatten().min();
        Utc::now() - oldest.map_or(Duration::ZERO, |oldest| oldest.elapsed()) - HANDOVER
    }

    /// Reads a page of a point's values.
    pub async fn read(
        &self,
        device: &Device,
        point: PointId,
        mut query: ValueQuery,
    ) -> Result<ValuePage, Unavailable> {
        let Some(point) = device.profile().points.get(point) else { return Ok(ValuePage::default()) };
        query.limit = query.limit.clamp(1, PAGE_ROWS);
        let is_in_repair = || {
            let state = self.state.lock();
            !state.has_no_file && state.file.is_in_repair()
        };
        read_past_repairs(|| self.read_once(device, point, query.clone()), is_in_repair).await
    }

    async fn read_once(
        &self,
        device: &Device,
        point: &Point,
        query: ValueQuery,
    ) -> Result<ValuePage, Unavailable> {
        let epoch = match &self.state.lock().file {
            Status { epoch: Some(epoch), .. } => *epoch,
            Status { fault, .. } => return fault.clone().map_or(Ok(ValuePage::default()), Err),
        };
        let (name, path, data_type) = (device.name().to_string(), point.path.clone(), point.data_type);
        let read = self.reader.read(epoch, move |sql| select(sql, &name, &path, data_type, &query)).await;
        let mut state = self.state.lock();
        let (page, damaged) = read.map_err(|error| {
            self.work.notify_one();
            state.file.read_failed(table::SCHEMA.name, epoch, error)
        })?;
        if !damaged.is_empty() {
            state.damaged = damaged;
            self.work.notify_one();
        }
        Ok(page)
    }

    /// Samples the present values of these points, at `time` or else at their own.
    fn offer(&self, device: &Device, points: &[PointId], time: Option<DateTime<Utc>>) {
        let Some(max_age) = device.history() else { return };
        let (state, now) = (&mut *self.state.lock(), Instant::now());
        let (name, profile) = (device.name(), device.profile());
        let is_current =
            |owner: &RecordedDevice| Arc::ptr_eq(&owner.profile, profile) && owner.max_age == max_age;
        if !state.samplers.get(name).is_some_and(|(owner, _)| is_current(owner)) {
            let owner = RecordedDevice { name: name.into(), profile: profile.clone(), max_age };
            state.samplers.insert(name.into(), (Arc::new(owner), BTreeMap::new()));
        }
        let Some((owner, samplers)) = state.samplers.get_mut(name) else { return };
        let mut taken = Vec::new();
        for &id in points.iter().filter(|&&id| Self::keeps(device, id)) {
            let (sample, sampler) = (device.sample_as_noticed(id), samplers.entry(id).or_default());
            let time = time.or(sample.time).unwrap_or_else(Utc::now);
            let new = PastValue { time, value: sample.value, quality: sample.quality };
            let since = sampler.held_since().unwrap_or(now);
            taken.extend(sampler.offer(new, now).map(|past| ((owner.clone(), id, past), since)));
            if !std::mem::replace(&mut state.file.is_due, true) {
                self.work.notify_one();
            }
        }
        taken.into_iter().for_each(|(value, read)| state.push(value, read));
    }
}

impl Listener for Values {
    fn history_changed(&self, device: &Device) {
        if device.history().is_some() {
            // A value that never changes must be in the history too.
            let read =
                device.samples(Point::has_history).into_iter().filter(|(_, sample)| sample.good().is_some());
            // It counts from now, or it could stand before the end of an earlier history.
            return self.offer(device, &read.map(|(id, _)| id).collect::<Vec<_>>(), Some(Utc::now()));
        }
        // Its last values must not seem to hold for the time in which nothing is kept.
        let (state, now) = (&mut *self.state.lock(), Instant::now());
        let Some((owner, samplers)) = state.samplers.remove(device.name()) else { return };
        for (id, mut sampler) in samplers {
            let end = PastValue { time: Utc::now(), value: device.sample(id).value, quality: Quality::Bad };
            sampler.offer(end, now).for_each(|past| state.push((owner.clone(), id, past), now));
        }
        state.file.is_due = true;
        self.work.notify_one();
    }

    fn changed(&self, device: &Device, points: &[PointId]) {
        self.offer(device, points, None);
    }
}
