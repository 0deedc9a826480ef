//! An event, and the value of each of its fields.

use drivegate_nodeset::{ALARM_TYPE, ConditionKind, Id, JOURNAL_EVENT_TYPE};
use opcua::types::{ByteString, DateTime, NodeId, ObjectId, ObjectTypeId, StatusCode, Variant};

use crate::opcua::convert::{device_node, english, node_id};

/// The state in which an event leaves a condition.
pub struct State {
    pub kind: ConditionKind,
    pub active: bool,
    pub acknowledged: bool,
    pub comment: String,
}

/// What an event is about.
pub enum Subject {
    Condition(State),
    /// Any other entry of the journal, of this kind.
    Entry(&'static str),
    /// The subscription itself. Such an event passes every filter.
    Subscription(ObjectTypeId),
}

pub struct Event {
    pub id: ByteString,
    pub subject: Subject,
    /// Empty for the gateway's own events.
    pub device: String,
    pub time: DateTime,
    pub message: String,
    pub severity: u16,
    pub code: i64,
    pub user: String,
}

impl Event {
    pub fn about_subscription(event_type: ObjectTypeId, message: &str) -> Self {
        Self {
            id: opcua::crypto::random::byte_string(16),
            subject: Subject::Subscription(event_type),
            device: String::new(),
            time: DateTime::now(),
            message: message.into(),
            severity: 1,
            code: 0,
            user: String::new(),
        }
    }

    /// Stands in for the events that a full queue has lost.
    pub fn overflow() -> Self {
        Self::about_subscription(
            ObjectTypeId::EventQueueOverflowEventType,
            "Events were lost: the queue was full",
        )
    }

    pub fn is_condition(&self) -> bool {
        matches!(self.subject, Subject::Condition(_))
    }

    pub fn is_about_subscription(&self) -> bool {
        matches!(self.subject, Subject::Subscription(_))
    }

    /// Whether a client that subscribes at `notifier` gets it.
    pub fn is_seen_from(&self, notifier: &NodeId) -> bool {
        self.is_about_subscription() || *notifier == ObjectId::Server || *notifier == self.source()
    }

    fn source(&self) -> NodeId {
        if self.device.is_empty() { ObjectId::Server.into() } else { device_node(&self.device, None) }
    }

    /// Its type, and the nearest of the standard's types that this is or descends from.
    pub fn types(&self) -> (NodeId, NodeId) {
        match self.subject {
            Subject::Condition(_) => {
                (node_id(Id::model(ALARM_TYPE)), ObjectTypeId::AlarmConditionType.into())
            }
            Subject::Entry(_) => (node_id(Id::model(JOURNAL_EVENT_TYPE)), ObjectTypeId::BaseEventType.into()),
            Subject::Subscription(standard) => (standard.into(), standard.into()),
        }
    }

    /// The field at a browse path such as `AckedState/Id`; null if it has none. The empty path is ConditionId.
    pub fn field(&self, path: &str) -> Variant {
        match (path, &self.subject) {
            ("EventId", _) => self.id.clone().into(),
            ("EventType", _) => self.types().0.into(),
            ("SourceNode", _) => self.source().into(),
            ("SourceName", _) => if self.device.is_empty() { "Server" } else { &self.device }.into(),
            ("Time" | "ReceiveTime", _) => self.time.into(),
            ("Message", _) => english(&self.message).into(),
            ("Severity", _) => self.severity.into(),
            ("Code", Subject::Condition(_) | Subject::Entry(_)) => self.code.into(),
            ("Kind", &Subject::Entry(kind)) => kind.into(),
            ("User", Subject::Entry(_)) => self.user.as_str().into(),
            (_, Subject::Condition(state)) => self.condition_field(path, state),
            _ => Variant::Empty,
        }
    }

    fn condition_field(&self, path: &str, state: &State) -> Variant {
        let either = |flag, yes, no| english(if flag { yes } else { no }).into();
        let (class, class_name) = match state.kind {
            ConditionKind::Communication => (ObjectTypeId::SystemConditionClassType, "System"),
            ConditionKind::Alarm | ConditionKind::Warning => {
                (ObjectTypeId::ProcessConditionClassType, "Process")
            }
        };
        match path {
            "" => device_node(&self.device, Some(state.kind.path())).into(),
            "ConditionName" => state.kind.name().into(),
            "ConditionClassId" => NodeId::from(class).into(),
            "ConditionClassName" => english(class_name).into(),
            "BranchId" | "InputNode" => NodeId::null().into(),
            "Retain" => (state.active || !state.acknowledged).into(),
            "EnabledState" => english("Enabled").into(),
            "EnabledState/Id" => true.into(),
            "ActiveState" => either(state.active, "Active", "Inactive"),
            "ActiveState/Id" => state.active.into(),
            "AckedState" => either(state.acknowledged, "Acknowledged", "Unacknowledged"),
            "AckedState/Id" => state.acknowledged.into(),
            "SuppressedOrShelved" => false.into(),
            "Quality" => StatusCode::Good.into(),
            "LastSeverity" => self.severity.into(),
            "Comment" => english(&state.comment).into(),
            "ClientUserId" => self.user.as_str().into(),
            "Quality/SourceTimestamp" | "LastSeverity/SourceTimestamp" | "Comment/SourceTimestamp" => {
                self.time.into()
            }
            _ => Variant::Empty,
        }
    }
}
