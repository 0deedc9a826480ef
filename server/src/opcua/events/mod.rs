//! Alarms and Conditions (OPC 10000-9), and other events. Each is an entry of the journal, which also keeps
//! the conditions' state.

mod event;
mod filter;

use std::sync::Arc;

use drivegate_nodeset::ConditionKind;
use opcua::types::{ByteString, DateTime, ObjectTypeId, StatusCode, Variant};

pub use self::event::Event;
use self::event::{State, Subject};
pub use self::filter::Filter;
use super::Server;
use super::services::Asker;
use super::space::View;
use crate::journal::{AcknowledgeError, Condition, Entry, EntryId};

/// An EventId is the id of its entry, so it means the same after a restart.
fn event_id(entry: EntryId) -> ByteString {
    entry.to_be_bytes().as_slice().into()
}

impl From<&Entry> for Event {
    fn from(entry: &Entry) -> Self {
        let (subject, message) = match entry.transition {
            Some(transition) => {
                let comment =
                    if entry.kind == crate::journal::Kind::Acknowledged { &entry.detail } else { "" };
                let (kind, active, acknowledged) =
                    (transition.condition, transition.active, transition.acknowledged);
                (
                    Subject::Condition(State { kind, active, acknowledged, comment: comment.into() }),
                    entry.text.clone(),
                )
            }
            None => (Subject::Entry(entry.kind.as_str()), entry.summary()),
        };
        Self {
            id: event_id(entry.id),
            subject,
            device: entry.device.clone(),
            time: entry.time.into(),
            message,
            severity: entry.severity,
            code: entry.code,
            user: entry.user.clone(),
        }
    }
}

/// The event that left a condition as it is.
fn latest(device: &str, kind: ConditionKind, condition: Condition) -> Event {
    let time = condition.time().map_or_else(DateTime::null, Into::into);
    let Condition { active, acknowledged, comment, code, text, severity, user, last_entry, .. } = condition;
    let subject = Subject::Condition(State { kind, active, acknowledged, comment });
    Event {
        id: event_id(last_entry),
        subject,
        device: device.into(),
        time,
        message: text,
        severity,
        code,
        user,
    }
}

impl View<'_> {
    /// One of the variables of a device's condition.
    pub fn condition_field(&self, device: &str, kind: ConditionKind, path: &str) -> Variant {
        latest(device, kind, self.server.context.journal.condition(device, kind)).field(path)
    }
}

/// Hands every new entry to the subscriptions.
pub fn spread(server: Arc<Server>) -> impl Future<Output = ()> {
    let (mut feed, mut rosters) = (server.context.journal.feed(), server.context.hub.watch_roster());
    let mut roster = rosters.borrow_and_update().clone();
    async move {
        loop {
            let event = tokio::select! {
                entry = feed.next() => Event::from(&*entry),
                Ok(()) = rosters.changed() => {
                    let old = std::mem::replace(&mut roster, rosters.borrow_and_update().clone());
                    let names = |roster: &crate::hub::Roster| {
                        roster.devices.iter().map(|device| device.name().to_owned()).collect::<Vec<_>>()
                    };
                    if names(&old) == names(&roster) {
                        continue;
                    }
                    // Otherwise a client would go on showing the alarms of a device that is gone.
                    Event::about_subscription(ObjectTypeId::RefreshRequiredEventType, "The devices have changed")
                }
            };
            let event = Arc::new(event);
            for session in server.sessions.all() {
                session.publisher.lock().notify(&session.view(&server), &event);
            }
            tokio::task::coop::consume_budget().await;
        }
    }
}

/// The events of a ConditionRefresh: each condition that is active or unacknowledged, between two marks.
pub fn refresh(view: &View<'_>) -> Vec<Event> {
    let mut events = vec![Event::about_subscription(ObjectTypeId::RefreshStartEventType, "A refresh begins")];
    for device in &view.model.roster.devices {
        for kind in ConditionKind::ALL {
            let condition = view.server.context.journal.condition(device.name(), kind);
            events.extend(condition.is_retained().then(|| latest(device.name(), kind, condition)));
        }
    }
    events.push(Event::about_subscription(ObjectTypeId::RefreshEndEventType, "The refresh has ended"));
    events
}

/// The Acknowledge method. It sends nothing to the drive.
pub fn acknowledge(
    asker: &Asker<'_>,
    device: &str,
    kind: ConditionKind,
    inputs: &[Variant],
) -> Result<(), StatusCode> {
    let (id, comment) = match inputs {
        [Variant::ByteString(id), Variant::LocalizedText(comment)] => (id, comment.text.as_ref()),
        [Variant::ByteString(id), Variant::String(comment)] => (id, comment.as_ref()),
        [Variant::ByteString(id), Variant::Empty] => (id, ""),
        [] | [_] => return Err(StatusCode::BadArgumentsMissing),
        [_, _] => return Err(StatusCode::BadTypeMismatch),
        _ => return Err(StatusCode::BadTooManyArguments),
    };
    // No entry has a negative id.
    let seen = id.as_ref().try_into().map_or(-1, EntryId::from_be_bytes);
    let acknowledged =
        asker.server.context.journal.acknowledge(&asker.caller(), device, kind, Some(seen), comment);
    acknowledged.map_err(|error| match error {
        AcknowledgeError::Denied => StatusCode::BadUserAccessDenied,
        AcknowledgeError::UnknownDevice => StatusCode::BadNodeIdUnknown,
        AcknowledgeError::UnknownEntry => StatusCode::BadEventIdUnknown,
        AcknowledgeError::AlreadyAcknowledged => StatusCode::BadConditionBranchAlreadyAcked,
        AcknowledgeError::LongComment => StatusCode::BadInvalidArgument,
    })
}
