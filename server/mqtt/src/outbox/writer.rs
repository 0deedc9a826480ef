//! The thread that writes the outbox and reads ahead for its drain.
//!
//! While the file cannot be written, messages go to a database in memory. They are numbered under an epoch
//! of its own, because a crash would forget the numbers. The file takes them over when it works again.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use drivegate_hub::metrics::Metrics;
use drivegate_hub::store::{RETRY, Store, Unavailable, new_epoch};
use rusqlite::Connection;
use tracing::{info, warn};

use super::gauges::Gauges;
use super::message::{Limits, Stored};
use super::queue::{BATCH_BYTES, Inbox, Notes, Queues, SharedQueues};
use super::table::{self, Edit, Totals};

/// The room in memory while the file cannot be written.
const SPARE_BYTES: u64 = 4 << 20;
/// Marks the token of a message in memory.
const SPARE_BIT: u64 = 1 << 62;
/// How many messages are read at a time, once fewer than this are ready.
pub const READ_AHEAD: usize = 128;
/// The least time between two writes, however urgent.
const URGENT_TIME: Duration = Duration::from_millis(50);
/// With this many acknowledgements, they are written without delay.
const BATCH_ACKNOWLEDGEMENTS: usize = 4096;

/// What is known of the file, or of the database in memory.
#[derive(Default)]
struct Database {
    totals: Totals,
    /// Acknowledged, but not removed yet.
    acknowledged: BTreeSet<i64>,
    /// The last id that this round has handed out.
    cursor: i64,
    /// A read has failed, and is not tried again before the next write.
    is_unreadable: bool,
}

impl Database {
    fn depth(&self) -> i64 {
        (self.totals.depth - self.acknowledged.len() as i64).max(0)
    }

    fn has_unread(&self) -> bool {
        self.cursor < self.totals.last_id && !self.is_unreadable
    }

    /// Moves on past what was read, and leaves out what has been delivered.
    fn pass(&mut self, mut read: Vec<Stored>, mark: u64) -> Vec<Stored> {
        self.cursor = read.last().map_or(self.totals.last_id, |last| last.token as i64);
        read.retain(|message| !self.acknowledged.contains(&(message.token as i64)));
        read.iter_mut().for_each(|message| message.token |= mark);
        read
    }
}

pub struct Writer {
    shared: Arc<SharedQueues>,
    name: &'static str,
    limits: Limits,
    store: Store,
    file: Database,
    /// The database in memory, with its epoch.
    memory: Option<(Connection, i64)>,
    spare: Database,
    unsaved_notes: Notes,
    has_failed: bool,
    last_write: Instant,
    round: u64,
    /// What has been dropped since it was last at most half full.
    dropped: [u64; 2],
    gauges: Gauges,
}

impl Writer {
    pub fn new(
        shared: Arc<SharedQueues>,
        store: Store,
        name: &'static str,
        limits: Limits,
        metrics: &Metrics,
    ) -> prometheus::Result<Self> {
        Ok(Self {
            gauges: Gauges::new(name, metrics)?,
            file: Database::default(),
            memory: None,
            spare: Database::default(),
            unsaved_notes: Notes::new(),
            has_failed: false,
            last_write: Instant::now(),
            round: 0,
            dropped: [0; 2],
            shared,
            name,
            limits,
            store,
        })
    }

    pub fn run(mut self) {
        self.write(Inbox::default());
        let shared = self.shared.clone();
        loop {
            self.show();
            let mut state = shared.state.lock();
            while !state.has_news && !self.should_read(&state) {
                match self.write_time(&state.inbox) {
                    Some(time) if shared.work.wait_until(&mut state, time).timed_out() => break,
                    Some(_) => {}
                    None => shared.work.wait(&mut state),
                }
            }
            self.take_news(&mut state);
            let is_last = state.is_closed;
            let is_due = is_last || self.write_time(&state.inbox).is_some_and(|time| time <= Instant::now());
            let inbox = is_due.then(|| std::mem::take(&mut state.inbox));
            let (questions, should_read) = (std::mem::take(&mut state.questions), self.should_read(&state));
            let waiting_notes: Vec<_> =
                questions.iter().map(|(key, _)| state.inbox.notes.get(key).cloned()).collect();
            drop(state);

            if let Some(inbox) = inbox {
                shared.emptied.notify_waiters();
                self.write(inbox);
            }
            for ((key, answer), waiting) in questions.into_iter().zip(waiting_notes) {
                let note = waiting.or_else(|| self.unsaved_notes.get(key).cloned());
                let _ = answer.send(note.or_else(|| self.store.read(|sql| table::note(sql, key)).ok()?));
            }
            if is_last {
                return;
            }
            if should_read {
                self.read_ahead();
            }
        }
    }

    fn take_news(&mut self, state: &mut Queues) {
        state.has_news = false;
        for token in state.acknowledged.drain(..) {
            let database = if token & SPARE_BIT == 0 { &mut self.file } else { &mut self.spare };
            database.acknowledged.insert((token & !SPARE_BIT) as i64);
        }
        if self.round != state.round {
            (self.round, self.file.cursor, self.spare.cursor) = (state.round, 0, 0);
        }
    }

    fn should_read(&self, state: &Queues) -> bool {
        state.is_draining
            && state.ready.len() < READ_AHEAD
            && (self.file.has_unread() || self.spare.has_unread())
    }

