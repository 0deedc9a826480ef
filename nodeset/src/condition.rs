//! A drive's three conditions, and the types of its events.

use crate::id::{Id, Namespace};
use crate::node::{Action, ConditionKind, Kind, Node, Parameter, Source, Tree};
use crate::ua::{self, CONDITION_VARIABLE_TYPE, PROPERTY_TYPE, TWO_STATE_VARIABLE_TYPE};

/// The type of every condition: an AlarmConditionType with a `Code`.
pub const ALARM_TYPE: &str = "DriveAlarmType";
/// The type of every journal entry that is not a condition's.
pub const JOURNAL_EVENT_TYPE: &str = "JournalEventType";

/// AlarmConditionType's mandatory variables, inherited ones included: browse path, variable type, data type.
const FIELDS: &[(&str, u32, u32)] = &[
    ("EventId", PROPERTY_TYPE, ua::BYTE_STRING),
    ("EventType", PROPERTY_TYPE, ua::NODE_ID),
    ("SourceNode", PROPERTY_TYPE, ua::NODE_ID),
    ("SourceName", PROPERTY_TYPE, ua::STRING),
    ("Time", PROPERTY_TYPE, ua::UTC_TIME),
    ("ReceiveTime", PROPERTY_TYPE, ua::UTC_TIME),
    ("Message", PROPERTY_TYPE, ua::LOCALIZED_TEXT),
    ("Severity", PROPERTY_TYPE, ua::UINT16),
    ("ConditionClassId", PROPERTY_TYPE, ua::NODE_ID),
    ("ConditionClassName", PROPERTY_TYPE, ua::LOCALIZED_TEXT),
    ("ConditionName", PROPERTY_TYPE, ua::STRING),
    ("BranchId", PROPERTY_TYPE, ua::NODE_ID),
    ("Retain", PROPERTY_TYPE, ua::BOOLEAN),
    ("ClientUserId", PROPERTY_TYPE, ua::STRING),
    ("InputNode", PROPERTY_TYPE, ua::NODE_ID),
    ("SuppressedOrShelved", PROPERTY_TYPE, ua::BOOLEAN),
    ("EnabledState", TWO_STATE_VARIABLE_TYPE, ua::LOCALIZED_TEXT),
    ("EnabledState/Id", PROPERTY_TYPE, ua::BOOLEAN),
    ("AckedState", TWO_STATE_VARIABLE_TYPE, ua::LOCALIZED_TEXT),
    ("AckedState/Id", PROPERTY_TYPE, ua::BOOLEAN),
    ("ActiveState", TWO_STATE_VARIABLE_TYPE, ua::LOCALIZED_TEXT),
    ("ActiveState/Id", PROPERTY_TYPE, ua::BOOLEAN),
    ("Quality", CONDITION_VARIABLE_TYPE, ua::STATUS_CODE),
    ("Quality/SourceTimestamp", PROPERTY_TYPE, ua::UTC_TIME),
    ("LastSeverity", CONDITION_VARIABLE_TYPE, ua::UINT16),
    ("LastSeverity/SourceTimestamp", PROPERTY_TYPE, ua::UTC_TIME),
    ("Comment", CONDITION_VARIABLE_TYPE, ua::LOCALIZED_TEXT),
    ("Comment/SourceTimestamp", PROPERTY_TYPE, ua::UTC_TIME),
];

/// Each event type: its id, its supertype, and its tree.
pub fn event_types() -> Vec<(Id, Id, Tree)> {
    let root = |name, description: &str| {
        Tree::new(
            Node::new(Namespace::Model, name, Kind::ObjectType { is_abstract: false }).described(description),
        )
    };
    let mut alarm = root(ALARM_TYPE, "A drive's alarm, warning or loss of communication.");
    alarm.add_named(0, code(Source::Declaration));

    let mut entry = root(JOURNAL_EVENT_TYPE, "An entry of the gateway's journal.");
    entry.add_named(0, code(Source::Declaration));
    for (name, description) in
        [("Kind", "What happened, such as command."), ("User", "Who did it, if anyone.")]
    {
        let kind = Kind::property(ua::STRING, Source::Declaration);
        entry.add_named(0, Node::new(Namespace::Model, name, kind).described(description));
    }
    vec![
        (Id::model(ALARM_TYPE), Id::ua(ua::ALARM_CONDITION_TYPE), alarm),
        (Id::model(JOURNAL_EVENT_TYPE), Id::ua(ua::BASE_EVENT_TYPE), entry),
    ]
}

fn code(source: Source) -> Node {
    Node::new(Namespace::Model, "Code", Kind::property(ua::INT64, source))
        .described("The drive's own number for an alarm or a warning; otherwise 0.")
}

/// Adds the three conditions below the root.
pub fn add_conditions(tree: &mut Tree) {
    for kind in ConditionKind::ALL {
        let (japanese, description) = match kind {
            ConditionKind::Alarm => ("アラーム状態", "Active while the drive has an alarm."),
            ConditionKind::Warning => ("警告状態", "Active while the drive has a warning."),
            ConditionKind::Communication => ("通信異常状態", "Active while the drive does not answer."),
        };
        let node = Node::new(Namespace::Model, &format!("{}Condition", kind.name()), Kind::Condition(kind));
        let node = Node { japanese: Some(japanese.into()), ..node.described(description) };
        let condition = tree.add(0, kind.path(), node);

        let mut owner = condition;
        for &(path, definition, data_type) in FIELDS {
            let variable = Kind::variable(definition, data_type, Source::Condition(kind, path));
            match path.split_once('/') {
                Some((_, name)) => drop(tree.add_named(owner, Node::new(Namespace::Ua, name, variable))),
                None => owner = tree.add_named(condition, Node::new(Namespace::Ua, path, variable)),
            }
        }
        tree.add_named(condition, code(Source::Condition(kind, "Code")));

        for (name, action, takes_comment) in [
            ("Acknowledge", Action::Acknowledge(kind), true),
            ("AddComment", Action::Unsupported, true),
            ("Enable", Action::Unsupported, false),
            ("Disable", Action::Unsupported, false),
        ] {
            let method = tree.add_named(condition, Node::new(Namespace::Ua, name, Kind::Method(action)));
            if takes_comment {
                tree.add_parameters(method, "InputArguments", comment_parameters());
            }
        }
    }
}

fn comment_parameters() -> Vec<Parameter> {
    [
        ("EventId", ua::BYTE_STRING, "The event that was seen"),
        ("Comment", ua::LOCALIZED_TEXT, "For the journal"),
    ]
    .map(|(name, data_type, description)| Parameter {
        name: name.into(),
        data_type,
        description: description.into(),
    })
    .into()
}
