//! A writer's thread, and what it shares with the rest of the gateway.

use std::io;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio_util::task::TaskTracker;

use super::error::{Unavailable, is_damage};

/// How long a start waits for a file to be read.
const OPENING_TIME: Duration = Duration::from_secs(10);

/// What a writer and its file's readers tell each other.
#[derive(Default)]
pub struct Status {
    /// The file's epoch, once it has been read.
    pub epoch: Option<i64>,
    /// Why the last write failed.
    pub fault: Option<Unavailable>,
    /// Damage that a reader has met, for the writer to act on.
    pub damage: Option<rusqlite::Error>,
    /// There may be something to write.
    pub is_due: bool,
    /// The next write is the last.
    pub is_stopping: bool,
}

impl Status {
    /// Takes note that a read of the file with this epoch has failed. Wake the writer afterwards.
    pub fn read_failed(&mut self, name: &str, epoch: i64, error: rusqlite::Error) -> Unavailable {
        let unavailable = Unavailable(format!("the {name} cannot be read: {error}"));
        if is_damage(&error) && self.epoch == Some(epoch) {
            (self.damage, self.is_due) = (Some(error), true);
        }
        unavailable
    }

    /// For the writer, once it has opened a file. Damage that was met in the one before is not this one's.
    pub(crate) fn opened(&mut self, epoch: i64) {
        (self.epoch, self.damage) = (Some(epoch), None);
    }

    /// For the writer. Until it has set a new epoch, there is no file to read.
    pub(crate) fn take_damage(&mut self) -> Option<(i64, rusqlite::Error)> {
        let error = self.damage.take()?;
        Some((self.epoch.take()?, error))
    }

    /// Whether the writer has yet to repair the file, or to open it.
    pub(crate) fn is_in_repair(&self) -> bool {
        self.fault.is_none() && !self.is_stopping && (self.damage.is_some() || self.epoch.is_none())
    }
}

/// Reads once the file is not in repair, and a second time if the first has brought a repair about.
pub(crate) async fn read_past_repairs<T, Read: Future<Output = Result<T, Unavailable>>>(
    read: impl Fn() -> Read,
    is_in_repair: impl Fn() -> bool,
) -> Result<T, Unavailable> {
    let attempt = async || {
        let deadline = tokio::time::Instant::now() + OPENING_TIME;
        while is_in_repair() {
            if tokio::time::Instant::now() > deadline {
                return Err(Unavailable("the file is being repaired or upgraded; try again".into()));
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        Ok(read().await)
    };
    match attempt().await? {
        Err(_) => attempt().await?,
        result => result,
    }
}

/// Runs a writer on a thread that a shutdown waits for.
pub fn spawn(name: &str, tasks: &TaskTracker, writer: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let running = tasks.token();
    let thread = std::thread::Builder::new().name(name.into()).spawn(move || {
        writer();
        drop(running);
    });
    thread.map(drop)
}

/// As [`spawn`], and waits until the writer tells that it has read its file.
pub async fn spawn_and_wait(
    name: &str,
    tasks: &TaskTracker,
    writer: impl FnOnce(oneshot::Sender<()>) + Send + 'static,
) -> io::Result<()> {
    let (ready, is_ready) = oneshot::channel();
    spawn(name, tasks, || writer(ready))?;
    if tokio::time::timeout(OPENING_TIME, is_ready).await.is_err() {
        tracing::warn!("the {name} is slow to open; starting without it");
    }
    Ok(())
}
