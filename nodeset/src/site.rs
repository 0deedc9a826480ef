//! The roots of a gateway's address space, and nodes seen through them.

use std::collections::HashMap;
use std::sync::Arc;

use drivegate_core::{Class, PointId, Profile, Range, Setup};

use crate::drive::{DRIVE_TYPE, drive_type, profile_tree};
use crate::names::pascal_case;
use crate::{ALARM_TYPE, Action, Id, Key, Kind, Namespace, Node, Source, Tree, condition, di, ua};

/// What the model needs to know of a device.
#[derive(Clone, Debug)]
pub struct Device {
    /// Its name, which has no `/`.
    pub name: String,
    /// Its profile, `allow` and `limits`.
    pub setup: Setup,
    /// Whether its status values are kept for HistoryRead.
    pub history: bool,
}

/// A tree with a place in the address space.
#[derive(Debug)]
struct Root {
    id: Id,
    parent: Id,
    tree: Arc<Tree>,
    /// The profile of a device or of a profile's type.
    profile: Option<Arc<Profile>>,
    /// A device's index.
    device: Option<usize>,
}

/// The DI subset, our types, and a site's devices.
#[derive(Debug)]
pub struct Site {
    roots: Vec<Root>,
    devices: Vec<Device>,
    types: HashMap<String, usize>,
    instances: HashMap<String, usize>,
    numbered: HashMap<u32, (usize, usize)>,
}

/// A reference, seen from one of its ends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reference {
    /// The standard node of its type.
    pub kind: u32,
    /// Whether it leads away from this end.
    pub forward: bool,
    /// Its other end.
    pub target: Id,
}

impl Site {
    /// The model of `devices`, with a type for each of their profiles and for each of `profiles`.
    pub fn new(profiles: &[Arc<Profile>], devices: Vec<Device>) -> Self {
        let mut site = Self {
            roots: Vec::new(),
            devices: Vec::new(),
            types: HashMap::new(),
            instances: HashMap::new(),
            numbered: HashMap::new(),
        };
        let drive = (Id::model(DRIVE_TYPE), di::DEVICE_TYPE, drive_type());
        for (id, parent, tree) in di::subset().into_iter().chain(condition::event_types()).chain([drive]) {
            site.add(Root { id, parent, tree: Arc::new(tree), profile: None, device: None });
        }
        for profile in profiles {
            site.tree_of(profile);
        }
        for (index, device) in devices.iter().enumerate() {
            let tree = site.tree_of(&device.setup.profile);
            site.add(Root {
                id: Id { namespace: Namespace::Devices, key: Key::Path(device.name.clone()) },
                parent: di::DEVICE_SET,
                tree,
                profile: Some(device.setup.profile.clone()),
                device: Some(index),
            });
        }
        Self { devices, ..site }
    }

    fn add(&mut self, root: Root) {
        let index = self.roots.len();
        match (&root.id.key, root.device) {
            (Key::Path(name), None) => drop(self.types.insert(name.clone(), index)),
            (Key::Path(name), Some(_)) => drop(self.instances.insert(name.clone(), index)),
            (Key::Number(number), _) => {
                for (place, node) in root.tree.nodes.iter().enumerate() {
                    self.numbered.insert(node.number.unwrap_or(*number), (index, place));
                }
            }
        }
        self.roots.push(root);
    }

    /// The tree of the profile's type, which is added if it is new.
    fn tree_of(&mut self, profile: &Arc<Profile>) -> Arc<Tree> {
        let same = |known: &Arc<Profile>| Arc::ptr_eq(known, profile) || known == profile;
        if let Some(root) = self.roots.iter().find(|root| root.profile.as_ref().is_some_and(same)) {
            return root.tree.clone();
        }
        // Users' profiles can share a name with each other, or with one of our types.
        let stem = pascal_case(&profile.name);
        let mut name = format!("{stem}Type");
        for copy in 2.. {
            if !self.types.contains_key(&name) {
                break;
            }
            name = format!("{stem}_{copy}Type");
        }
        let tree = Arc::new(profile_tree(profile, &name));
        self.add(Root {
            id: Id::model(&name),
            parent: Id::model(DRIVE_TYPE),
            tree: tree.clone(),
            profile: Some(profile.clone()),
            device: None,
        });
        tree
    }

