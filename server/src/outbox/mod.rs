//! Messages that must outlast an outage, a restart and a crash, in an SQLite file under `data_dir`.
//!
//! A message is numbered as it is written, and handed out only after that, so no crash leaves a gap in the
//! numbers or uses one twice. Only the writer's thread waits for the disk.

mod drain;
mod gauges;
mod table;
#[cfg(test)]
mod tests;
mod writer;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tokio::sync::{Notify, oneshot};
use tokio_util::task::TaskTracker;

pub use self::drain::Drain;
use self::writer::Writer;
use crate::metrics::Metrics;
use crate::store::{self, Schema, Store};

/// With this much waiting in memory, it is written without delay.
const BATCH_BYTES: usize = 1 << 20;
/// With this much, the disk hangs: new telemetry is dropped, and at twice as much so are new events.
const WAITING_BYTES: usize = 4 << 20;

/// The schema of an outbox whose file is `NAME.sqlite`, and whose metrics begin with `drivegate_NAME_`.
pub const fn schema(name: &'static str) -> Schema {
    Schema { name, steps: table::STEPS }
}

/// What an outbox may use.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The room in its file, in bytes.
    pub size: u64,
    /// The time between two writes, and so the longest that telemetry waits in memory.
    pub flush: Duration,
}

/// A message to keep.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// Messages are numbered by their topic.
    pub topic: String,
    /// Its content.
    pub payload: Vec<u8>,
    /// An event is written at once, and dropped only when no telemetry is left.
    pub is_event: bool,
}

/// A message that is kept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stored {
    /// For [`Drain::acknowledge`]. Never 0, and below 2^63.
    pub token: u64,
    /// Its topic.
    pub topic: String,
    /// Its content.
    pub payload: Vec<u8>,
    /// The identity of the file that numbered it.
    pub epoch: i64,
    /// Its number on its topic, from 1.
    pub seq: i64,
}

type Notes = BTreeMap<&'static str, Vec<u8>>;

/// What waits for the writer.
#[derive(Default)]
struct Inbox {
    /// Each with its time, in microseconds since 1970.
    records: Vec<(Record, i64)>,
    bytes: usize,
    /// How many messages of each topic found no room here. They use up their numbers, to show the loss.
    skipped: HashMap<String, i64>,
    /// The same by kind: telemetry, and events.
    dropped: [u64; 2],
    notes: Notes,
    is_urgent: bool,
    /// Who waits to hear whether the next write reached the disk.
    savers: Vec<oneshot::Sender<bool>>,
}

#[derive(Default)]
struct State {
    inbox: Inbox,
    questions: Vec<(&'static str, oneshot::Sender<Option<Vec<u8>>>)>,
    acknowledged: Vec<u64>,
    /// Counts the times that draining began anew from the oldest message.
    round: u64,
    is_draining: bool,
    /// Read ahead for the drain.
    ready: VecDeque<Stored>,
    has_news: bool,
    is_closed: bool,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    work: Condvar,
    /// Messages are ready.
    filled: Notify,
    /// The inbox has been emptied.
    emptied: Notify,
}

impl Shared {
    fn tell<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        state.has_news = true;
        self.work.notify_one();
        change(&mut state)
    }
}

/// An outbox. Dropping it, and its drain, has the last messages written and the file closed.
pub struct Outbox {
    shared: Arc<Shared>,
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
        let shared = Arc::<Shared>::default();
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

    /// Hands out the messages from the oldest on, for one connection. Drop the last drain first.
    pub fn drain(self: &Arc<Self>) -> Drain {
        Drain::new(self.clone())
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.shared.tell(|state| state.is_closed = true);
    }
}

impl Inbox {
    fn add(&mut self, record: Record) {
        if self.bytes >= if record.is_event { 2 * WAITING_BYTES } else { WAITING_BYTES } {
            self.dropped[usize::from(record.is_event)] += 1;
            *self.skipped.entry(record.topic).or_default() += 1;
            return;
        }
        self.bytes += record.topic.len() + record.payload.len();
        self.is_urgent |= record.is_event;
        self.records.push((record, chrono::Utc::now().timestamp_micros()));
    }
}
