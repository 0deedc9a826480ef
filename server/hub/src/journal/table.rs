//! The journal's file.

use std::sync::Arc;

use rusqlite::types::{FromSqlError, Value as Sql};
use rusqlite::{Connection, OptionalExtension, Result, Row, params, params_from_iter};

use super::entry::{Entry, EntryId, Kind, Transition, condition_name, condition_named, from_micros};
use super::query::{Query, micros_within};
use super::tracker::Saved;
use crate::store::{Schema, used_bytes};

pub static SCHEMA: Schema = Schema {
    name: "journal",
    steps: &["CREATE TABLE entries (
            id INTEGER PRIMARY KEY AUTOINCREMENT, time INTEGER NOT NULL, device TEXT NOT NULL,
            kind TEXT NOT NULL, code INTEGER NOT NULL, text TEXT NOT NULL, severity INTEGER NOT NULL,
            user TEXT NOT NULL, source TEXT NOT NULL, result TEXT NOT NULL, detail TEXT NOT NULL,
            condition TEXT, active INTEGER, acknowledged INTEGER, class INTEGER NOT NULL);
        CREATE INDEX entries_by_time ON entries (time);
        CREATE INDEX entries_by_device ON entries (device);
        CREATE TABLE devices (device TEXT PRIMARY KEY, memory TEXT NOT NULL);
        CREATE TABLE parameters (device TEXT PRIMARY KEY, known TEXT NOT NULL);"],
};

/// The most entries that one transaction prunes by age.
const PRUNED_ROWS: i64 = 10_000;

/// Up to one more than the query's limit, and none newer than `newest`.
pub fn select(sql: &Connection, query: &Query, newest: EntryId) -> Result<Vec<Arc<Entry>>> {
    let ((mut above, mut below), (first, last)) = (query.ids(), micros_within(query.span));
    below = below.min(newest + 1);
    if (first, last) != (i64::MIN, i64::MAX) {
        let ids = "SELECT min(id), max(id) FROM entries WHERE time BETWEEN ?1 AND ?2";
        let ids: (Option<EntryId>, Option<EntryId>) =
            sql.query_row(ids, [first, last], |row| row.try_into())?;
        let (Some(least), Some(most)) = ids else { return Ok(Vec::new()) };
        (above, below) = (above.max(least - 1), below.min(most + 1));
    }
    // The plus keeps the time's index out of it, so that rows come in order and need no sorting.
    let mut text = "SELECT * FROM entries WHERE id > ? AND id < ? AND +time BETWEEN ? AND ?".to_string();
    let mut values: Vec<Sql> = [above, below, first, last].map(Sql::from).into();
    if let Some(device) = &query.device {
        text += " AND device = ?";
        values.push(device.clone().into());
    }
    if !query.kinds.is_empty() {
        let kinds = Kind::ALL.into_iter().filter(|kind| query.kinds.contains(kind));
        text += &format!(" AND kind IN ('{}')", kinds.map(Kind::as_str).collect::<Vec<_>>().join("', '"));
    }
    text += &format!(" ORDER BY id {} LIMIT ?", if query.newest_first { "DESC" } else { "ASC" });
    values.push((query.limit as i64 + 1).into());
    sql.prepare_cached(&text)?.query_map(params_from_iter(values), |row| entry(row).map(Arc::new))?.collect()
}

fn entry(row: &Row<'_>) -> Result<Entry> {
    let condition = row.get_ref(11)?.as_str_or_null()?.and_then(condition_named);
    Ok(Entry {
        id: row.get(0)?,
        time: from_micros(row.get(1)?),
        device: row.get(2)?,
        kind: row.get_ref(3)?.as_str()?.parse().map_err(|why: String| FromSqlError::Other(why.into()))?,
        code: row.get(4)?,
        text: row.get(5)?,
        severity: row.get(6)?,
        user: row.get(7)?,
        source: row.get(8)?,
        result: row.get(9)?,
        detail: row.get(10)?,
        transition: match condition {
            Some(condition) => {
                Some(Transition { condition, active: row.get(12)?, acknowledged: row.get(13)? })
            }
            None => None,
        },
    })
}

