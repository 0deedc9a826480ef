//! Reading entries: by the page, and as they come.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;

use rusqlite::Connection;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;

use super::table::{self, PAGE_ROWS, Query};
use super::{Entry, EntryId, Journal};
use crate::store::{self, Unavailable};

/// Runs one read at a time, off the async threads.
pub struct Reader {
    path: PathBuf,
    /// With the epoch of the file that it has open.
    connection: Arc<tokio::sync::Mutex<Option<(Connection, i64)>>>,
}

impl Reader {
    pub fn new(path: PathBuf) -> Self {
        Self { path, connection: Arc::default() }
    }

    pub async fn read<T: Send + 'static>(
        &self,
        epoch: i64,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> rusqlite::Result<T> {
        let (mut slot, path) = (self.connection.clone().lock_owned().await, self.path.clone());
        let reading = tokio::task::spawn_blocking(move || {
            let open = slot.take().filter(|(_, opened)| *opened == epoch);
            let connection = open.map_or_else(|| store::reader(&path), |(connection, _)| Ok(connection))?;
            let result = work(&connection)?;
            *slot = Some((connection, epoch));
            Ok(result)
        });
        reading.await.unwrap_or_else(|error| Err(rusqlite::Error::ToSqlConversionFailure(error.into())))
    }
}

/// Part of the answer to a [`Query`].
#[derive(Clone, Debug, Default)]
pub struct Page {
    /// In the order of their ids, or the reverse.
    pub entries: Vec<Arc<Entry>>,
    /// The query's `after` for the next page, if there are more.
    pub next: Option<EntryId>,
}

impl Journal {
    /// Reads a page of entries. While the disk fails, that includes those that wait in memory.
    pub async fn query(&self, mut query: Query) -> Result<Page, Unavailable> {
        query.limit = query.limit.clamp(1, PAGE_ROWS);
        let (limit, newest_first) = (query.limit, query.newest_first);
        let (mut entries, newest, epoch, has_failed) = {
            let state = self.state.lock();
            let newest = state.backlog.announced;
            (state.backlog.between(0, newest), newest, state.epoch, state.fault.is_some())
        };
        entries.retain(|entry| query.matches(entry));
        if let Some(epoch) = epoch {
            match self.reader.read(epoch, move |sql| table::select(sql, &query, newest)).await {
                Ok(stored) => entries.extend(stored),
                Err(_) if has_failed => {}
                Err(error) => return Err(self.read_failed(epoch, error)),
            }
        }
        entries.sort_by_key(|entry| if newest_first { -entry.id } else { entry.id });
        entries.dedup_by_key(|entry| entry.id);
        let next = (entries.len() > limit).then(|| entries[limit - 1].id);
        entries.truncate(limit);
        Ok(Page { entries, next })
    }

    fn read_failed(&self, epoch: i64, error: rusqlite::Error) -> Unavailable {
        let unavailable = Unavailable(format!("the journal cannot be read: {error}"));
        let mut state = self.state.lock();
        if store::is_damage(&error) && state.epoch == Some(epoch) {
            (state.damage, state.is_due) = (Some(error), true);
            self.work.notify_one();
        }
        unavailable
    }

    /// Every entry from now on.
    pub fn feed(self: &Arc<Self>) -> Feed {
        let state = self.state.lock();
        let (live, cursor) = (state.backlog.feed.subscribe(), state.backlog.announced);
        Feed { journal: self.clone(), live, cursor, read: VecDeque::new(), is_behind: false }
    }

    /// Every entry after this id: first the stored ones, then the live ones. As ids grow across a new file
    /// too, a stored cursor stays good; one that a clock set back has left ahead starts with this run.
    pub fn feed_after(self: &Arc<Self>, id: EntryId) -> Feed {
        let feed = self.feed();
        let cursor = if id > feed.cursor { self.state.lock().backlog.before_start } else { id };
        Feed { cursor, is_behind: true, ..feed }
    }
}

/// Entries in order, each once. An entry comes when it is on disk, or when the disk has failed or is slow.
/// A feed that falls behind catches up from the file.
pub struct Feed {
    journal: Arc<Journal>,
    live: Receiver<Arc<Entry>>,
    /// The last entry handed out.
    cursor: EntryId,
    read: VecDeque<Arc<Entry>>,
    is_behind: bool,
}

impl Feed {
    /// Waits for the next entry. Safe to cancel.
    pub async fn next(&mut self) -> Arc<Entry> {
        loop {
            let entry = match self.read.pop_front() {
                Some(entry) => entry,
                None if self.is_behind => {
                    self.catch_up().await;
                    continue;
                }
                None => match self.live.recv().await {
                    Ok(entry) => entry,
                    Err(RecvError::Lagged(_)) => {
                        self.is_behind = true;
                        continue;
                    }
                    Err(RecvError::Closed) => std::future::pending().await,
                },
            };
            if entry.id > self.cursor {
                self.cursor = entry.id;
                return entry;
            }
        }
    }

    /// Live entries matter more than a file that cannot be read, so an error ends the catching up.
    async fn catch_up(&mut self) {
        let page = self.journal.query(Query { after: Some(self.cursor), ..Query::default() }).await;
        let page =
            page.inspect_err(|why| tracing::warn!("entries are passed over: {why}")).unwrap_or_default();
        self.is_behind = page.next.is_some();
        self.read = page.entries.into();
    }
}
