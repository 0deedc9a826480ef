//! The thread that writes the journal.

use std::sync::Arc;
use std::time::{Duration, Instant};

use prometheus::{IntCounter, IntGauge};
use tokio::sync::{oneshot, watch};

use super::entry::{Entry, Kind};
use super::recording::Journal;
use super::settings::JournalSettings;
use super::table;
use crate::hub::Hub;
use crate::roster::Roster;
use crate::store::{RETRY, Store, Unavailable};

/// The least time between two commits.
const BATCH_TIME: Duration = Duration::from_millis(100);
/// How long what has no entry, such as the first reading of a parameter, may wait.
const LAZY_TIME: Duration = Duration::from_secs(1);
const PRUNE_TIME: Duration = Duration::from_secs(60);

pub struct Writer {
    journal: Arc<Journal>,
    roster: watch::Receiver<Arc<Roster>>,
    store: Store,
    settings: JournalSettings,
    next_prune: Instant,
    /// The room in the file that is not the entries'.
    besides: u64,
    up: IntGauge,
    written: IntCounter,
    lost: IntCounter,
    /// How much of the backlog's count of lost entries is in the metric.
    counted_lost: u64,
}

impl Writer {
    pub fn new(
        journal: Arc<Journal>,
        store: Store,
        settings: JournalSettings,
        hub: &Hub,
    ) -> prometheus::Result<Self> {
        let metrics = hub.metrics();
        let counter = |name, help| metrics.add(IntCounter::new(name, help));
        Ok(Self {
            up: metrics.add(IntGauge::new("drivegate_journal_up", "Whether the journal is being written"))?,
            written: counter("drivegate_journal_entries_total", "Entries written to the journal")?,
            lost: counter("drivegate_journal_dropped_total", "Entries that found no room while they waited")?,
            counted_lost: 0,
            next_prune: Instant::now(),
            besides: 0,
            roster: hub.watch_roster(),
            journal,
            store,
            settings,
        })
    }

    /// Writes until the gateway stops. Tells `ready` when the file has been read, or could not be.
    pub fn run(mut self, ready: oneshot::Sender<()>) {
        // A second attempt meets the new file, if the first found damage.
        let mut fault = self.open().or_else(|_| self.open()).err();
        self.report(&fault);
        let _ = ready.send(());
        let mut began = Instant::now();
        loop {
            let is_last = self.wait(began, fault.is_some());
            began = Instant::now();
            fault = self.open().and_then(|()| self.commit()).err();
            self.report(&fault);
            // The report may have added a note of lost entries.
            if is_last && (fault.is_some() || self.journal.state.lock().backlog.len() == 0) {
                return;
            }
        }
    }

    /// Waits until it is time to commit again. True if the gateway is stopping.
    fn wait(&mut self, last: Instant, has_failed: bool) -> bool {
        let mut state = self.journal.state.lock();
        while !state.file.is_stopping {
            let due = match (has_failed, state.backlog.len() > 0, state.file.is_due) {
                (true, ..) => last + RETRY + BATCH_TIME,
                (_, true, _) => last + BATCH_TIME,
                (_, _, true) => last + LAZY_TIME,
                _ => self.next_prune,
            };
            if due <= Instant::now() {
                break;
            }
            self.journal.work.wait_until(&mut state, due);
        }
        let (damage, is_last) = (state.file.damage.take(), state.file.is_stopping);
        drop(state);
        if let Some(error) = damage {
            self.store.report_damage(error);
        }
        is_last
    }

    fn report(&mut self, fault: &Option<Unavailable>) {
        self.up.set(fault.is_none().into());
        let mut state = self.journal.state.lock();
        self.lost.inc_by(state.backlog.lost - std::mem::replace(&mut self.counted_lost, state.backlog.lost));
        state.file.fault.clone_from(fault);
        if fault.is_some() {
            let last = state.backlog.last;
            state.backlog.announce(last);
        } else if state.backlog.lost > 0 {
            let text = format!("{} entries found no room while they waited for the disk", state.backlog.lost);
            (state.backlog.lost, self.counted_lost) = (0, 0);
            state.backlog.push(Entry::new("", Kind::EntriesLost, &text));
        }
    }

    /// Reads the file, if it is not the one that was read before. What is in memory already is newer.
    fn open(&mut self) -> Result<(), Unavailable> {
        let (epoch, state) = (self.store.epoch()?, &self.journal.state);
        if state.lock().file.epoch == Some(epoch) {
            return Ok(());
        }
        let roster = self.roster.borrow().clone();
        state.lock().mark_unsaved();
        let last = self.store.read(|sql| {
            table::each_device(sql, |name, saved| {
                let mut state = state.lock();
                if !state.trackers.contains_key(&name) {
                    let device = roster.device(&name);
                    state.keep_untracked(name, saved);
                    device.inspect(|device| state.track(device, |_, _| ()));
                }
            })?;
            table::last_id(sql)
        })?;
        let mut state = state.lock();
        state.backlog.continue_after(last);
        state.file.epoch = Some(epoch);
        Ok(())
    }

    /// Commits the entries together with the state that they led to, so a crash can double none.
    fn commit(&mut self) -> Result<(), Unavailable> {
        let mut state = self.journal.state.lock();
        let last = state.backlog.last;
        let entries = state.backlog.between(0, last);
        let forgotten = state.retire(&self.roster.borrow());
        let (mut memories, mut parameters) = (Vec::new(), Vec::new());
        for (name, tracker) in &mut state.trackers {
            if std::mem::take(&mut tracker.is_memory_unsaved) {
                memories.push((name.clone(), tracker.memory.clone()));
            }
            if std::mem::take(&mut tracker.are_parameters_unsaved) {
                parameters.push((name.clone(), tracker.parameters.clone()));
            }
        }
        state.file.is_due = false;
        drop(state);

        let JournalSettings { max_age, max_size, .. } = self.settings;
        let result = self.store.write(|sql| {
            if self.next_prune <= Instant::now() {
                let has_more = table::prune_by_age(
                    sql,
                    chrono::Utc::now().timestamp_micros() - max_age.as_micros() as i64,
                )?;
                self.next_prune = Instant::now() + if has_more { LAZY_TIME } else { PRUNE_TIME.min(max_age) };
            }
            entries.iter().try_for_each(|entry| table::insert(sql, entry))?;
            forgotten.iter().try_for_each(|name| table::forget_device(sql, name))?;
            for (name, memory) in &memories {
                table::save_memory(sql, name, &serde_json::to_string(memory).unwrap_or_default())?;
            }
            for (name, parameters) in &parameters {
                table::save_parameters(sql, name, &parameters.to_json())?;
            }
            table::prune_by_size(sql, max_size, &mut self.besides)
        });

        let mut state = self.journal.state.lock();
        if result.is_ok() {
            self.written.inc_by(entries.len() as u64);
            state.backlog.committed(last);
        } else {
            state.mark_unsaved();
        }
        result
    }
}
