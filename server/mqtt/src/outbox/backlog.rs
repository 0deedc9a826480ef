//! The file: the messages that the broker did not take promptly, and the notes.

use std::collections::BTreeSet;

use drivegate_hub::store::{Store, Unavailable, fact, runtime_folder, set_fact, used_bytes};
use rusqlite::Connection;

use super::spool::{Numbering, STAMP, Spool};
use super::table::{self, Message};

pub struct Backlog {
    pub store: Store,
    /// Acknowledged, but not removed yet.
    pub acknowledged: BTreeSet<i64>,
    /// The epoch of the file that the figures below are of.
    epoch: Option<i64>,
    count: i64,
    pub last_id: i64,
    pub bytes: u64,
    pub oldest_micros: Option<i64>,
    /// The stamp that ties it to the spool, once it has one.
    stamp: Option<i64>,
}

impl Backlog {
    pub fn new(store: Store) -> Self {
        Self {
            store,
            acknowledged: BTreeSet::new(),
            epoch: None,
            count: 0,
            last_id: 0,
            bytes: 0,
            oldest_micros: None,
            stamp: None,
        }
    }

    pub fn depth(&self) -> i64 {
        (self.count - self.acknowledged.len() as i64).max(0)
    }

    /// Counts a file that is new to us. What a full disk holds can still be delivered.
    fn open(&mut self) -> Result<(), Unavailable> {
        let epoch = Some(self.store.epoch()?);
        if self.epoch != epoch {
            let (count, sizes) = self.store.read(|sql| Ok((table::count(sql)?, measure(sql)?)))?;
            ((self.count, self.last_id), (self.bytes, self.oldest_micros), self.epoch) =
                (count, sizes, epoch);
        }
        Ok(())
    }

    /// The first time that the file can be written: gives the spool that goes with it.
    pub fn attach(&mut self) -> Result<Option<Spool>, Unavailable> {
        self.open()?;
        if self.stamp.is_some() {
            return Ok(None);
        }
        let (file, epoch, last_id) = (self.store.path(), self.epoch.unwrap_or_default(), self.last_id);
        let path = file
            .parent()
            .and_then(runtime_folder)
            .zip(file.file_name())
            .map(|(folder, name)| folder.join(name));
        let (spool, stamp) = self
            .store
            .write(|sql| {
                let (stamp, sequences) = (fact(sql, STAMP)?, table::sequences(sql)?);
                let numbering = if sequences.is_empty() {
                    Numbering::Stamped(stamp)
                } else {
                    Numbering::Own(epoch, sequences)
                };
                // A fault of the spool is no damage to the file.
                let Ok((spool, stamp)) = Spool::for_file(path.as_deref(), &numbering, last_id) else {
                    return Ok(None);
                };
                sql.execute("DELETE FROM sequences", [])?;
                set_fact(sql, STAMP, stamp).map(|()| Some((spool, stamp)))
            })?
            .ok_or_else(|| Unavailable("there is no memory for the spool".into()))?;
        let _ = spool.forget_old_stamp();
        self.stamp = Some(stamp);
        Ok(Some(spool))
    }

    /// Adds messages and notes in one synced transaction. Returns how much telemetry and how many events had to
    /// make room.
    pub fn write(
        &mut self,
        messages: &[Message],
        notes: Vec<(String, Vec<u8>)>,
        size: u64,
    ) -> Result<[u64; 2], Unavailable> {
        let (added, dropped, sizes) = self.store.write(|sql| {
            let mut added = -table::remove(sql, &self.acknowledged)?;
            for message in messages {
                added += i64::from(table::insert(sql, message)?);
            }
            table::set_notes(sql, notes)?;
            // A repair may have lost it.
            if fact(sql, STAMP)? != self.stamp {
                set_fact(sql, STAMP, self.stamp)?;
            }
            Ok((added, table::make_room(sql, size)?, measure(sql)?))
        })?;
        self.count += added - (dropped[0] + dropped[1]) as i64;
        self.last_id = messages.last().map_or(self.last_id, |last| last.id.max(self.last_id));
        (self.bytes, self.oldest_micros) = sizes;
        self.acknowledged.clear();
        Ok(dropped)
    }
}

fn measure(sql: &Connection) -> rusqlite::Result<(u64, Option<i64>)> {
    Ok((used_bytes(sql)?, table::oldest_micros(sql)?))
}
