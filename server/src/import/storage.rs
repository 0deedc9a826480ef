//! How a row's value is stored: its type, length, bits and byte order.

use drivegate_core::text::quote;
use toml::Table;

use super::address::Written;
use super::choice::{self, ORDERS};
use super::column::Column;
use super::kind::{Kind, TYPES, Tool, kind};
use super::location::{Location, based};
use super::number::{self, integer};
use super::problem::{Findings, Problem};
use super::prose::type_hint;
use super::row::{Row, unknown, yes_or_no};
use super::survey::Survey;
use super::text::{is_among, key, lower, pattern};

const MAX_TEXT_WORDS: u32 = 120;

#[derive(Clone)]
pub struct Storage {
    pub table: &'static str,
    pub at: u16,
    pub words: u32,
    pub kind: Kind,
    /// The lowest and the highest.
    pub bits: Option<(u8, u8)>,
    /// What the list calls the address.
    pub name: String,
    /// The access that its function codes imply.
    pub access: Option<&'static str>,
}

impl Storage {
    pub fn new(row: &Row, list: &Survey<'_>, findings: &mut Findings) -> Result<Self, Problem> {
        let tool = row.layout.tool;
        let named = row.get(Column::Type).filter(|cell| tool != Tool::Kepware || key(cell) != "default");
        let unknown_type = |cell: &str| {
            // No name is suggested, since the nearest would drop a byte order or a scale that this one holds.
            let names = TYPES.map(|(name, ..)| name).join(", ");
            Problem::new(format!("the type {} is not one of {names}", quote(cell)))
                .or_cell(Column::Type, cell)
                .or_skip()
        };
        let named = named.map(|cell| kind(cell, tool).ok_or_else(|| unknown_type(cell))).transpose();
        let is_flag = named.as_ref().map_or(true, |kind| {
            kind.map_or(tool == Tool::Kepware, |kind| kind.name == "bool" || kind.width.is_some())
        });
        let Location { written: own, at, table, access } = Location::new(row, is_flag, list, findings)?;
        let holds_bits = matches!(table, "coil" | "discrete");
        let kind = match named? {
            Some(kind) if holds_bits && kind.width == Some(1) && kind.bit.is_none() => Kind::of("bool"),
            Some(kind) => kind,
            None if holds_bits => Kind::of("bool"),
            None if own.string.is_some() => Kind::of("text"),
            None => {
                if own.bits.is_none() && row.get(Column::Bit).is_none() && row.get(Column::Signed).is_none() {
                    if let Some(hint) = row.prose().find_map(type_hint) {
                        let text = format!("it has no type, but its words {} may give one", quote(&hint));
                        return Err(Problem::new(text).or_set(Column::Type).or("--set", [":type=u16"]));
                    }
                    findings.note_row(&row.place, "no type is given, so it is u16");
                }
                Kind::of("u16")
            }
        };
        let at = based(row, at)?;
        let mut storage = Self { table, at, words: 1, kind, bits: None, name: own.name.clone(), access };
        storage.set_length(row, &own)?;
        storage.set_sign(row)?;
        storage.set_order(row, &own, list, findings)?;
        storage.set_bits(row, &own)?;
        Ok(storage)
    }

    fn set_length(&mut self, row: &Row, address: &Written) -> Result<(), Problem> {
        let count = |column| {
            let wrong = |cell| {
                Problem::new(format!("the length {} is not a small whole number", quote(cell)))
                    .or_cell(column, cell)
            };
            let parse = |cell| {
                integer(cell)
                    .and_then(|count| u8::try_from(count).ok())
                    .map(u32::from)
                    .ok_or_else(|| wrong(cell))
            };
            row.get(column).map(parse).transpose()
        };
        let sure =
            [address.words, count(Column::Words)?, count(Column::Bytes)?.map(|bytes| bytes.div_ceil(2))];
        let given: Vec<_> = sure.into_iter().chain([count(Column::Length)?]).flatten().collect();
        // A mere "length" of 2 may count bytes, so it widens no type.
        if let Some(words @ (2 | 4)) = sure.into_iter().flatten().next().filter(|_| self.kind.is_open) {
            self.kind =
                self.kind.changed(&self.kind.name[..1], &(16 * words).to_string()).unwrap_or(self.kind);
        }
        let name = self.kind.name;
        let no_length = || {
            Problem::new("text needs its length in registers, as in a column called Words")
                .or_set(Column::Words)
        };
        self.words = if name == "text" {
            *given.first().ok_or_else(|| no_length().or_set(Column::Type))?
        } else {
            self.kind.words()
        };
        if self.words > MAX_TEXT_WORDS {
            return Err(Problem::new(format!("a text has at most {MAX_TEXT_WORDS} registers")).or_skip());
        }
        // ioBroker leaves the length of a new row at 0 or 1, and takes it from the type.
        let wrong = given
            .iter()
            .find(|&&words| words != self.words && (row.layout.tool != Tool::IoBroker || words > 1));
        let Some(words) = wrong else { return Ok(()) };
        let text =
            format!("its length is {words}, but the type {name} has a length of {} in registers", self.words);
        let in_bytes = row.layout.heading(Column::Length).filter(|_| *words == 2 * self.words);
        let problem = Problem::new(text).or("--column", in_bytes.map(|heading| format!("{heading}=bytes")));
        Err(match row.get(Column::Type).filter(|_| address.words.is_none()) {
            Some(cell) => problem.or_cell(Column::Type, cell),
            None => problem.or_set(Column::Type),
        }
        .or_skip())
    }

