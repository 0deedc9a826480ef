//! Finds a list's tables, section headings and registers among its rows.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use drivegate_core::text::quote;

use super::candidate::is_called;
use super::choice::{self, table_in_heading};
use super::column::{Column, SCALES, named};
use super::grid::{Grid, Record};
use super::kind::{Tool, kind};
use super::layout::{Layout, header_score};
use super::number::integer;
use super::options::Answers;
use super::problem::{Findings, Place, Problem};
use super::prose::{is_unused, names};
use super::row::{Row, Section};
use super::text::{is_among, is_blank, key, lower, pattern, plain};

#[derive(Default)]
pub struct Sheet {
    pub rows: Vec<Row>,
    /// The titles, headings and comments.
    pub headings: Vec<String>,
}

/// Walks the rows once.
struct Walk<'a> {
    answers: &'a Answers,
    findings: &'a mut Findings,
    delimiter: Option<u8>,
    sheet: Sheet,
    section: Rc<Section>,
    /// The options that have applied to something, so that a mistyped one is not passed over.
    used: BTreeSet<(&'static str, &'a str)>,
}

impl Sheet {
    pub fn new(grid: &Grid, tool: Tool, file: &str, answers: &Answers, findings: &mut Findings) -> Self {
        let (delimiter, sheet) = (grid.delimiter, Self::default());
        let mut walk =
            Walk { answers, findings, delimiter, sheet, section: Rc::default(), used: BTreeSet::new() };
        let mut has_table = false;
        for records in grid.records.chunk_by(|one, next| one.place.sheet == next.place.sheet) {
            let of_file = table_in_heading(file).map(|(table, _)| (table, false, file.to_owned()));
            walk.section = Rc::new(Section { table: of_file, ..Section::default() });
            if let Some(name) = records[0].place.sheet.as_ref().or(grid.title.as_ref()) {
                walk.section = Rc::new(walk.section.below(name));
            }
            has_table |= walk.page(records, tool);
        }
        if walk.findings.problems.is_empty() {
            walk.check(has_table, grid);
        }
        walk.keep_one_slave();
        walk.sheet
    }
}

impl<'a> Walk<'a> {
    /// Reads a file or a sheet, and returns whether it has a header.
    fn page(&mut self, records: &[Record], tool: Tool) -> bool {
        let (skipped, records): (Vec<_>, Vec<_>) =
            records.iter().partition(|record| self.answers.skips(&record.place));
        skipped.iter().for_each(|record| self.findings.leave_out(&record.place, "--skip says so"));
        let joined = joined_headers(&records, self.answers);
        let records: Vec<&Record> = joined.iter().map(AsRef::as_ref).collect();

        let scores: Vec<_> = records.iter().map(|record| header_score(record, self.answers)).collect();
        let least = scores.iter().max().map_or(1, |&best| best.clamp(1, 2));
        let first = scores.iter().position(|&score| score >= least);
        // A register's row can hold a heading's word or two, such as "Holding register" and "R/W".
        let is_header = |&index: &usize| {
            let is_like_first = first.is_some_and(|first| records[first].cells == records[index].cells);
            records[index].is_header
                || is_like_first
                || scores[index] >= least && 2 * scores[index] > records[index].filled().count()
        };
        let starts: Vec<_> = (0..records.len()).filter(is_header).collect();
        let has_numbered_address = self
            .answers
            .column
            .iter()
            .any(|given| given.text.starts_with('#') && given.value.1 == Column::Address);
        if starts.is_empty() && has_numbered_address {
            self.table(
                &Record { place: Place::default(), cells: Vec::new(), is_header: true },
                &records,
                tool,
            );
            return true;
        }
        for record in &records[..starts.first().copied().unwrap_or(records.len())] {
            self.heading(
                record,
                if starts.is_empty() { "its sheet has no header" } else { "above the header" },
            );
        }
        let ends = starts.iter().copied().skip(1).chain([records.len()]);
        let mut tables: Vec<(&Record, Vec<&Record>)> = Vec::new();
        for (&start, end) in starts.iter().zip(ends) {
            match tables.last_mut() {
                // A header that each printed page repeats.
                Some((header, body)) if header.cells == records[start].cells => {
                    body.extend(&records[start + 1..end])
                }
                _ => tables.push((records[start], records[start + 1..end].to_vec())),
            }
        }
        tables.iter().for_each(|(header, body)| self.table(header, body, tool));
        scores.iter().any(|&score| score > 0)
    }

    fn heading(&mut self, record: &Record, why: &str) {
        let text = record.filled().collect::<Vec<_>>().join(" ");
        self.section = Rc::new(self.section.below(&text));
        self.sheet.headings.push(text);
        self.findings.leave_out(&record.place, why);
    }

