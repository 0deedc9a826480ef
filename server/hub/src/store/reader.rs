//! Reads a file that a [`super::Store`] writes, without waiting for its thread.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags};

/// Runs one read at a time, off the async threads.
///
/// Each read opens the file anew. The connections of one process share the log's index, so one that was opened on
/// a read-only disk and kept would keep the writer read-only for ever.
pub struct Reader(Arc<tokio::sync::Mutex<PathBuf>>);

impl Reader {
    /// Opens nothing yet.
    pub fn new(path: PathBuf) -> Self {
        Self(Arc::new(path.into()))
    }

    /// Reads the file as it is at one moment. The epoch has no use, but this signature is released.
    pub async fn read<T: Send + 'static>(
        &self,
        _epoch: i64,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> rusqlite::Result<T> {
        let path = self.0.clone().lock_owned().await;
        let reading = tokio::task::spawn_blocking(move || work(&*open(&path)?.transaction()?));
        reading.await.unwrap_or_else(|error| Err(rusqlite::Error::ToSqlConversionFailure(error.into())))
    }
}

fn open(path: &Path) -> rusqlite::Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(BUSY_TIME)?;
    connection.execute_batch("PRAGMA cache_size = -256; PRAGMA cell_size_check = ON")?;
    Ok(connection)
}

/// How long a lock that another program holds on the file is waited for.
pub(super) const BUSY_TIME: Duration = Duration::from_millis(500);
