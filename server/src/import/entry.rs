//! One row as one point of a profile.

use drivegate_core::text::quote;
use toml::{Table, Value};

use super::choice::{self, ACCESS};
use super::column::Column;
use super::kind::{Kind, Tool};
use super::number::{self, Numbers, integer, literal};
use super::options::{Limits, Writable};
use super::path::{clear_of_common, slug};
use super::problem::{Findings, Place, Problem};
use super::prose::{self, Names};
use super::row::{Row, unknown, yes_or_no};
use super::scale::{self, Scaling, wrong_number};
use super::storage::Storage;
use super::survey::Survey;
use super::text::{is_among, key, lower, pattern};

#[derive(Clone)]
pub struct Entry {
    pub place: Place,
    /// The path that the list gives, which must then stay as it is.
    pub own_path: Option<String>,
    pub reference: String,
    pub storage: Storage,
    pub scaling: Scaling,
    /// The range and the default as the list gives them, which may be as stored.
    pub range: Option<[f64; 2]>,
    pub default: Option<Value>,
    pub names: Vec<(i64, String)>,
    no_reading: Vec<i64>,
    pub class: &'static str,
    is_write_only: bool,
    /// Its name and its description, where it has them.
    texts: Vec<String>,
}

impl Entry {
    /// The row's point, and the names that it gives to its bits.
    pub fn new(
        row: &Row,
        list: &Survey<'_>,
        findings: &mut Findings,
    ) -> Result<(Self, Vec<(i64, String)>), Problem> {
        let storage = Storage::new(row, list, findings)?;
        let scaling = Scaling::new(row, storage.kind, list.numbers)?;
        let access = access(row, &storage)?;
        let class = match access {
            "read/write" if list.answers.options.writable == Writable::Parameters => "parameters",
            "read/write" | "write" => "raw",
            class => class,
        };
        if access.contains("write") && list.answers.options.writable == Writable::Raw {
            findings.note(
                "writable registers have the class raw, since one may start the motor; for stored settings, \
                 give --set ROWS:access=parameters or --writable parameters",
            );
        }
        let mut entry = Self {
            place: row.place.clone(),
            own_path: row.get(Column::Path).map(String::from),
            reference: row.get(Column::Ref).map_or(storage.name.clone(), String::from),
            storage,
            scaling,
            range: None,
            default: None,
            names: Vec::new(),
            no_reading: Vec::new(),
            class,
            is_write_only: access == "write",
            texts: [Column::Name, Column::Description]
                .into_iter()
                .filter_map(|column| row.get(column))
                .map(String::from)
                .collect(),
        };
        let bits = entry.read_values(row, list.numbers, findings)?;
        entry.read_default(row, list.numbers, findings)?;
        entry.read_range(row, list.numbers, findings)?;
        if let Some(cell) = row.get(Column::NoReading) {
            let wrong = || {
                Problem::new(format!("{} is not a list of whole numbers", quote(cell)))
                    .or_cell(Column::NoReading, cell)
            };
            entry.no_reading =
                cell.split([';', '|', ',']).map(integer).collect::<Option<_>>().ok_or_else(wrong)?;
        }
        Ok((entry, bits))
    }

    /// Takes names and a range from whichever cells hold them, and returns the names of bits.
    fn read_values(
        &mut self,
        row: &Row,
        numbers: Numbers,
        findings: &mut Findings,
    ) -> Result<Vec<(i64, String)>, Problem> {
        let mut bits = Vec::new();
        for column in [Column::Description, Column::Scale, Column::Values, Column::Range] {
            let Some(cell) = row.get(column) else { continue };
            let is_meant = matches!(column, Column::Values | Column::Range);
            match prose::names(cell).filter(|names| is_meant || names.entries.len() > 1) {
                Some(Names { are_bits: true, entries }) if column != Column::Description => bits = entries,
                Some(Names { are_bits: false, entries }) if is_meant || !self.scaling.changes_values() => {
                    self.names = entries
                }
                _ if is_meant => match range(cell, column, numbers)? {
                    Some(range) => self.range = Some(range),
                    None => findings.note_row(
                        &row.place,
                        format!("the {column} cell is left out: it holds neither a range nor names"),
                    ),
                },
                _ => {}
            }
        }
        Ok(bits)
    }