    fn write_time(&self, inbox: &Inbox) -> Option<Instant> {
        let acknowledged = self.file.acknowledged.len() + self.spare.acknowledged.len();
        let wait =
            if inbox.bytes >= BATCH_BYTES || (acknowledged >= BATCH_ACKNOWLEDGEMENTS && !self.has_failed) {
                Duration::ZERO
            } else if inbox.is_urgent {
                URGENT_TIME.min(self.limits.flush)
            } else if !inbox.records.is_empty() {
                // A little early, so that telemetry of the same period finds the write due, and does not wait.
                self.limits.flush * 9 / 10
            } else if self.has_failed {
                RETRY + URGENT_TIME
            } else if acknowledged > 0 {
                // Usually new messages come first, and one write does for both.
                self.limits.flush * 2
            } else {
                return None;
            };
        Some(self.last_write + wait)
    }

    fn write(&mut self, mut inbox: Inbox) {
        (self.last_write, self.file.is_unreadable) = (Instant::now(), false);
        self.unsaved_notes.append(&mut inbox.notes);
        let written = self.write_file(&inbox);
        self.has_failed = written.is_err();
        let dropped = written.or_else(|_| self.write_memory(&inbox)).unwrap_or_else(|_| {
            let events = inbox.records.iter().filter(|(record, _)| record.is_event).count();
            [inbox.records.len() - events, events].map(|count| count as u64)
        });
        self.count([0, 1].map(|kind| dropped[kind] + inbox.dropped[kind]));
        for saver in inbox.savers {
            let _ = saver.send(!self.has_failed);
        }
    }

    fn write_file(&mut self, inbox: &Inbox) -> Result<[u64; 2], Unavailable> {
        let epoch = self.store.epoch()?;
        let memory = self.memory.as_ref().map(|(memory, _)| memory);
        let written = self.store.write(|sql| {
            let mut edit = Edit::new(sql, self.file.totals.last_id)?;
            edit.remove(&self.file.acknowledged)?;
            if let Some(memory) = memory {
                let mut delivered = Edit::new(memory, 0)?;
                delivered.remove(&self.spare.acknowledged)?;
                delivered.finish(SPARE_BYTES)?;
                edit.copy(memory)?;
            }
            edit.add(inbox, epoch)?;
            edit.set_notes(&self.unsaved_notes)?;
            Ok((edit.finish(self.limits.size)?, table::totals(sql)?))
        });
        let Ok((dropped, totals)) = written else {
            // What a full disk holds can still be delivered.
            self.file.totals = self.store.read(table::totals).unwrap_or(self.file.totals);
            return written.map(|(dropped, _)| dropped);
        };
        self.file.totals = totals;
        self.file.acknowledged.clear();
        self.unsaved_notes.clear();
        self.memory = None;
        let last_id = self.spare.totals.last_id;
        self.spare = Database {
            totals: Totals { last_id, ..Totals::default() },
            cursor: last_id,
            ..Database::default()
        };
        Ok(dropped)
    }

    fn write_memory(&mut self, inbox: &Inbox) -> rusqlite::Result<[u64; 2]> {
        let (memory, epoch) = match &mut self.memory {
            Some(open) => open,
            none => {
                let memory = Connection::open_in_memory()?;
                table::STEPS.iter().try_for_each(|step| memory.execute_batch(step))?;
                none.insert((memory, new_epoch()))
            }
        };
        let sql = memory.transaction()?;
        let mut edit = Edit::new(&sql, self.spare.totals.last_id)?;
        edit.remove(&self.spare.acknowledged)?;
        edit.add(inbox, *epoch)?;
        let dropped = edit.finish(SPARE_BYTES.min(self.limits.size))?;
        sql.commit()?;
        self.spare.totals = table::totals(memory)?;
        self.spare.acknowledged.clear();
        Ok(dropped)
    }

    fn read_ahead(&mut self) {
        let from_file = self.file.has_unread().then(|| {
            let cursor = self.file.cursor;
            self.store.read(|sql| table::read(sql, cursor, READ_AHEAD))
        });
        let messages = match (from_file, &self.memory) {
            (Some(Ok(read)), _) => self.file.pass(read, 0),
            (Some(Err(_)), _) => {
                (self.file.is_unreadable, self.has_failed) = (true, true);
                return;
            }
            (None, memory) => {
                let read =
                    memory.as_ref().and_then(|(sql, _)| table::read(sql, self.spare.cursor, READ_AHEAD).ok());
                self.spare.pass(read.unwrap_or_default(), SPARE_BIT)
            }
        };
        let mut state = self.shared.state.lock();
        if state.round == self.round && state.is_draining && !messages.is_empty() {
            state.ready.extend(messages);
            self.shared.filled.notify_one();
        }
    }

    fn count(&mut self, dropped: [u64; 2]) {
        let name = self.name;
        for (kind, what) in ["its oldest telemetry", "its oldest events too"].into_iter().enumerate() {
            if self.dropped[kind] == 0 && dropped[kind] > 0 {
                warn!("the {name} is full, and drops {what}");
            }
            self.dropped[kind] += dropped[kind];
            self.gauges.dropped[kind].inc_by(dropped[kind]);
        }
        let has_room =
            !self.has_failed && dropped == [0; 2] && self.file.totals.bytes <= self.limits.size / 2;
        if has_room && self.dropped != [0; 2] {
            let [telemetry, events] = std::mem::take(&mut self.dropped);
            info!(dropped_telemetry = telemetry, dropped_events = events, "the {name} has room again");
        }
    }

    fn show(&self) {
        let waiting = [&self.file, &self.spare].into_iter().filter(|database| database.depth() > 0);
        let oldest = waiting.filter_map(|database| database.totals.oldest_micros).min();
        self.gauges.oldest_micros.store(oldest.unwrap_or(0), Ordering::Relaxed);
        self.gauges.up.set((!self.has_failed).into());
        self.gauges.depth.set(self.file.depth() + self.spare.depth());
        self.gauges.bytes.set(self.file.totals.bytes as i64);
    }
}
