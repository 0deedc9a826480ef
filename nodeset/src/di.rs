//! The few nodes of the Devices companion specification (OPC 10000-100) that the model stands on.

use drivegate_core::Profile;

use crate::id::{Id, Namespace};
use crate::node::{Constant, Kind, Node, Plate, Source, Tree, Variable};
use crate::ua;

/// The version of DI that the subset is taken from.
pub const DI_VERSION: &str = "1.04.0";
/// When that version was published.
pub const DI_PUBLISHED: &str = "2022-11-03T00:00:00Z";

/// The object that holds every device.
pub const DEVICE_SET: Id = Id::di(5001);
/// The supertype of every device's type.
pub const DEVICE_TYPE: Id = Id::di(1002);
pub const FUNCTIONAL_GROUP_TYPE: Id = Id::di(1005);
const TOPOLOGY_ELEMENT_TYPE: Id = Id::di(1001);
const COMPONENT_TYPE: Id = Id::di(15063);
const HEALTH_ENUMERATION: Id = Id::di(6244);

const HEALTH_NAMES: &[&str] = &["NORMAL", "FAILURE", "CHECK_FUNCTION", "OFF_SPEC", "MAINTENANCE_REQUIRED"];

/// DeviceType's mandatory properties.
const NAMEPLATE: [(&str, u32, u32); 8] = [
    ("Manufacturer", 6003, ua::LOCALIZED_TEXT),
    ("Model", 6004, ua::LOCALIZED_TEXT),
    ("SerialNumber", 6001, ua::STRING),
    ("HardwareRevision", 6008, ua::STRING),
    ("SoftwareRevision", 6007, ua::STRING),
    ("DeviceRevision", 6006, ua::STRING),
    ("DeviceManual", 6005, ua::STRING),
    ("RevisionCounter", 6002, ua::INT32),
];

/// The values of DeviceHealth that a drive can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    /// It answers, with no alarm or warning.
    Normal = 0,
    /// It has an alarm, or is silent.
    Failure = 1,
    /// It has a warning.
    OffSpec = 3,
}

/// Each root of the subset: its id, its parent, and its tree.
pub fn subset() -> Vec<(Id, Id, Tree)> {
    let root = |name, kind| Tree::new(Node::new(Namespace::Di, name, kind));
    let object_type = |name, is_abstract| root(name, Kind::ObjectType { is_abstract });

    let mut device_type = object_type("DeviceType", true);
    for (name, number, data_type) in NAMEPLATE {
        let node = Node::new(Namespace::Di, name, Kind::property(data_type, Source::Declaration));
        device_type.add_named(0, Node { number: Some(number), ..node });
    }
    device_type.add_named(0, Node { number: Some(6208), optional: true, ..health(Source::Declaration) });

    let mut enumeration = root("DeviceHealthEnumeration", Kind::Enumeration(HEALTH_NAMES));
    let names = Kind::property(ua::LOCALIZED_TEXT, Source::Constant(Constant::EnumStrings(HEALTH_NAMES)));
    enumeration.add_named(0, Node { number: Some(6450), ..Node::new(Namespace::Ua, "EnumStrings", names) });

    vec![
        (
            DEVICE_SET,
            Id::ua(ua::OBJECTS_FOLDER),
            root("DeviceSet", Kind::Object(Id::ua(ua::BASE_OBJECT_TYPE))),
        ),
        (HEALTH_ENUMERATION, Id::ua(ua::ENUMERATION), enumeration),
        (TOPOLOGY_ELEMENT_TYPE, Id::ua(ua::BASE_OBJECT_TYPE), object_type("TopologyElementType", true)),
        (COMPONENT_TYPE, TOPOLOGY_ELEMENT_TYPE, object_type("ComponentType", true)),
        (DEVICE_TYPE, COMPONENT_TYPE, device_type),
        (FUNCTIONAL_GROUP_TYPE, Id::ua(ua::FOLDER_TYPE), object_type("FunctionalGroupType", false)),
    ]
}

/// DeviceHealth.
pub fn health(source: Source) -> Node {
    let variable =
        Variable { definition: ua::BASE_DATA_VARIABLE_TYPE, data_type: HEALTH_ENUMERATION, source };
    Node::new(Namespace::Di, "DeviceHealth", Kind::Variable(variable))
}

/// Adds the nameplate. DI asks for empty text, or -1, where a device has nothing to tell.
pub fn add_nameplate(tree: &mut Tree, profile: &Profile) {
    let plate = &profile.nameplate;
    for (name, _, data_type) in NAMEPLATE {
        let (path, fallback) = match name {
            "Manufacturer" => (&None, profile.manufacturer.as_str()),
            "Model" => (&plate.model, profile.title.as_str()),
            "SerialNumber" => (&plate.serial_number, ""),
            "HardwareRevision" => (&plate.hardware_revision, ""),
            "SoftwareRevision" => (&plate.software_revision, ""),
            _ => (&None, ""),
        };
        let source = match (path.as_deref().and_then(|path| profile.by_path(path)), data_type) {
            (Some(point), _) => Source::Plate(Plate { point, fallback: fallback.into() }),
            (None, ua::INT32) => Source::Constant(Constant::Int32(-1)),
            (None, ua::STRING) => Source::Constant(Constant::String(fallback.into())),
            (None, _) => Source::Constant(Constant::Text(fallback.into())),
        };
        tree.add_named(0, Node::new(Namespace::Di, name, Kind::property(data_type, source)));
    }
}
