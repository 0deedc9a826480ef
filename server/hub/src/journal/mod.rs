//! The journal of alarms, commands and changes, the state of each device's conditions, and the history of
//! values. `docs/journal.md` describes what is kept.
//!
//! Entries are made in memory, on the thread that has the news. Only the writers' threads wait for the disk.

mod backlog;
mod blocks;
mod conditions;
mod details;
mod entry;
mod export;
mod gateway;
mod kind;
mod layout;
mod machine;
mod maintenance;
mod parameters;
mod past;
mod query;
mod reading;
mod record;
mod recording;
mod settings;
mod start;
mod state;
mod table;
#[cfg(test)]
mod tests;
mod tracker;
mod unwritten;
mod usage;
mod values;
mod writer;

pub use drivegate_nodeset::ConditionKind;

pub use self::conditions::{Operation, Refusal};
pub use self::details::{Comment, ConditionState, Details, LONGEST_SHELVING, Shelving, ShelvingMode};
pub use self::entry::{Condition, Entry, EntryId, Transition, condition_name, condition_named};
pub use self::export::{csv_header, csv_rows};
pub use self::gateway::DIGEST;
pub use self::kind::{EntryKind, Kind};
pub use self::query::{PAGE_ROWS, Query, Search, Span};
pub use self::reading::{Feed, Page, last_entries};
pub use self::record::Record;
pub use self::recording::{AcknowledgeError, Journal};
pub use self::settings::JournalSettings;
pub use self::state::Outline;
pub use self::usage::Usage;
pub use self::values::{PastValue, ValuePage, ValueQuery, Values, history_bytes_a_day};
