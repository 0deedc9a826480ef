//! A kind of file, and how one is made and brought up to date.

use std::collections::HashSet;

use rusqlite::Connection;

/// A kind of file.
#[derive(Debug)]
pub struct Schema {
    /// What it is, such as `journal`. The file is `NAME.sqlite`.
    pub name: &'static str,
    /// The SQL that leads to each version from the one before. Steps are added, never edited.
    pub steps: &'static [&'static str],
}

impl Schema {
    /// Takes a file from one version to another, whole or not at all. Version 0 is an empty file.
    pub(super) fn upgrade(
        &self,
        connection: &mut Connection,
        from: usize,
        to: usize,
    ) -> rusqlite::Result<()> {
        let transaction = connection.transaction()?;
        if from == 0 {
            transaction.execute_batch("CREATE TABLE store (epoch INTEGER NOT NULL)")?;
            transaction.execute("INSERT INTO store VALUES (?1)", [new_epoch()])?;
        }
        self.steps.iter().take(to).skip(from).try_for_each(|step| transaction.execute_batch(step))?;
        transaction.pragma_update(None, "user_version", to as i64)?;
        transaction.commit()
    }

    /// Whether a file has every table and column of its version. A changed byte can rename one.
    pub(super) fn fits(&self, connection: &Connection, version: usize) -> rusqlite::Result<bool> {
        let columns = |sql: &Connection| -> rusqlite::Result<HashSet<(String, String)>> {
            let text = "SELECT t.name, c.name FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table'";
            sql.prepare(text)?.query_map([], |row| row.try_into())?.collect()
        };
        let mut model = Connection::open_in_memory()?;
        self.upgrade(&mut model, 0, version)?;
        Ok(columns(&model)?.is_subset(&columns(connection)?))
    }
}

/// A random identity for a file, which a JSON number holds exactly.
pub fn new_epoch() -> i64 {
    fastrand::i64(1..1 << 53)
}