/// An entry that is there already is passed over: a commit that reported an error may have got through.
pub fn insert(sql: &Connection, entry: &Entry) -> Result<()> {
    let text = "INSERT OR IGNORE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
    sql.prepare_cached(text)?.execute(params![
        entry.id,
        entry.time.timestamp_micros(),
        entry.device,
        entry.kind.as_str(),
        entry.code,
        entry.text,
        entry.severity,
        entry.user,
        entry.source,
        entry.result,
        entry.detail,
        entry.transition.map(|transition| condition_name(transition.condition)),
        entry.transition.map(|transition| transition.active),
        entry.transition.map(|transition| transition.acknowledged),
        entry.class() as u8,
    ])?;
    Ok(())
}

pub fn save_memory(sql: &Connection, device: &str, memory: &str) -> Result<()> {
    sql.prepare_cached("REPLACE INTO devices VALUES (?1, ?2)")?.execute([device, memory]).map(drop)
}

pub fn save_parameters(sql: &Connection, device: &str, known: &str) -> Result<()> {
    sql.prepare_cached("REPLACE INTO parameters VALUES (?1, ?2)")?.execute([device, known]).map(drop)
}

pub fn forget_device(sql: &Connection, device: &str) -> Result<()> {
    sql.execute("DELETE FROM devices WHERE device = ?1", [device])?;
    sql.execute("DELETE FROM parameters WHERE device = ?1", [device]).map(drop)
}

/// The newest id that was ever stored, even if its entry has been pruned.
pub fn last_id(sql: &Connection) -> Result<EntryId> {
    let id = sql.query_row("SELECT seq FROM sqlite_sequence WHERE name = 'entries'", [], |row| row.get(0));
    Ok(id.optional()?.unwrap_or(0))
}

/// In the order in which they were last written.
pub fn each_device(sql: &Connection, mut visit: impl FnMut(String, Saved)) -> Result<()> {
    let text = "SELECT device, memory, ifnull(known, '') FROM devices LEFT JOIN parameters USING (device)
        ORDER BY devices.rowid";
    let mut statement = sql.prepare(text)?;
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        visit(row.get(0)?, Saved { memory: row.get(1)?, parameters: row.get(2)? });
    }
    Ok(())
}

/// Deletes entries from before this time. True if there may be more.
pub fn prune_by_age(sql: &Connection, oldest: i64) -> Result<bool> {
    let text = "DELETE FROM entries WHERE id IN (SELECT id FROM entries WHERE time < ?1 LIMIT ?2)";
    Ok(sql.execute(text, [oldest, PRUNED_ROWS])? as i64 == PRUNED_ROWS)
}

/// Deletes the oldest tenth of the class that takes the most room, until the entries fit. `besides` is the
/// room that the rest of the file took when last measured.
pub fn prune_by_size(sql: &Connection, most: u64, besides: &mut u64) -> Result<()> {
    if used_bytes(sql)? <= most + *besides {
        return Ok(());
    }
    let rest =
        "SELECT ifnull(sum(pgsize), 0) FROM dbstat WHERE aggregate AND name IN ('devices', 'parameters')";
    *besides = sql.query_row(rest, [], |row| row.get(0)).map(i64::unsigned_abs)?;
    while used_bytes(sql)? > most + *besides {
        let largest = "SELECT class, count(*) / 10 + 1 FROM entries GROUP BY class
            ORDER BY sum(100 + octet_length(text) + octet_length(detail) + octet_length(user)) DESC";
        let largest: Option<(i64, i64)> = sql.query_row(largest, [], |row| row.try_into()).optional()?;
        let Some(largest) = largest else { break };
        let oldest =
            "DELETE FROM entries WHERE id IN (SELECT id FROM entries WHERE class = ?1 ORDER BY id LIMIT ?2)";
        sql.execute(oldest, largest)?;
    }
    Ok(())
}
