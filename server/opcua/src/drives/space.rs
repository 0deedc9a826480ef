//! The address space: the standard's nodes, which are stored, and ours, which are answered from the
//! profiles and the hub.

use std::sync::Arc;

use drivegate_hub::users::Role;
use drivegate_hub::{Context, Device, Roster};
use drivegate_nodeset::{Handle, Id, Kind, Namespace, Site};
use opcua::types::{DateTime, Identifier, LocalizedText, NodeClass, NodeId, QualifiedName, ReferenceTypeId};
use parking_lot::RwLock;

use super::convert::node_id;
use super::node_store::{Reference, StoredNode};
use super::standard::Standard;
use crate::stack::application::Viewer;

/// The standard's nodes, and those of the present devices.
pub struct Drives {
    pub context: Context,
    pub standard: Standard,
    model: RwLock<Arc<Model>>,
}

impl Drives {
    /// For the server whose ApplicationUri is `uri`.
    pub fn new(context: Context, uri: &str) -> Self {
        Self {
            standard: Standard::new(uri),
            model: RwLock::new(Arc::new(Model::new(context.hub.roster(), 1))),
            context,
        }
    }

    /// The model of the present devices. The first to ask after a reload builds it.
    pub fn model(&self) -> Arc<Model> {
        let model = self.model.read().clone();
        if Arc::ptr_eq(&model.roster, &self.context.hub.roster()) {
            return model;
        }
        let mut model = self.model.write();
        let roster = self.context.hub.roster();
        if !Arc::ptr_eq(&model.roster, &roster) {
            *model = Arc::new(Model::new(roster, model.generation + 1));
        }
        model.clone()
    }

    pub fn view(&self, Viewer { role, japanese }: Viewer) -> View<'_> {
        View { drives: self, model: self.model(), role, japanese }
    }
}

/// Our nodes for one roster. A device has the same index in both.
pub struct Model {
    pub roster: Arc<Roster>,
    pub site: Site,
    /// Counts the rosters.
    pub generation: u64,
    /// When it was made, which is the source time of what only a reload can change.
    pub since: DateTime,
}

impl Model {
    fn new(roster: Arc<Roster>, generation: u64) -> Self {
        Self {
            site: Site::new(&[], roster.devices.iter().map(|device| device.modelled()).collect()),
            roster,
            generation,
            since: DateTime::now(),
        }
    }

    /// The device that a node belongs to.
    pub fn device(&self, handle: Handle<'_>) -> Option<&Arc<Device>> {
        self.roster.devices.get(handle.device()?.0)
    }

    pub fn find(&self, id: &NodeId) -> Option<Handle<'_>> {
        let namespace = Namespace::from_index(id.namespace)?;
        match &id.identifier {
            Identifier::Numeric(number) => self.site.find_number(namespace, *number),
            Identifier::String(path) => self.site.find_path(namespace, path.as_ref()),
            _ => None,
        }
    }
}

/// The address space as one user sees it at one moment.
pub struct View<'a> {
    pub drives: &'a Drives,
    pub model: Arc<Model>,
    pub role: Role,
    pub japanese: bool,
}

/// Any node.
#[derive(Clone, Copy)]
pub enum Node<'a> {
    Own(Handle<'a>),
    Standard(&'a StoredNode),
}

impl From<drivegate_nodeset::Reference> for Reference {
    fn from(reference: drivegate_nodeset::Reference) -> Self {
        Self {
            kind: NodeId::new(0, reference.kind),
            forward: reference.forward,
            target: node_id(reference.target),
        }
    }
}

impl View<'_> {
    pub fn find(&self, id: &NodeId) -> Option<Node<'_>> {
        let standard = || self.drives.standard.nodes.get(id).map(Node::Standard);
        self.model.find(id).map(Node::Own).or_else(standard)
    }

    /// A node's references in both directions, always in the same order.
    pub fn references(&self, node: Node<'_>) -> Vec<Reference> {
        let id = match node {
            Node::Own(handle) => return handle.references().into_iter().map(Reference::from).collect(),
            Node::Standard(node) => node.id(),
        };
        let stored = self.drives.standard.nodes.references(&id);
        // A type does not list its instances, nor a modelling rule the nodes that follow it.
        let is_one_way = |kind: &NodeId| {
            *kind == ReferenceTypeId::HasTypeDefinition || *kind == ReferenceTypeId::HasModellingRule
        };
        let mut references: Vec<_> =
            stored.filter(|reference| reference.forward || !is_one_way(&reference.kind)).collect();
        references.sort_by_key(|reference| reference.target.as_u32());
        if let (0, Some(number)) = (id.namespace, id.as_u32()) {
            references
                .extend(self.model.site.references_from(&Id::ua(number)).into_iter().map(Reference::from));
        }
        references
    }

    /// The type of an object or a variable; otherwise null.
    pub fn type_definition(&self, node: Node<'_>) -> NodeId {
        let nodes = &self.drives.standard.nodes;
        let definition = match node {
            Node::Own(handle) => handle.type_definition().map(node_id),
            Node::Standard(node) => nodes.follow(&node.id(), ReferenceTypeId::HasTypeDefinition, true),
        };
        definition.unwrap_or_default()
    }

    /// Whether a reference of type `kind` is what a client asks for with `wanted`, where null is any.
    pub fn is_wanted(&self, kind: &NodeId, wanted: &NodeId, with_subtypes: bool) -> bool {
        wanted.is_null()
            || kind == wanted
            || with_subtypes && self.drives.standard.nodes.is_subtype_of(kind, wanted)
    }
}

impl Node<'_> {
    pub fn class(self) -> NodeClass {
        match self {
            Self::Standard(node) => node.class,
            Self::Own(handle) if handle.is_device() => NodeClass::Object,
            Self::Own(handle) => match handle.node().kind {
                Kind::Object(_) | Kind::Condition(_) => NodeClass::Object,
                Kind::Variable(_) => NodeClass::Variable,
                Kind::Method(_) => NodeClass::Method,
                Kind::ObjectType { .. } => NodeClass::ObjectType,
                Kind::Enumeration(_) => NodeClass::DataType,
            },
        }
    }

    pub fn browse_name(self) -> QualifiedName {
        match self {
            Self::Standard(node) => node.browse_name(),
            Self::Own(handle) => QualifiedName::new(handle.browse_name().0.index(), handle.browse_name().1),
        }
    }

    pub fn display_name(self, japanese: bool) -> LocalizedText {
        match self {
            Self::Standard(node) => node.display_name(),
            Self::Own(handle) => match &handle.node().japanese {
                Some(name) if japanese => LocalizedText::new("ja", name),
                _ => LocalizedText::new("en", handle.browse_name().1),
            },
        }
    }
}
