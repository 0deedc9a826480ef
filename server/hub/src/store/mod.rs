//! A versioned SQLite file under `data_dir`. Whatever is wrong with the disk is an error that is logged once
//! and retried, so its owner can carry on without it. Every call blocks: use a thread of your own.

mod error;
pub mod owner;
mod reader;
#[cfg(test)]
mod tests;
mod thread;

use std::collections::BTreeSet;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rusqlite::{Connection, ErrorCode, Transaction, TransactionBehavior};

use self::error::StoreError;
pub use self::error::Unavailable;
use self::reader::BUSY_TIME;
pub use self::reader::Reader;
pub use self::thread::{Status, spawn, spawn_and_wait};

/// How long a store that has failed is left alone.
pub const RETRY: Duration = Duration::from_secs(if cfg!(test) { 0 } else { 2 });
/// How many damaged files of one store are kept.
const DAMAGED_KEPT: usize = 3;
const SETTINGS: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -512;
    PRAGMA wal_autocheckpoint = 500; PRAGMA journal_size_limit = 4194304;";

/// A kind of file.
#[derive(Debug)]
pub struct Schema {
    /// What it is, such as `journal`. The file is `NAME.sqlite`.
    pub name: &'static str,
    /// The SQL that leads to each version from the one before. Steps are added, never edited.
    pub steps: &'static [&'static str],
}

/// The one writer of a file. It opens the file when first used.
pub struct Store {
    path: PathBuf,
    schema: &'static Schema,
    open: Option<(Connection, i64)>,
    /// Declared after the connection, so that it is released last.
    lock: Option<File>,
    fault: Option<(Unavailable, Instant)>,
}

