//! Single values that a store keeps about itself, and among them its running time.

use std::time::{Duration, Instant};

use rusqlite::types::{FromSql, ToSql};
use rusqlite::{Connection, OptionalExtension, Result};

const RUNNING_TIME: &str = "running_time";

/// A value of the table `facts`; `None` if it is not there, or is of another type.
pub fn fact<T: FromSql>(sql: &Connection, key: &str) -> Result<Option<T>> {
    let mut select = sql.prepare_cached("SELECT value FROM facts WHERE key = ?1")?;
    Ok(select.query_row([key], |row| Ok(row.get(0).ok())).optional()?.flatten())
}

/// Sets it. An update in place spares the index, and so a page of the disk.
pub fn set_fact(sql: &Connection, key: &str, value: impl ToSql) -> Result<()> {
    let text = "INSERT INTO facts VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2";
    sql.prepare_cached(text)?.execute((key, value)).map(drop)
}

/// How long gateways have run on a file, by the monotonic clock. A record is old only if this clock says so as
/// well as the wall clock, which may be wrong by years. Time that was not saved is lost, and so keeps records longer.
#[derive(Clone, Copy)]
pub(crate) struct RunningTime {
    before: i64,
    since: Instant,
}

impl Default for RunningTime {
    fn default() -> Self {
        Self { before: 0, since: Instant::now() }
    }
}

impl RunningTime {
    pub fn load(sql: &Connection) -> Result<Self> {
        Ok(Self { before: fact(sql, RUNNING_TIME)?.unwrap_or(0), since: Instant::now() })
    }

    /// A repair may have lost the saved time, which must not set the clock back.
    pub fn or_later(self, other: Self) -> Self {
        if other.micros() > self.micros() { other } else { self }
    }

    pub fn micros(self) -> i64 {
        self.before.saturating_add(micros(self.since.elapsed()))
    }

    pub fn save(self, sql: &Connection) -> Result<()> {
        set_fact(sql, RUNNING_TIME, self.micros())
    }
}

pub(crate) fn micros(time: Duration) -> i64 {
    time.as_micros().try_into().unwrap_or(i64::MAX)
}