    /// The node with this id.
    pub fn find(&self, id: &Id) -> Option<Handle<'_>> {
        match &id.key {
            Key::Number(number) => self.find_number(id.namespace, *number),
            Key::Path(path) => self.find_path(id.namespace, path),
        }
    }

    /// The node with this numeric id.
    pub fn find_number(&self, namespace: Namespace, number: u32) -> Option<Handle<'_>> {
        let &(root, index) = self.numbered.get(&number).filter(|_| namespace == Namespace::Di)?;
        self.handle(&self.roots[root], index)
    }

    /// The node with this string id. The manual's ref can stand for a point's path.
    pub fn find_path(&self, namespace: Namespace, id: &str) -> Option<Handle<'_>> {
        let roots = match namespace {
            Namespace::Devices => &self.instances,
            Namespace::Model => &self.types,
            Namespace::Ua | Namespace::Di => return None,
        };
        let Some((name, path)) = id.split_once('/') else {
            return self.handle(&self.roots[*roots.get(id)?], 0);
        };
        let root = &self.roots[*roots.get(name)?];
        let by_reference = || {
            let profile = root.profile.as_ref()?;
            root.tree.find(&profile.points[profile.find(path)?].path)
        };
        self.handle(root, root.tree.find(path).or_else(by_reference)?)
    }

    fn handle<'a>(&'a self, root: &'a Root, index: usize) -> Option<Handle<'a>> {
        let handle = Handle { site: self, root, index };
        match handle.source() {
            Some(&Source::Range(point)) => handle.range(point).map(|_| handle),
            _ => Some(handle),
        }
    }

    /// Every node, each after its parent and its type.
    pub fn nodes(&self) -> impl Iterator<Item = Handle<'_>> {
        self.roots
            .iter()
            .flat_map(|root| (0..root.tree.nodes.len()).filter_map(|index| self.handle(root, index)))
    }

    /// Every type, with its supertype.
    pub fn types(&self) -> impl Iterator<Item = (Handle<'_>, &Id)> {
        let roots = self.roots.iter().map(|root| (Handle { site: self, root, index: 0 }, &root.parent));
        roots.filter(|(handle, _)| handle.is_type())
    }

    /// The references that lead from `parent`, which may be a standard node, to the roots that hang from it.
    pub fn references_from(&self, parent: &Id) -> Vec<Reference> {
        let is_server = *parent == Id::ua(ua::SERVER);
        let references = self.roots.iter().filter_map(|root| {
            let kind = match root.device {
                Some(_) if is_server => ua::HAS_NOTIFIER,
                _ if root.parent == *parent => Handle { site: self, root, index: 0 }.parent_reference(),
                _ => return None,
            };
            Some(Reference { kind, forward: true, target: root.id.clone() })
        });
        references.collect()
    }
}

/// One node of a site.
#[derive(Clone, Copy, Debug)]
pub struct Handle<'a> {
    site: &'a Site,
    root: &'a Root,
    index: usize,
}

