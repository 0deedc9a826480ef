//! One row of a list, and what the headings above it say of it.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;

use drivegate_core::text::not_one_of;

use super::choice::{self, table_in_heading};
use super::column::Column;
use super::layout::Layout;
use super::number::integer;
use super::problem::{Place, Problem};
use super::prose::{names, scale_hint};
use super::text::{lower, pattern};

/// What the headings above some rows say of them.
#[derive(Default)]
pub struct Section {
    /// A table, whether it is surely meant, and the heading that speaks of it.
    pub table: Option<(&'static str, bool, String)>,
    /// A base address, to which the rows' addresses may be relative.
    pub base: Option<i64>,
    /// Their words that may give a scale.
    pub scale_hint: Option<String>,
    pub has_rows: Cell<bool>,
    pub has_writable: Cell<bool>,
}

impl Section {
    /// The section that a heading starts.
    pub fn below(&self, heading: &str) -> Self {
        let said = table_in_heading(heading).map(|(table, is_sure)| (table, is_sure, heading.to_owned()));
        let is_new = self.has_rows.get();
        // A further heading may be a part of the table above, or something else.
        let kept = self.table.clone().map(|(table, is_sure, heading)| (table, is_sure && !is_new, heading));
        let table = match (said, kept) {
            (Some((table, false, _)), Some(kept @ (same, true, _))) if table == same => Some(kept),
            (said, kept) => said.or(kept),
        };
        let text = lower(heading);
        let base = pattern!(r"base(?: address)?[ :=]*([0-9][0-9a-fxh]+)")
            .captures(&text)
            .and_then(|found| integer(&found[1]));
        let scale_hint = scale_hint(heading).or(self.scale_hint.clone().filter(|_| !is_new));
        Self { table, scale_hint, base: base.or(self.base.filter(|_| !is_new)), ..Self::default() }
    }
}

/// One row's cells, after the options have changed them.
#[derive(Clone)]
pub struct Row {
    pub place: Place,
    pub cells: BTreeMap<Column, String>,
    /// Each of its addresses, and whether that is hexadecimal without a mark.
    pub addresses: Vec<(String, bool)>,
    /// Its cells in columns that are not used.
    pub remarks: Vec<String>,
    pub layout: Rc<Layout>,
    pub section: Rc<Section>,
}

impl Row {
    /// The cell, unless it is empty or a mere dash.
    pub fn get(&self, column: Column) -> Option<&str> {
        self.cells.get(&column).map(String::as_str)
    }

    /// Its cells that may explain it in words. Those that name its values do not.
    pub fn prose(&self) -> impl Iterator<Item = &str> {
        let columns = [Column::Name, Column::Description, Column::Values, Column::Range, Column::Default];
        let cells = columns
            .into_iter()
            .filter_map(|column| self.get(column))
            .chain(self.remarks.iter().map(String::as_str));
        cells.filter(|cell| names(cell).is_none_or(|names| names.entries.len() < 2))
    }

    pub fn label(&self) -> Option<&str> {
        self.get(Column::Name).or(self.get(Column::Description))
    }
}

/// A cell that is none of the names that its column can hold.
pub fn unknown(what: &str, column: Column, cell: &str, names: &[&str]) -> Problem {
    Problem::new(format!("the {what} {}", not_one_of(cell, names))).or_cell(column, cell).or_skip()
}

pub fn yes_or_no(row: &Row, column: Column) -> Result<Option<bool>, Problem> {
    let parse = |cell| {
        choice::yes_or_no(cell)
            .ok_or_else(|| unknown(&format!("{column} cell"), column, cell, &["yes", "no"]))
    };
    row.get(column).map(parse).transpose()
}
