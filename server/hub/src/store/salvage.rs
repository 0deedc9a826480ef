//! Copies every row that can still be read from a damaged file into a new one.
//!
//! A scan ends at a bad page, but a search for a later key passes it by. So each table is read inwards from both
//! ends, and what is left between is searched for the first key of each page.

use std::collections::BTreeSet;
use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags, Result, Statement, params_from_iter};

use super::pages::first_keys;
use super::schema::Schema;

/// What became of a damaged file's rows.
#[derive(Default)]
pub struct Salvaged {
    pub kept: u64,
    /// At least so many are gone.
    pub lost: u64,
    /// Where they were, in words.
    pub losses: Vec<String>,
}

/// Makes `new`, in the version that `damaged` has. An error is always the new file's.
pub fn salvage(damaged: &Path, new: &Path, schema: &Schema) -> Result<Salvaged> {
    let mut target = Connection::open(new)?;
    // Closing the file would drop the locks that SQLite holds on it, so this comes first.
    let keys = first_keys(damaged);
    let Some((source, version)) =
        open(damaged).ok().filter(|(_, version)| (1..=schema.steps.len()).contains(version))
    else {
        schema.upgrade(&mut target, 0, schema.steps.len())?;
        return Ok(Salvaged { kept: 0, lost: 1, losses: vec!["all that it held".into()] });
    };
    schema.upgrade(&mut target, 0, version)?;
    let (target, mut salvaged) = (target.transaction()?, Salvaged::default());
    let tables = "SELECT name, wr FROM pragma_table_list WHERE schema = 'main' AND name NOT GLOB 'sqlite_*' AND name != 'store'";
    let tables: Vec<(String, bool)> =
        target.prepare(tables)?.query_map([], |row| row.try_into())?.collect::<Result<_>>()?;
    for (name, is_without_rowid) in tables {
        let mut copy = TableCopy::new(&source, &target, &name, !is_without_rowid)?;
        let is_whole = copy.all(&keys)?;
        salvaged.kept += copy.kept;
        if !is_whole || copy.unsound > 0 {
            // An index may still know how many there were.
            let before =
                source.query_row(&format!("SELECT count(*) FROM {name}"), [], |row| row.get::<_, i64>(0));
            let lost = before
                .ok()
                .and_then(|before| before.unsigned_abs().checked_sub(copy.kept))
                .filter(|&lost| lost > 0);
            salvaged.lost += lost.unwrap_or(copy.unsound.max(1));
            let count = lost.map_or("some".into(), |lost| lost.to_string());
            let place = copy.hole.filter(|&hole| hole != (i64::MIN, i64::MAX)).map(|hole| match hole {
                (i64::MIN, last) => format!(" up to number {last}"),
                (first, i64::MAX) => format!(" from number {first} on"),
                (first, last) => format!(" between the numbers {first} and {last}"),
            });
            salvaged.losses.push(format!("{count} rows of `{name}`{}", place.unwrap_or_default()));
        }
    }
    target.commit()?;
    Ok(salvaged)
}

fn open(damaged: &Path) -> Result<(Connection, usize)> {
    let source = Connection::open_with_flags(damaged, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    // With this, SQLite opens a file that is shorter than its header says.
    source.set_db_config(DbConfig::SQLITE_DBCONFIG_WRITABLE_SCHEMA, true)?;
    source.execute_batch("PRAGMA cell_size_check = ON; PRAGMA cache_size = -512")?;
    let version: u8 = source.query_row("PRAGMA user_version", [], |row| row.get(0))?;
    Ok((source, version.into()))
}

struct Column {
    name: String,
    declared_type: String,
    is_required: bool,
    is_key: bool,
}

impl Column {
    fn takes(&self, value: ValueRef<'_>) -> bool {
        match (value, self.declared_type.as_str()) {
            (ValueRef::Null, _) => !self.is_required,
            (ValueRef::Text(bytes), "TEXT" | "") => str::from_utf8(bytes).is_ok(),
            (ValueRef::Integer(_), "INTEGER") | (ValueRef::Blob(_), "BLOB") | (_, "") => true,
            _ => false,
        }
    }
}

struct TableCopy<'a> {
    source: &'a Connection,
    name: &'a str,
    columns: Vec<Column>,
    has_rowid: bool,
    insert: Statement<'a>,
    kept: u64,
    /// Rows that could be read, but hold what their columns cannot.
    unsound: u64,
    /// The keys between which rows are missing.
    hole: Option<(i64, i64)>,
}

