//! What a reader asks for: a span of time, and which of its entries.

use std::ops::Bound;

use chrono::{DateTime, Utc};

use super::entry::{Entry, EntryId};
use super::kind::{EntryKind, Kind};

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

/// A [`Query`], with the filters that came after it was released.
#[derive(Clone, Debug, Default)]
pub struct Search {
    /// Its `kinds` count together with those here.
    pub query: Query,
    /// Only these kinds; all when there are none.
    pub kinds: Vec<EntryKind>,
    /// Only this user's.
    pub user: Option<String>,
    /// Only writes and changes of the point with this path.
    pub parameter: Option<String>,
    /// Only those with this in their text or their detail, in any case of the letters A to Z.
    pub text: Option<String>,
}

impl Search {
    pub(super) fn kind_names(&self) -> Vec<&'static str> {
        let is_wanted = |kind: &EntryKind| {
            self.kinds.contains(kind)
                || matches!(kind, EntryKind::First(kind) if self.query.kinds.contains(kind))
        };
        EntryKind::all().filter(is_wanted).map(EntryKind::as_str).collect()
    }

    /// The first and the last id that it reads.
    pub(super) fn ids(&self) -> (EntryId, EntryId) {
        match (self.query.after, self.query.newest_first) {
            (None, _) => (0, EntryId::MAX),
            (Some(after), true) => (0, after.saturating_sub(1)),
            (Some(after), false) => (after.saturating_add(1), EntryId::MAX),
        }
    }

    /// The test for one entry.
    pub(super) fn filter(&self) -> impl Fn(&Entry) -> bool {
        let ((first_id, last_id), (first, last), kinds) =
            (self.ids(), micros_within(self.query.span), self.kind_names());
        let wanted_text = self.text.as_deref().map(str::to_ascii_lowercase);
        move |entry| {
            let holds = |wanted: &str| {
                [&entry.text, &entry.detail].iter().any(|text| text.to_ascii_lowercase().contains(wanted))
            };
            (first_id..=last_id).contains(&entry.id)
                && (first..=last).contains(&entry.time.timestamp_micros())
                && self.query.device.as_ref().is_none_or(|device| *device == entry.device)
                && (kinds.is_empty() || kinds.contains(&entry.entry_kind().as_str()))
                && self.user.as_ref().is_none_or(|user| *user == entry.user)
                && self.parameter.as_deref().is_none_or(|path| Some(path) == entry.parameter())
                && wanted_text.as_deref().is_none_or(holds)
        }
    }
}
