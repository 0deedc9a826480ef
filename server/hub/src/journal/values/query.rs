//! What a reader of the history asks for, and gets.

use std::ops::Bound;

use chrono::{DateTime, Utc};

use super::sampler::PastValue;
use crate::journal::query::Span;

/// Which values of a point to read. The default is the first 1000.
#[derive(Clone, Debug, PartialEq)]
pub struct ValueQuery {
    /// The earlier and the later end, whatever the order of reading.
    pub span: Span,
    /// Reads backwards.
    pub newest_first: bool,
    /// Begins beyond this time, in the order of reading.
    pub after: Option<DateTime<Utc>>,
    /// The most values to return: from 1 to [`PAGE_ROWS`].
    pub limit: usize,
    /// Also finds the nearest value on each side of the span.
    pub bounds: bool,
}

impl Default for ValueQuery {
    fn default() -> Self {
        Self {
            span: (Bound::Unbounded, Bound::Unbounded),
            newest_first: false,
            after: None,
            limit: 1000,
            bounds: false,
        }
    }
}

/// Part of the answer to a [`ValueQuery`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ValuePage {
    /// Within the span, in the order of reading. No two have the same time.
    pub values: Vec<PastValue>,
    /// The query's `after` for the next page, if there are more.
    pub next: Option<DateTime<Utc>>,
    /// With `bounds`: the last value before the span, on every page.
    pub earlier: Option<PastValue>,
    /// With `bounds`: the first value after the span, on every page.
    pub later: Option<PastValue>,
}
