//! The bounds of a request for entries or values: its times, and how many.

use std::ops::Bound;

use chrono::{DateTime, Utc};
use drivegate_core::text::quote;
use drivegate_hub::journal::{PAGE_ROWS, Span};

use crate::problem::Problem;

pub fn parse_time(name: &str, text: Option<String>) -> Result<Option<DateTime<Utc>>, Problem> {
    let parse = |text: String| {
        // An unescaped plus in a query arrives as a space.
        let time = DateTime::parse_from_rfc3339(&text)
            .or_else(|_| DateTime::parse_from_rfc3339(&text.replace(' ', "+")));
        time.map(|time| time.to_utc()).map_err(|_| {
            Problem::invalid(format!("{name} is a time such as 2030-01-31T08:00:00Z, not {}", quote(&text)))
        })
    };
    text.map(parse).transpose()
}

pub fn parse_span(from: Option<String>, to: Option<String>) -> Result<Span, Problem> {
    Ok((
        parse_time("from", from)?.map_or(Bound::Unbounded, Bound::Included),
        parse_time("to", to)?.map_or(Bound::Unbounded, Bound::Excluded),
    ))
}

pub fn check_limit(limit: usize) -> Result<usize, Problem> {
    let is_within = (1..=PAGE_ROWS).contains(&limit);
    is_within.then_some(limit).ok_or_else(|| Problem::invalid(format!("limit is from 1 to {PAGE_ROWS}")))
}
