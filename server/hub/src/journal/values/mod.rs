//! The history of status values, for devices that set `history`. It has a file and a thread of its own, so
//! that it can neither crowd out the journal nor hold it up.

mod query;
mod sampler;
mod table;

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::Utc;
use drivegate_core::{PointId, Profile, Quality};
use parking_lot::{Condvar, Mutex};
use prometheus::{IntCounter, IntGauge};
use tokio::sync::{oneshot, watch};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use self::query::{ValuePage, ValueQuery};
pub use self::sampler::PastValue;
use self::sampler::Sampler;
use super::query::PAGE_ROWS;
use crate::device::{Device, Listener};
use crate::hub::Hub;
use crate::roster::Roster;
use crate::store::{self, Reader, Status, Store, Unavailable};

/// The time between commits. With the sampler's second, a value is on disk within two.
const BATCH_TIME: Duration = Duration::from_millis(750);
const PRUNE_TIME: Duration = Duration::from_secs(60);
/// The most values that wait for the disk. Beyond it, the oldest goes.
const WAITING_VALUES: usize = 32_768;

/// The device that values belong to.
struct RecordedDevice {
    name: String,
    profile: Arc<Profile>,
    max_age: Duration,
}

type Waiting = (Arc<RecordedDevice>, PointId, PastValue);

#[derive(Default)]
struct HistoryState {
    samplers: HashMap<String, (Arc<RecordedDevice>, BTreeMap<PointId, Sampler>)>,
    waiting: VecDeque<Waiting>,
    file: Status,
}

/// The history of values.
pub struct Values {
    state: Mutex<HistoryState>,
    work: Condvar,
    reader: Reader,
    dropped: IntCounter,
    up: IntGauge,
}

impl Values {
    pub(super) async fn start(
        hub: &Hub,
        data_dir: &Path,
        most: u64,
        stopping: &CancellationToken,
        tasks: &TaskTracker,
    ) -> anyhow::Result<Arc<Self>> {
        let (store, metrics) = (Store::new(data_dir, &table::SCHEMA), hub.metrics());
        let values = Arc::new(Self {
            state: Mutex::default(),
            work: Condvar::new(),
            reader: Reader::new(store.path().into()),
            dropped: metrics.add(IntCounter::new(
                "drivegate_history_dropped_total",
                "Values that found no room while they waited",
            ))?,
            up: metrics
                .add(IntGauge::new("drivegate_history_up", "Whether the value history is being written"))?,
        });
        values.up.set(1);
        hub.listen(values.clone());
        let (writer, roster) = (values.clone(), hub.watch_roster());
        store::spawn_and_wait(table::SCHEMA.name, tasks, move |ready| {
            writer.write(store, most, &roster, ready)
        })
        .await?;
        let (stopped, stopping) = (values.clone(), stopping.clone());
        tasks.spawn(async move {
            stopping.cancelled().await;
            stopped.state.lock().file.is_stopping = true;
            stopped.work.notify_one();
        });
        Ok(values)
    }

    /// Whether this point's values are kept.
    pub fn keeps(device: &Device, point: PointId) -> bool {
        device.settings.history.is_some()
            && device.profile().points.get(point).is_some_and(|point| point.has_history())
    }

    /// Reads a page of a point's values.
    pub async fn read(
        &self,
        device: &Device,
        point: PointId,
        mut query: ValueQuery,
    ) -> Result<ValuePage, Unavailable> {
        let (epoch, fault) = {
            let state = self.state.lock();
            (state.file.epoch, state.file.fault.clone())
        };
        let Some(point) = device.profile().points.get(point) else { return Ok(ValuePage::default()) };
        let epoch = match (epoch, fault) {
            (Some(epoch), _) => epoch,
            (None, Some(fault)) => return Err(fault),
            (None, None) => return Ok(ValuePage::default()),
        };
        query.limit = query.limit.clamp(1, PAGE_ROWS);
        let (name, path, data_type) = (device.name().to_string(), point.path.clone(), point.data_type);
        let page =
            self.reader.read(epoch, move |sql| table::select(sql, &name, &path, data_type, &query)).await;
        page.map_err(|error| {
            let unavailable = self.state.lock().file.read_failed(table::SCHEMA.name, epoch, error);
            self.work.notify_one();
            unavailable
        })
    }