    fn set_sign(&mut self, row: &Row) -> Result<(), Problem> {
        if let Some(is_signed) =
            yes_or_no(row, Column::Signed)?.filter(|_| self.kind.name.starts_with(['u', 'i']))
        {
            self.kind = self
                .kind
                .changed(if is_signed { "i" } else { "u" }, &self.kind.name[1..])
                .unwrap_or(self.kind);
        }
        Ok(())
    }

    fn set_order(
        &mut self,
        row: &Row,
        address: &Written,
        list: &Survey<'_>,
        findings: &mut Findings,
    ) -> Result<(), Problem> {
        if let Some(cell) = row.get(Column::Order) {
            let order = choice::spelt_order(cell, self.kind.words());
            let order = order.ok_or_else(|| unknown("byte order", Column::Order, cell, &ORDERS))?;
            if self.kind.order.replace(order).is_some_and(|of_type| of_type != order) {
                return Err(Problem::new("its type and its byte order disagree")
                    .or_set(Column::Order)
                    .or_set(Column::Type));
            }
        }
        self.kind.order = self.kind.order.or(address.string.filter(|order| *order != "ABCD"));
        if self.kind.words() > 1 && self.kind.order.is_none() && list.answers.options.order.is_none() {
            if let Some(why) = &list.order_doubt {
                return Err(Problem::new(why).or("--order", ORDERS));
            }
            findings.note(
                "32-bit values are taken to come high word first; if they read wrong, give --order CDAB",
            );
        }
        Ok(())
    }

    fn set_bits(&mut self, row: &Row, address: &Written) -> Result<(), Problem> {
        let is_byte = self.kind.name.ends_with('8');
        let from = |low: u8, width: Option<u8>| (low, low.saturating_add(width.unwrap_or(1) - 1));
        let width = self.kind.width.or(is_byte.then_some(8));
        self.bits = match (row.get(Column::Bit), address.bits) {
            (Some(cell), _) => Some(match bits(cell)? {
                (low, None) => from(low, self.kind.width),
                (one, Some(other)) => (one.min(other), one.max(other)),
            }),
            (_, Some((one, Some(other)))) => Some((one.min(other), one.max(other))),
            (_, Some((low, None))) => Some(from(low, width)),
            _ => self.kind.bit.or(self.kind.width.map(|_| 0)).map(|low| from(low, width)),
        };
        let Some((low, high)) = self.bits else { return Ok(()) };
        if let Some(cell) = row.get(Column::Bit).filter(|cell| cell.starts_with(char::is_numeric)) {
            self.name += &format!(".{}", number::whole(cell));
        } else if row.get(Column::Bit).is_some() || address.bits.is_some() || self.kind.bit.is_some() {
            self.name += &if low == high { format!(".{low}") } else { format!(".{low}-{high}") };
        }
        match (self.kind.name, low, high) {
            ("bool", ..) if !matches!(self.table, "coil" | "discrete") => self.kind.name = "u16",
            ("u8", _, 8..) => self.kind.name = "u16",
            // A field has no sign, but the low byte has, and a swap makes the high byte the low one.
            ("i8", 0, 7) => self.bits = None,
            ("i8", 8, 15) => (self.bits, self.kind.order) = (None, Some("BADC")),
            _ => {}
        }
        Ok(())
    }

    pub fn span(&self) -> std::ops::Range<u32> {
        u32::from(self.at)..u32::from(self.at) + self.words
    }

    pub fn keys(&self) -> Table {
        let mut keys = Table::new();
        keys.extend((self.table != "holding").then(|| ("table".into(), self.table.into())));
        keys.insert("at".into(), i64::from(self.at).into());
        keys.insert("type".into(), self.kind.name.into());
        keys.extend((self.kind.name == "text").then(|| ("words".into(), self.words.into())));
        keys.extend(self.bits.map(|(low, high)| match low == high {
            true => ("bit".into(), low.into()),
            false => ("bits".into(), vec![low, high].into()),
        }));
        keys.extend(self.kind.order.map(|order| ("order".into(), order.into())));
        keys.extend(self.kind.coding.map(|coding| ("coding".into(), coding.into())));
        keys
    }
}

/// A bit such as `3`, or bits such as `4-7`.
fn bits(cell: &str) -> Result<(u8, Option<u8>), Problem> {
    let text = pattern!("bits?|b").replace_all(&lower(cell), "").into_owned();
    let bit = |text: &str| number::whole(text).parse::<u8>().ok();
    let bits = match number::ends(&text) {
        _ if is_among(&key(cell), "low lo lowbyte") => Some((0, Some(7))),
        _ if is_among(&key(cell), "high hi highbyte") => Some((8, Some(15))),
        Some([one, other]) => bit(&one).zip(bit(&other).map(Some)),
        None => bit(&text).map(|bit| (bit, None)),
    };
    bits.ok_or_else(|| {
        let hint = "a spreadsheet makes a date of 4-7, but not of 4..7";
        let text = format!("the bits {} are not two whole numbers, nor one ({hint})", quote(cell));
        Problem::new(text).or_set(Column::Bit).or_skip()
    })
}
