//! Reads a page of one series.

use std::collections::BTreeMap;

use drivegate_core::{DataType, Value};
use rusqlite::{Connection, Result};

use super::query::{ValuePage, ValueQuery};
use super::sampler::PastValue;
use super::table;
use crate::journal::query::micros_within;

struct Series<'a> {
    sql: &'a Connection,
    data_type: DataType,
    /// Each chunk's first and last time, and its id. They overlap where the clock was set back.
    chunks: Vec<(i64, i64, i64)>,
    recent: Vec<PastValue>,
    damaged: Vec<i64>,
}

/// The page, and the damaged chunks that it met. Each of those reads as a gap.
pub fn select(
    sql: &Connection,
    device: &str,
    path: &str,
    data_type: DataType,
    query: &ValueQuery,
) -> Result<(ValuePage, Vec<i64>)> {
    let Some((id, _)) = table::find_series(sql, device, path)? else { return Ok(Default::default()) };
    let mut chunks = sql.prepare("SELECT first, last, id FROM chunks WHERE series = ?1")?;
    let chunks = chunks.query_map([id], |row| row.try_into())?.collect::<Result<_>>()?;
    let mut series = Series { sql, data_type, chunks, recent: Vec::new(), damaged: Vec::new() };
    table::each_recent(sql, |other, past| series.recent.extend((other == id).then_some(past)))?;

    let (first, last) = micros_within(query.span);
    let (from, to) = match query.after.map(|time| time.timestamp_micros()) {
        Some(after) if query.newest_first => (first, last.min(after - 1)),
        Some(after) => (first.max(after + 1), last),
        None => (first, last),
    };
    let mut values = series.between(from, to, query.newest_first, query.limit + 1)?;
    let next = (values.len() > query.limit).then(|| values[query.limit - 1].time);
    values.truncate(query.limit);
    let earlier = series.between(i64::MIN, first.saturating_sub(1), true, query.bounds.into())?.pop();
    let later = series.between(last.saturating_add(1), i64::MAX, false, query.bounds.into())?.pop();
    Ok((ValuePage { values, next, earlier, later }, series.damaged))
}

impl Series<'_> {
    fn between(&mut self, from: i64, to: i64, newest_first: bool, limit: usize) -> Result<Vec<PastValue>> {
        // In the order of reading.
        let rank = |micros: i64| if newest_first { !micros } else { micros };
        let add = |found: &mut BTreeMap<i64, PastValue>, values: &[PastValue]| {
            let timed = values.iter().map(|past| (past.time.timestamp_micros(), past));
            found.extend(
                timed
                    .filter(|(time, _)| (from..=to).contains(time))
                    .map(|(time, past)| (rank(time), past.clone())),
            );
            while found.len() > limit {
                found.pop_last();
            }
        };
        let mut found = BTreeMap::new();
        add(&mut found, &self.recent);
        let within = self.chunks.iter().filter(|&&(first, last, _)| first <= to && from <= last);
        let mut within: Vec<_> =
            within.map(|&(first, last, id)| (rank(first).min(rank(last)), id, first)).collect();
        within.sort_unstable();
        for (begins, id, first) in within {
            if found.len() == limit && found.last_key_value().is_none_or(|(&last, _)| last < begins) {
                break;
            }
            let values = table::chunk(self.sql, id)?.unwrap_or_else(|| {
                self.damaged.push(id);
                vec![table::gap(first, None)]
            });
            add(&mut found, &values);
        }
        Ok(found.into_values().map(|past| typed(past, self.data_type)).collect())
    }
}

fn typed(past: PastValue, data_type: DataType) -> PastValue {
    let value = past.value.map(|value| match (value, data_type) {
        (Value::Int(number), DataType::Boolean) => Value::Bool(number != 0),
        (Value::Int(micros), DataType::DateTime) => Value::Time(micros),
        (value, _) => value,
    });
    PastValue { value, ..past }
}
