//! The journal of alarms, commands and changes, the state of each device's conditions, and the history of
//! values. `docs/journal.md` describes what is kept.
//!
//! Entries are made in memory, on the thread that has the news. Only the writers' threads wait for the disk.

mod backlog;
mod entry;
mod layout;
mod parameters;
mod past;
mod query;
mod reading;
mod state;
mod table;
#[cfg(test)]
mod tests;
mod tracker;
mod values;
mod writer;

use std::sync::{Arc, Weak};
use std::time::Duration;

use drivegate_core::text::quote;
use drivegate_core::{PointId, Verdict};
pub use drivegate_nodeset::ConditionKind;
use parking_lot::{Condvar, Mutex};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::backlog::Backlog;
pub use self::entry::{Condition, Entry, EntryId, Kind, Transition, condition_name, condition_named};
use self::entry::{TEXT_CHARACTERS, clipped};
pub use self::query::{PAGE_ROWS, Query, Span};
pub use self::reading::{Feed, Page};
use self::state::State;
use self::tracker::Tracker;
pub use self::values::{PastValue, ValuePage, ValueQuery, Values};
use self::writer::Writer;
use crate::config::Config;
use crate::hub::{Audit, Caller, Device, Hub, Listener, Presence, Source};
use crate::store::{self, Reader, Store, Unavailable};
use crate::users::Role;

/// How often unfinished business is looked at, while there is any.
const TICK: Duration = Duration::from_millis(250);
/// For how many ticks an entry waits for a slow disk before readers get it anyway.
const PATIENCE_TICKS: usize = 3;

/// Why a condition was not acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it all")]
pub enum AcknowledgeError {
    #[error("acknowledging needs the role operator")]
    Denied,
    #[error("there is no such device")]
    UnknownDevice,
    #[error("that entry is not of the condition's latest occurrence")]
    UnknownEntry,
    #[error("it is acknowledged already")]
    AlreadyAcknowledged,
    #[error("a comment has at most {TEXT_CHARACTERS} characters")]
    LongComment,
}

/// The journal.
pub struct Journal {
    /// The history of status values.
    pub values: Arc<Values>,
    hub: Weak<Hub>,
    state: Mutex<State>,
    /// Wakes the writer.
    work: Condvar,
    /// Starts the ticks.
    business: Notify,
    reader: Reader,
}

impl Journal {
    /// Reads what was known before, and listens to the hub. No fault of the disk makes this fail.
    pub async fn start(
        hub: &Arc<Hub>,
        config: &Config,
        stopping: &CancellationToken,
        tasks: &TaskTracker,
    ) -> anyhow::Result<Arc<Self>> {
        let store = Store::new(&config.data_dir, &table::SCHEMA);
        let journal = Arc::new(Self {
            values: Values::start(hub, config, stopping, tasks).await?,
            hub: Arc::downgrade(hub),
            state: Mutex::new(State::new()),
            work: Condvar::new(),
            business: Notify::new(),
            reader: Reader::new(store.path().into()),
        });
        let writer = Writer::new(journal.clone(), store, config.journal.clone(), hub)?;
        store::spawn_and_wait(table::SCHEMA.name, tasks, |ready| writer.run(ready)).await?;
        hub.listen(journal.clone());
        journal.welcome(&hub.roster().devices);
        tasks.spawn(journal.clone().attend(hub.clone(), stopping.clone()));
        Ok(journal)
    }

    /// The id up to which entries can be read. Every later entry has a greater one.
    pub fn last_id(&self) -> EntryId {
        self.state.lock().backlog.announced
    }

    /// Why entries are not reaching the disk, if they are not.
    pub fn fault(&self) -> Option<Unavailable> {
        self.state.lock().file.fault.clone()
    }

    /// The present state of a device's condition. It can be a moment ahead of a [`Feed`].
    pub fn condition(&self, device: &str, kind: ConditionKind) -> Condition {
        let state = self.state.lock();
        let tracker = state.trackers.get(device);
        tracker.map_or_else(
            || Condition::quiet(kind),
            |tracker| tracker.memory.conditions[kind as usize].clone(),
        )
    }

