//! What the journal holds in memory. It is under one lock, which is never held while the disk is used.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, Weak};
use std::time::Instant;

use super::backlog::Backlog;
use super::entry::Entry;
use super::layout::Layout;
use super::tracker::{Saved, Tracker};
use super::unwritten::Unwritten;
use crate::device::Device;
use crate::roster::Roster;
use crate::store::Status;

/// The most devices that are remembered after they have left the configuration.
pub const DEPARTED: usize = 256;

/// How the run before this one ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LastRun {
    None,
    Stopped,
    Crashed,
    Unknown,
}

/// The settings by section and key, as text.
pub type Outline = BTreeMap<String, BTreeMap<String, String>>;

pub struct JournalState {
    pub backlog: Backlog,
    pub trackers: HashMap<String, Tracker>,
    /// What the file has of devices that are not tracked, oldest first.
    saved: Vec<(String, Saved)>,
    layouts: Vec<Weak<Layout>>,
    pub file: Status,
    pub last_run: LastRun,
    /// The configuration that was last journalled.
    pub configuration: Option<Outline>,
    pub is_configuration_unsaved: bool,
    /// For each device whose jog is held: the entry that stands for it, and its latest call.
    pub jogs: HashMap<String, (Arc<Entry>, Instant)>,
    pub unwritten: Option<Unwritten>,
}

impl JournalState {
    pub fn new() -> Self {
        Self {
            backlog: Backlog::new(),
            trackers: HashMap::new(),
            saved: Vec::new(),
            layouts: Vec::new(),
            file: Status::default(),
            last_run: LastRun::Unknown,
            configuration: None,
            is_configuration_unsaved: false,
            jogs: HashMap::new(),
            unwritten: None,
        }
    }

    /// Gives `work` the device's tracker, which is made or remade if need be.
    pub fn track<T>(&mut self, device: &Device, work: impl FnOnce(&mut Tracker, &mut Backlog) -> T) -> T {
        let name = device.name();
        let is_current = |layout: &Arc<Layout>| Arc::ptr_eq(&layout.profile, device.profile());
        if let Some(tracker) = self.trackers.get_mut(name).filter(|tracker| is_current(tracker.layout())) {
            let result = work(tracker, &mut self.backlog);
            self.file.is_due |= tracker.is_unsaved();
            return result;
        }
        self.layouts.retain(|layout| layout.strong_count() > 0);
        let layout = self.layouts.iter().filter_map(Weak::upgrade).find(is_current).unwrap_or_else(|| {
            let layout = Arc::new(Layout::new(device.profile()));
            self.layouts.push(Arc::downgrade(&layout));
            layout
        });
        let former = self.trackers.remove(name);
        let saved = former.as_ref().map(Tracker::saved).or(self.take_saved(name));
        let mut tracker =
            Tracker::new(name, layout, saved.or(self.file.epoch.map(|_| Saved::default())).as_ref());
        if former.is_some() {
            (tracker.is_memory_unsaved, tracker.are_parameters_unsaved) = (true, true);
        }
        self.trackers.insert(name.into(), tracker);
        self.track(device, work)
    }

    /// Keeps the rows of a device that is not tracked.
    pub fn keep_untracked(&mut self, name: String, saved: Saved) {
        self.take_saved(&name);
        self.saved.push((name, saved));
    }

    fn take_saved(&mut self, name: &str) -> Option<Saved> {
        let place = self.saved.iter().position(|(other, _)| other == name)?;
        Some(self.saved.remove(place).1)
    }

    /// Stops tracking the devices that have left, once they are on disk. Returns those that are forgotten.
    pub fn retire(&mut self, roster: &Roster) -> Vec<String> {
        let present: HashSet<_> = roster.devices.iter().map(|device| device.name()).collect();
        let retired =
            self.trackers.extract_if(|name, tracker| !present.contains(&**name) && !tracker.is_unsaved());
        self.saved.extend(retired.map(|(name, tracker)| (name, tracker.saved())));
        let surplus = ..self.saved.len().saturating_sub(DEPARTED);
        self.saved.extract_if(surplus, |(name, _)| !present.contains(&**name)).map(|(name, _)| name).collect()
    }

    /// Has everything written again.
    pub fn mark_unsaved(&mut self) {
        (self.file.is_due, self.is_configuration_unsaved) = (true, true);
        for tracker in self.trackers.values_mut() {
            (tracker.is_memory_unsaved, tracker.are_parameters_unsaved) = (true, true);
        }
    }
}
