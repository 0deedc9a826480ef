//! An outbox, as those who fill it see it.

use std::path::Path;
use std::sync::Arc;

use drivegate_hub::metrics::Metrics;
use drivegate_hub::store;
use drivegate_hub::store::{Schema, Store};
use tokio::sync::oneshot;
use tokio_util::task::TaskTracker;

use super::message::{Limits, Record};
use super::queue::{BATCH_BYTES, SharedQueues};
use super::writer::Writer;

/// An outbox. Dropping it, and its drain, has the last messages written and the file closed.
pub struct Outbox {
    pub(super) shared: Arc<SharedQueues>,
}

impl Outbox {
    /// Starts the writer, as one of `tasks`. No fault of the disk makes this fail or wait.
    pub fn open(
        data_dir: &Path,
        schema: &'static Schema,
        limits: Limits,
        metrics: &Metrics,
        tasks: &TaskTracker,
    ) -> anyhow::Result<Arc<Self>> {
        let shared = Arc::<SharedQueues>::default();
        let writer = Writer::new(shared.clone(), Store::new(data_dir, schema), schema.name, limits, metrics)?;
        store::spawn(schema.name, tasks, || writer.run())?;
        Ok(Arc::new(Self { shared }))
    }

    /// Adds messages, and never waits. A source that can keep its events asks [`Self::room`] first.
    pub fn push(&self, records: impl IntoIterator<Item = Record>) {
        self.shared.tell(|state| records.into_iter().for_each(|record| state.inbox.add(record)));
    }

    /// Adds a message and sets a note, such as how far its source has been read. A crash keeps both or neither.
    pub fn push_noted(&self, record: Record, key: &'static str, note: Vec<u8>) {
        self.shared.tell(|state| {
            state.inbox.add(record);
            state.inbox.notes.insert(key, note);
        });
    }

    /// Waits while too much waits to be written.
    pub async fn room(&self) {
        loop {
            let emptied = self.shared.emptied.notified();
            if self.shared.state.lock().inbox.bytes < BATCH_BYTES {
                return;
            }
            emptied.await;
        }
    }

    /// A note; `None` if there is none, or the file cannot be read.
    pub fn note(&self, key: &'static str) -> impl Future<Output = Option<Vec<u8>>> + Send + use<> {
        let (answer, answered) = oneshot::channel();
        self.shared.tell(|state| state.questions.push((key, answer)));
        async { answered.await.ok().flatten() }
    }

    /// Sets a note now. The future need not be awaited; it tells whether the note has reached the disk.
    pub fn set_note(&self, key: &'static str, note: Vec<u8>) -> impl Future<Output = bool> + Send + use<> {
        let (answer, answered) = oneshot::channel();
        self.shared.tell(|state| {
            state.inbox.notes.insert(key, note);
            state.inbox.is_urgent = true;
            state.inbox.savers.retain(|saver| !saver.is_closed());
            state.inbox.savers.push(answer);
        });
        async { answered.await.unwrap_or(false) }
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.shared.tell(|state| state.is_closed = true);
    }
}
