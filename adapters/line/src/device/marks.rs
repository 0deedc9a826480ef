//! What must be undone even after a crash: one empty file a mark, so that a full disk can still take it.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::task::spawn_blocking;

/// The mark of a jog that may be running.
pub const JOG: &str = "jog";

#[derive(Clone)]
pub struct Marks(Arc<Shared>);

struct Shared {
    folder: Option<PathBuf>,
    wanted: Mutex<BTreeSet<String>>,
    /// Held while the disk is brought up to date, so that updates cannot overtake each other.
    disk: Mutex<()>,
}

impl Marks {
    pub async fn load(folder: Option<PathBuf>) -> Self {
        let found = match folder.clone() {
            Some(folder) => spawn_blocking(move || listed(&folder)).await.unwrap_or_default(),
            None => BTreeSet::new(),
        };
        Self(Arc::new(Shared { folder, wanted: Mutex::new(found), disk: Mutex::new(()) }))
    }

    pub fn all(&self) -> Vec<String> {
        self.0.wanted.lock().iter().cloned().collect()
    }

    /// The mark holds in memory even if the disk fails.
    pub async fn remember(&self, mark: &str) -> io::Result<()> {
        self.0.wanted.lock().insert(mark.into());
        self.flush().await
    }

    pub fn forget(&self, mark: &str) {
        if self.0.wanted.lock().remove(mark) && self.0.folder.is_some() {
            let shared = self.0.clone();
            // A mark that stays behind only causes one needless, harmless clean-up.
            drop(spawn_blocking(move || shared.write()));
        }
    }

    pub async fn flush(&self) -> io::Result<()> {
        if self.0.folder.is_none() {
            return Ok(());
        }
        let shared = self.0.clone();
        spawn_blocking(move || shared.write()).await?
    }
}

impl Shared {
    fn write(&self) -> io::Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let _disk = self.disk.lock();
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