    fn table(&mut self, header: &Record, body: &[&Record], tool: Tool) {
        let width = body.iter().map(|record| record.cells.len()).max().unwrap_or(0).max(header.cells.len());
        for given in &self.answers.column {
            if (0..width).any(|index| is_called(&given.value.0, index, header.cell(index))) {
                self.used.insert(("--column", &given.text));
            }
        }
        let Some(layout) = Layout::new(header, body, tool, self.answers, self.findings).map(Rc::new) else {
            for record in body {
                match record.filled().nth(1) {
                    None => self.heading(record, "a heading or a comment"),
                    Some(_) => self.findings.leave_out(
                        &record.place,
                        "its table has no address column that --column or a heading names",
                    ),
                }
            }
            return;
        };
        if let Some(heading) = layout.heading(Column::Address) {
            self.sheet.headings.push(heading.into());
            if layout.columns[&Column::Address].len() == 1 && table_in_heading(heading).is_some() {
                self.section = Rc::new(self.section.below(heading));
            }
        }
        body.iter().for_each(|record| self.record(record, &layout));
    }

    fn record(&mut self, record: &Record, layout: &Rc<Layout>) {
        let row = self.row(record, layout);
        let is_number =
            |cell: &str| !cell.contains(' ') && plain(cell).starts_with(|c: char| c.is_ascii_digit());
        let has_address = row.addresses.iter().any(|(cell, _)| is_number(cell));
        let is_alone = record.filled().nth(1).is_none() && !has_address;
        let names_values = row.get(Column::Values).or(row.get(Column::Range)).and_then(names).is_some();
        // A heading may fill several cells, as in `Input registers, FC04`.
        let names_table = !has_address
            && !record.filled().any(|cell| integer(cell).is_some() || kind(cell, layout.tool).is_some())
            && record.filled().any(|cell| table_in_heading(cell).is_some())
            && row.get(Column::Table).is_none_or(|_| row.label().is_none());
        let first = record.filled().next().unwrap_or_default();
        let name = row.get(Column::Name).unwrap_or_default();
        let is_reserved =
            is_among(&key(name), "reserved 予約") || is_unused(name) && row.get(Column::Type).is_none();
        if (is_alone || names_table) && !names_values
            || first.starts_with('#') && !is_spreadsheet_error(first)
        {
            self.heading(record, "a heading or a comment");
        } else if is_reserved && !row.addresses.is_empty() {
            self.findings.leave_out(&row.place, "reserved or not used");
        } else if let Some(delimiter) =
            self.delimiter.filter(|_| (1..record.cells.len()).contains(&layout.headings.len()))
        {
            let text = format!(
                "it has more cells than the header, as when a cell with {:?} lacks quotes",
                char::from(delimiter)
            );
            self.findings.problems.push(Problem::new(text).or_skip().at(&row.place));
        } else {
            if (1..record.cells.len()).contains(&layout.headings.len()) {
                self.findings.note_row(&row.place, "the cells beyond the last heading are not used");
            }
            let is_writable =
                row.get(Column::Access).and_then(choice::access).is_some_and(|access| access != "read");
            self.section.has_writable.set(self.section.has_writable.get() || is_writable);
            self.section.has_rows.set(true);
            self.sheet.rows.push(row);
        }
    }

