//! The thread that writes the journal.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use prometheus::{IntCounter, IntGauge};
use rusqlite::Connection;
use tokio::sync::{oneshot, watch};

use super::entry::Entry;
use super::kind::EntryKind;
use super::recording::Journal;
use super::settings::JournalSettings;
use super::state::LastRun;
use super::tracker::Saved;
use super::unwritten::{Batch, Unwritten, lacking};
use super::{blocks, table};
use crate::hub::Hub;
use crate::roster::Roster;
use crate::store::{Loss, RETRY, Reporter, RunningTime, Store, Unavailable, fact, micros, set_fact};

/// The least time between two commits.
const BATCH_TIME: Duration = Duration::from_millis(100);
/// How long what has no entry, such as the first reading of a parameter, may wait.
const LAZY_TIME: Duration = Duration::from_secs(1);
/// How often old entries are pruned, and the devices' usage is saved.
const UPKEEP_TIME: Duration = Duration::from_secs(60);
/// How often the running time is saved, if nothing else is.
const IDLE_SAVE_TIME: Duration = Duration::from_secs(3600);
/// The most blocks that one commit summarises, so that it holds up no entry for long.
const SUMMARIES: usize = 16;
/// How many entries may come before summaries are looked for again.
const UNSUMMARISED: usize = 256;

/// Whether a gateway has started on the file, and not stopped.
const IS_RUNNING: &str = "is_running";
const CONFIGURATION: &str = "configuration";