impl<'a> TableCopy<'a> {
    fn new(source: &'a Connection, target: &'a Connection, name: &'a str, has_rowid: bool) -> Result<Self> {
        let mut columns =
            target.prepare("SELECT name, type, \"notnull\", pk > 0 FROM pragma_table_info(?1)")?;
        let columns = columns.query_map([name], |row| {
            Ok(Column {
                name: row.get(0)?,
                declared_type: row.get(1)?,
                is_required: row.get(2)?,
                is_key: row.get(3)?,
            })
        })?;
        let mut columns: Vec<_> = columns.collect::<Result<_>>()?;
        if has_rowid {
            columns.iter_mut().for_each(|column| column.is_key = false);
            columns.insert(
                0,
                Column {
                    name: "rowid".into(),
                    declared_type: "INTEGER".into(),
                    is_required: true,
                    is_key: true,
                },
            );
        }
        let (names, places) = (list(&columns, |_| true, ""), vec!["?"; columns.len()].join(", "));
        let insert = target.prepare(&format!("REPLACE INTO {name} ({names}) VALUES ({places})"))?;
        Ok(Self { source, name, columns, has_rowid, insert, kept: 0, unsound: 0, hole: None })
    }

    /// True if nothing stood in the way.
    fn all(&mut self, first_keys: &BTreeSet<i64>) -> Result<bool> {
        let mut stretch = (i64::MIN, i64::MAX);
        if self.scan(&mut stretch, false)? || self.scan(&mut stretch, true)? {
            return Ok(true);
        }
        self.hole = Some(stretch);
        for &key in first_keys.range(stretch.0..) {
            if self.has_rowid && (stretch.0..=stretch.1).contains(&key) {
                stretch.0 = key;
                self.scan(&mut stretch, false)?;
            }
        }
        Ok(false)
    }

    /// Copies rows from one end of a stretch, which shrinks by each. True if it has reached the other end.
    fn scan(&mut self, (first, last): &mut (i64, i64), is_backwards: bool) -> Result<bool> {
        let names = list(&self.columns, |_| true, "");
        let order = list(&self.columns, |column| column.is_key, if is_backwards { " DESC" } else { "" });
        let within = if self.has_rowid { "rowid BETWEEN ?1 AND ?2" } else { "?1 <= ?2" };
        let text = format!("SELECT {names} FROM {} WHERE {within} ORDER BY {order}", self.name);
        let Ok(mut select) = self.source.prepare_cached(&text) else { return Ok(false) };
        let mut rows = select.query([*first, *last])?;
        loop {
            let row = match rows.next() {
                Ok(Some(row)) => row,
                ended => return Ok(ended.is_ok()),
            };
            if self.has_rowid {
                let Some(key) = row.get::<_, i64>(0).ok().filter(|key| (*first..=*last).contains(key)) else {
                    return Ok(false);
                };
                if is_backwards { *last = key.saturating_sub(1) } else { *first = key.saturating_add(1) }
            }
            let values: Vec<_> =
                (0..self.columns.len()).map(|index| row.get_ref(index)).collect::<Result<_>>()?;
            if self.columns.iter().zip(&values).all(|(column, value)| column.takes(*value)) {
                self.kept += self.insert.execute(params_from_iter(values))? as u64;
            } else {
                self.unsound += 1;
            }
        }
    }
}

fn list(columns: &[Column], is_wanted: impl Fn(&Column) -> bool, suffix: &str) -> String {
    let names = columns.iter().filter(|column| is_wanted(column));
    names.map(|column| format!("\"{}\"{suffix}", column.name)).collect::<Vec<_>>().join(", ")
}
