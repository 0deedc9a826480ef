//! A list's rows as entries: the registers, and the rows below them that name their values and bits.

use super::column::Column;
use super::entry::Entry;
use super::kind::kind;
use super::number::integer;
use super::points::MAX_POINTS;
use super::problem::{Findings, Place, Problem};
use super::prose::{self, is_unused};
use super::row::Row;
use super::sheet::Sheet;
use super::survey::Survey;
use super::text::{key, lower, pattern};

/// The bit that a row gives in place of an address, as in `Bit 3`.
fn bit_for_address(row: &Row) -> Option<&str> {
    row.get(Column::Address).filter(|cell| pattern!("^bits? ?[0-9]").is_match(&lower(cell)))
}

/// It stops once there are more than a profile can hold.
pub fn entries(sheet: &Sheet, list: &Survey<'_>, findings: &mut Findings) -> Vec<Entry> {
    let mut all = Vec::new();
    let is_below = |above: &Row, row: &Row| {
        (row.addresses.is_empty() || bit_for_address(row).is_some())
            && std::rc::Rc::ptr_eq(&above.section, &row.section)
    };
    for group in sheet.rows.chunk_by(is_below) {
        if all.len() > MAX_POINTS {
            break;
        }
        let (register, below) = match &group[0] {
            first if first.addresses.is_empty() => (None, group),
            first => (Some(first), &group[1..]),
        };
        let mut parent = register.and_then(|row| register_entry(row, list, findings));
        let (mut values, mut fields) = (Vec::new(), Vec::new());
        for row in below {
            let has_type = row.get(Column::Type).is_some_and(|cell| kind(cell, row.layout.tool).is_some());
            let is_register =
                has_type || [Column::Access, Column::Scale].iter().any(|column| row.get(*column).is_some());
            let named = named_values(row);
            match (register, bit_for_address(row).or(row.get(Column::Bit))) {
                (Some(_), _) if row.label().is_some_and(is_unused) => {
                    findings.leave_out(&row.place, "reserved or not used")
                }
                (Some(register), Some(bit)) if parent.is_some() => {
                    let field = field_row(register, row, bit);
                    fields.extend(register_entry(&field, list, findings).map(|(entry, _)| entry));
                }
                // Its register is at fault, and has been named.
                (Some(_), Some(_)) => {}
                _ if is_register => {
                    findings.problems.push(
                        Problem::new("it has no address").or_set(Column::Address).or_skip().at(&row.place),
                    );
                }
                (Some(_), None) if !named.is_empty() => {
                    values.extend(named.into_iter().map(|(value, name)| (&row.place, value, name)))
                }
                _ => findings
                    .leave_out(&row.place, "it has no address, and names no value of a register above it"),
            }
        }
        let Some((mut entry, bits)) = parent.take() else { continue };
        let mut bits: Vec<_> = bits.into_iter().map(|(bit, name)| (entry.place.clone(), bit, name)).collect();
        add_values(&mut entry, values, &mut bits, findings);
        let mut flags = Vec::new();
        for (place, bit, name) in bits.iter().filter(|(_, _, name)| !is_unused(name)) {
            match entry.bit(place, *bit, name) {
                Some(flag) => flags.push(flag),
                None => {
                    findings.note_row(place, "a named bit is left out: its point has no such bit to read")
                }
            }
        }
        all.push(entry);
        all.extend(flags.into_iter().chain(fields));
    }
    all
}

fn register_entry(
    row: &Row,
    list: &Survey<'_>,
    findings: &mut Findings,
) -> Option<(Entry, Vec<(i64, String)>)> {
    let is_span = row.addresses.iter().any(|(cell, is_hex)| {
        super::address::written(cell, *is_hex, false).is_some_and(|one| one.words > Some(1))
    });
    if is_span && row.label().is_none() && row.get(Column::Type).is_none() {
        findings.leave_out(&row.place, "a span of addresses with no name and no type");
        return None;
    }
    Entry::new(row, list, findings).map_err(|problem| findings.problems.push(problem.at(&row.place))).ok()
}

/// A row of bits, with what it takes from the register above it.
fn field_row(register: &Row, row: &Row, bit: &str) -> Row {
    let mut field = Row { addresses: register.addresses.clone(), ..row.clone() };
    field.cells.insert(Column::Bit, bit.into());
    field.cells.retain(|column, cell| {
        *column != Column::Type || !["bool", "boolean", "bit"].contains(&key(cell).as_str())
    });
    use Column::{Access, Base, Bytes, End, Length, Order, Table, Type, Words};
    for column in [Table, Type, Words, Length, Bytes, End, Base, Order, Access] {
        if let Some(cell) = register.get(column) {
            field.cells.entry(column).or_insert_with(|| cell.into());
        }
    }
    field
}

/// The values that a row names: a number beside a name, or a cell such as `2: High`.
fn named_values(row: &Row) -> Vec<(i64, String)> {
    let cells = || {
        [Column::Values, Column::Range, Column::Min, Column::Default]
            .into_iter()
            .filter_map(|column| row.get(column))
    };
    let is_one_value = row.get(Column::Max).is_none_or(|max| row.get(Column::Min) == Some(max));
    match cells().find_map(integer).zip(row.label()).filter(|_| is_one_value) {
        Some((value, name)) => vec![(value, name.into())],
        None => {
            let listed = cells().chain(row.label()).find_map(prose::names).filter(|names| !names.are_bits);
            listed.map(|names| names.entries).unwrap_or_default()
        }
    }
}

/// Below a word of flags, the values are the bits' masks.
fn add_values(
    entry: &mut Entry,
    values: Vec<(&Place, i64, String)>,
    bits: &mut Vec<(Place, i64, String)>,
    findings: &mut Findings,
) {
    let named = values.iter().map(|(_, value, name)| (*value, name.clone()));
    let all = prose::Names { are_bits: false, entries: entry.names.iter().cloned().chain(named).collect() };
    if all.has_repeats() {
        values.iter().for_each(|(place, ..)| {
            findings.leave_out(place, "the rows below its register name one value twice")
        });
    } else if !entry.storage.kind.is_flags {
        entry.names = all.entries;
    } else if values.iter().all(|(_, mask, _)| mask.count_ones() == 1) {
        bits.extend(
            values.into_iter().map(|(place, mask, name)| (place.clone(), mask.trailing_zeros().into(), name)),
        );
    } else {
        values.iter().for_each(|(place, ..)| {
            findings.leave_out(place, "the numbers below a word of flags are not all masks of one bit")
        });
    }
}
