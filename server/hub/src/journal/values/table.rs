//! The value history's file.

use std::collections::HashSet;
use std::time::Duration;

use drivegate_core::{DataType, Quality, Value};
use rusqlite::types::{Value as Sql, ValueRef};
use rusqlite::{Connection, OptionalExtension, Result, params};

use super::query::{ValuePage, ValueQuery};
use super::sampler::PastValue;
use crate::journal::entry::from_micros;
use crate::journal::query::micros_within;
use crate::store::{Schema, used_bytes};

pub static SCHEMA: Schema = Schema {
    name: "history",
    steps: &["CREATE TABLE series (
            id INTEGER PRIMARY KEY, device TEXT NOT NULL, path TEXT NOT NULL, max_age INTEGER NOT NULL,
            UNIQUE (device, path));
        CREATE TABLE samples (
            series INTEGER NOT NULL, time INTEGER NOT NULL, value, quality INTEGER NOT NULL,
            PRIMARY KEY (series, time)) WITHOUT ROWID;"],
};

/// A quality is stored as its place here.
const QUALITIES: [Quality; 4] = [Quality::Good, Quality::Bad, Quality::Waiting, Quality::Unsupported];

fn find_series(sql: &Connection, device: &str, path: &str) -> Result<Option<(i64, i64)>> {
    let mut statement =
        sql.prepare_cached("SELECT id, max_age FROM series WHERE device = ?1 AND path = ?2")?;
    statement.query_row([device, path], |row| row.try_into()).optional()
}

pub fn insert(sql: &Connection, device: &str, path: &str, max_age: Duration, past: &PastValue) -> Result<()> {
    let max_age = max_age.as_micros() as i64;
    let series = match find_series(sql, device, path)? {
        Some((id, age)) if age == max_age => id,
        _ => {
            let text = "INSERT INTO series VALUES (NULL, ?1, ?2, ?3) ON CONFLICT DO UPDATE SET max_age = ?3 RETURNING id";
            sql.query_row(text, (device, path, max_age), |row| row.get(0))?
        }
    };
    let value = match &past.value {
        None => Sql::Null,
        Some(Value::Bool(flag)) => Sql::from(*flag),
        Some(Value::Int(number) | Value::Time(number)) => Sql::Integer(*number),
        Some(Value::Float(number)) => Sql::Real(*number),
        Some(Value::Text(text)) => Sql::Text(text.to_string()),
    };
    let quality = QUALITIES.iter().position(|quality| *quality == past.quality).map(|place| place as u8);
    let mut statement = sql.prepare_cached("REPLACE INTO samples VALUES (?1, ?2, ?3, ?4)")?;
    statement.execute(params![series, past.time.timestamp_micros(), value, quality]).map(drop)
}

fn typed(value: ValueRef<'_>, data_type: DataType) -> Option<Value> {
    Some(match (value, data_type) {
        (ValueRef::Integer(number), DataType::Boolean) => Value::Bool(number != 0),
        (ValueRef::Integer(micros), DataType::DateTime) => Value::Time(micros),
        (ValueRef::Integer(number), _) => Value::Int(number),
        (ValueRef::Real(number), _) => Value::Float(number),
        _ => value.as_str().ok()?.into(),
    })
}

pub fn select(
    sql: &Connection,
    device: &str,
    path: &str,
    data_type: DataType,
    query: &ValueQuery,
) -> Result<ValuePage> {
    let Some((series, _)) = find_series(sql, device, path)? else { return Ok(ValuePage::default()) };
    let between = |first: i64, last: i64, newest_first: bool, limit: usize| -> Result<Vec<PastValue>> {
        let order = if newest_first { "DESC" } else { "ASC" };
        let mut statement = sql.prepare_cached(&format!(
            "SELECT time, value, quality FROM samples WHERE series = ?1 AND time BETWEEN ?2 AND ?3
            ORDER BY time {order} LIMIT ?4"
        ))?;
        let rows = statement.query_map([series, first, last, limit as i64], |row| {
            let quality = QUALITIES.get(usize::from(row.get::<_, u8>(2)?)).copied().unwrap_or(Quality::Bad);
            Ok(PastValue {
                time: from_micros(row.get(0)?),
                value: typed(row.get_ref(1)?, data_type),
                quality,
            })
        })?;
        rows.collect()
    };
    let (first, last) = micros_within(query.span);
    let (from, to) = match query.after.map(|time| time.timestamp_micros()) {
        Some(after) if query.newest_first => (first, last.min(after - 1)),
        Some(after) => (first.max(after + 1), last),
        None => (first, last),
    };
    let mut values = between(from, to, query.newest_first, query.limit + 1)?;
    let next = (values.len() > query.limit).then(|| values[query.limit - 1].time);
    values.truncate(query.limit);
    Ok(ValuePage {
        earlier: between(i64::MIN, first.saturating_sub(1), true, query.bounds.into())?.pop(),
        later: between(last.saturating_add(1), i64::MAX, false, query.bounds.into())?.pop(),
        values,
        next,
    })
}

