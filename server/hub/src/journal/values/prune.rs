//! Deletes old chunks. Each series keeps the chunk whose value still held at the cut-off.
//!
//! Chunks are ordered by the running time at which they were packed, so a wrong clock cannot make new ones look old.

use std::collections::HashSet;

use rusqlite::{Connection, OptionalExtension, Params, Result};

use crate::store::used_bytes;

/// Deletes chunks, and returns how many values they had.
fn delete(sql: &Connection, condition: &str, values: impl Params) -> Result<u64> {
    let mut delete = sql.prepare_cached(&format!("DELETE FROM chunks WHERE {condition} RETURNING count"))?;
    delete.query_map(values, |row| row.get(0).map(i64::unsigned_abs))?.sum()
}

/// Deletes what came before a series' last chunk up to `place`, if it is also before `time`.
fn cut(sql: &Connection, series: i64, place: (i64, i64), time: i64) -> Result<u64> {
    let condition = "series = ?1 AND last <= ?4 AND (ran, first) < (
        SELECT ran, first FROM chunks WHERE series = ?1 AND (ran, first) <= (?2, ?3) AND first <= ?4
        ORDER BY ran DESC, first DESC LIMIT 1)";
    delete(sql, condition, [series, place.0, place.1, time])
}

/// Deletes what is past its age both at `now` and at the running time `ran`. Returns how many values went.
pub fn by_age(sql: &Connection, now: i64, ran: i64) -> Result<u64> {
    let mut series = sql.prepare_cached("SELECT id, max_age FROM series WHERE max_age <= ?1")?;
    let series: Vec<(i64, i64)> = series.query_map([ran], |row| row.try_into())?.collect::<Result<_>>()?;
    series
        .into_iter()
        .map(|(id, age)| cut(sql, id, (ran.saturating_sub(age), i64::MAX), now.saturating_sub(age)))
        .sum()
}

/// A device that is no longer `recorded` has no value that still holds, so its series end whole. Call it only
/// while all values are packed.
pub fn ended_series(sql: &Connection, now: i64, ran: i64, recorded: &HashSet<String>) -> Result<u64> {
    let mut quiet = sql.prepare_cached(
        "SELECT id, device FROM series WHERE max_age <= ?2 AND NOT EXISTS (
            SELECT 1 FROM chunks WHERE series = series.id AND (last > ?1 - max_age OR ran > ?2 - max_age))",
    )?;
    let quiet: Vec<(i64, String)> =
        quiet.query_map([now, ran], |row| row.try_into())?.collect::<Result<_>>()?;
    let ended = quiet.into_iter().filter(|(_, device)| !recorded.contains(device));
    ended
        .map(|(id, _)| {
            sql.execute("DELETE FROM series WHERE id = ?1", [id])
                .and_then(|_| delete(sql, "series = ?1", [id]))
        })
        .sum()
}

/// Deletes the oldest chunks of all series alike, a twentieth at a go, until the rest fit. Returns how many values went.
pub fn by_size(sql: &Connection, most: u64) -> Result<u64> {
    let (mut count, mut twentieths) = (0, 1);
    while twentieths <= 20 && used_bytes(sql)? > most {
        let place = "SELECT ran, first FROM chunks ORDER BY ran, first LIMIT 1 OFFSET (SELECT (count(*) - 1) * ?1 / 20 FROM chunks)";
        let Some(place) = sql.query_row(place, [twentieths], |row| row.try_into()).optional()? else { break };
        let series: Vec<i64> = sql
            .prepare("SELECT DISTINCT series FROM chunks")?
            .query_map([], |row| row.get(0))?
            .collect::<Result<_>>()?;
        let deleted: u64 = series.into_iter().map(|id| cut(sql, id, place, i64::MAX)).sum::<Result<_>>()?;
        count += deleted;
        // So far, there were only chunks that still hold.
        twentieths += i64::from(deleted == 0);
    }
    Ok(count)
}

#[cfg(test)]
mod tests {
    use drivegate_core::{DataType, Quality, Value};

    use super::super::query::ValueQuery;
    use super::super::sampler::PastValue;
    use super::super::select::select;
    use super::super::table::{SCHEMA, add_chunks, series};
    use super::*;
    use crate::journal::entry::from_micros;

    const SECOND: i64 = 1_000_000;

    fn file() -> Connection {
        let sql = Connection::open_in_memory().unwrap();
        SCHEMA.steps.iter().for_each(|step| sql.execute_batch(step).unwrap());
        sql
    }

    /// One chunk of a series that is kept for 100 s.
    fn add(sql: &Connection, path: &str, ran: i64, second: i64, value: Value) {
        let past =
            PastValue { time: from_micros(second * SECOND), value: Some(value), quality: Quality::Good };
        add_chunks(sql, series(sql, "drive", path, 100 * SECOND).unwrap(), ran * SECOND, &[past]).unwrap();
    }

    fn values(sql: &Connection, path: &str, data_type: DataType) -> Vec<Value> {
        let query = ValueQuery { limit: 10_000, ..ValueQuery::default() };
        select(sql, "drive", path, data_type, &query)
            .unwrap()
            .0
            .values
            .into_iter()
            .filter_map(|past| past.value)
            .collect()
    }

    #[test]
    fn a_full_file_loses_its_oldest_values_but_none_that_still_holds() {
        let sql = file();
        add(&sql, "status/enabled", 0, 0, Value::Bool(true));
        // The clock runs backwards, and still the first to come is the first to go.
        (1..=10_000).for_each(|step| add(&sql, "status/speed", step, -step, Value::Float(step as f64)));
        let count = by_size(&sql, 100 << 10).unwrap();
        assert!((80 << 10..=100 << 10).contains(&used_bytes(&sql).unwrap()));
        assert_eq!(values(&sql, "status/enabled", DataType::Boolean), [Value::Bool(true)]);
        let left: Vec<_> = (count + 1..=10_000).rev().map(|step| Value::Float(step as f64)).collect();
        assert_eq!(values(&sql, "status/speed", DataType::Double), left);
    }

    #[test]
    fn a_value_is_old_only_by_both_clocks() {
        let sql = file();
        [0, 50, 100, 150]
            .into_iter()
            .for_each(|second| add(&sql, "status/position", second, second, Value::Int(second)));
        let prune = |now: i64, ran: i64| by_age(&sql, now * SECOND, ran * SECOND).unwrap();
        assert_eq!([prune(1 << 30, 149), prune(149, 1 << 30)], [0, 0]);
        assert_eq!(prune(210, 210), 2);
        assert_eq!(values(&sql, "status/position", DataType::Int32), [Value::Int(100), Value::Int(150)]);

        let end = |ran: i64, recorded: &[&str]| {
            ended_series(&sql, 1 << 50, ran * SECOND, &recorded.iter().map(|name| name.to_string()).collect())
                .unwrap()
        };
        assert_eq!([end(249, &[]), end(251, &["drive"]), end(251, &[])], [0, 0, 2]);
    }
}
