//! The journal as the hub and the interfaces use it: what they tell it, and the state that it keeps.

use std::sync::{Arc, Weak};

use drivegate_core::text::quote;
use drivegate_core::{PointId, Verdict};
use drivegate_nodeset::ConditionKind;
use parking_lot::{Condvar, Mutex};
use tokio::sync::Notify;

use super::backlog::Backlog;
use super::entry::{Condition, Entry, EntryId, Kind, TEXT_CHARACTERS, clipped, condition_name};
use super::state::JournalState;
use super::tracker::Tracker;
use super::values::Values;
use crate::device::{Device, Listener};
use crate::hub::Hub;
use crate::request::{Audit, Caller, Source};
use crate::samples::Presence;
use crate::store::{Reader, Unavailable};
use crate::users::Role;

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
    pub(super) hub: Weak<Hub>,
    pub(super) state: Mutex<JournalState>,
    /// Wakes the writer.
    pub(super) work: Condvar,
    /// Starts the ticks.
    pub(super) ticks_wanted: Notify,
    pub(super) reader: Reader,
}

impl Journal {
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

    pub(super) fn record_command(
        &self,
        device: &str,
        caller: &Caller,
        what: &str,
        verdict: Verdict,
        message: &str,
    ) {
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
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut JournalState) -> T) -> T {
        let mut state = self.state.lock();
        let (last, was_due) = (state.backlog.last, state.file.is_due);
        let result = change(&mut state);
        let newest = state.backlog.last;
        if state.file.fault.is_some() {
            state.backlog.announce(newest);
        }
        if newest != last || state.file.is_due != was_due {
            self.work.notify_one();
            self.ticks_wanted.notify_one();
        }
        result
    }

    pub(super) fn observe(
        &self,
        device: &Device,
        is_new: bool,
        work: impl FnOnce(&mut Tracker, &mut Backlog),
    ) {
        let (kept, is_in_doubt) = self.change(|state| {
            state.track(device, |tracker, backlog| {
                work(tracker, backlog);
                (tracker.kept(is_new), tracker.is_in_doubt())
            })
        });
        if is_in_doubt {
            self.ticks_wanted.notify_one();
        }
        // This calls the listeners, so the lock must be free.
        if !kept.is_empty() {
            device.keep(&kept);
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
