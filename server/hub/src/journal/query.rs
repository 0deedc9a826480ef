//! What a reader asks for: a span of time, and which of its entries.

use std::ops::Bound;

use chrono::{DateTime, Utc};

use super::entry::{Entry, EntryId, Kind};

/// The most rows that one page has, whatever was asked for.
pub const PAGE_ROWS: usize = 10_000;

/// A stretch of time, with either end open, included or excluded.
pub type Span = (Bound<DateTime<Utc>>, Bound<DateTime<Utc>>);

/// The first and the last microsecond within a span.
pub fn micros_within((start, end): Span) -> (i64, i64) {
    let is_whole = |time: DateTime<Utc>| time.timestamp_subsec_nanos().is_multiple_of(1000);
    let first = match start {
        Bound::Unbounded => i64::MIN,
        Bound::Included(time) if is_whole(time) => time.timestamp_micros(),
        Bound::Included(time) | Bound::Excluded(time) => time.timestamp_micros() + 1,
    };
    let last = match end {
        Bound::Unbounded => i64::MAX,
        Bound::Excluded(time) if is_whole(time) => time.timestamp_micros() - 1,
        Bound::Included(time) | Bound::Excluded(time) => time.timestamp_micros(),
    };
    (first, last)
}

/// Which entries to read. The default is the first 1000 of all.
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    /// The earlier and the later end, whatever the order of reading.
    pub span: Span,
    /// Only this device's.
    pub device: Option<String>,
    /// Only these kinds; all when empty.
    pub kinds: Vec<Kind>,
    /// Reads backwards.
    pub newest_first: bool,
    /// Begins beyond this entry, in the order of reading.
    pub after: Option<EntryId>,
    /// The most entries to return: from 1 to [`PAGE_ROWS`].
    pub limit: usize,
}

impl Default for Query {
    fn default() -> Self {
        let span = (Bound::Unbounded, Bound::Unbounded);
        Self { span, device: None, kinds: Vec::new(), newest_first: false, after: None, limit: 1000 }
    }
}

impl Query {
    /// The ids between which it reads, both excluded.
    pub(super) fn ids(&self) -> (EntryId, EntryId) {
        match self.newest_first {
            true => (0, self.after.unwrap_or(EntryId::MAX)),
            false => (self.after.unwrap_or(0), EntryId::MAX),
        }
    }

    pub(super) fn matches(&self, entry: &Entry) -> bool {
        let ((above, below), (first, last)) = (self.ids(), micros_within(self.span));
        above < entry.id
            && entry.id < below
            && (first..=last).contains(&entry.time.timestamp_micros())
            && self.device.as_ref().is_none_or(|device| *device == entry.device)
            && (self.kinds.is_empty() || self.kinds.contains(&entry.kind))
    }
}
