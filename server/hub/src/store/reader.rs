//! Reads a file that a [`super::Store`] writes, without waiting for its thread.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags};

/// Runs one read at a time, off the async threads.
pub struct Reader {
    path: PathBuf,
    /// With the epoch of the file that it has open.
    connection: Arc<tokio::sync::Mutex<Option<(Connection, i64)>>>,
}

impl Reader {
    /// Opens nothing yet.
    pub fn new(path: PathBuf) -> Self {
        Self { path, connection: Arc::default() }
    }

    /// Reads the file that has this epoch.
    pub async fn read<T: Send + 'static>(
        &self,
        epoch: i64,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> rusqlite::Result<T> {
        let (mut slot, path) = (self.connection.clone().lock_owned().await, self.path.clone());
        let reading = tokio::task::spawn_blocking(move || {
            let kept = slot.take().filter(|(_, opened)| *opened == epoch);
            let connection = kept.map_or_else(|| open(&path), |(connection, _)| Ok(connection))?;
            let result = work(&connection)?;
            *slot = Some((connection, epoch));
            Ok(result)
        });
        reading.await.unwrap_or_else(|error| Err(rusqlite::Error::ToSqlConversionFailure(error.into())))
    }
}

fn open(path: &Path) -> rusqlite::Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(BUSY_TIME)?;
    connection.execute_batch("PRAGMA cache_size = -256")?;
    Ok(connection)
}

/// How long a lock that another program holds on the file is waited for.
pub(super) const BUSY_TIME: Duration = Duration::from_millis(500);
