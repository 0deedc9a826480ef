//! Turns a Modbus register list into a profile. `docs/import.md` describes what is read.
//!
//! A file becomes a `grid` of cells, the grid a `sheet` of rows whose columns have a meaning, the rows
//! `entries`, and those the `points` of a profile. Each step adds to the findings what it assumed, what it
//! left out, and each `problem` that an option must settle.

mod address;
mod candidate;
mod choice;
mod column;
mod entries;
mod entry;
mod file;
mod grid;
mod ignition;
mod kind;
mod layout;
mod location;
mod number;
mod options;
mod path;
mod points;
mod problem;
mod prose;
mod row;
mod scale;
mod sheet;
mod storage;
mod survey;
#[cfg(test)]
mod tests;
mod text;
mod workbook;

pub(crate) use self::file::MAX_BYTES;
use self::grid::Grid;
use self::kind::Tool;
pub(crate) use self::options::Answers;
pub use self::options::{Options, Writable};
pub use self::path::slug;
use self::points::{MAX_POINTS, Points};
use self::problem::Findings;
pub(crate) use self::problem::Problem;
use self::sheet::Sheet;

/// A checked profile.
#[derive(Debug)]
pub struct Imported {
    /// Its TOML.
    pub text: String,
    /// What it holds, and what was assumed or left out.
    pub notes: Vec<String>,
}

/// Makes the profile called `name`. Each error names its row.
pub fn import(list: &str, name: &str, options: &Options) -> Result<Imported, Vec<String>> {
    let answers = Answers { options: options.clone(), ..Answers::default() };
    let list = List { bytes: list.as_bytes(), file_name: "" };
    list.import(name, &answers).map_err(|problems| problems.iter().map(Problem::to_string).collect())
}

/// A register list as it was saved.
pub(crate) struct List<'a> {
    pub bytes: &'a [u8],
    /// Without its folder and its extension. It may name the table.
    pub file_name: &'a str,
}

impl List<'_> {
    /// Makes the profile called `name`.
    pub fn import(&self, name: &str, answers: &Answers) -> Result<Imported, Vec<Problem>> {
        let mut findings = Findings::default();
        let (sheet, delimiter) = self.sheet(answers, &mut findings).map_err(|problem| vec![problem])?;
        let check_count = |count: usize| match count > MAX_POINTS {
            true => Err(vec![Problem::new(format!(
                "the list has more than {MAX_POINTS} points, which is the most for a profile"
            ))]),
            false => Ok(()),
        };
        check_count(sheet.rows.iter().filter(|row| !row.addresses.is_empty()).count())?;
        let entries = entries::entries(&sheet, &survey::survey(&sheet, delimiter, answers), &mut findings);
        check_count(entries.len())?;
        let is_as_first_released = sheet.rows.iter().all(|row| row.layout.is_as_first_released);
        drop(sheet);
        let points = Points::new(entries, is_as_first_released, answers, &mut findings);
        if !findings.problems.is_empty() {
            return Err(problem::merged(findings.problems));
        }
        let text = points.text(name, answers).map_err(|problem| vec![problem])?;
        Ok(Imported { text, notes: [points.summary()].into_iter().chain(findings.into_notes()).collect() })
    }

    fn sheet(&self, answers: &Answers, findings: &mut Findings) -> Result<(Sheet, Option<u8>), Problem> {
        let grid = file::read(self.bytes, answers, findings)?;
        let (grid, tool): (Grid, _) = match ignition::is_map(&grid) {
            true => (ignition::as_list(&grid, findings)?, Tool::Ignition),
            false => (grid, Tool::Unknown),
        };
        Ok((Sheet::new(&grid, tool, self.file_name, answers, findings), grid.delimiter))
    }

    /// A few of the rows that a problem is about, or of those below its header.
    pub fn samples(&self, problem: &Problem, answers: &Answers) -> Vec<String> {
        const SHOWN: usize = 4;
        let grid = file::read(self.bytes, answers, &mut Findings::default()).unwrap_or_default();
        let Some(first) =
            grid.records.iter().position(|record| Some(&record.place) == problem.places.first())
        else {
            return Vec::new();
        };
        let is_header = |record: &&grid::Record| layout::header_score(record, answers) > 0;
        let header = grid.records[..=first].iter().rfind(is_header);
        let is_general = header.is_none_or(|header| header.place == grid.records[first].place);
        let rows = grid.records[first..]
            .iter()
            .filter(|record| is_general || problem.places.contains(&record.place));
        let shown = header.filter(|_| !is_general).into_iter().chain(rows).take(SHOWN + 1);
        shown.map(|record| format!("{}: {}", record.place, record.cells.join(" | "))).collect()
    }
}