impl<'a> Handle<'a> {
    /// What it shares with the same node of its profile's type and other devices.
    pub fn node(self) -> &'a Node {
        &self.root.tree.nodes[self.index]
    }

    /// Its id.
    pub fn id(self) -> Id {
        let node = self.node();
        let key = match (node.number, &self.root.id.key) {
            (Some(number), _) => Key::Number(number),
            (None, Key::Path(root)) if self.index > 0 => Key::Path(format!("{root}/{}", node.path)),
            (None, key) => key.clone(),
        };
        Id { namespace: self.root.id.namespace, key }
    }

    /// The namespace of its id.
    pub fn namespace(self) -> Namespace {
        self.root.id.namespace
    }

    /// The device that it belongs to, with its index among those given to [`Site::new`].
    pub fn device(self) -> Option<(usize, &'a Device)> {
        self.root.device.map(|index| (index, &self.site.devices[index]))
    }

    /// Whether it is a device's own object. Its [`Self::node`] is then its type's.
    pub fn is_device(self) -> bool {
        self.index == 0 && self.root.device.is_some()
    }

    /// Whether it is an object type or a data type.
    pub fn is_type(self) -> bool {
        !self.is_device() && matches!(self.node().kind, Kind::ObjectType { .. } | Kind::Enumeration(_))
    }

    /// Its browse name.
    pub fn browse_name(self) -> (Namespace, &'a str) {
        match self.device() {
            Some((_, device)) if self.index == 0 => (Namespace::Devices, &device.name),
            _ => (self.node().namespace, &self.node().name),
        }
    }

    /// The type of an object or a variable.
    pub fn type_definition(self) -> Option<Id> {
        match &self.node().kind {
            _ if self.is_device() => Some(Id::model(&self.node().name)),
            Kind::Object(definition) => Some(definition.clone()),
            Kind::Condition(_) => Some(Id::model(ALARM_TYPE)),
            Kind::Variable(variable) => Some(Id::ua(variable.definition)),
            Kind::Method(_) | Kind::ObjectType { .. } | Kind::Enumeration(_) => None,
        }
    }

    /// Where a variable's value comes from.
    pub fn source(self) -> Option<&'a Source> {
        match &self.node().kind {
            Kind::Variable(variable) => Some(&variable.source),
            _ => None,
        }
    }

    /// A point's range, narrowed or supplied by the device's `limits`.
    pub fn range(self, point: PointId) -> Option<Range> {
        match self.device() {
            Some((_, device)) => device.setup.range(point),
            None => self.root.profile.as_ref()?.points.get(point)?.range,
        }
    }

    /// The class of a write to it or of a call of it; `None` when it changes nothing on the drive.
    pub fn class(self) -> Option<Class> {
        let profile = self.root.profile.as_ref()?;
        match (&self.node().kind, self.source()) {
            (_, Some(&Source::Point(point))) => profile.points[point].access,
            (&Kind::Method(Action::Command(command)), _) | (_, Some(&Source::CommandTag(command))) => {
                profile.commands[command].access
            }
            _ => None,
        }
    }

    fn is_allowed(self) -> bool {
        self.class()
            .is_none_or(|class| self.device().is_none_or(|(_, device)| device.setup.allow.contains(&class)))
    }

    /// A variable's AccessLevel. On a device it follows `allow`, `limits` and `history`.
    pub fn access_level(self) -> u8 {
        let bit = |bit: u8, set: bool| if set { bit } else { 0 };
        let point_of = |id: PointId| self.root.profile.as_ref().map(|profile| &profile.points[id]);
        match self.source() {
            Some(Source::CommandTag(_)) => ua::CURRENT_READ | bit(ua::CURRENT_WRITE, self.is_allowed()),
            Some(&Source::ValueName(id)) => {
                bit(ua::CURRENT_READ, point_of(id).is_some_and(|point| point.is_readable()))
            }
            Some(&Source::Point(id)) => point_of(id).map_or(0, |point| {
                let device = self.device().map(|(_, device)| device);
                let unbounded = device.is_some_and(|device| device.setup.lacks_range(id));
                let kept =
                    point.is_status() && point.is_readable() && device.is_some_and(|device| device.history);
                bit(ua::CURRENT_READ, point.is_readable())
                    | bit(ua::CURRENT_WRITE, point.access.is_some() && self.is_allowed() && !unbounded)
                    | bit(ua::HISTORY_READ, kept)
            }),
            _ => ua::CURRENT_READ,
        }
    }

    /// A method's Executable.
    pub fn is_executable(self) -> bool {
        self.is_allowed() && self.node().kind != Kind::Method(Action::Unsupported)
    }

    /// The node that it hangs from.
    pub fn parent(self) -> Id {
        match self.index {
            0 => self.root.parent.clone(),
            _ => Self { index: self.node().parent, ..self }.id(),
        }
    }

    fn parent_reference(self) -> u32 {
        match self.index {
            0 if self.is_type() => ua::HAS_SUBTYPE,
            0 if !self.is_device() => ua::ORGANIZES,
            _ => self.node().reference(),
        }
    }

    /// Its references in both directions, the one from its parent first.
    pub fn references(self) -> Vec<Reference> {
        let forward = |kind, target| Reference { kind, forward: true, target };
        let inverse = |kind, target| Reference { kind, forward: false, target };
        let (node, root) = (self.node(), Self { index: 0, ..self });
        let mut references = vec![inverse(self.parent_reference(), self.parent())];
        references.extend(self.type_definition().map(|target| forward(ua::HAS_TYPE_DEFINITION, target)));
        if self.index > 0 && root.is_type() && !matches!(root.node().kind, Kind::Enumeration(_)) {
            let rule = if node.optional { ua::OPTIONAL } else { ua::MANDATORY };
            references.push(forward(ua::HAS_MODELLING_RULE, Id::ua(rule)));
        }
        if matches!(node.kind, Kind::Condition(_)) {
            references.push(inverse(ua::HAS_CONDITION, root.id()));
        }
        for child in node.children.iter().filter_map(|&index| self.site.handle(self.root, index)) {
            references.push(forward(child.node().reference(), child.id()));
            if matches!(child.node().kind, Kind::Condition(_)) {
                references.push(forward(ua::HAS_CONDITION, child.id()));
            }
        }
        if self.is_device() {
            references.push(inverse(ua::HAS_NOTIFIER, Id::ua(ua::SERVER)));
        } else if self.index == 0 {
            references.extend(self.site.references_from(&self.root.id));
        }
        references
    }
}
