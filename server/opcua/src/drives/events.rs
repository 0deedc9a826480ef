//! Alarms and Conditions (OPC 10000-9), and other events. Each is an entry of the journal, which also keeps
//! the conditions' state.

use drivegate_hub::journal::{AcknowledgeError, EntryId};
use drivegate_nodeset::ConditionKind;
use opcua::types::{ObjectTypeId, StatusCode, Variant};

use super::client::DriveClient;
use super::event_fields::{event_of, latest};
use super::space::{Drives, View};
use crate::stack::event::Event;
use crate::stack::services::Stack;

impl View<'_> {
    /// One of the variables of a device's condition.
    pub fn condition_field(&self, device: &str, kind: ConditionKind, path: &str) -> Variant {
        latest(device, kind, self.drives.context.journal.condition(device, kind)).field(path)
    }
}

/// Hands every new entry to the subscriptions.
pub fn spread(stack: Stack, drives: &Drives) -> impl Future<Output = ()> + use<> {
    let (mut feed, mut rosters) = (drives.context.journal.feed(), drives.context.hub.watch_roster());
    let mut roster = rosters.borrow_and_update().clone();
    async move {
        loop {
            let event = tokio::select! {
                entry = feed.next() => event_of(&entry),
                Ok(()) = rosters.changed() => {
                    let old = std::mem::replace(&mut roster, rosters.borrow_and_update().clone());
                    let names = |roster: &drivegate_hub::Roster| {
                        roster.devices.iter().map(|device| device.name().to_owned()).collect::<Vec<_>>()
                    };
                    if names(&old) == names(&roster) {
                        continue;
                    }
                    // Otherwise a client would go on showing the alarms of a device that is gone.
                    Event::about_subscription(ObjectTypeId::RefreshRequiredEventType, "The devices have changed")
                }
            };
            stack.sessions.notify(&stack.server, event);
            tokio::task::coop::consume_budget().await;
        }
    }
}

/// The events of a ConditionRefresh: each condition that is active or unacknowledged, between two marks.
pub fn refresh(view: &View<'_>) -> Vec<Event> {
    let mut events = vec![Event::about_subscription(ObjectTypeId::RefreshStartEventType, "A refresh begins")];
    for device in &view.model.roster.devices {
        for kind in ConditionKind::ALL {
            let condition = view.drives.context.journal.condition(device.name(), kind);
            events.extend(condition.is_retained().then(|| latest(device.name(), kind, condition)));
        }
    }
    events.push(Event::about_subscription(ObjectTypeId::RefreshEndEventType, "The refresh has ended"));
    events
}

/// The Acknowledge method. It sends nothing to the drive.
pub fn acknowledge(
    client: &DriveClient<'_>,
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
        client.drives.context.journal.acknowledge(&client.caller(), device, kind, Some(seen), comment);
    acknowledged.map_err(|error| match error {
        AcknowledgeError::Denied => StatusCode::BadUserAccessDenied,
        AcknowledgeError::UnknownDevice => StatusCode::BadNodeIdUnknown,
        AcknowledgeError::UnknownEntry => StatusCode::BadEventIdUnknown,
        AcknowledgeError::AlreadyAcknowledged => StatusCode::BadConditionBranchAlreadyAcked,
        AcknowledgeError::LongComment => StatusCode::BadInvalidArgument,
    })
}
