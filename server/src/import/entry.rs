//! One row as one point of a profile.

use drivegate_core::Value as Number;
use drivegate_core::text::quote;
use toml::{Table, Value};

use super::choice::{ACCESS, TABLES, TYPES, choice, order};
use super::number::{self, Numbers};
use super::options::{Options, Writable};
use super::path::{clear_of_common, slug};
use super::sheet::{Column, Row, key};

pub struct Entry {
    pub row: usize,
    pub path: String,
    /// Whether the list gave the path, which must then stay as it is.
    pub has_own_path: bool,
    pub reference: String,
    pub table: &'static str,
    pub span: std::ops::Range<u32>,
    /// Whether it is writable, with a class that the list does not give.
    pub lacks_class: bool,
    /// Whether its address has no mark of being hexadecimal, nor 40001-style.
    pub is_decimal: bool,
    /// Its other keys.
    pub keys: Table,
}

impl Entry {
    pub fn new(row: &Row, numbers: Numbers, options: &Options) -> Result<Self, String> {
        let cell = row.get(Column::Address).ok_or("it has no address")?;
        let address = number::address(cell, options.hex, options.numbering)?;
        let table = table(row, &address)?;
        let is_decimal = address.table.is_none() && !address.name.starts_with("0x");
        let mut keys = Table::new();
        if table != "holding" {
            keys.insert("table".into(), table.into());
        }
        keys.insert("at".into(), i64::from(address.at).into());
        let words = add_storage(&mut keys, row, table)?;
        add_numbers(&mut keys, row, numbers)?;

        let access = row.get(Column::Access).map_or(Ok("read"), |cell| choice("access", cell, &ACCESS))?;
        let lacks_class = access.contains("write");
        let class = match access {
            "read/write" if options.writable == Writable::Parameters => "parameters",
            "read/write" | "write" => "raw",
            class => class,
        };
        if class != "read" {
            keys.insert("access".into(), class.into());
        }
        if access == "write" {
            keys.insert("rate".into(), "never".into());
        }
        add_texts(&mut keys, row);

        let bit = row.get(Column::Bit).map(|bit| format!(".{}", number::whole(bit))).unwrap_or_default();
        let root = match class {
            "read" if keys["type"].as_str() == Some("text") => "info",
            "read" => "status",
            "parameters" => "parameters",
            _ => "control",
        };
        let reference = row.get(Column::Ref).map_or(address.name + &bit, String::from);
        let name = row.get(Column::Name).or(row.get(Column::Description)).map(slug);
        let name = name.filter(|name| name.contains(|c: char| c.is_ascii_alphabetic()));
        let path =
            format!("{root}/{}", name.unwrap_or_else(|| slug(&format!("{table} {}{bit}", address.at))));
        Ok(Self {
            row: row.number,
            path: row.get(Column::Path).map_or_else(|| clear_of_common(path, &keys), String::from),
            has_own_path: row.get(Column::Path).is_some(),
            span: u32::from(address.at)..u32::from(address.at) + words,
            reference,
            table,
            lacks_class,
            is_decimal,
            keys,
        })
    }

    /// Its line in a profile.
    pub fn to_toml(&self) -> String {
        let reference = Some(("ref", Value::from(&*self.reference))).filter(|_| !self.reference.is_empty());
        let head = [("path", Value::from(&*self.path))].into_iter().chain(reference);
        let all = head.map(|(key, value)| (key.into(), value)).chain(self.keys.clone());
        format!("  {},\n", Value::Table(all.collect()))
    }
}

fn table(row: &Row, address: &number::Address) -> Result<&'static str, String> {
    // A spreadsheet drops the zero of a function code.
    let padded = |cell: &str| format!("{cell:0>2}");
    let named = row.get(Column::Table).map(|cell| choice("table", &padded(cell), &TABLES)).transpose()?;
    match (named, address.table) {
        (Some(named), Some(numbered)) if named != numbered => {
            Err(format!("its table is {named}, but {} is a number of the {numbered} table", address.name))
        }
        _ => Ok(named.or(address.table).unwrap_or("holding")),
    }
}

