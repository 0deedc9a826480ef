//! The one writer of a file.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rusqlite::{Connection, ErrorCode, OptionalExtension, Transaction, TransactionBehavior};

use super::aside::{count_set_aside, set_aside};
use super::error::{StoreError, Unavailable};
use super::health::Reporter;
use super::reader::BUSY_TIME;
use super::salvage::{Salvaged, salvage};
use super::schema::Schema;
use super::whole::sync_folder;
use super::{copy, owner};

/// How long a store that has failed is left alone.
pub const RETRY: Duration = Duration::from_secs(if cfg!(test) { 0 } else { 2 });
const SETTINGS: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -512;
    PRAGMA cell_size_check = ON;
    PRAGMA wal_autocheckpoint = 500; PRAGMA journal_size_limit = 4194304;";

/// The one writer of a file. It opens the file when first used.
pub struct Store {
    path: PathBuf,
    schema: &'static Schema,
    open: Option<(Connection, i64)>,
    /// Declared after the connection, so that it is released last.
    lock: Option<File>,
    /// Why it last failed, and until when it is left alone.
    pub(super) fault: Option<(Unavailable, Instant)>,
    reporter: Option<Reporter>,
}

impl Store {
    /// Touches nothing yet.
    pub fn new(data_dir: &Path, schema: &'static Schema) -> Self {
        let path = data_dir.join(format!("{}.sqlite", schema.name));
        Self { path, schema, open: None, lock: None, fault: None, reporter: None }
    }

    /// Has it report its faults and its damage.
    pub fn reporting_to(mut self, reporter: &Reporter) -> Self {
        let path = self.path.clone();
        reporter.count_damaged_files_with(move || count_set_aside(&path));
        self.reporter = Some(reporter.clone());
        self
    }

    /// Lets the next use try the disk, however lately it has failed: for the last write before a stop.
    pub fn retry_now(&mut self) {
        self.fault.iter_mut().for_each(|(_, until)| *until = Instant::now());
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Opens the file if need be, and returns its epoch, which was drawn when the file was made.
    /// It changes while running when a damaged file has been repaired.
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
            self.reporter.iter().for_each(|reporter| reporter.set_fault(None));
            tracing::info!(file = %self.path.display(), "the {} is being written again", self.schema.name);
        }
        Ok(result)
    }

    /// Acts on damage that a [`Reader`](super::Reader) has met.
    pub fn report_damage(&mut self, error: rusqlite::Error) {
        self.fail(error.into());
    }

    /// The same, unless the file with that epoch has been repaired meanwhile. This covers the time from a repair to
    /// [`Status::opened`](super::Status::opened), in which the status still has the old epoch.
    pub(crate) fn report_damage_of(&mut self, (epoch, error): (i64, rusqlite::Error)) {
        if self.epoch() == Ok(epoch) {
            self.report_damage(error);
        }
    }

    fn recent_fault(&self) -> Option<Unavailable> {
        self.fault.as_ref().filter(|(_, time)| Instant::now() < *time).map(|(fault, _)| fault.clone())
    }

    fn attempt<T>(
        &mut self,
        work: impl FnOnce(&mut Connection, i64) -> rusqlite::Result<T>,
    ) -> Result<T, Unavailable> {
        let _at_work = self.reporter.as_ref().map(Reporter::at_work);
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
            match self.repair(&error) {
                Ok(()) => return Unavailable(format!("the {} file was damaged", self.schema.name)),
                Err(cause) => error = cause,
            }
        }
        let fault = Unavailable(format!("the {} cannot be written: {error}", self.schema.name));
        self.reporter.iter().for_each(|reporter| reporter.set_fault(Some(fault.0.clone())));
        if self.fault.replace((fault.clone(), Instant::now() + RETRY)).is_none() {
            tracing::error!(file = %self.path.display(), "{fault}. Polling and commands go on");
        }
        fault
    }

    fn open_or_replace(&mut self) -> Result<(Connection, i64), StoreError> {
        self.take_lock()?;
        self.finish_repair()?;
        match self.connect() {
            Err(error) if error.is_damage() => {
                self.repair(&error)?;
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
        if !is_empty
            && (version == 0 || !self.schema.fits(&connection, self.schema.steps.len() - steps.len())?)
        {
            return Err(StoreError::Foreign);
        }
        connection.execute_batch(SETTINGS)?;
        if !steps.is_empty() {
            if version > 0 {
                let copy = copy::keep(&connection, &self.path, version, used_bytes(&connection)?)?;
                tracing::info!(
                    "the {} is upgraded from format {version}; its copy is {}",
                    self.schema.name,
                    copy.display()
                );
            }
            let newest = self.schema.steps.len();
            self.schema.upgrade(&mut connection, newest - steps.len(), newest)?;
        }
        let epoch = connection.query_row("SELECT epoch FROM store", [], |row| row.get(0)).optional()?;
        let epoch = epoch.ok_or(StoreError::Foreign)?;
        connection.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
        Ok((connection, epoch))
    }

    /// Puts a new file with all that can be saved in the damaged one's place. Without the room for that, nothing
    /// is touched.
    fn repair(&mut self, why: &StoreError) -> Result<(), StoreError> {
        self.open = None;
        let (draft, name) = (self.draft(), self.schema.name);
        let _ = std::fs::remove_file(&draft);
        let Salvaged { kept, lost, losses } =
            salvage(&self.path, &draft, self.schema).inspect_err(|_| drop(std::fs::remove_file(&draft)))?;
        let aside = set_aside(&self.path)?;
        self.finish_repair()?;
        let losses = if losses.is_empty() { "no row".into() } else { losses.join(", ") };
        let aside = aside.file_name().unwrap_or_default().display();
        let note = format!(
            "the {name} is damaged ({why}). Lost: {losses}. {kept} rows are carried over, and the file is set aside as {aside}"
        );
        tracing::error!(file = %self.path.display(), "{note}");
        self.reporter.iter().for_each(|reporter| reporter.damaged(note.clone(), lost));
        Ok(())
    }

    fn draft(&self) -> PathBuf {
        self.path.with_extension("repaired.sqlite")
    }

    /// A power cut can come between the two renames of a repair, so this is also done at each opening.
    fn finish_repair(&self) -> std::io::Result<()> {
        if self.draft().exists() && !self.path.exists() {
            std::fs::rename(self.draft(), &self.path)?;
            self.path.parent().map_or(Ok(()), sync_folder)?;
        }
        Ok(())
    }
}

/// The bytes of the file that hold data. The rest is used again before the file grows.
pub fn used_bytes(connection: &Connection) -> rusqlite::Result<u64> {
    let sql = "SELECT (page_count - freelist_count) * page_size
        FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    connection.query_row(sql, [], |row| row.get(0)).map(i64::unsigned_abs)
}
