//! `[journal]`.

use std::time::Duration;

use crate::settings::{DAY, Section, parse_size};

/// The bounds of the journal and of the value history.
#[derive(Clone, Debug, PartialEq)]
pub struct JournalSettings {
    /// How long entries are kept.
    pub max_age: Duration,
    /// The most bytes of entries.
    pub max_size: u64,
    /// The most bytes of value history.
    pub history_size: u64,
}

impl Default for JournalSettings {
    fn default() -> Self {
        Self { max_age: DAY * 365, max_size: 64 << 20, history_size: 256 << 20 }
    }
}

impl JournalSettings {
    /// Reads `[journal]`.
    pub fn read(mut section: Section<'_>) -> Self {
        let default = Self::default();
        Self {
            max_age: section
                .duration("max_age", Duration::from_secs(1)..=DAY * 3650)
                .unwrap_or(default.max_age),
            max_size: section.parsed("max_size", parse_size).unwrap_or(default.max_size),
            history_size: section.parsed("history_size", parse_size).unwrap_or(default.history_size),
        }
    }
}
