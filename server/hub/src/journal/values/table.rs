//! The value history's file.
//!
//! A commit appends one row to `recent`, with the new values of all series, and so costs the card one page. Now
//! and then those rows are packed into `chunks`, each of which has values of one series, in the order of time.

use std::collections::BTreeMap;

use drivegate_core::{Quality, Value};
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OptionalExtension, Result, ffi, params};

use super::codec::{Codec, QUALITIES, checksum, put_number, take_number};
use super::sampler::PastValue;
use crate::journal::entry::from_micros;
use crate::store::Schema;

pub static SCHEMA: Schema = Schema {
    name: "history",
    steps: &[
        "CREATE TABLE series (
            id INTEGER PRIMARY KEY, device TEXT NOT NULL, path TEXT NOT NULL, max_age INTEGER NOT NULL,
            UNIQUE (device, path));
        CREATE TABLE samples (
            series INTEGER NOT NULL, time INTEGER NOT NULL, value, quality INTEGER NOT NULL,
            PRIMARY KEY (series, time)) WITHOUT ROWID;",
        "CREATE TABLE recent (id INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, data BLOB NOT NULL);
        CREATE TABLE chunks (
            id INTEGER PRIMARY KEY, series INTEGER NOT NULL, ran INTEGER NOT NULL, first INTEGER NOT NULL,
            last INTEGER NOT NULL, count INTEGER NOT NULL, checksum INTEGER NOT NULL, data BLOB NOT NULL);
        CREATE INDEX chunks_in_order ON chunks (series, ran, first, last);
        CREATE TABLE facts (key TEXT PRIMARY KEY, value);
        ALTER TABLE samples RENAME TO unpacked;",
    ],
};

/// The most values in a chunk. Several chunks then share a page, and leave little of it empty.
const CHUNK_VALUES: usize = 200;
/// How many values of format 1 one transaction packs.
const UPGRADED_VALUES: i64 = 50_000;

pub fn find_series(sql: &Connection, device: &str, path: &str) -> Result<Option<(i64, i64)>> {
    let mut select = sql.prepare_cached("SELECT id, max_age FROM series WHERE device = ?1 AND path = ?2")?;
    select.query_row([device, path], |row| row.try_into()).optional()
}

/// A series' id. A new one never takes over the chunks of one that damage has taken.
pub fn series(sql: &Connection, device: &str, path: &str, max_age: i64) -> Result<i64> {
    if let Some((id, _)) = find_series(sql, device, path)?.filter(|(_, age)| *age == max_age) {
        return Ok(id);
    }
    let text = "INSERT INTO series VALUES (
            1 + max((SELECT ifnull(max(id), 0) FROM series), (SELECT ifnull(max(series), 0) FROM chunks)), ?1, ?2, ?3)
        ON CONFLICT DO UPDATE SET max_age = ?3 RETURNING id";
    sql.query_row(text, (device, path, max_age), |row| row.get(0))
}

pub fn append(sql: &Connection, values: &[(i64, &PastValue)]) -> Result<()> {
    let (mut codec, mut data) = (Codec::default(), Vec::new());
    for (series, past) in values {
        put_number(&mut data, *series);
        codec.put(&mut data, past);
    }
    sql.prepare_cached("INSERT INTO recent VALUES (NULL, ?1, ?2)")?
        .execute((checksum(0, &data), &data))
        .map(drop)
}

/// Visits the values that are not packed yet, in the order of their coming. Returns how many rows are damaged.
pub fn each_recent(sql: &Connection, mut visit: impl FnMut(i64, PastValue)) -> Result<u64> {
    let mut select = sql.prepare_cached("SELECT checksum, data FROM recent ORDER BY id")?;
    let (mut rows, mut damaged) = (select.query([])?, 0);
    while let Some(row) = rows.next()? {
        let (sum, data): (i64, Vec<u8>) = row.try_into()?;
        let (mut codec, mut rest) = (Codec::default(), &data[..]);
        if sum != checksum(0, rest) {
            damaged += 1;
            continue;
        }
        while let Some((series, past)) = take_number(&mut rest).zip(codec.take(&mut rest)) {
            visit(series, past);
        }
    }
    Ok(damaged)
}

/// Moves the recent values into chunks. Returns how many rows were damaged.
pub fn pack(sql: &Connection, ran: i64) -> Result<u64> {
    let mut by_series = BTreeMap::<_, Vec<_>>::new();
    let damaged = each_recent(sql, |series, past| by_series.entry(series).or_default().push(past))?;
    by_series.iter().try_for_each(|(&series, values)| add_chunks(sql, series, ran, values))?;
    sql.execute("DELETE FROM recent WHERE true", [])?;
    Ok(damaged)
}