    fn read_default(&mut self, row: &Row, numbers: Numbers, findings: &mut Findings) -> Result<(), Problem> {
        let Some(cell) = row.get(Column::Default) else { return Ok(()) };
        let text = lower(cell);
        let explained = pattern!(r"^([^ =:(]+) ?[=:(]").captures(&text).map(|found| found[1].to_owned());
        let unit = lower(self.scaling.unit.as_deref().unwrap_or_default());
        let bare = explained.as_deref().or(text.strip_suffix(&unit)).unwrap_or(&text);
        self.default = match (key(cell).as_str(), numbers.parse(bare)) {
            _ if self.storage.kind.name == "text" => Some(cell.into()),
            (word @ ("true" | "on" | "false" | "off"), _) if self.is_flag() || self.names.is_empty() => {
                Some(is_among(word, "true on").into())
            }
            (_, Ok(number)) => Some(number.into()),
            (_, Err(why)) if !bare.contains(char::is_alphabetic) => {
                return Err(wrong_number("default", &why, Column::Default, cell));
            }
            _ => self
                .names
                .iter()
                .find(|(_, name)| lower(name) == text)
                .map(|(value, _)| (*value as f64).into()),
        };
        if self.default.is_none() {
            findings.note_row(&row.place, "the default is left out: it is not a number");
        }
        Ok(())
    }

    fn is_flag(&self) -> bool {
        self.storage.kind.name == "bool" || self.storage.bits.is_some_and(|(low, high)| low == high)
    }

    fn read_range(&mut self, row: &Row, numbers: Numbers, findings: &mut Findings) -> Result<(), Problem> {
        match (scale::number(row, Column::Min, numbers)?, scale::number(row, Column::Max, numbers)?) {
            (Some(min), Some(max)) => self.range = Some([min, max]),
            (None, None) => {}
            _ if self.storage.kind.is_flags => {}
            (min, _) => {
                let missing = if min.is_none() { Column::Min } else { Column::Max };
                let given = if min.is_none() { ":max=" } else { ":min=" };
                return Err(Problem::new("a range needs both a minimum and a maximum")
                    .or_set(missing)
                    .or("--set", [given]));
            }
        }
        let all_values = 2_f64.powi(16 * self.storage.kind.words() as i32);
        if self.range == Some([0.0, 0.0]) {
            self.range = None;
            self.default.take_if(|default| default.as_float() == Some(0.0));
            findings.note_row(&row.place, "limits of 0 and 0 are taken for no range");
        } else if self.range == Some([0.0, all_values])
            && self.storage.kind.name.starts_with('u')
            && !self.scaling.changes_values()
        {
            self.range = None;
        }
        let shows_decimals = row
            .get(Column::Range)
            .is_some_and(|cell| self.range.is_some() && pattern!(r"[0-9][.,][0-9]{1,2}\b").is_match(cell));
        if self.scaling.scale.is_none()
            && self.storage.kind.name.starts_with(['u', 'i'])
            && (shows_decimals || self.has_fraction())
        {
            let text = "its range or default has decimals, but it is a whole number with no scale";
            return Err(Problem::new(text).or_set(Column::Scale).or_skip());
        }
        Ok(())
    }

    /// The numbers of its range and default.
    pub fn limits(&self) -> impl Iterator<Item = f64> {
        self.range.into_iter().flatten().chain(self.default.as_ref().and_then(Value::as_float))
    }

    pub fn has_fraction(&self) -> bool {
        self.limits().any(|limit| limit.fract() != 0.0)
    }

    /// A read-only point for one bit of this one, counted from its lowest.
    pub fn bit(&self, place: &Place, bit: i64, name: &str) -> Option<Self> {
        let (low, high) = self.storage.bits.unwrap_or((0, (16 * self.storage.kind.words() - 1) as u8));
        let bit = u8::try_from(bit).ok()?.checked_add(low).filter(|bit| *bit <= high)?;
        let name_of_register = self.storage.name.split('.').next().unwrap_or_default();
        let kind = Kind { coding: None, ..self.storage.kind };
        (kind.name.starts_with(['u', 'i']) && !self.is_write_only).then(|| Self {
            place: place.clone(),
            own_path: None,
            reference: format!("{name_of_register}.{bit}"),
            storage: Storage { bits: Some((bit, bit)), kind, ..self.storage.clone() },
            scaling: Scaling::default(),
            range: None,
            default: None,
            names: Vec::new(),
            no_reading: Vec::new(),
            class: "read",
            is_write_only: false,
            texts: vec![name.into()],
        })
    }

