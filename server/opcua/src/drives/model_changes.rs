//! What clients are told when a reload adds or removes a drive, or gives it another profile (OPC 10000-3, 9.32).

use std::collections::BTreeMap;
use std::sync::Arc;

use drivegate_core::Profile;
use drivegate_hub::Roster;
use drivegate_nodeset::{DEVICE_SET, DEVICE_TYPE};
use opcua::types::{
    ExtensionObject, ModelChangeStructureDataType, ModelChangeStructureVerbMask as Verb, NodeId,
    ObjectTypeId, Variant,
};

use super::convert::{device_node, node_id};
use crate::stack::event::{Event, Subject};

fn profiles(roster: &Roster) -> BTreeMap<&str, &Arc<Profile>> {
    roster.devices.iter().map(|device| (device.name(), device.profile())).collect()
}

pub fn events(old: &Roster, new: &Roster) -> Vec<Event> {
    let (old, new) = (profiles(old), profiles(new));
    let change = |affected, affected_type, verb: Verb| {
        ExtensionObject::new(ModelChangeStructureDataType { affected, affected_type, verb: verb as u8 })
    };
    let mut changes = Vec::new();
    for (these, those, verb, of_set) in [
        (&old, &new, Verb::NodeDeleted, Verb::ReferenceDeleted),
        (&new, &old, Verb::NodeAdded, Verb::ReferenceAdded),
    ] {
        let before = changes.len();
        let differing = these.iter().filter(|(name, profile)| {
            those.get(*name).is_none_or(|other| !Arc::ptr_eq(other, profile) && other != *profile)
        });
        changes
            .extend(differing.map(|(name, _)| change(device_node(name, None), node_id(DEVICE_TYPE), verb)));
        if changes.len() > before {
            changes.push(change(node_id(DEVICE_SET), NodeId::from(ObjectTypeId::BaseObjectType), of_set));
        }
    }
    if changes.is_empty() {
        return Vec::new();
    }
    let (changes, message) = (Variant::from(changes), "The devices have changed");
    let fields = Box::new(move |path: &str| if path == "Changes" { changes.clone() } else { Variant::Empty });
    vec![
        Event::of_server(ObjectTypeId::GeneralModelChangeEventType, Subject::Other(fields), message),
        // Otherwise a client would go on showing the alarms of a device that is gone.
        Event::about_subscription(ObjectTypeId::RefreshRequiredEventType, message),
    ]
}
