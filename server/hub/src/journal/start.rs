//! Starts the journal, and the task that keeps its time.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::recording::Journal;
use super::settings::JournalSettings;
use super::state::JournalState;
use super::table;
use super::values::Values;
use super::writer::Writer;
use crate::device::Device;
use crate::hub::Hub;
use crate::samples::Presence;
use crate::store;
use crate::store::{Reader, Store};

/// How often doubts and a slow disk are looked at, while there are any.
const TICK: Duration = Duration::from_millis(250);
/// For how many ticks an entry waits for a slow disk before readers get it anyway.
const PATIENCE_TICKS: usize = 3;

impl Journal {
    /// Reads what was known before, and listens to the hub. No fault of the disk makes this fail.
    pub async fn open(
        hub: &Arc<Hub>,
        data_dir: &Path,
        settings: &JournalSettings,
        stopping: &CancellationToken,
        tasks: &TaskTracker,
    ) -> anyhow::Result<Arc<Self>> {
        let store = Store::new(data_dir, &table::SCHEMA);
        let journal = Arc::new(Self {
            values: Values::start(hub, data_dir, settings.history_size, stopping, tasks).await?,
            hub: Arc::downgrade(hub),
            state: Mutex::new(JournalState::new()),
            work: Condvar::new(),
            ticks_wanted: Notify::new(),
            reader: Reader::new(store.path().into()),
        });
        let writer = Writer::new(journal.clone(), store, settings.clone(), hub)?;
        store::spawn_and_wait(table::SCHEMA.name, tasks, |ready| writer.run(ready)).await?;
        hub.listen(journal.clone());
        journal.track_new(&hub.roster().devices);
        tasks.spawn(journal.clone().run(hub.clone(), stopping.clone()));
        Ok(journal)
    }

    fn track_new(&self, devices: &[Arc<Device>]) {
        // One that has connected has been given its points on its line's thread, and must not get older ones.
        for device in devices.iter().filter(|device| device.presence() == Presence::Unknown) {
            self.observe(device, true, |_, _| ());
        }
    }

    async fn run(self: Arc<Self>, hub: Arc<Hub>, stopping: CancellationToken) {
        let mut roster = hub.watch_roster();
        let following = async {
            while roster.changed().await.is_ok() {
                self.track_new(&hub.roster().devices);
                // The writer lets go of the devices that have left.
                self.change(|state| state.file.is_due = true);
            }
        };
        stopping.run_until_cancelled(futures::future::join(following, self.tick(&hub))).await;
        self.state.lock().file.is_stopping = true;
        self.work.notify_one();
    }

    /// Ends doubts, and keeps a disk that hangs from holding up live alarms.
    async fn tick(&self, hub: &Hub) {
        let mut newest_at_ticks = [0; PATIENCE_TICKS];
        loop {
            tokio::time::sleep(TICK).await;
            let roster = hub.roster();
            let is_tick_wanted = self.change(|state| {
                let mut is_in_doubt = false;
                for device in roster.devices.iter().filter(|device| device.is_online()) {
                    is_in_doubt |= state.track(device, |tracker, backlog| {
                        tracker.settle(device, backlog);
                        tracker.is_in_doubt()
                    });
                }
                state.backlog.announce(std::mem::replace(&mut newest_at_ticks[0], state.backlog.last));
                newest_at_ticks.rotate_left(1);
                is_in_doubt || state.backlog.announced < state.backlog.last
            });
            if !is_tick_wanted {
                self.ticks_wanted.notified().await;
            }
        }
    }
}