/// Adds the type and what goes with it, and returns how many registers it spans.
fn add_storage(keys: &mut Table, row: &Row, table: &str) -> Result<u32, String> {
    let whole = |what: &str, cell: &str| {
        number::whole(cell)
            .parse::<u8>()
            .map_err(|_| format!("the {what} {} is not a small whole number", quote(cell)))
    };
    let usual = if matches!(table, "coil" | "discrete") { "bool" } else { "u16" };
    let mut kind = row.get(Column::Type).map_or(Ok(usual), |cell| choice("type", cell, &TYPES))?;
    let bits = row.get(Column::Bit);
    if bits.is_some() && kind == "bool" {
        kind = usual;
    }
    keys.insert("type".into(), kind.into());
    let natural = if kind.ends_with("32") { 2 } else { 1 };
    let words = match row.get(Column::Words).map(|cell| whole("length", cell)).transpose()? {
        Some(words) if kind == "text" => {
            keys.insert("words".into(), words.into());
            words
        }
        None if kind == "text" => {
            return Err("text needs its length in registers, in a column called Words".into());
        }
        Some(words) if words != natural => {
            return Err(format!(
                "its length is {words}, but the type {kind} has a length of {natural} in registers"
            ));
        }
        _ => natural,
    };
    match bits.map(|cell| (cell, number::ends(cell))) {
        Some((cell, Some([one, other]))) => {
            let (Ok(one), Ok(other)) = (whole("bit", &one), whole("bit", &other)) else {
                let hint = "if a spreadsheet has made a date of the range, write it as 4..7";
                return Err(format!("the bits {} are not two whole numbers; {hint}", quote(cell)));
            };
            keys.insert("bits".into(), vec![one.min(other), one.max(other)].into())
        }
        Some((cell, None)) => keys.insert("bit".into(), whole("bit", cell)?.into()),
        None => None,
    };
    if let Some(cell) = row.get(Column::Order) {
        keys.insert("order".into(), order(cell)?.into());
    }
    Ok(words.into())
}

fn literal(number: f64) -> Value {
    Number::Float(number).as_i64().map_or(number.into(), Value::from)
}

fn add_numbers(keys: &mut Table, row: &Row, numbers: Numbers) -> Result<(), String> {
    let number = |what: &str, cell: &str| numbers.parse(cell).map_err(|why| format!("the {what} {why}"));
    if let Some(cell) = row.get(Column::Offset)
        && number("offset", cell)? != 0.0
    {
        return Err("a profile has a scale, but no offset; rename the column to leave it out".into());
    }
    let scale = row.get(Column::Scale).map(|cell| numbers.factor(cell)).transpose();
    if let Some(scale) = scale.map_err(|why| format!("the scale {why}"))?.filter(|&scale| scale != 1.0) {
        keys.insert("scale".into(), literal(scale));
    }
    keys.extend(row.get(Column::Unit).map(|unit| ("unit".into(), unit.into())));
    let ends = match (row.get(Column::Min), row.get(Column::Max), row.get(Column::Range)) {
        (Some(min), Some(max), _) => Some([min, max].map(String::from)),
        (None, None, Some(cell)) => {
            Some(number::ends(cell).ok_or_else(|| format!("the range {} is not like 0..100", quote(cell)))?)
        }
        (None, None, None) => None,
        _ => return Err("give both a minimum and a maximum, or neither".into()),
    };
    if let Some([min, max]) = ends {
        keys.insert(
            "range".into(),
            vec![literal(number("minimum", &min)?), literal(number("maximum", &max)?)].into(),
        );
    }
    if let Some(cell) = row.get(Column::Default) {
        let value = match key(cell).as_str() {
            _ if keys["type"].as_str() == Some("text") => cell.into(),
            "true" | "on" => true.into(),
            "false" | "off" => false.into(),
            _ => literal(number("default", cell)?),
        };
        keys.insert("default".into(), value);
    }
    if let Some(cell) = row.get(Column::Values) {
        keys.insert("names".into(), names(cell, numbers)?.into());
    }
    Ok(())
}

/// `0=Off; 1=On`, with `;`, `|` or `,` between the names and `=` or `:` in them.
fn names(cell: &str, numbers: Numbers) -> Result<Table, String> {
    let separator = [';', '|'].into_iter().find(|&c| cell.contains(c)).unwrap_or(',');
    let name = |piece: &str| {
        let (value, name) = piece.split_once(['=', ':', '：'])?;
        Some((literal(numbers.parse(value).ok()?).as_integer()?.to_string(), name.trim().into()))
    };
    let pieces = cell.split(separator).filter(|piece| !piece.trim().is_empty());
    pieces
        .map(name)
        .collect::<Option<_>>()
        .ok_or_else(|| format!("the values {} are not like 0=Off; 1=On", quote(cell)))
}

fn add_texts(keys: &mut Table, row: &Row) {
    let is_japanese =
        |text: &&str| text.contains(|c| matches!(c, '\u{3040}'..='\u{9fff}' | '\u{ff66}'..='\u{ff9f}'));
    let texts = [Column::Name, Column::Description].into_iter().filter_map(|column| row.get(column));
    let (japanese, english): (Vec<_>, Vec<_>) = texts.partition(is_japanese);
    for (key, texts) in [("en", english), ("ja", japanese)] {
        keys.extend((!texts.is_empty()).then(|| (key.into(), texts.join(": ").into())));
    }
}