/// Deletes what each series has before its time, bar the value that still held then.
fn prune(sql: &Connection, oldest: impl Fn(i64) -> i64) -> Result<()> {
    let mut series = sql.prepare_cached("SELECT id, max_age FROM series")?;
    let series: Vec<(i64, i64)> = series.query_map([], |row| row.try_into())?.collect::<Result<_>>()?;
    let mut delete = sql.prepare_cached(
        "DELETE FROM samples WHERE series = ?1 AND time < (SELECT max(time) FROM samples WHERE series = ?1 AND time <= ?2)",
    )?;
    series.into_iter().try_for_each(|(id, max_age)| delete.execute([id, oldest(max_age)]).map(drop))
}

/// A device that is no longer `recorded` has no value that still holds, so its series end whole.
pub fn prune_by_age(sql: &Connection, now: i64, recorded: &HashSet<String>) -> Result<()> {
    prune(sql, |max_age| now - max_age)?;
    let mut quiet = sql.prepare_cached(
        "SELECT id, device FROM series
        WHERE NOT EXISTS (SELECT 1 FROM samples WHERE series = id AND time > ?1 - max_age)",
    )?;
    let quiet: Vec<(i64, String)> = quiet.query_map([now], |row| row.try_into())?.collect::<Result<_>>()?;
    for (id, _) in quiet.into_iter().filter(|(_, device)| !recorded.contains(device)) {
        sql.execute("DELETE FROM samples WHERE series = ?1", [id])?;
        sql.execute("DELETE FROM series WHERE id = ?1", [id])?;
    }
    Ok(())
}

/// Deletes the oldest values of all series alike, a twentieth of the time at a go, until the rest fit.
pub fn prune_by_size(sql: &Connection, most: u64) -> Result<()> {
    // A series' first value is left out: it may be one that has held for very long.
    let range = "SELECT min((SELECT time FROM samples WHERE series = id ORDER BY time LIMIT 1 OFFSET 1)),
        max((SELECT max(time) FROM samples WHERE series = id)) FROM series";
    while used_bytes(sql)? > most {
        let range: (Option<i64>, Option<i64>) = sql.query_row(range, [], |row| row.try_into())?;
        let (Some(first), Some(last)) = range else { break };
        prune(sql, |_| first + (last - first) / 20)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_file_loses_its_oldest_values_but_none_that_still_holds() {
        let sql = Connection::open_in_memory().unwrap();
        sql.execute_batch(SCHEMA.steps[0]).unwrap();
        let add = |path, micros, value| {
            let past = PastValue { time: from_micros(micros), value: Some(value), quality: Quality::Good };
            insert(&sql, "drive", path, Duration::from_secs(1), &past).unwrap();
        };
        add("status/enabled", 0, Value::Bool(true));
        (1..=10_000).for_each(|step| add("status/speed", step, Value::Float(step as f64)));
        prune_by_size(&sql, 100 << 10).unwrap();
        assert!((80 << 10..=100 << 10).contains(&used_bytes(&sql).unwrap()));

        let query = ValueQuery { newest_first: true, ..ValueQuery::default() };
        let last =
            |path, data_type| select(&sql, "drive", path, data_type, &query).unwrap().values.remove(0).value;
        assert_eq!(last("status/enabled", DataType::Boolean), Some(Value::Bool(true)));
        assert_eq!(last("status/speed", DataType::Double), Some(Value::Float(10_000.0)));
    }
}