    fn write(
        &self,
        mut store: Store,
        most: u64,
        roster: &watch::Receiver<Arc<Roster>>,
        ready: oneshot::Sender<()>,
    ) {
        self.state.lock().file.epoch = store.path().exists().then(|| store.epoch().ok()).flatten();
        let _ = ready.send(());
        let (mut batch, mut next_prune) = (Vec::new(), Instant::now());
        loop {
            let began = Instant::now();
            let (is_last, damage) = self.collect(&mut batch);
            damage.into_iter().for_each(|error| store.report_damage(error));
            let recorded = (next_prune <= began).then(|| {
                next_prune = began + PRUNE_TIME;
                let roster = roster.borrow().clone();
                self.retire(&roster)
            });
            // A gateway that keeps no history makes no file.
            if !batch.is_empty() || store.path().exists() {
                let epoch = store.epoch();
                self.state.lock().file.epoch = epoch.clone().ok();
                let fault = store.write(|sql| commit(sql, &batch, recorded.as_ref(), most)).err();
                if fault.is_none() {
                    batch = Vec::new();
                }
                self.up.set(fault.is_none().into());
                self.state.lock().file.fault = fault;
            }
            if is_last {
                return;
            }
            let mut state = self.state.lock();
            self.work.wait_while_until(
                &mut state,
                |state| !state.file.is_stopping && !state.file.is_due && batch.is_empty(),
                next_prune,
            );
            self.work.wait_while_until(&mut state, |state| !state.file.is_stopping, began + BATCH_TIME);
        }
    }

    /// Lets go of the devices whose history is no longer kept, and returns the names of the others.
    fn retire(&self, roster: &Roster) -> HashSet<String> {
        let recorded = roster.devices.iter().filter(|device| device.settings.history.is_some());
        let recorded: HashSet<_> = recorded.map(|device| device.name().to_owned()).collect();
        self.state.lock().samplers.retain(|name, (_, samplers)| {
            recorded.contains(name) || samplers.values().any(Sampler::is_holding)
        });
        recorded
    }

    /// Adds what is due to the batch. Returns whether the gateway is stopping, and any damage that was met.
    fn collect(&self, batch: &mut Vec<Waiting>) -> (bool, Option<rusqlite::Error>) {
        let (state, now) = (&mut *self.state.lock(), Instant::now());
        batch.extend(std::mem::take(&mut state.waiting));
        state.file.is_due = false;
        for (owner, samplers) in state.samplers.values_mut() {
            for (&id, sampler) in samplers {
                let due = if state.file.is_stopping { sampler.finish() } else { sampler.release(now) };
                batch.extend(due.map(|past| (owner.clone(), id, past)));
                state.file.is_due |= sampler.is_holding();
            }
        }
        self.dropped.inc_by(batch.drain(..batch.len().saturating_sub(WAITING_VALUES)).len() as u64);
        (state.file.is_stopping, state.file.damage.take())
    }
}

/// Prunes by age if it is told which devices are `recorded` now.
fn commit(
    sql: &rusqlite::Connection,
    batch: &[Waiting],
    recorded: Option<&HashSet<String>>,
    most: u64,
) -> rusqlite::Result<()> {
    for (owner, id, past) in batch {
        table::insert(sql, &owner.name, &owner.profile.points[*id].path, owner.max_age, past)?;
    }
    if let Some(recorded) = recorded {
        table::prune_by_age(sql, Utc::now().timestamp_micros(), recorded)?;
    }
    table::prune_by_size(sql, most)
}

impl Listener for Values {
    fn changed(&self, device: &Device, points: &[PointId]) {
        let Some(max_age) = device.settings.history else { return };
        let (state, now) = (&mut *self.state.lock(), Instant::now());
        let (name, profile) = (device.name(), device.profile());
        let is_current =
            |owner: &RecordedDevice| Arc::ptr_eq(&owner.profile, profile) && owner.max_age == max_age;
        if !state.samplers.get(name).is_some_and(|(owner, _)| is_current(owner)) {
            let owner = RecordedDevice { name: name.into(), profile: profile.clone(), max_age };
            state.samplers.insert(name.into(), (Arc::new(owner), BTreeMap::new()));
        }
        let Some((owner, samplers)) = state.samplers.get_mut(name) else { return };
        for &id in points.iter().filter(|&&id| Self::keeps(device, id)) {
            let (sample, sampler) = (device.sample(id), samplers.entry(id).or_default());
            let time = sample.time.filter(|_| sample.quality == Quality::Good).unwrap_or_else(Utc::now);
            let new = PastValue { time, value: sample.value, quality: sample.quality };
            // When polling ends, the last good value and the mark of the gap both count.
            let held =
                sampler.release(now).or_else(|| device.is_closing().then(|| sampler.finish()).flatten());
            for past in [held, sampler.offer(new, now)].into_iter().flatten() {
                if state.waiting.len() == WAITING_VALUES {
                    state.waiting.pop_front();
                    self.dropped.inc();
                }
                state.waiting.push_back((owner.clone(), id, past));
            }
            if !std::mem::replace(&mut state.file.is_due, true) {
                self.work.notify_one();
            }
        }
    }
}