    /// The path that it takes unless another point has it.
    pub fn path(&self, keys: &Table) -> String {
        let Storage { table, at, name, kind, .. } = &self.storage;
        let root = match self.class {
            "read" if kind.name == "text" => "info",
            "read" => "status",
            "parameters" => "parameters",
            _ => "control",
        };
        let bits = name.split_once('.').map(|(_, bits)| bits.to_owned());
        let bits = bits.or(self.storage.bits.map(|(low, _)| low.to_string())).unwrap_or_default();
        let name = self
            .texts
            .first()
            .map(|name| slug(name))
            .filter(|name| name.contains(|c: char| c.is_ascii_alphabetic()));
        let path = format!("{root}/{}", name.unwrap_or_else(|| slug(&format!("{table} {at} {bits}"))));
        self.own_path.clone().unwrap_or_else(|| clear_of_common(path, keys))
    }

    /// Its keys in a profile, but for the path and the ref.
    pub fn keys(&self, limits: Limits) -> Table {
        let mut keys = self.storage.keys();
        let mut add = |key: &str, value: Option<Value>| keys.extend(value.map(|value| (key.into(), value)));
        let shown = |limit| if limits == Limits::Stored { self.scaling.value_of(limit) } else { limit };
        add("scale", self.scaling.scale.filter(|&scale| scale != 1.0).map(literal));
        add("offset", Some(self.scaling.offset).filter(|&offset| offset != 0.0).map(literal));
        add("unit", self.scaling.unit.as_deref().map(Value::from));
        let is_reversed = limits == Limits::Stored && self.scaling.scale.is_some_and(|scale| scale < 0.0);
        let ordered = |[min, max]: [f64; 2]| if is_reversed { [max, min] } else { [min, max] };
        add("range", self.range.map(|range| ordered(range).map(shown).map(literal).to_vec().into()));
        add(
            "default",
            self.default.clone().map(|default| default.as_float().map(shown).map_or(default, literal)),
        );
        add("no_reading", (!self.no_reading.is_empty()).then(|| self.no_reading.clone().into()));
        let names: Table =
            self.names.iter().map(|(value, name)| (value.to_string(), name.as_str().into())).collect();
        add("names", (!names.is_empty()).then(|| names.into()));
        add("access", (self.class != "read").then(|| self.class.into()));
        add("rate", self.is_write_only.then(|| "never".into()));
        let is_japanese =
            |text: &&str| text.contains(|c| matches!(c, '\u{3040}'..='\u{9fff}' | '\u{ff66}'..='\u{ff9f}'));
        let (japanese, english): (Vec<_>, Vec<_>) =
            self.texts.iter().map(String::as_str).partition(is_japanese);
        for (key, texts) in [("en", english), ("ja", japanese)] {
            add(key, (!texts.is_empty()).then(|| texts.join(": ").into()));
        }
        keys
    }
}

fn access(row: &Row, storage: &Storage) -> Result<&'static str, Problem> {
    // Kepware's column limits its clients, and says Read/Write of any tag that was left at the default.
    if row.layout.tool == Tool::Kepware && matches!(storage.table, "input" | "discrete") {
        return Ok("read");
    }
    if let Some(cell) = row.get(Column::Access) {
        return choice::access(cell)
            .ok_or_else(|| unknown("access", Column::Access, cell, &ACCESS.map(|(name, _)| name)));
    }
    let is_writable = yes_or_no(row, Column::Writable)?
        .or(yes_or_no(row, Column::ReadOnly)?.map(|is_read_only| !is_read_only));
    Ok(is_writable
        .map(|is_writable| if is_writable { "read/write" } else { "read" })
        .or(storage.access)
        .unwrap_or("read"))
}

/// A range, which a unit may follow. There is none if the cell is prose.
fn range(cell: &str, column: Column, numbers: Numbers) -> Result<Option<[f64; 2]>, Problem> {
    let Some(ends) = number::ends(cell.trim_matches(['[', ']', '(', ')'])) else { return Ok(None) };
    let end = |text: &str| {
        let bare = pattern!(r"^([-+0-9., ]*[0-9]) ?[^0-9 ]{1,6}$")
            .captures(text)
            .filter(|_| numbers.parse(text).is_err());
        match numbers.parse(bare.as_ref().map_or(text, |found| &found[1])) {
            Err(why) if why.contains("--decimal") => Err(wrong_number("range's end", &why, column, cell)),
            number => Ok(number.ok()),
        }
    };
    Ok(end(&ends[0])?.zip(end(&ends[1])?).map(<[f64; 2]>::from))
}