impl Store {
    /// Touches nothing yet.
    pub fn new(data_dir: &Path, schema: &'static Schema) -> Self {
        let path = data_dir.join(format!("{}.sqlite", schema.name));
        Self { path, schema, open: None, lock: None, fault: None }
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Opens the file if need be, and returns its epoch, which was drawn when the file was made.
    /// It changes while running when a damaged file has been set aside.
    pub fn epoch(&mut self) -> Result<i64, Unavailable> {
        self.attempt(|_, epoch| Ok(epoch))
    }

    /// Reads.
    pub fn read<T>(
        &mut self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, Unavailable> {
        self.attempt(|connection, _| work(connection))
    }

    /// Runs `work` in a transaction, which is synced to the disk when this returns `Ok`.
    /// For [`RETRY`] after a failure, it fails at once.
    pub fn write<T>(
        &mut self,
        work: impl FnOnce(&Transaction<'_>) -> rusqlite::Result<T>,
    ) -> Result<T, Unavailable> {
        if let Some(fault) = self.recent_fault() {
            return Err(fault);
        }
        let (result, has_written) = self.attempt(|connection, _| {
            let before = connection.total_changes();
            let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let result = work(&transaction)?;
            transaction.commit()?;
            Ok((result, connection.total_changes() > before))
        })?;
        if has_written && self.fault.take().is_some() {
            tracing::info!(file = %self.path.display(), "the {} is being written again", self.schema.name);
        }
        Ok(result)
    }

    /// Acts on damage that a [`Reader`] has met.
    pub fn report_damage(&mut self, error: rusqlite::Error) {
        self.fail(error.into());
    }

    fn recent_fault(&self) -> Option<Unavailable> {
        self.fault.as_ref().filter(|(_, time)| time.elapsed() < RETRY).map(|(fault, _)| fault.clone())
    }

    fn attempt<T>(
        &mut self,
        work: impl FnOnce(&mut Connection, i64) -> rusqlite::Result<T>,
    ) -> Result<T, Unavailable> {
        let (mut connection, epoch) = match (self.open.take(), self.recent_fault()) {
            (Some(open), _) => open,
            (None, Some(fault)) => return Err(fault),
            (None, None) => self.open_or_replace().map_err(|error| self.fail(error))?,
        };
        let result = work(&mut connection, epoch);
        // A connection that was opened on a read-only file stays read-only.
        let code = result.as_ref().err().and_then(rusqlite::Error::sqlite_error_code);
        if !matches!(code, Some(ErrorCode::ReadOnly | ErrorCode::SystemIoFailure | ErrorCode::CannotOpen)) {
            self.open = Some((connection, epoch));
        }
        result.map_err(|error| self.fail(error.into()))
    }

    fn fail(&mut self, mut error: StoreError) -> Unavailable {
        if error.is_damage() {
            match self.set_aside(&error) {
                Ok(()) => return Unavailable(format!("the {} file was damaged", self.schema.name)),
                Err(cause) => error = cause.into(),
            }
        }
        let fault = Unavailable(format!("the {} cannot be written: {error}", self.schema.name));
        if self.fault.replace((fault.clone(), Instant::now())).is_none() {
            tracing::error!(file = %self.path.display(), "{fault}. Polling and commands go on");
        }
        fault
    }

    fn open_or_replace(&mut self) -> Result<(Connection, i64), StoreError> {
        self.take_lock()?;
        match self.connect() {
            Err(error) if error.is_damage() => {
                self.set_aside(&error)?;
                self.connect()
            }
            other => other,
        }
    }

    fn take_lock(&mut self) -> Result<(), StoreError> {
        if self.lock.is_some() {
            return Ok(());
        }
        if let Some(folder) = self.path.parent() {
            owner::check(folder)?;
            std::fs::create_dir_all(folder)?;
        }
        let path = self.path.with_extension("lock");
        let file = File::open(&path).or_else(|_| File::create(&path))?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => return Err(StoreError::InUse),
            // A file system without locks is no reason to keep nothing.
            Ok(()) | Err(TryLockError::Error(_)) => self.lock = Some(file),
        }
        Ok(())
    }

    fn connect(&self) -> Result<(Connection, i64), StoreError> {
        let mut connection = Connection::open(&self.path)?;
        connection.busy_timeout(BUSY_TIME)?;
        // Until the file is known to be ours and sound, closing it must not fold its log into it.
        connection.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        let version: i64 = connection.query_row("PRAGMA user_version", [], |row| row.get(0))?;
        let steps = usize::try_from(version).ok().and_then(|version| self.schema.steps.get(version..));
        let steps = steps.ok_or(StoreError::Newer(version, self.schema.steps.len()))?;
        let is_empty: bool =
            connection.query_row("SELECT count(*) = 0 FROM sqlite_schema", [], |row| row.get(0))?;
        if !is_empty && (version == 0 || !connection.table_exists(None, "store")?) {
            return Err(StoreError::Foreign);
        }
        connection.execute_batch(SETTINGS)?;
        if !steps.is_empty() {
            let transaction = connection.transaction()?;
            if version == 0 {
                transaction.execute_batch("CREATE TABLE store (epoch INTEGER NOT NULL)")?;
                transaction.execute("INSERT INTO store VALUES (?1)", [new_epoch()])?;
            }
            steps.iter().try_for_each(|step| transaction.execute_batch(step))?;
            transaction.pragma_update(None, "user_version", self.schema.steps.len() as i64)?;
            transaction.commit()?;
        }
        let epoch = connection.query_row("SELECT epoch FROM store", [], |row| row.get(0))?;
        connection.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
        Ok((connection, epoch))
    }

    fn set_aside(&mut self, why: &StoreError) -> std::io::Result<()> {
        self.open = None;
        let stamp = chrono::Utc::now().format("%Y%m%dT%H%M%S%.6fZ");
        let aside = self.path.with_extension(format!("damaged-{stamp}.sqlite"));
        // The log goes first: left behind, it would be taken for the new file's.
        for extension in ["sqlite-wal", "sqlite-shm", "sqlite"] {
            match std::fs::rename(self.path.with_extension(extension), aside.with_extension(extension)) {
                Err(error) if error.kind() != std::io::ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
        let name = self.schema.name;
        tracing::error!(
            "the {name} is damaged ({why}); it is set aside as {}, and a new one begun",
            aside.display()
        );
        if let Err(error) = self.delete_old_damage(&aside) {
            tracing::warn!("cannot delete the older damaged files of the {name}: {error}");
        }
        Ok(())
    }

    /// A card that spoils a file now and then must not fill up with them.
    fn delete_old_damage(&self, newest: &Path) -> std::io::Result<()> {
        let start = self.path.with_extension("damaged-").to_string_lossy().into_owned();
        let folder = std::fs::read_dir(self.path.parent().unwrap_or(Path::new(".")))?;
        let mut files: Vec<_> = folder.flatten().map(|entry| entry.path()).collect();
        files.retain(|file| {
            file.to_string_lossy().starts_with(&start) && file.file_stem() != newest.file_stem()
        });
        let stems: BTreeSet<_> = files.iter().map(|file| file.file_stem()).collect();
        let kept: Vec<_> = stems.into_iter().rev().take(DAMAGED_KEPT - 1).collect();
        files.iter().filter(|file| !kept.contains(&file.file_stem())).try_for_each(std::fs::remove_file)
    }
}

/// A random identity for a file, which a JSON number holds exactly.
pub fn new_epoch() -> i64 {
    fastrand::i64(1..1 << 53)
}

/// The bytes of the file that hold data. The rest is used again before the file grows.
pub fn used_bytes(connection: &Connection) -> rusqlite::Result<u64> {
    let sql = "SELECT (page_count - freelist_count) * page_size
        FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    connection.query_row(sql, [], |row| row.get(0)).map(i64::unsigned_abs)
}
