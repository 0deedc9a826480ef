//! Where a row's value is: its table and its address.

use drivegate_core::text::quote;

use super::address::{self, Written, not_an_address, written};
use super::choice::{self, TABLES};
use super::column::Column;
use super::kind::Tool;
use super::number::integer;
use super::problem::{Findings, Problem};
use super::row::{Row, unknown};
use super::survey::Survey;
use super::text::lower;

pub struct Location {
    pub written: Written,
    /// As on the wire, before any base is added.
    pub at: u16,
    pub table: &'static str,
    /// The access that its function codes imply.
    pub access: Option<&'static str>,
}

impl Location {
    pub fn new(
        row: &Row,
        is_flag: bool,
        list: &Survey<'_>,
        findings: &mut Findings,
    ) -> Result<Self, Problem> {
        let tool = row.layout.tool;
        let (own, others) = addresses(row, is_flag, list)?;
        let numbering = list.answers.options.numbering;
        if tool == Tool::Kepware && numbering.is_none() {
            let text = "Kepware keeps the numbering in the device's settings, and not in its export";
            return Err(Problem::new(text).or("--numbering", ["40001", "40000"]));
        }
        let address = address::locate(&own, &others, numbering)?;
        if numbering.is_none() && !address.is_confirmed {
            if let Some(why) = &list.numbering_doubt {
                return Err(Problem::new(why).or("--numbering", ["1", "0"]));
            }
            findings.note(
                "addresses are taken as on the wire, from 0; if the list counts from 1, give --numbering 1",
            );
        }
        if !own.is_hex
            && address.table.is_none()
            && others.is_empty()
            && tool == Tool::Unknown
            && !list.answers.no_hex
        {
            if let Some(why) = &list.hex_doubt {
                return Err(Problem::new(why).or("--hex", [""]).or("--no-hex", [""]));
            }
            findings
                .note("addresses with no 0x or h are taken as decimal; if they are hexadecimal, give --hex");
        }
        let (table, access) = table(row, address.table, &own.name, list, findings)?;
        Ok(Self { written: own, at: address.at, table, access })
    }
}

/// The row's lowest address, and its others.
fn addresses(row: &Row, is_flag: bool, list: &Survey<'_>) -> Result<(Written, Vec<Written>), Problem> {
    let is_kepware = row.layout.tool == Tool::Kepware;
    let mut all = Vec::new();
    for (cell, is_hex) in &row.addresses {
        // One cell may give two, as in `40001 (0x0000)`.
        let text = lower(cell);
        let pair = text.strip_suffix(')').and_then(|rest| rest.split_once('('));
        for part in pair.map_or(vec![&*text], |(one, other)| vec![one, other]) {
            let has_bits = is_flag && (is_kepware || !list.has_float_addresses);
            let mut address = written(part, *is_hex, has_bits).ok_or_else(|| not_an_address(cell))?;
            if address.is_bit_unmarked && !is_flag {
                let text = format!("{} may be a bit of a register, or a parameter's number", quote(cell));
                return Err(Problem::new(text).or("--set", [":type=bool"]).or_set(Column::Address).or_skip());
            }
            // To Kepware 401 is holding register 1, but a spreadsheet also makes it of the coil 000401.
            if is_kepware
                && !address.is_hex
                && (2..5).contains(&address.name.len())
                && address.name.starts_with(['1', '3', '4'])
            {
                let text =
                    format!("{} may have lost its leading zeros, or start with its table", quote(cell));
                return Err(Problem::new(text).or_set(Column::Address).or_skip());
            }
            if let Some(end) = row.get(Column::End).filter(|_| all.is_empty()) {
                let wrong =
                    || Problem::new(format!("{} is not an address at or after {}", quote(end), quote(cell)));
                address = address.up_to(end).ok_or_else(|| wrong().or_set(Column::End).or_skip())?;
            }
            all.push(address);
        }
    }
    let (words, bits) = (all.iter().find_map(|one| one.words), all.iter().find_map(|one| one.bits));
    all.sort_by_key(|address| (address.number, !address.is_hex, address.name.len()));
    let mut all = all.into_iter();
    let own =
        all.next().ok_or_else(|| Problem::new("it has no address").or_set(Column::Address).or_skip())?;
    Ok((Written { words, bits, ..own }, all.collect()))
}

pub fn based(row: &Row, at: u16) -> Result<u16, Problem> {
    match (row.get(Column::Base), row.section.base) {
        (Some(cell), _) => {
            let sum = integer(cell).and_then(|base| u16::try_from(base.checked_add(at.into())?).ok());
            sum.ok_or_else(|| {
                Problem::new(format!("the base {} gives no address", quote(cell))).or_set(Column::Base)
            })
        }
        (None, Some(base))
            if i64::from(at) + 1 < base
                && row.addresses.iter().any(|(cell, _)| integer(cell).is_some_and(|own| own < base)) =>
        {
            let text = format!("its heading gives the base address {base}, to which its own may be relative");
            Err(Problem::new(text).or("--set", [format!(":base={base}"), ":base=0".into()]))
        }
        _ => Ok(at),
    }
}

/// The table, and the access that a function code implies.
fn table(
    row: &Row,
    numbered: Option<&'static str>,
    name: &str,
    list: &Survey<'_>,
    findings: &mut Findings,
) -> Result<(&'static str, Option<&'static str>), Problem> {
    if let Some(cell) = row.get(Column::Table) {
        let (named, access) =
            choice::table(cell).ok_or_else(|| unknown("table", Column::Table, cell, &TABLES))?;
        return match numbered.filter(|numbered| *numbered != named) {
            Some(numbered) => {
                let text = format!("its table is {named}, but {name} is a number of the {numbered} table");
                Err(Problem::new(text).or_set(Column::Table).or_skip())
            }
            None => Ok((named, access)),
        };
    }
    let ask = |text: String| Err(Problem::new(text).or("--table", TABLES).or_set(Column::Table));
    let table = match (numbered, &row.section.table, list.answers.table) {
        (Some(table), ..) => table,
        (_, Some((table, true, heading)), _) => {
            findings.note_row(&row.place, format!("the table is {table}, as {} says", quote(heading)));
            table
        }
        (.., Some(table)) => table,
        (_, Some((table, _, name)), _) if row.layout.tool == Tool::IoBroker => {
            findings.note(format!(
                "the table is {table}, as the name {} says; if not, give --table",
                quote(name)
            ));
            table
        }
        (_, Some((table, _, heading)), _)
            if *table == "coil" || *table != "holding" && !row.section.has_writable.get() =>
        {
            return ask(format!("it gives no table, and {} may mean the {table} table", quote(heading)));
        }
        _ => {
            if let Some(why) = list.table_doubt {
                return ask(why.into());
            }
            findings.note(
                "the rows that give no table are taken for holding registers; if they are not, give --table",
            );
            "holding"
        }
    };
    Ok((table, None))
}