/// A clock that was set back begins a new chunk.
pub fn add_chunks(sql: &Connection, series: i64, ran: i64, values: &[PastValue]) -> Result<()> {
    let mut insert = sql.prepare_cached("INSERT INTO chunks VALUES (NULL, ?1, ?2, ?3, ?4, ?5, ?6, ?7)")?;
    for (run, rising) in (0..).zip(values.chunk_by(|one, next| one.time <= next.time)) {
        for chunk in rising.chunks(CHUNK_VALUES) {
            let (mut codec, mut data) = (Codec::default(), Vec::new());
            chunk.iter().for_each(|past| codec.put(&mut data, past));
            let [first, last] = [0, chunk.len() - 1].map(|end| chunk[end].time.timestamp_micros());
            insert.execute(params![
                series,
                ran + run,
                first,
                last,
                chunk.len() as i64,
                checksum(series, &data),
                data
            ])?;
        }
    }
    Ok(())
}

/// A chunk's values; `None` if it is damaged.
pub fn chunk(sql: &Connection, id: i64) -> Result<Option<Vec<PastValue>>> {
    let mut select = sql.prepare_cached("SELECT series, checksum, data FROM chunks WHERE id = ?1")?;
    let row: Option<(i64, i64, Vec<u8>)> = select.query_row([id], |row| row.try_into()).optional()?;
    Ok(row.filter(|(series, sum, data)| *sum == checksum(*series, data)).map(|(_, _, data)| {
        let (mut codec, mut rest) = (Codec::default(), &data[..]);
        std::iter::from_fn(|| codec.take(&mut rest)).collect()
    }))
}

/// Marks the time from which nothing is known.
pub fn gap(micros: i64, value: Option<Value>) -> PastValue {
    PastValue { time: from_micros(micros), value, quality: Quality::Bad }
}

/// Puts a gap in a damaged chunk's place. Returns how many values it had.
pub fn discard(sql: &Connection, id: i64) -> Result<u64> {
    let deleted =
        sql.query_row("DELETE FROM chunks WHERE id = ?1 RETURNING series, ran, first, count", [id], |row| {
            row.try_into()
        });
    let Some((series, ran, first, count)): Option<(i64, i64, i64, i64)> = deleted.optional()? else {
        return Ok(0);
    };
    add_chunks(sql, series, ran, &[gap(first, None)])?;
    Ok(count.clamp(1, CHUNK_VALUES as i64).unsigned_abs())
}

/// After a crash: ends each value that was still good at `alive`, when the gateway was last known to run.
pub fn mark_crash(sql: &Connection, alive: i64, ran: i64) -> Result<()> {
    let newest = "SELECT id, (SELECT id FROM chunks WHERE series = series.id ORDER BY ran DESC, first DESC LIMIT 1) FROM series";
    let newest: Vec<(i64, Option<i64>)> =
        sql.prepare(newest)?.query_map([], |row| row.try_into())?.collect::<Result<_>>()?;
    for (series, id) in newest {
        let last = id.map(|id| chunk(sql, id)).transpose()?.flatten().and_then(|mut values| values.pop());
        if let Some(last) = last.filter(|last| last.quality == Quality::Good) {
            add_chunks(sql, series, ran, &[gap(alive.max(last.time.timestamp_micros()) + 1, last.value)])?;
        }
    }
    Ok(())
}

/// Packs some of the values that format 1 kept a row each. True if there may be more.
pub fn upgrade(sql: &Connection) -> Result<bool> {
    let mut select =
        sql.prepare("SELECT series, time, value, quality FROM unpacked ORDER BY series, time LIMIT ?1")?;
    let rows = select.query_map([UPGRADED_VALUES], |row| {
        let value = match row.get_ref(2)? {
            ValueRef::Integer(number) => Some(Value::Int(number)),
            ValueRef::Real(number) => Some(Value::Float(number)),
            other => other.as_str().ok().map(Value::from),
        };
        let quality = QUALITIES.get(row.get::<_, i64>(3)? as usize).copied().unwrap_or(Quality::Bad);
        let time: i64 = row.get(1)?;
        Ok(((row.get::<_, i64>(0)?, time), PastValue { time: from_micros(time), value, quality }))
    })?;
    let rows: Vec<_> = rows.collect::<Result<_>>()?;
    let Some(&(last, _)) = rows.last() else { return Ok(false) };
    for run in rows.chunk_by(|(one, _), (next, _)| one.0 == next.0) {
        add_chunks(sql, run[0].0.0, 0, &run.iter().map(|(_, past)| past.clone()).collect::<Vec<_>>())?;
    }
    if sql.execute("DELETE FROM unpacked WHERE (series, time) <= (?1, ?2)", last)? != rows.len() {
        // A changed byte has put a key out of order, which a repair mends.
        return Err(rusqlite::Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_CORRUPT), None));
    }
    Ok(true)
}

pub fn is_upgraded(sql: &Connection) -> Result<bool> {
    sql.query_row("SELECT NOT EXISTS (SELECT 1 FROM unpacked)", [], |row| row.get(0))
}
