//! The journal's entries and conditions as events, and the value of each of their fields.

use drivegate_hub::journal::{Condition, Entry, EntryId, Kind};
use drivegate_nodeset::{ALARM_TYPE, ConditionKind, Id, JOURNAL_EVENT_TYPE};
use opcua::types::{ByteString, DateTime, NodeId, ObjectTypeId, StatusCode, Variant};

use super::convert::{device_node, node_id};
use crate::stack::event::{Event, Subject};
use crate::stack::values::english;

/// An EventId is the id of its entry, so it means the same after a restart.
fn event_id(entry: EntryId) -> ByteString {
    entry.to_be_bytes().as_slice().into()
}

fn source(device: &str) -> Option<(NodeId, String)> {
    (!device.is_empty()).then(|| (device_node(device, None), device.into()))
}

pub fn event_of(entry: &Entry) -> Event {
    let Entry { id, code, severity, kind, .. } = *entry;
    let (time, user) = (entry.time.into(), entry.user.clone());
    if let Some(transition) = entry.transition {
        let comment = if kind == Kind::Acknowledged { entry.detail.clone() } else { String::new() };
        let (kind, active, acknowledged) = (transition.condition, transition.active, transition.acknowledged);
        let device = entry.device.clone();
        return ConditionState { device, kind, active, acknowledged, comment, user, code, severity, time }
            .event(id, entry.text.clone());
    }
    let fields = move |path: &str| match path {
        "Code" => code.into(),
        "Kind" => kind.as_str().into(),
        "User" => user.as_str().into(),
        _ => Variant::Empty,
    };
    Event {
        id: event_id(id),
        subject: Subject::Other(Box::new(fields)),
        event_type: node_id(Id::model(JOURNAL_EVENT_TYPE)),
        standard_type: ObjectTypeId::BaseEventType,
        source: source(&entry.device),
        message: entry.summary(),
        time,
        severity,
    }
}

/// The event that left a condition as it is.
pub fn latest(device: &str, kind: ConditionKind, condition: Condition) -> Event {
    let (device, time) = (device.into(), condition.time().map_or_else(DateTime::null, Into::into));
    let Condition { active, acknowledged, comment, code, text, severity, user, last_entry, .. } = condition;
    ConditionState { device, kind, active, acknowledged, comment, user, code, severity, time }
        .event(last_entry, text)
}

/// The state in which an event leaves a condition.
struct ConditionState {
    device: String,
    kind: ConditionKind,
    active: bool,
    acknowledged: bool,
    comment: String,
    user: String,
    code: i64,
    severity: u16,
    time: DateTime,
}

impl ConditionState {
    fn event(self, entry: EntryId, message: String) -> Event {
        Event {
            id: event_id(entry),
            event_type: node_id(Id::model(ALARM_TYPE)),
            standard_type: ObjectTypeId::AlarmConditionType,
            source: source(&self.device),
            time: self.time,
            severity: self.severity,
            message,
            subject: Subject::Condition(Box::new(move |path| self.field(path))),
        }
    }

    /// Those of ConditionType, AcknowledgeableConditionType and AlarmConditionType (OPC 10000-9, 5.5.2, 5.7.2, 5.8.2).
    fn field(&self, path: &str) -> Variant {
        let either = |flag, yes, no| english(if flag { yes } else { no }).into();
        let (class, class_name) = match self.kind {
            ConditionKind::Communication => (ObjectTypeId::SystemConditionClassType, "System"),
            ConditionKind::Alarm | ConditionKind::Warning => {
                (ObjectTypeId::ProcessConditionClassType, "Process")
            }
        };
        match path {
            "" => device_node(&self.device, Some(self.kind.path())).into(),
            "ConditionName" => self.kind.name().into(),
            "ConditionClassId" => NodeId::from(class).into(),
            "ConditionClassName" => english(class_name).into(),
            "Code" => self.code.into(),
            "BranchId" | "InputNode" => NodeId::null().into(),
            "Retain" => (self.active || !self.acknowledged).into(),
            "EnabledState" => english("Enabled").into(),
            "EnabledState/Id" => true.into(),
            "ActiveState" => either(self.active, "Active", "Inactive"),
            "ActiveState/Id" => self.active.into(),
            "AckedState" => either(self.acknowledged, "Acknowledged", "Unacknowledged"),
            "AckedState/Id" => self.acknowledged.into(),
            "SuppressedOrShelved" => false.into(),
            "Quality" => StatusCode::Good.into(),
            "LastSeverity" => self.severity.into(),
            "Comment" => english(&self.comment).into(),
            "ClientUserId" => self.user.as_str().into(),
            "Quality/SourceTimestamp" | "LastSeverity/SourceTimestamp" | "Comment/SourceTimestamp" => {
                self.time.into()
            }
            _ => Variant::Empty,
        }
    }
}
