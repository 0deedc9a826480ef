//! What must be undone even after a crash: one empty file a mark, so that a full disk can still take it.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use drivegate_core::Stop;
use parking_lot::Mutex;
use tokio::task::{JoinHandle, spawn_blocking};

/// The mark of a jog that may be running.
pub const JOG: &str = "jog";
/// The marks of stops that are owed. The line settles these itself, and has the adapter undo any other.
pub const STOPS: [(&str, Stop); 3] = [(JOG, Stop::Jog), ("stop", Stop::Ramp), ("quick_stop", Stop::Quick)];
/// The longest that a job waits for the disk: what it checked beforehand must still hold.
const DISK_TIME: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct Marks(Arc<Shared>);

struct Shared {
    folder: Option<PathBuf>,
    wanted: Mutex<BTreeSet<String>>,
    /// Held while the disk is brought up to date, so that updates cannot overtake each other.
    disk: Mutex<()>,
    /// An update that nobody awaits has yet to begin, so a disk that hangs collects no more of them.
    is_update_due: AtomicBool,
}

impl Marks {
    pub async fn load(folder: Option<PathBuf>) -> Self {
        let found = match folder.clone() {
            Some(folder) => spawn_blocking(move || listed(&folder)).await.unwrap_or_default(),
            None => BTreeSet::new(),
        };
        Self(Arc::new(Shared {
            folder,
            wanted: Mutex::new(found),
            disk: Mutex::new(()),
            is_update_due: false.into(),
        }))
    }

    pub fn all(&self) -> Vec<String> {
        self.0.wanted.lock().iter().cloned().collect()
    }

    /// Those that the adapter undoes.
    pub fn of_jobs(&self) -> Vec<String> {
        self.all().into_iter().filter(|mark| STOPS.iter().all(|(name, _)| name != mark)).collect()
    }

    /// The mark holds in memory even if the disk fails, and reaches a slow disk later.
    pub async fn remember(&self, mark: &str) -> io::Result<()> {
        self.0.wanted.lock().insert(mark.into());
        let stored = tokio::time::timeout(DISK_TIME, self.flush()).await;
        stored.unwrap_or_else(|_| Err(io::Error::other(format!("the disk takes more than {DISK_TIME:?}"))))
    }

    /// As [`Self::remember`], without waiting for the disk.
    pub fn note(&self, mark: &str) {
        if self.0.wanted.lock().insert(mark.into()) {
            self.update_later();
        }
    }

    /// A mark that stays behind only causes one needless, harmless clean-up.
    pub fn forget(&self, mark: &str) {
        if self.0.wanted.lock().remove(mark) {
            self.update_later();
        }
    }

    fn update_later(&self) {
        if self.0.folder.is_some() && !self.0.is_update_due.swap(true, Ordering::SeqCst) {
            drop(self.update());
        }
    }

    fn update(&self) -> JoinHandle<io::Result<()>> {
        let shared = self.0.clone();
        spawn_blocking(move || shared.write())
    }

    pub async fn flush(&self) -> io::Result<()> {
        if self.0.folder.is_none() {
            return Ok(());
        }
        self.update().await?
    }
}

impl Shared {
    fn write(&self) -> io::Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let _disk = self.disk.lock();
        self.is_update_due.store(false, Ordering::SeqCst);
        let (wanted, present) = (self.wanted.lock().clone(), listed(folder));
        for mark in present.difference(&wanted) {
            fs::remove_file(folder.join(mark))?;
        }
        for mark in wanted.difference(&present) {
            let is_new = !folder.exists();
            fs::create_dir_all(folder)?;
            File::create(folder.join(mark))?;
            #[cfg(unix)]
            for level in folder.ancestors().take(if is_new { 3 } else { 1 }).filter(|level| level.is_dir()) {
                File::open(level)?.sync_all()?;
            }
        }
        Ok(())
    }
}

fn listed(folder: &Path) -> BTreeSet<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().into_string().ok()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    #[expect(clippy::await_holding_lock, reason = "it stands for the disk that hangs")]
    async fn a_disk_that_hangs_is_not_waited_for_and_catches_up() {
        let folder = tempfile::tempdir().unwrap();
        let marks = Marks::load(Some(folder.path().into())).await;
        let hung = marks.0.disk.lock();
        marks.note("stop");
        assert!(marks.remember("pulse").await.unwrap_err().to_string().contains("the disk takes"));
        assert_eq!((marks.all().len(), marks.of_jobs()), (2, vec!["pulse".into()]));
        drop(hung);
        while listed(folder.path()).len() < 2 {
            tokio::task::yield_now().await;
        }
    }
}
