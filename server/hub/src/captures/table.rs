//! The captures' file.

use std::collections::BTreeMap;
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension, Result};

use super::capture::{About, Capture};
use crate::store::Schema;

pub static SCHEMA: Schema = Schema {
    name: "captures",
    steps: &["CREATE TABLE captures (
        id INTEGER PRIMARY KEY, about TEXT NOT NULL, checksum INTEGER NOT NULL, capture TEXT NOT NULL);"],
};

/// SQLite does not notice a changed digit.
fn checksum(text: &str) -> u32 {
    crc::Crc::<u32>::new(&crc::CRC_32_ISCSI).checksum(text.as_bytes())
}

/// Each capture, with its bytes.
pub type Index = BTreeMap<i64, (About, u64)>;

pub fn index(sql: &Connection) -> Result<Index> {
    let mut select = sql.prepare("SELECT id, about, octet_length(capture) FROM captures")?;
    let rows: Vec<(i64, String, i64)> = select.query_map([], |row| row.try_into())?.collect::<Result<_>>()?;
    Ok(rows
        .into_iter()
        .filter_map(|(id, about, bytes)| {
            Some((id, (serde_json::from_str(&about).ok()?, bytes.unsigned_abs())))
        })
        .collect())
}

/// Returns its bytes.
pub fn save(sql: &Connection, capture: &Capture) -> Result<u64> {
    let [about, whole] = [serde_json::to_string(&capture.about), serde_json::to_string(capture)]
        .map(std::result::Result::unwrap_or_default);
    sql.execute(
        "REPLACE INTO captures VALUES (?1, ?2, ?3, ?4)",
        (capture.about.id, about, checksum(&whole), &whole),
    )?;
    Ok(whole.len() as u64)
}

pub fn delete(sql: &Connection, id: i64) -> Result<()> {
    sql.execute("DELETE FROM captures WHERE id = ?1", [id]).map(drop)
}

/// `None` if it is gone or damaged.
pub fn load(sql: &Connection, id: i64) -> Result<Option<Arc<Capture>>> {
    let row =
        sql.query_row("SELECT checksum, capture FROM captures WHERE id = ?1", [id], |row| row.try_into());
    let row: Option<(i64, String)> = row.optional()?;
    Ok(row
        .filter(|(sum, text)| *sum == i64::from(checksum(text)))
        .and_then(|(_, text)| serde_json::from_str(&text).ok())
        .map(Arc::new))
}
