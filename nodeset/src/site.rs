//! The roots of a gateway's address space, and the search for a node.

use std::collections::HashMap;
use std::sync::Arc;

use drivegate_core::{Profile, Setup};

use crate::drive::{DRIVE_TYPE, drive_type, profile_tree};
use crate::names::pascal_case;
use crate::{Handle, Id, Key, Namespace, Reference, Source, Tree, condition, di, ua};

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
pub struct Root {
    pub id: Id,
    pub parent: Id,
    pub tree: Arc<Tree>,
    /// The profile of a device or of a profile's type.
    pub profile: Option<Arc<Profile>>,
    /// A device's index.
    pub device: Option<usize>,
}

/// The DI subset, our types, and a site's devices.
#[derive(Debug)]
pub struct Site {
    roots: Vec<Root>,
    pub(crate) devices: Vec<Device>,
    types: HashMap<String, usize>,
    instances: HashMap<String, usize>,
    numbered: HashMap<u32, (usize, usize)>,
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

    pub(crate) fn handle<'a>(&'a self, root: &'a Root, index: usize) -> Option<Handle<'a>> {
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
