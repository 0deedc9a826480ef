//! The entries about the gateway itself: its starts and stops, its configuration, and what its stores have lost.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use super::entry::{Entry, TEXT_CHARACTERS};
use super::kind::{EntryKind, Kind};
use super::recording::Journal;
use super::state::{JournalState, LastRun, Outline};

/// Begins a value that is only a digest: it shows that there was a change, but not what the change was.
pub const DIGEST: &str = "#";

fn own_entry(kind: EntryKind, text: &str) -> Entry {
    Entry { severity: 100, ..Entry::new("", Kind::Notice, text).of_kind(kind) }
}

impl Journal {
    /// Journals that this version has started, and how the last run ended.
    pub fn record_start(&self, version: &str) {
        self.change(|state| {
            let (detail, code, severity) = match state.last_run {
                LastRun::None => ("this is its first run", 0, 100),
                LastRun::Stopped => ("the last run ended with an orderly stop", 0, 100),
                LastRun::Crashed => ("the last run ended in a crash or a power cut", 1, 500),
                LastRun::Unknown => ("how the last run ended is not known", 0, 100),
            };
            let entry = own_entry(EntryKind::GatewayStarted, &format!("drivegate {version} started"));
            state.backlog.push(Entry { detail: detail.into(), code, severity, ..entry });
        });
    }

    /// Journals an orderly stop.
    pub fn record_stop(&self) {
        self.change(|state| state.backlog.push(own_entry(EntryKind::GatewayStopped, "drivegate stopped")));
    }

    /// Journals something that the gateway has done of its own accord.
    pub fn record_notice(&self, text: &str) {
        self.change(|state| state.backlog.push(Entry::new("", Kind::Notice, text)));
    }

    /// Journals how the configuration that now runs differs from the last, also from that of the last run.
    /// Returns those changes.
    pub fn record_configuration(&self, new: Outline, occasion: &str) -> Vec<String> {
        self.change(|state| state.change_configuration(new, occasion))
    }

    /// Journals the stores' losses that are due, or `all`. Says when more will be.
    pub(super) fn note_losses(&self, all: bool) -> Option<Instant> {
        let (notes, next) = self.stores.take_notes(all);
        for note in notes {
            self.change(|state| state.backlog.push(Entry::new("", Kind::EntriesLost, &note)));
        }
        next
    }
}

impl JournalState {
    pub fn change_configuration(&mut self, new: Outline, occasion: &str) -> Vec<String> {
        let changes = self.configuration.as_ref().map(|old| changes(old, &new)).unwrap_or_default();
        let mut texts: Vec<String> = Vec::new();
        for change in &changes {
            match texts.last_mut().filter(|text| text.len() + change.len() + 2 <= TEXT_CHARACTERS) {
                Some(text) => *text += &format!("; {change}"),
                None => texts.push(change.clone()),
            }
        }
        for text in texts {
            self.backlog
                .push(Entry { detail: occasion.into(), ..own_entry(EntryKind::ConfigChanged, &text) });
        }
        self.is_configuration_unsaved |= self.configuration.as_ref() != Some(&new);
        self.file.is_due |= self.is_configuration_unsaved;
        self.configuration = Some(new);
        changes
    }
}

/// How two configurations differ, in words.
fn changes(old: &Outline, new: &Outline) -> Vec<String> {
    let sections: BTreeSet<_> = old.keys().chain(new.keys()).collect();
    let of_section = |name: &String| match (old.get(name), new.get(name)) {
        (Some(old), Some(new)) => changed_keys(name, old, new),
        (None, _) => vec![format!("{name} added")],
        (_, None) => vec![format!("{name} removed")],
    };
    sections.into_iter().flat_map(of_section).collect()
}

/// A key that only one side has comes from another release, and is no change.
fn changed_keys(
    section: &str,
    old: &BTreeMap<String, String>,
    new: &BTreeMap<String, String>,
) -> Vec<String> {
    let change = |(key, new): (&String, &String)| {
        let old = old.get(key).filter(|old| *old != new)?;
        let values = if [old, new].iter().any(|value| value.starts_with(DIGEST)) {
            String::new()
        } else {
            format!(" from {old} to {new}")
        };
        Some(format!("{section}.{key} changed{values}"))
    };
    new.iter().filter_map(change).collect()
}
