//! What must be undone even after a crash: one file a mark. Its name is all that counts, so that a full
//! disk can still take it; it may hold a line of notes.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;

/// The longest that a job waits for the disk: what it checked beforehand must still hold.
const DISK_TIME: Duration = Duration::from_millis(500);
/// The most bytes of notes that are read from a mark.
const LONGEST_NOTES: u64 = 4096;

#[derive(Clone)]
pub struct Marks(Arc<Shared>);

/// Says whether the disk may be touched just now.
pub type Guard = Arc<dyn Fn() -> io::Result<()> + Send + Sync>;

struct Shared {
    guard: Mutex<Option<Guard>>,
    folder: Option<PathBuf>,
    /// Each mark and its notes.
    wanted: Mutex<BTreeMap<String, String>>,
    /// The folders whose marks have yet to be taken over.
    unread: Mutex<Vec<PathBuf>>,
    /// Files in other folders, which go once ours stand for them. Held while the disk is brought up to date,
    /// so that updates cannot overtake each other.
    disk: Mutex<Vec<PathBuf>>,
    /// An update that nobody awaits has yet to begin, so a disk that hangs collects no more of them.
    is_update_due: AtomicBool,
    /// Why the last update failed.
    failure: Mutex<Option<String>>,
}

impl Marks {
    /// What the folder holds is read at the first [`Self::flush`].
    pub fn new(folder: Option<PathBuf>) -> Self {
        Self(Arc::new(Shared {
            unread: Mutex::new(folder.iter().cloned().collect()),
            folder,
            guard: Mutex::default(),
            wanted: Mutex::default(),
            disk: Mutex::default(),
            is_update_due: false.into(),
            failure: Mutex::default(),
        }))
    }

    pub fn guard(&self, guard: Guard) {
        *self.0.guard.lock() = Some(guard);
    }

    /// The next update moves the marks in `folder` here.
    pub fn inherit(&self, folder: PathBuf) {
        self.0.read_later(folder);
    }

    pub fn all(&self) -> Vec<String> {
        self.0.wanted.lock().keys().cloned().collect()
    }

    pub fn notes(&self, mark: &str) -> Option<String> {
        self.0.wanted.lock().get(mark).cloned()
    }

    /// The mark holds in memory even if the disk fails, and reaches a slow disk later.
    pub async fn remember(&self, mark: &str, notes: &str) -> io::Result<()> {
        self.0.wanted.lock().insert(mark.into(), notes.into());
        self.flush(DISK_TIME).await
    }

    /// As [`Self::remember`], without waiting for the disk.
    pub fn note(&self, mark: &str, notes: &str) {
        if self.0.wanted.lock().insert(mark.into(), notes.into()).is_none_or(|old| old != notes) {
            self.update_later();
        }
    }

    /// A mark that stays behind only causes one needless, harmless clean-up.
    pub fn forget(&self, mark: &str) {
        if self.0.wanted.lock().remove(mark).is_some() {
            self.update_later();
        }
    }

    /// If the last update failed, tries it again and says why it did.
    pub fn retry(&self) -> Option<String> {
        let failure = self.0.failure.lock().clone();
        failure.inspect(|_| self.update_later())
    }

    fn update_later(&self) {
        if self.0.folder.is_some() && !self.0.is_update_due.swap(true, Ordering::SeqCst) {
            drop(self.update());
        }
    }

    fn update(&self) -> oneshot::Receiver<io::Result<()>> {
        let (shared, (done, result)) = (self.0.clone(), oneshot::channel());
        let update = move || {
            let result = shared.update();
            *shared.failure.lock() = result.as_ref().err().map(io::Error::to_string);
            let _ = done.send(result);
        };
        match tokio::runtime::Handle::try_current() {
            Ok(runtime) => drop(runtime.spawn_blocking(update)),
            Err(_) => drop(std::thread::Builder::new().spawn(update)),
        }
        result
    }

    /// Brings the disk up to date, waiting for at most `limit`.
    pub async fn flush(&self, limit: Duration) -> io::Result<()> {
        if self.0.folder.is_none() {
            return Ok(());
        }
        match tokio::time::timeout(limit, self.update()).await {
            Ok(result) => result.map_err(io::Error::other)?,
            Err(_) => Err(io::Error::other(format!("the disk takes more than {limit:?}"))),
        }
    }
}

