//! Turns a Modbus register list into a profile. `docs/profiles.md` describes the columns.

mod choice;
mod entry;
mod number;
mod options;
mod path;
mod sheet;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};

use drivegate_core::Profile;
use drivegate_core::profile::FORMAT;
use drivegate_core::text::quote;

use self::entry::Entry;
use self::number::{Mark, Numbers};
pub use self::options::{Options, Writable};
pub use self::path::slug;
use self::sheet::{Column, Sheet};
use crate::catalog::CATALOG;

/// A checked profile.
#[derive(Debug)]
pub struct Imported {
    /// Its TOML.
    pub text: String,
    /// What was assumed or left out.
    pub notes: Vec<String>,
}

/// Makes the profile called `name`. Each error names its row.
pub fn import(list: &str, name: &str, options: &Options) -> Result<Imported, Vec<String>> {
    let sheet = Sheet::parse(list)?;
    let options = Options { hex: options.hex || sheet.is_hex, ..options.clone() };
    let numbers = Numbers {
        mark: options.decimal.or_else(|| mark(&sheet)),
        has_comma_delimiter: sheet.delimiter == b',',
    };
    let (mut points, mut problems) = (Points::default(), Vec::new());
    for row in &sheet.rows {
        let added = Entry::new(row, numbers, &options).and_then(|entry| points.add(entry));
        problems.extend(added.err().map(|why| format!("row {}: {why}", row.number)));
    }
    if sheet.rows.is_empty() {
        problems.push("there is no register below the header".into());
    }
    if !problems.is_empty() {
        return Err(problems);
    }
    let entries = points.entries;
    let tomls: Vec<_> = entries.iter().map(Entry::to_toml).collect();
    let text_of = |count: usize| profile_text(name, options.order, &tomls[..count].concat());
    let text = text_of(entries.len());
    if let Err(why) = check(&text) {
        // The row at fault is the first with which the profile fails.
        let counts: Vec<_> = (0..entries.len()).collect();
        let count = counts.partition_point(|&count| check(&text_of(count)).is_ok());
        let why = check(&text_of(count)).err().unwrap_or(why);
        return Err(vec![
            entries[..count].last().map_or(why.clone(), |entry| format!("row {}: {why}", entry.row)),
        ]);
    }
    let notes = sheet.notes.into_iter().chain(assumptions(&entries, &options)).collect();
    Ok(Imported { text, notes })
}

/// The decimal mark of all the numbers that show one.
fn mark(sheet: &Sheet) -> Option<Mark> {
    let columns = [Column::Scale, Column::Min, Column::Max, Column::Default];
    let cells = sheet.rows.iter().flat_map(|row| {
        let ends = row.get(Column::Range).and_then(number::ends).into_iter().flatten();
        columns.into_iter().filter_map(|column| row.get(column)).map(String::from).chain(ends)
    });
    let mut marks =
        cells.filter(|cell| !cell.contains(char::is_alphabetic)).filter_map(|cell| number::shown_mark(&cell));
    marks.next().filter(|&first| marks.all(|mark| mark == first))
}

fn profile_text(name: &str, order: Option<&str>, points: &str) -> String {
    format!(
        "# Made by `drivegate profile import`. Check each point's access: whatever can start the motor is\n\
         # \"motion\" or \"raw\". Commands, alarms and flags are added by hand.\n\n\
         format = {FORMAT}\nname = {}\nprotocol = \"modbus\"\n\npoints = [\n{points}]\n\n\
         [registers]\norder = \"{}\"\n",
        toml::Value::from(name),
        order.unwrap_or("ABCD")
    )
}

fn check(text: &str) -> Result<(), String> {
    CATALOG.check_own(&Profile::parse(text)?)
}

#[derive(Default)]
struct Points {
    entries: Vec<Entry>,
    rows_by_path: HashMap<String, usize>,
    references: HashSet<String>,
    /// The index of the first entry that spans each register.
    owners: HashMap<(&'static str, u32), usize>,
}

impl Points {
    fn add(&mut self, mut entry: Entry) -> Result<(), String> {
        let owner = |at| Some(&self.entries[*self.owners.get(&(entry.table, at))?]);
        if let Some(other) = entry.span.clone().filter_map(owner).find(|other| other.span != entry.span) {
            return Err(format!("its registers overlap those of row {}; check both types", other.row));
        }
        let stem = entry.path.clone();
        let mut suffixes = (1..)
            .map(|n| format!("_{}{}", entry.span.start, if n > 1 { format!("_{n}") } else { String::new() }));
        while let Some(row) = self.rows_by_path.get(&entry.path) {
            if entry.has_own_path {
                return Err(format!("row {row} has the path {} too", quote(&entry.path)));
            }
            entry.path = stem.clone() + &suffixes.next().unwrap_or_default();
        }
        if !self.references.insert(entry.reference.to_uppercase()) {
            entry.reference.clear();
        }
        // By itself, so that every wrong row is named in one run. A profile needs a point that can be read.
        let readable = "{ path = \"info/probe/0/0\", table = \"discrete\", at = 0, type = \"bool\" },";
        check(&profile_text("row", None, &(entry.to_toml() + readable)))?;
        for at in entry.span.clone() {
            self.owners.entry((entry.table, at)).or_insert(self.entries.len());
        }
        self.rows_by_path.insert(entry.path.clone(), entry.row);
        self.entries.push(entry);
        Ok(())
    }
}

fn assumptions(entries: &[Entry], options: &Options) -> impl Iterator<Item = String> {
    let any = |test: &dyn Fn(&Entry) -> bool| entries.iter().any(test);
    let has = |entry: &Entry, key: &str| entry.keys.contains_key(key);
    let notes = [
        (
            options.order.is_none()
                && any(&|entry| entry.span.len() == 2 && !has(entry, "order") && !has(entry, "words")),
            "32-bit values are taken to come high word first; if they read wrong, give --order CDAB",
        ),
        (
            options.numbering.is_none(),
            "addresses are taken as on the wire, from 0; if the list counts from 1, give --numbering 1",
        ),
        (
            !options.hex && any(&|entry| entry.is_decimal),
            "addresses with no 0x or h are taken as decimal; if they are hexadecimal, give --hex",
        ),
        (
            any(&|entry| has(entry, "scale") && (has(entry, "range") || has(entry, "default"))),
            "ranges and defaults are taken to be scaled already",
        ),
        (
            options.writable == Writable::Raw && any(&|entry| entry.lacks_class),
            "writable registers have the class raw, since one may start the motor; write parameters in the \
             Access column of the stored settings, or give --writable parameters",
        ),
    ];
    notes.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.into())
}
