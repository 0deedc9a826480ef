//! Nodes that are stored, with their references: the standard's own, as `build.rs` has packed them.

use std::collections::{BTreeMap, BTreeSet};
use std::iter::{from_fn, successors};

use opcua::types::{
    AttributeId, BinaryDecodable, LocalizedText, NodeClass, NodeId, QualifiedName, ReferenceTypeId, Variant,
};

use crate::stack::decoding;

static NODES: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/nodes"));
static REFERENCES: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/references"));

/// A namespace, and a number in it.
type Key = (u16, u32);

/// A reference, seen from one of its ends.
pub struct Reference {
    pub kind: NodeId,
    pub forward: bool,
    pub target: NodeId,
}

pub struct StoredNode {
    key: Key,
    pub class: NodeClass,
    packed: &'static [u8],
    /// Those that this server has set, the latest last.
    own: Vec<(AttributeId, Variant)>,
}

pub struct NodeStore {
    nodes: BTreeMap<Key, StoredNode>,
    /// Each from both ends: this end, whether it leads away from it, the other end, and its type.
    references: BTreeSet<(Key, bool, Key, u32)>,
}

fn key(id: &NodeId) -> Option<Key> {
    Some((id.namespace, id.as_u32()?))
}

fn take_number(bytes: &mut &[u8]) -> Option<u32> {
    Some(u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?))
}

fn take_string<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = take_number(bytes)? as usize;
    bytes.split_off(..length)
}

fn both_ends(source: Key, kind: u32, target: Key) -> [(Key, bool, Key, u32); 2] {
    [(source, true, target, kind), (target, false, source, kind)]
}

impl StoredNode {
    pub fn id(&self) -> NodeId {
        NodeId::new(self.key.0, self.key.1)
    }

    /// `None` for an attribute that it lacks.
    pub fn attribute(&self, wanted: AttributeId) -> Option<Variant> {
        if let Some((_, value)) = self.own.iter().rfind(|(id, _)| *id == wanted) {
            return Some(value.clone());
        }
        let mut rest = self.packed;
        let mut packed = from_fn(|| take_number(&mut rest).zip(take_string(&mut rest)));
        let (_, mut bytes) = packed.find(|(id, _)| *id == wanted as u32)?;
        Variant::decode(&mut bytes, &decoding::own_context()).ok()
    }

    pub fn browse_name(&self) -> QualifiedName {
        match self.attribute(AttributeId::BrowseName) {
            Some(Variant::QualifiedName(name)) => *name,
            _ => QualifiedName::null(),
        }
    }

    pub fn display_name(&self) -> LocalizedText {
        match self.attribute(AttributeId::DisplayName) {
            Some(Variant::LocalizedText(name)) => *name,
            _ => LocalizedText::null(),
        }
    }
}

impl NodeStore {
    /// Namespace 0.
    pub fn core() -> Self {
        let (mut nodes, mut references) = (NODES, REFERENCES);
        let nodes = from_fn(|| {
            let key = (0, take_number(&mut nodes)?);
            let class = NodeClass::try_from(take_number(&mut nodes)? as i32).ok()?;
            Some((key, StoredNode { key, class, packed: take_string(&mut nodes)?, own: Vec::new() }))
        });
        let mut next = || take_number(&mut references);
        let references = from_fn(|| Some(both_ends((0, next()?), next()?, (0, next()?))));
        Self { nodes: nodes.collect(), references: references.flatten().collect() }
    }

    pub fn get(&self, id: &NodeId) -> Option<&StoredNode> {
        self.nodes.get(&key(id)?)
    }

    /// A node's references: the inverse ones and then the forward ones, each by their other ends.
    pub fn references(&self, id: &NodeId) -> impl Iterator<Item = Reference> + use<'_> {
        let all = |end| {
            self.references.range((end, false, (0, 0), 0)..=(end, true, (u16::MAX, u32::MAX), u32::MAX))
        };
        key(id).into_iter().flat_map(all).map(|&(_, forward, (namespace, number), kind)| Reference {
            kind: NodeId::new(0, kind),
            forward,
            target: NodeId::new(namespace, number),
        })
    }

    /// The other end of a node's first reference of this type and direction.
    pub fn follow(&self, id: &NodeId, kind: ReferenceTypeId, forward: bool) -> Option<NodeId> {
        let end = key(id)?;
        let from = self.references.range((end, forward, (0, 0), 0)..);
        let mut own = from.take_while(|found| (found.0, found.1) == (end, forward));
        own.find(|found| found.3 == kind as u32)
            .map(|&(_, _, (namespace, number), _)| NodeId::new(namespace, number))
    }

    /// A type is a subtype of itself.
    pub fn is_subtype_of(&self, kind: &NodeId, ancestor: &NodeId) -> bool {
        successors(Some(kind.clone()), |kind| self.follow(kind, ReferenceTypeId::HasSubtype, false))
            .any(|kind| kind == *ancestor)
    }

    /// Adds a node whose id is a number. It has no attributes yet but its id, its class and its names.
    pub fn add(&mut self, id: &NodeId, class: NodeClass, name: QualifiedName) {
        let own = vec![
            (AttributeId::NodeId, id.clone().into()),
            (AttributeId::NodeClass, (class as i32).into()),
            (AttributeId::DisplayName, LocalizedText::from(name.name.as_ref()).into()),
            (AttributeId::BrowseName, name.into()),
        ];
        self.nodes.extend(key(id).map(|key| (key, StoredNode { key, class, packed: &[], own })));
    }

    pub fn set(&mut self, id: &NodeId, attribute: AttributeId, value: impl Into<Variant>) {
        if let Some(node) = key(id).and_then(|key| self.nodes.get_mut(&key)) {
            node.own.push((attribute, value.into()));
        }
    }

    pub fn link(&mut self, source: impl Into<NodeId>, kind: ReferenceTypeId, target: impl Into<NodeId>) {
        if let Some((source, target)) = key(&source.into()).zip(key(&target.into())) {
            self.references.extend(both_ends(source, kind as u32, target));
        }
    }

    /// Removes these nodes, and the references to and from them.
    pub fn remove(&mut self, ids: &[NodeId]) {
        let gone: BTreeSet<_> = ids.iter().filter_map(key).collect();
        self.nodes.retain(|key, _| !gone.contains(key));
        self.references.retain(|(one, _, other, _)| !gone.contains(one) && !gone.contains(other));
    }
}

#[cfg(test)]
mod tests {
    use opcua::types::{ObjectId, ObjectTypeId};

    use super::*;

    #[test]
    fn every_packed_attribute_can_be_read() {
        let store = NodeStore::core();
        let sizes = store.nodes.values().map(|node| 12 + node.packed.len());
        assert_eq!(sizes.sum::<usize>(), NODES.len(), "no node is left out");
        for node in store.nodes.values() {
            let mut rest = node.packed;
            while let Some((id, _)) = take_number(&mut rest).zip(take_string(&mut rest)) {
                assert!(node.attribute(AttributeId::from_u32(id).unwrap()).is_some(), "{} {id}", node.id());
            }
        }
        assert_eq!(store.get(&ObjectId::Server.into()).unwrap().browse_name(), "Server".into());
        let [alarm, event] =
            [ObjectTypeId::AlarmConditionType, ObjectTypeId::BaseEventType].map(NodeId::from);
        assert!(store.is_subtype_of(&alarm, &event) && !store.is_subtype_of(&event, &alarm));
    }
}
