//! The outbox's SQL.

use std::collections::BTreeSet;

use drivegate_hub::store::used_bytes;
use rusqlite::{Connection, OptionalExtension, Result, params};

use super::message::Stored;
use super::queue::{Inbox, Notes};

/// Ids are never used twice, so a late acknowledgement cannot remove another message.
pub const STEPS: &[&str] = &["
    CREATE TABLE messages (
        id INTEGER PRIMARY KEY,
        is_event INTEGER NOT NULL,
        micros INTEGER NOT NULL,
        epoch INTEGER NOT NULL,
        seq INTEGER NOT NULL,
        topic TEXT NOT NULL,
        payload BLOB NOT NULL
    );
    CREATE INDEX messages_by_worth ON messages (is_event, id);
    CREATE TABLE sequences (topic TEXT PRIMARY KEY, seq INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE notes (key TEXT PRIMARY KEY, note BLOB NOT NULL);
    CREATE TABLE totals (depth INTEGER NOT NULL, last_id INTEGER NOT NULL);
    INSERT INTO totals VALUES (0, 0);
"];

const INSERT: &str = "INSERT INTO messages VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)";
/// Room is made in steps of this many messages.
const DROP_STEP: i64 = 8;

/// What a database holds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub depth: i64,
    pub last_id: i64,
    pub bytes: u64,
    /// When its oldest message was made.
    pub oldest_micros: Option<i64>,
}

pub fn totals(sql: &Connection) -> Result<Totals> {
    let mut select = sql.prepare_cached(
        "SELECT depth, last_id, (SELECT micros FROM messages ORDER BY id LIMIT 1) FROM totals",
    )?;
    let bytes = used_bytes(sql)?;
    select.query_row([], |row| {
        Ok(Totals { depth: row.get(0)?, last_id: row.get(1)?, oldest_micros: row.get(2)?, bytes })
    })
}

/// One transaction's changes.
pub struct Edit<'a> {
    sql: &'a Connection,
    added: i64,
    last_id: i64,
    /// How much telemetry and how many events had to go.
    dropped: [u64; 2],
}

impl<'a> Edit<'a> {
    /// New ids will be above `last_id`, which may be that of a file that has been set aside.
    pub fn new(sql: &'a Connection, last_id: i64) -> Result<Self> {
        let stored: i64 =
            sql.prepare_cached("SELECT last_id FROM totals")?.query_row([], |row| row.get(0))?;
        Ok(Self { sql, added: 0, last_id: last_id.max(stored), dropped: [0; 2] })
    }

    pub fn remove(&mut self, ids: &BTreeSet<i64>) -> Result<()> {
        let mut delete = self.sql.prepare_cached("DELETE FROM messages WHERE id = ?1")?;
        for id in ids {
            self.added -= delete.execute([id])? as i64;
        }
        Ok(())
    }

    fn next_id(&mut self) -> i64 {
        self.added += 1;
        self.last_id += 1;
        self.last_id
    }

    /// Numbers and adds the inbox's messages.
    pub fn add(&mut self, inbox: &Inbox, epoch: i64) -> Result<()> {
        let mut count = self.sql.prepare_cached(
            "INSERT INTO sequences VALUES (?1, ?2) ON CONFLICT DO UPDATE SET seq = seq + ?2 RETURNING seq",
        )?;
        let mut advance =
            |topic: &str, by: i64| count.query_row(params![topic, by], |row| row.get::<_, i64>(0));
        let mut insert = self.sql.prepare_cached(INSERT)?;
        for (record, micros) in &inbox.records {
            let seq = advance(&record.topic, 1)?;
            insert.execute(params![
                self.next_id(),
                record.is_event,
                micros,
                epoch,
                seq,
                record.topic,
                record.payload
            ])?;
        }
        inbox.skipped.iter().try_for_each(|(topic, count)| advance(topic, *count).map(drop))
    }

    /// Adds another database's messages, with the numbers that they have.
    pub fn copy(&mut self, from: &Connection) -> Result<()> {
        let mut select =
            from.prepare("SELECT is_event, micros, epoch, seq, topic, payload FROM messages ORDER BY id")?;
        let (mut rows, mut insert) = (select.query([])?, self.sql.prepare_cached(INSERT)?);
        while let Some(row) = rows.next()? {
            let (is_event, micros, epoch, seq, topic, payload): (bool, i64, i64, i64, String, Vec<u8>) =
                row.try_into()?;
            insert.execute(params![self.next_id(), is_event, micros, epoch, seq, topic, payload])?;
        }
        Ok(())
    }

    pub fn set_notes(&self, notes: &Notes) -> Result<()> {
        let mut replace = self.sql.prepare_cached("REPLACE INTO notes VALUES (?1, ?2)")?;
        notes.iter().try_for_each(|note| replace.execute(note).map(drop))
    }

    /// Drops the oldest telemetry, and then the oldest events, until the messages fit `size`.
    /// Returns how many of each went.
    pub fn finish(mut self, size: u64) -> Result<[u64; 2]> {
        let mut notes = self.sql.prepare_cached("SELECT total(length(note)) FROM notes")?;
        let limit = size + notes.query_row([], |row| row.get::<_, f64>(0))? as u64;
        let mut delete = self.sql.prepare_cached(
            "DELETE FROM messages WHERE id IN (SELECT id FROM messages WHERE is_event = ?1 ORDER BY id LIMIT ?2)",
        )?;
        for is_event in [false, true] {
            while used_bytes(self.sql)? > limit {
                let count = delete.execute(params![is_event, DROP_STEP])?;
                if count == 0 {
                    break;
                }
                self.added -= count as i64;
                self.dropped[usize::from(is_event)] += count as u64;
            }
        }
        let mut update = self.sql.prepare_cached("UPDATE totals SET depth = depth + ?1, last_id = ?2")?;
        update.execute([self.added, self.last_id])?;
        Ok(self.dropped)
    }
}

/// Up to `count` messages after an id, each with its id as its token.
pub fn read(sql: &Connection, after: i64, count: usize) -> Result<Vec<Stored>> {
    let mut select = sql.prepare_cached(
        "SELECT id, epoch, seq, topic, payload FROM messages WHERE id > ?1 ORDER BY id LIMIT ?2",
    )?;
    let rows = select.query_map([after, count as i64], |row| {
        let (id, epoch, seq, topic, payload): (i64, _, _, _, _) = row.try_into()?;
        Ok(Stored { token: id.unsigned_abs(), topic, payload, epoch, seq })
    })?;
    rows.collect()
}

pub fn note(sql: &Connection, key: &str) -> Result<Option<Vec<u8>>> {
    sql.query_row("SELECT note FROM notes WHERE key = ?1", [key], |row| row.get(0)).optional()
}