pub struct Writer {
    journal: Arc<Journal>,
    roster: watch::Receiver<Arc<Roster>>,
    store: Store,
    reporter: Reporter,
    settings: JournalSettings,
    running: RunningTime,
    /// What the last run could not write.
    inherited: Batch,
    has_inherited: bool,
    next_upkeep: Instant,
    next_idle_save: Instant,
    unsummarised: usize,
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
        let reporter = metrics.stores().reporter(table::SCHEMA.name, "entries");
        Ok(Self {
            up: metrics.add(IntGauge::new("drivegate_journal_up", "Whether the journal is being written"))?,
            written: counter("drivegate_journal_entries_total", "Entries written to the journal")?,
            lost: counter("drivegate_journal_dropped_total", "Entries that found no room while they waited")?,
            counted_lost: 0,
            running: RunningTime::default(),
            inherited: Batch::default(),
            has_inherited: false,
            next_upkeep: Instant::now(),
            next_idle_save: Instant::now(),
            unsummarised: UNSUMMARISED,
            besides: 0,
            roster: hub.watch_roster(),
            store: store.reporting_to(&reporter),
            reporter,
            journal,
            settings,
        })
    }

    /// Writes until the gateway stops. Tells `ready` when the file has been read, or could not be.
    pub fn run(mut self, ready: oneshot::Sender<()>) {
        if let Some(unwritten) = self.store.path().parent().and_then(Unwritten::of) {
            self.inherited = unwritten.read();
            let mut state = self.journal.state.lock();
            state.backlog.continue_after(self.inherited.entries.last().map_or(0, |entry| entry.id));
            state.unwritten = Some(unwritten);
        }
        // A second attempt meets the repaired file, if the first found damage.
        let mut fault = self.open().or_else(|_| self.open()).err();
        self.report(&fault);
        let _ = ready.send(());
        let mut began = Instant::now();
        loop {
            let is_last = self.wait(began, fault.is_some());
            began = Instant::now();
            if is_last {
                self.store.retry_now();
            }
            let mut write = || self.open().and_then(|()| self.commit(is_last));
            fault = write().or_else(|_| write()).err();
            self.report(&fault);
            self.journal.note_losses(is_last);
            if is_last && (fault.is_some() || self.journal.state.lock().backlog.len() == 0) {
                return;
            }
        }
    }

    /// Waits until it is time to commit again. True if the gateway is stopping.
    fn wait(&mut self, last: Instant, has_failed: bool) -> bool {
        let mut state = self.journal.state.lock();
        while !state.file.is_stopping && state.file.damage.is_none() {
            let has_work = state.backlog.len() > 0 || self.unsummarised >= UNSUMMARISED;
            let due = match (has_failed, has_work, state.file.is_due) {
                (true, ..) => last + RETRY + BATCH_TIME,
                (_, true, _) => last + BATCH_TIME,
                (_, _, true) => last + LAZY_TIME,
                _ => self.next_upkeep,
            };
            if due <= Instant::now() {
                break;
            }
            self.journal.work.wait_until(&mut state, due);
        }
        let (damage, is_last) = (state.file.take_damage(), state.file.is_stopping);
        drop(state);
        if let Some(damage) = damage {
            self.store.report_damage_of(damage);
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
        }
        // One note tells of a whole outage.
        if fault.is_none() || state.file.is_stopping {
            self.counted_lost = 0;
            self.reporter.lost(Loss::Waiting, std::mem::take(&mut state.backlog.lost));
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
        let learn = |name: String, saved: Saved| {
            let state = &mut *state.lock();
            if let Some(tracker) = state.trackers.get_mut(&name) {
                return tracker.catch_up(Some(&saved), &mut state.backlog);
            }
            let device = roster.device(&name);
            state.keep_untracked(name, saved);
            device.inspect(|device| state.track(device, |_, _| ()));
        };
        self.inherited.devices.iter().cloned().for_each(|(name, saved)| learn(name, saved));
        let inherited: HashSet<_> = self.inherited.devices.iter().map(|(name, _)| name).collect();
        let (last, running, is_running, configuration) = self.store.read(|sql| {
            table::each_device(sql, |name, saved| {
                if !inherited.contains(&name) {
                    learn(name, saved)
                }
            })?;
            Ok((
                table::last_id(sql)?,
                RunningTime::load(sql)?,
                fact(sql, IS_RUNNING)?,
                fact::<String>(sql, CONFIGURATION)?,
            ))
        })?;
        self.running = self.running.or_later(running);
        (self.next_idle_save, self.unsummarised) = (Instant::now(), UNSUMMARISED);
        self.has_inherited |= !self.inherited.entries.is_empty();
        self.inherited.entries = self.store.read(|sql| lacking(sql, &self.inherited.entries))?;
        let state = &mut *state.lock();
        state.trackers.values_mut().for_each(|tracker| tracker.catch_up(None, &mut state.backlog));
        state.backlog.continue_after(self.inherited.entries.last().map_or(last, |entry| entry.id.max(last)));
        state.last_run = match self
            .inherited
            .entries
            .iter()
            .rev()
            .find_map(|entry| begins_or_ends_a_run(entry))
            .or(is_running)
        {
            Some(true) => LastRun::Crashed,
            Some(false) => LastRun::Stopped,
            None if last == 0 => LastRun::None,
            None => LastRun::Unknown,
        };
        let stored = configuration.and_then(|text| serde_json::from_str(&text).ok());
        if state.file.epoch.is_none()
            && let Some(present) = std::mem::replace(&mut state.configuration, stored)
        {
            state.change_configuration(present, "while the journal could not be read");
        }
        state.file.opened(epoch);
        Ok(())
    }

    /// Commits the entries together with the state that they led to, so a crash can double none.
    fn commit(&mut self, is_last: bool) -> Result<(), Unavailable> {
        let has_new_roster = self.roster.has_changed().unwrap_or(false);
        let is_upkeep = is_last || has_new_roster || self.next_upkeep <= Instant::now();
        let mut state = self.journal.state.lock();
        let last = state.backlog.last;
        let entries = state.backlog.between(0, last);
        if is_upkeep {
            state.trackers.values_mut().for_each(|tracker| tracker.have_usage_saved());
        }
        let forgotten = state.retire(&self.roster.borrow_and_update());
        let (mut memories, mut parameters) = (Vec::new(), Vec::new());
        for (name, tracker) in &mut state.trackers {
            if std::mem::take(&mut tracker.is_memory_unsaved) {
                memories.push((name.clone(), tracker.memory.clone()));
            }
            if std::mem::take(&mut tracker.are_parameters_unsaved) {
                parameters.push((name.clone(), tracker.parameters.clone()));
            }
        }
        let configuration = std::mem::take(&mut state.is_configuration_unsaved)
            .then(|| state.configuration.clone())
            .flatten();
        state.file.is_due = false;
        drop(state);

        let (JournalSettings { max_age, max_size, .. }, running) = (self.settings.clone(), self.running);
        let saves_time = is_last || self.next_idle_save <= Instant::now();
        let summarises = !is_last && self.unsummarised >= UNSUMMARISED;
        let result = self.store.write(|sql| {
            let by_age = if is_upkeep { prune_by_age(sql, max_age, running)? } else { 0 };
            self.inherited.save_devices(sql)?;
            for entry in self.inherited.entries.iter().chain(&entries) {
                table::insert(sql, entry, running.micros())?;
                begins_or_ends_a_run(entry)
                    .map_or(Ok(()), |is_running| set_fact(sql, IS_RUNNING, is_running))?;
            }
            forgotten.iter().try_for_each(|name| table::forget_device(sql, name))?;
            for (name, memory) in &memories {
                table::save_memory(sql, name, &serde_json::to_string(memory).unwrap_or_default())?;
            }
            for (name, parameters) in &parameters {
                table::save_parameters(sql, name, &parameters.to_json())?;
            }
            if let Some(configuration) = &configuration {
                set_fact(sql, CONFIGURATION, serde_json::to_string(configuration).unwrap_or_default())?;
            }
            if saves_time {
                running.save(sql)?;
            }
            let lacks_summaries = summarises && blocks::summarise(sql, SUMMARIES)?;
            Ok((by_age, table::prune_by_size(sql, max_size, &mut self.besides)?, lacks_summaries))
        });

        let mut state = self.journal.state.lock();
        let (by_age, by_size, lacks_summaries) = result.inspect_err(|_| state.mark_unsaved())?;
        self.written.inc_by(entries.len() as u64);
        state.backlog.committed(last);
        if std::mem::take(&mut self.has_inherited) {
            self.inherited = Batch::default();
            state.unwritten.iter().for_each(Unwritten::clear);
        }
        self.reporter.lost(Loss::Age, by_age);
        self.reporter.lost(Loss::Size, by_size);
        self.unsummarised = match lacks_summaries || by_size > 0 {
            true => UNSUMMARISED,
            false => entries.len() + if summarises { 0 } else { self.unsummarised },
        };
        if is_upkeep {
            let has_more = by_age >= table::PRUNED_ROWS as u64 / 2;
            self.next_upkeep = Instant::now() + if has_more { LAZY_TIME } else { UPKEEP_TIME.min(max_age) };
        }
        if saves_time {
            self.next_idle_save = Instant::now() + IDLE_SAVE_TIME;
        }
        Ok(())
    }
}

fn prune_by_age(sql: &Connection, max_age: Duration, running: RunningTime) -> rusqlite::Result<u64> {
    table::prune_by_age(
        sql,
        chrono::Utc::now().timestamp_micros() - micros(max_age),
        running.micros() - micros(max_age),
    )
}

/// True for a start, and false for a stop.
fn begins_or_ends_a_run(entry: &Entry) -> Option<bool> {
    let kind = entry.entry_kind();
    matches!(kind, EntryKind::GatewayStarted | EntryKind::GatewayStopped)
        .then_some(kind == EntryKind::GatewayStarted)
}
