//! Keeps `data_dir` to one gateway. The first to start locks the folder itself, which works even where nothing
//! can be written. Another runs as with a read-only disk for as long as that lock is held.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use parking_lot::Mutex;

pub(super) const IN_USE: &str = "another gateway is using it; give each gateway a data_dir of its own";

/// The folders that this process has locked.
static LOCKED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// The lock on a `data_dir`. The system lets go of it when the process ends, however it does.
pub struct DataDirLock(PathBuf, #[expect(dead_code, reason = "closing it is what unlocks")] File);

impl DataDirLock {
    /// A gateway that gets none never takes it later, so the owner can always come back after a crash.
    pub fn take(data_dir: &Path) -> io::Result<Self> {
        fs::create_dir_all(data_dir)?;
        let folder = File::open(data_dir)?;
        // Another gateway's `check` holds the lock for an instant.
        for _ in 0..10 {
            match folder.try_lock() {
                Ok(()) => {
                    LOCKED.lock().push(data_dir.into());
                    return Ok(Self(data_dir.into(), folder));
                }
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(10)),
                Err(TryLockError::Error(error)) => return Err(error),
            }
        }
        Err(in_use())
    }
}

impl Drop for DataDirLock {
    fn drop(&mut self) {
        LOCKED.lock().retain(|locked| *locked != self.0);
    }
}

/// Fails with [`io::ErrorKind::ResourceBusy`] while another gateway owns the folder. Ask before touching it.
pub fn check(data_dir: &Path) -> io::Result<()> {
    let is_ours = LOCKED.lock().iter().any(|locked| locked == data_dir);
    let is_locked = |folder: File| matches!(folder.try_lock_shared(), Err(TryLockError::WouldBlock));
    if !is_ours && File::open(data_dir).is_ok_and(is_locked) { Err(in_use()) } else { Ok(()) }
}

fn in_use() -> io::Error {
    io::Error::new(io::ErrorKind::ResourceBusy, IN_USE)
}