    /// Acknowledges a condition, and sends nothing to the drive. `seen` is the entry that the caller saw,
    /// so that a newer alarm is not acknowledged unseen.
    pub fn acknowledge(
        &self,
        caller: &Caller,
        device: &str,
        kind: ConditionKind,
        seen: Option<EntryId>,
        comment: &str,
    ) -> Result<(), AcknowledgeError> {
        let device = self.hub.upgrade().and_then(|hub| hub.device(device));
        if caller.role < Role::Operator {
            if let Some(device) = device {
                let what = format!("acknowledge({})", condition_name(kind));
                self.record_command(
                    device.name(),
                    caller,
                    &what,
                    Verdict::Denied,
                    &AcknowledgeError::Denied.to_string(),
                );
            }
            return Err(AcknowledgeError::Denied);
        }
        let device = device.ok_or(AcknowledgeError::UnknownDevice)?;
        if comment.chars().count() > TEXT_CHARACTERS {
            return Err(AcknowledgeError::LongComment);
        }
        self.change(|state| {
            state.track(&device, |tracker, backlog| {
                let condition = &tracker.memory.conditions[kind as usize];
                if seen.is_some_and(|id| !(condition.raised_by..=condition.last_entry).contains(&id)) {
                    return Err(AcknowledgeError::UnknownEntry);
                }
                if condition.acknowledged {
                    return Err(AcknowledgeError::AlreadyAcknowledged);
                }
                tracker.acknowledge(kind, caller, comment, backlog);
                Ok(())
            })
        })
    }

    /// Journals a failed login. `detail` is the cause and the client's address, as far as they are known.
    pub fn record_failed_login(&self, source: Source, user: &str, detail: &str) {
        let entry = Entry {
            user: clipped(user),
            source: source.as_str().into(),
            detail: clipped(detail),
            ..Entry::new("", Kind::LoginFailed, &format!("Failed login as {}", quote(user)))
        };
        self.change(|state| state.backlog.push(entry));
    }

    fn record_command(&self, device: &str, caller: &Caller, what: &str, verdict: Verdict, message: &str) {
        let entry = Entry {
            user: clipped(&caller.user),
            source: caller.source.as_str().into(),
            result: verdict.as_str().into(),
            detail: clipped(message),
            ..Entry::new(device, Kind::Command, what)
        };
        self.change(|state| state.backlog.push(entry));
    }

    /// Changes the state, and wakes whoever has work because of it.
    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        let (last, was_due) = (state.backlog.last, state.file.is_due);
        let result = change(&mut state);
        let newest = state.backlog.last;
        if state.file.fault.is_some() {
            state.backlog.announce(newest);
        }
        if newest != last || state.file.is_due != was_due {
            self.work.notify_one();
            self.business.notify_one();
        }
        result
    }

    fn observe(&self, device: &Device, is_new: bool, work: impl FnOnce(&mut Tracker, &mut Backlog)) {
        let (kept, is_in_doubt) = self.change(|state| {
            state.track(device, |tracker, backlog| {
                work(tracker, backlog);
                (tracker.kept(is_new), tracker.is_in_doubt())
            })
        });
        if is_in_doubt {
            self.business.notify_one();
        }
        // This calls the listeners, so the lock must be free.
        if !kept.is_empty() {
            device.keep(&kept);
        }
    }

    fn welcome(&self, devices: &[Arc<Device>]) {
        // One that has connected has been given its points on its line's thread, and must not get older ones.
        for device in devices.iter().filter(|device| device.presence() == Presence::Unknown) {
            self.observe(device, true, |_, _| ());
        }
    }

    async fn attend(self: Arc<Self>, hub: Arc<Hub>, stopping: CancellationToken) {
        let mut roster = hub.watch_roster();
        let welcoming = async {
            while roster.changed().await.is_ok() {
                self.welcome(&hub.roster().devices);
                // The writer lets go of the devices that have left.
                self.change(|state| state.file.is_due = true);
            }
        };
        stopping.run_until_cancelled(futures::future::join(welcoming, self.tick(&hub))).await;
        self.state.lock().file.is_stopping = true;
        self.work.notify_one();
    }

    /// Ends doubts, and keeps a disk that hangs from holding up live alarms.
    async fn tick(&self, hub: &Hub) {
        let mut newest_at_ticks = [0; PATIENCE_TICKS];
        loop {
            tokio::time::sleep(TICK).await;
            let roster = hub.roster();
            let has_business = self.change(|state| {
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
            if !has_business {
                self.business.notified().await;
            }
        }
    }
}

impl Listener for Journal {
    fn changed(&self, device: &Device, points: &[PointId]) {
        self.observe(device, false, |tracker, backlog| tracker.changed(device, points, backlog));
    }

    fn presence(&self, device: &Device, presence: &Presence) {
        if !device.is_closing() {
            self.observe(device, true, |tracker, backlog| tracker.presence(presence, backlog));
        }
    }

    fn commanded(&self, audit: &Audit) {
        self.record_command(
            &audit.device,
            &audit.caller,
            &audit.what,
            audit.outcome.verdict,
            &audit.outcome.message,
        );
    }
}
