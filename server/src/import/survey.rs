//! What holds for a whole list, and what it leaves open.

use drivegate_core::text::quote;

use super::column::Column;
use super::kind::Tool;
use super::number::{self, Mark, Numbers};
use super::options::Answers;
use super::prose::{hints_at_hex, hints_at_numbering, hints_at_order};
use super::row::Row;
use super::scale::split_step;
use super::sheet::Sheet;
use super::text::{lower, pattern};

pub struct Survey<'a> {
    pub answers: &'a Answers,
    pub numbers: Numbers,
    /// Whether every address ends in `.0`, as in a column of floats.
    pub has_float_addresses: bool,
    /// Why the rows that give no table cannot be taken for holding registers.
    pub table_doubt: Option<&'static str>,
    /// Why the addresses cannot be taken to count from 0.
    pub numbering_doubt: Option<String>,
    /// Why bare addresses cannot be taken for decimal.
    pub hex_doubt: Option<String>,
    /// Why values cannot be taken to come high word first.
    pub order_doubt: Option<String>,
}

pub fn survey<'a>(sheet: &Sheet, delimiter: Option<u8>, answers: &'a Answers) -> Survey<'a> {
    let registers = || sheet.rows.iter().filter(|row| !row.addresses.is_empty());
    let addresses = || registers().map(|row| lower(&row.addresses[0].0));
    let tool = sheet.rows.first().map_or(Tool::Unknown, |row| row.layout.tool);
    let is_not_holding = |row: &Row| {
        row.get(Column::Table).and_then(super::choice::table).is_some_and(|(table, _)| table != "holding")
    };
    let table_doubt = if tool == Tool::IoBroker {
        Some("ioBroker exports one table at a time, and does not say which")
    } else if registers().skip_while(|row| !is_not_holding(row)).any(|row| row.get(Column::Table).is_none()) {
        // As when a workbook merges the cells of one table.
        Some("it gives no table, though other rows do")
    } else if registers().count() > 1
        && addresses().all(|cell| pattern!("^3[0-9]{4}($|[^0-9h])").is_match(&cell))
        && !registers().any(|row| row.section.has_writable.get() || row.addresses[0].1)
    {
        Some("no cell gives the table, and addresses from 30000 are often those of input registers")
    } else {
        None
    };
    let texts = registers().flat_map(|row| {
        row.get(Column::Description).into_iter().chain(row.remarks.iter().map(String::as_str))
    });
    let headings = || sheet.headings.iter().map(String::as_str);
    let of_device = |what: &str| {
        Some(format!("{tool:?} keeps the {what} in the device's settings, and not in its export"))
    };
    Survey {
        answers,
        numbers: Numbers {
            mark: answers.options.decimal.or_else(|| mark(sheet)),
            has_comma_delimiter: delimiter == Some(b','),
        },
        has_float_addresses: addresses().all(|cell| cell.ends_with(".0")),
        table_doubt,
        numbering_doubt: match tool {
            Tool::Ignition => of_device("numbering"),
            _ => headings()
                .find(|text| hints_at_numbering(text))
                .map(|text| format!("{} speaks of the numbering", quote(text))),
        },
        hex_doubt: headings()
            .find(|text| hints_at_hex(text))
            .map(|text| format!("{} speaks of hexadecimal addresses", quote(text))),
        order_doubt: match tool {
            Tool::Ignition | Tool::Kepware => of_device("word order"),
            _ => headings()
                .chain(texts)
                .find(|text| hints_at_order(text))
                .map(|text| format!("{} speaks of the word order", quote(text))),
        },
    }
}

/// The decimal mark of all the numbers that show one.
fn mark(sheet: &Sheet) -> Option<Mark> {
    let columns = [Column::Scale, Column::Divisor, Column::Offset, Column::Min, Column::Max, Column::Default];
    let cells = sheet.rows.iter().flat_map(|row| {
        let ends = row.get(Column::Range).and_then(number::ends).into_iter().flatten();
        let step = row.get(Column::Unit).and_then(split_step).map(|(step, _)| step);
        columns.into_iter().filter_map(|column| row.get(column)).map(String::from).chain(ends).chain(step)
    });
    let mut marks =
        cells.filter(|cell| !cell.contains(char::is_alphabetic)).filter_map(|cell| number::shown_mark(&cell));
    marks.next().filter(|&first| marks.all(|mark| mark == first))
}
