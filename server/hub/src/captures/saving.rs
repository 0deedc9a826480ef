//! Gets captures to the disk, and back.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use prometheus::IntCounter;
use tokio::sync::Notify;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::capture::{About, Capture};
use super::recorder::{Captures, File, Recordings};
use super::{keeping, table};
use crate::hub::Hub;
use crate::store::{Loss, RETRY, Store, Unavailable};

/// How long a read waits for the disk.
const DISK_TIME: Duration = Duration::from_secs(10);

impl Recordings {
    /// What is stored, what waits for the disk and what is being taken. A capture can be all three.
    fn all(&self) -> impl Iterator<Item = &About> {
        let stored = self.index.values().map(|(about, _)| about);
        let unsaved = self.unsaved.values().map(|capture| &capture.about);
        stored.chain(unsaved).chain(self.open.values().map(|open| &open.capture.about))
    }
}

impl Captures {
    pub(crate) fn start(
        hub: &Arc<Hub>,
        data_dir: &Path,
        stopping: &CancellationToken,
        tasks: &TaskTracker,
    ) -> anyhow::Result<Arc<Self>> {
        let reporter = hub.metrics().stores().reporter(table::SCHEMA.name, "captures");
        let skipped =
            IntCounter::new("drivegate_captures_skipped_total", "Trips that came too often to get a capture");
        let captures = Arc::new(Self {
            state: Mutex::default(),
            file: Arc::new(
                File { store: Store::new(data_dir, &table::SCHEMA).reporting_to(&reporter), epoch: None }
                    .into(),
            ),
            to_finish: Notify::new(),
            to_save: Notify::new(),
            skipped: hub.metrics().add(skipped)?,
            reporter,
        });
        let (running, hub, stopping) = (captures.clone(), hub.clone(), stopping.clone());
        tasks.spawn(async move {
            stopping
                .run_until_cancelled(futures::future::join(running.finish_in_time(&hub), running.save_all()))
                .await;
            running.finish(&hub, f64::INFINITY);
            if running.save(true).await.is_err() {
                running.reporter.lost(Loss::Shutdown, running.state.lock().unsaved.len() as u64);
            }
        });
        Ok(captures)
    }

    async fn save_all(self: &Arc<Self>) {
        loop {
            match self.save(false).await {
                Ok(()) => self.to_save.notified().await,
                Err(_) => tokio::time::sleep(RETRY + Duration::from_millis(100)).await,
            }
        }
    }

    /// Uses the file off the async threads. While the disk hangs, that takes one thread and no more.
    async fn with_file<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl Fn(&Self, &mut Store) -> Result<T, Unavailable> + Send + 'static,
    ) -> Result<T, Unavailable> {
        let (mut file, captures) = (self.file.clone().lock_owned().await, self.clone());
        let working = tokio::task::spawn_blocking(move || {
            let mut attempt =
                || captures.read_index(&mut file).and_then(|()| work(&captures, &mut file.store));
            // A second attempt meets the repaired file, if the first found damage.
            attempt().or_else(|_| attempt())
        });
        working.await.unwrap_or_else(|error| Err(Unavailable(error.to_string())))
    }

    fn read_index(&self, File { store, epoch }: &mut File) -> Result<(), Unavailable> {
        // A gateway that has had no trip makes no file.
        if epoch.is_none() && self.state.lock().unsaved.is_empty() && !store.path().exists() {
            return Ok(());
        }
        let present = Some(store.epoch()?);
        if *epoch != present {
            let index = store.read(table::index)?;
            (self.state.lock().index, *epoch) = (index, present);
        }
        Ok(())
    }

    async fn save(self: &Arc<Self>, is_last: bool) -> Result<(), Unavailable> {
        if is_last {
            self.file.lock().await.store.retry_now();
        }
        self.with_file(|captures, store| {
            let (unsaved, mut index) = {
                let state = captures.state.lock();
                (state.unsaved.clone(), state.index.clone())
            };
            if unsaved.is_empty() {
                return Ok(());
            }
            let gone = store.write(|sql| {
                for (&id, capture) in &unsaved {
                    index.insert(id, (capture.about.clone(), table::save(sql, capture)?));
                }
                let gone = keeping::trim(&mut index);
                gone.iter().try_for_each(|&id| table::delete(sql, id)).map(|()| gone.len())
            })?;
            captures.reporter.lost(Loss::Size, gone as u64);
            let mut state = captures.state.lock();
            state
                .unsaved
                .retain(|id, capture| unsaved.get(id).is_none_or(|saved| !Arc::ptr_eq(saved, capture)));
            state.index = index;
            Ok(())
        })
        .await
    }

    /// A device's captures, newest first, with the one that is still being taken: the journal names it already.
    pub async fn list(self: &Arc<Self>, device: &str) -> Vec<About> {
        // The file may not have been read yet. If it cannot be, what waits in memory is still worth listing.
        let _ = timeout(DISK_TIME, self.with_file(|_, _| Ok(()))).await;
        let state = self.state.lock();
        let own: BTreeMap<_, _> =
            state.all().filter(|about| about.device == device).map(|about| (about.id, about)).collect();
        own.into_values().rev().cloned().collect()
    }

    /// For each entry of the journal that has a capture, that capture's id.
    pub fn by_entry(&self) -> HashMap<i64, i64> {
        let state = self.state.lock();
        state.all().flat_map(|about| about.entries.iter().map(|&entry| (entry, about.id))).collect()
    }

    /// One of a device's captures. One that is still being taken is waited for.
    pub async fn get(self: &Arc<Self>, device: &str, id: i64) -> Result<Option<Arc<Capture>>, Unavailable> {
        let reading = async {
            while self.state.lock().open.get(device).is_some_and(|open| open.capture.about.id == id) {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
            if let Some(capture) = self.state.lock().unsaved.get(&id) {
                return Ok(Some(capture.clone()));
            }
            self.with_file(move |captures, store| {
                if !captures.state.lock().index.contains_key(&id) {
                    return Ok(None);
                }
                let capture = store.read(|sql| table::load(sql, id))?;
                if capture.is_none() {
                    store.write(|sql| table::delete(sql, id))?;
                    captures.state.lock().index.remove(&id);
                    captures.reporter.lost(Loss::Damage, 1);
                }
                Ok(capture)
            })
            .await
        };
        let capture = timeout(DISK_TIME, reading)
            .await
            .map_err(|_| Unavailable("the disk does not answer".into()))??;
        Ok(capture.filter(|capture| capture.about.device == device))
    }
}