    fn row(&mut self, record: &Record, layout: &Rc<Layout>) -> Row {
        let answers = self.answers;
        let filled = |indices: &'_ [usize]| -> Vec<(usize, &str)> {
            indices
                .iter()
                .map(|&index| (index, record.cell(index)))
                .filter(|(_, cell)| !is_blank(cell))
                .collect()
        };
        let joined =
            |indices: &[usize]| filled(indices).iter().map(|(_, cell)| *cell).collect::<Vec<_>>().join(" ");
        let mut cells: BTreeMap<_, _> =
            layout.columns.iter().map(|(&column, indices)| (column, joined(indices))).collect();
        let listed = cells.clone();
        for given in &answers.cell {
            let (column, old, new) = &given.value;
            if lower(listed.get(column).map_or("", String::as_str)) == lower(old)
                && (!old.is_empty() || listed.get(&Column::Address).is_some_and(|cell| !cell.is_empty()))
            {
                cells.insert(*column, new.clone());
                self.used.insert(("--cell", &given.text));
            }
        }
        for given in answers.set.iter().filter(|given| given.value.0.has(&record.place)) {
            let (_, column, text) = &given.value;
            let source = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).and_then(|name| {
                (0..layout.headings.len().max(record.cells.len())).find(|&index| {
                    is_called(name, index, layout.headings.get(index).map_or("", String::as_str))
                })
            });
            if SCALES.contains(column) {
                cells.retain(|other, _| !SCALES.contains(other));
            }
            cells.insert(*column, source.map_or(text.as_str(), |index| record.cell(index)).into());
            self.used.insert(("--set", &given.text));
        }
        let is_hex = |index: usize| {
            let heading = key(layout.headings.get(index).map_or("", String::as_str));
            heading.contains("hex")
                || heading.contains("16進")
                || answers.options.hex && !heading.contains("dec")
        };
        let columns = layout.columns.get(&Column::Address).map_or(&[][..], Vec::as_slice);
        let addresses = match cells.get(&Column::Address) {
            Some(new) if Some(new) != listed.get(&Column::Address) => Vec::from_iter(
                (!is_blank(new)).then(|| (new.clone(), columns.iter().all(|&index| is_hex(index)))),
            ),
            _ => filled(columns).into_iter().map(|(index, cell)| (cell.into(), is_hex(index))).collect(),
        };
        cells.retain(|_, cell| !is_blank(cell));
        let remarks = filled(&layout.remarks).into_iter().map(|(_, cell)| cell.into()).collect();
        Row {
            place: record.place.clone(),
            cells,
            addresses,
            remarks,
            layout: layout.clone(),
            section: self.section.clone(),
        }
    }

    /// Stops at a list with no register, and at an option that applies to nothing.
    fn check(&mut self, has_table: bool, grid: &Grid) {
        let problems = &mut self.findings.problems;
        if self.sheet.rows.is_empty() {
            let first = grid.records.iter().find(|record| record.filled().nth(1).is_some());
            let text = "no row is a header with a column called Address (a column with no heading is #1, #2 and so on)";
            let no_header = Problem::new(text).or_typed("--column", "", "HEADING=address");
            problems.push(match first {
                _ if has_table => Problem::new("there is no register below the header"),
                Some(first) => no_header.at(&first.place),
                None => no_header,
            });
            return;
        }
        let arguments = self.answers.arguments();
        for (flag, value) in
            arguments.iter().filter(|(flag, _)| ["--column", "--cell", "--set"].contains(flag))
        {
            let value = value.as_deref().unwrap_or_default();
            if !self.used.iter().any(|used| *used == (*flag, value)) {
                problems.push(Problem::new(format!("{flag} {} fits nothing in the list", quote(value))));
            }
        }
    }

    /// A profile is of one device.
    fn keep_one_slave(&mut self) {
        let id = |cell: &str| integer(cell).map_or_else(|| cell.to_owned(), |number| number.to_string());
        let mut firsts = BTreeMap::new();
        for row in &self.sheet.rows {
            if let Some(slave) = row.get(Column::Slave) {
                firsts.entry(id(slave)).or_insert(row.place.clone());
            }
        }
        let wanted = self.answers.slave.as_deref().map(id);
        if wanted.as_ref().map_or(firsts.len() > 1, |wanted| !firsts.contains_key(wanted)) {
            let text = match &wanted {
                Some(wanted) => format!("no row is of the slave {}", quote(wanted)),
                None => format!("the list is of {} slaves, and a profile is of one", firsts.len()),
            };
            let mut problem = Problem::new(text).or("--slave", firsts.keys().take(16));
            problem.places.extend(firsts.values().cloned());
            self.findings.problems.push(problem);
        }
        let Some(wanted) = wanted.or(firsts.into_keys().next()) else { return };
        let mut is_kept = true;
        self.sheet.rows.retain(|row| {
            // A row of values goes with the register above it.
            is_kept = row
                .get(Column::Slave)
                .map_or(is_kept || !row.addresses.is_empty(), |slave| id(slave) == wanted);
            if !is_kept {
                self.findings.leave_out(&row.place, "of another slave");
            }
            is_kept
        });
    }
}

/// Makes one row of a header of two, as when `Min` and `Max` stand below `Range`.
fn joined_headers<'a>(records: &[&'a Record], answers: &Answers) -> Vec<Cow<'a, Record>> {
    let mut all: Vec<Cow<'_, Record>> = Vec::new();
    for record in records {
        let is_partial = |above: &Record| {
            above.place.row + 1 == record.place.row
                && record.filled().nth(1).is_some()
                && record.filled().all(|cell| named(cell).is_some())
                && above
                    .cells
                    .iter()
                    .enumerate()
                    .any(|(index, cell)| named(cell).is_some() && record.cell(index).is_empty())
                && header_score(above, answers) > 0
        };
        match all.last_mut().filter(|above| is_partial(above)) {
            Some(above) => {
                let cell = |index| {
                    if record.cell(index).is_empty() { above.cell(index) } else { record.cell(index) }
                };
                let cells =
                    (0..above.cells.len().max(record.cells.len())).map(cell).map(String::from).collect();
                above.to_mut().cells = cells;
            }
            None => all.push(Cow::Borrowed(record)),
        }
    }
    all
}

/// Such as `#REF!`, which is no comment.
fn is_spreadsheet_error(cell: &str) -> bool {
    pattern!(r"^#([A-Z/0]+[!?]|N/A|DATE)$").is_match(cell)
}