impl Shared {
    fn read_later(&self, folder: PathBuf) {
        let mut unread = self.unread.lock();
        if !unread.contains(&folder) {
            unread.push(folder);
        }
    }

    fn update(&self) -> io::Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let mut inherited = self.disk.lock();
        self.is_update_due.store(false, Ordering::SeqCst);
        let guard = self.guard.lock().clone();
        // Whoever has the disk meanwhile may leave marks of their own.
        guard.map_or(Ok(()), |guard| guard()).inspect_err(|_| self.read_later(folder.clone()))?;
        let unread = std::mem::take(&mut *self.unread.lock());
        for source in unread {
            for (mark, notes) in listed(&source) {
                inherited.extend((source != *folder).then(|| source.join(&mark)));
                self.wanted.lock().entry(mark).or_insert(notes);
            }
        }
        let (wanted, present) = (self.wanted.lock().clone(), listed(folder));
        for (mark, notes) in wanted.iter().filter(|&(mark, notes)| present.get(mark) != Some(notes)) {
            store(folder, mark, notes)?;
        }
        let settled = present.keys().filter(|mark| !wanted.contains_key(*mark)).map(|mark| folder.join(mark));
        for file in settled.chain(inherited.iter().cloned()) {
            fs::remove_file(file).or_else(|error| match error.kind() {
                io::ErrorKind::NotFound => Ok(()),
                _ => Err(error),
            })?;
        }
        inherited.clear();
        Ok(())
    }
}

fn store(folder: &Path, mark: &str, notes: &str) -> io::Result<()> {
    let new_levels = folder.ancestors().take_while(|level| !level.exists()).count();
    fs::create_dir_all(folder)?;
    let mut file = File::create(folder.join(mark))?;
    // The mark counts without its notes, which a full disk does not take.
    if !notes.is_empty() && writeln!(file, "{notes}").is_ok() {
        let _ = file.sync_data();
    }
    if cfg!(unix) {
        for level in folder.ancestors().take(new_levels + 1).filter(|level| level.is_dir()) {
            File::open(level)?.sync_all()?;
        }
    }
    Ok(())
}

fn listed(folder: &Path) -> BTreeMap<String, String> {
    let files = fs::read_dir(folder).into_iter().flatten().flatten().filter(|entry| entry.path().is_file());
    let read = |entry: fs::DirEntry| {
        let mut text = String::new();
        let _ = File::open(entry.path()).and_then(|file| file.take(LONGEST_NOTES).read_to_string(&mut text));
        // Notes that were cut short could spell another word.
        let notes = text.split_once('\n').map_or("", |(line, _)| line.trim());
        Some((entry.file_name().into_string().ok()?, notes.into()))
    };
    files.filter_map(read).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    #[expect(clippy::await_holding_lock, reason = "it stands for the disk that hangs")]
    async fn a_disk_that_hangs_is_not_waited_for_and_catches_up() {
        let folder = tempfile::tempdir().unwrap();
        let marks = Marks::new(Some(folder.path().into()));
        let hung = marks.0.disk.lock();
        marks.note("stop", "");
        assert!(marks.remember("pulse", "").await.unwrap_err().to_string().contains("the disk takes"));
        assert_eq!(marks.all(), ["pulse", "stop"]);
        drop(hung);
        while listed(folder.path()).len() < 2 {
            tokio::task::yield_now().await;
        }
    }

    #[tokio::test]
    async fn an_inherited_mark_stays_where_it_is_until_it_has_been_stored_here() {
        let root = tempfile::tempdir().unwrap();
        let (old, blocker) = (root.path().join("old"), root.path().join("new"));
        store(&old, "jog", "").unwrap();
        fs::write(old.join("stop"), "cut sho").unwrap();
        fs::write(&blocker, "").unwrap();
        let marks = Marks::new(Some(blocker.join("1")));
        marks.inherit(old.clone());
        assert!(marks.flush(Duration::MAX).await.is_err());
        assert_eq!((marks.all().len(), listed(&old).len(), marks.notes("stop")), (2, 2, Some("".into())));
        fs::remove_file(&blocker).unwrap();
        marks.flush(Duration::MAX).await.unwrap();
        assert_eq!((listed(&blocker.join("1")).len(), listed(&old).len()), (2, 0));
    }
}
