//! `[journal]`.

use std::time::Duration;

use super::Section;
use super::units::{DAY, parse_size};

const LEAST_BYTES: u64 = 256 << 10;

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

pub fn read(section: &mut Section<'_>) -> JournalSettings {
    let size = |text: &str| match parse_size(text)? {
        bytes if bytes < LEAST_BYTES => Err(format!("is at least {}KiB", LEAST_BYTES >> 10)),
        bytes => Ok(bytes),
    };
    let default = JournalSettings::default();
    JournalSettings {
        max_age: section.duration("max_age", Duration::from_secs(1)..=DAY * 3650).unwrap_or(default.max_age),
        max_size: section.parsed("max_size", size).unwrap_or(default.max_size),
        history_size: section.parsed("history_size", size).unwrap_or(default.history_size),
    }
}
