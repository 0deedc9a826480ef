//! How a row's stored number becomes its value: the scale, the offset and the unit.

use drivegate_core::text::quote;

use super::column::{Column, SCALES};
use super::kind::Kind;
use super::number::{Numbers, integer, rounded};
use super::problem::Problem;
use super::prose::{names, scale_hint};
use super::row::{Row, yes_or_no};
use super::text::{is_among, key, lower, pattern, plain};

/// The value is the stored number times `scale`, plus `offset`.
#[derive(Clone, Default)]
pub struct Scaling {
    /// None if no cell gives one.
    pub scale: Option<f64>,
    pub offset: f64,
    pub unit: Option<String>,
    /// Whether a column of multipliers gave it, and nothing else.
    pub is_plain: bool,
}

/// The number and the rest of a unit such as `0.01Hz`, `×0.1 V` or `1/10 s`. `1/min` has no number.
pub fn split_step(cell: &str) -> Option<(String, String)> {
    let text = plain(cell);
    let text = text.strip_prefix(['(', '[']).and_then(|rest| rest.strip_suffix([')', ']'])).unwrap_or(&text);
    let step = pattern!(r"^[x×*]? ?((?:1/)?[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?) ?(.*)$").captures(text)?;
    (!(&step[1] == "1" && step[2].starts_with('/'))).then(|| (step[1].into(), step[2].into()))
}

/// A problem with a number, which `--decimal` may settle.
pub fn wrong_number(what: &str, why: &str, column: Column, cell: &str) -> Problem {
    match why.split_once("; give --decimal") {
        Some((why, _)) => Problem::new(format!("the {what} {why}")).or("--decimal", ["point", "comma"]),
        None => Problem::new(format!("the {what} {why}")).or_cell(column, cell).or_skip(),
    }
}

pub fn number(row: &Row, column: Column, numbers: Numbers) -> Result<Option<f64>, Problem> {
    let parse =
        |cell| numbers.parse(cell).map_err(|why| wrong_number(&column.to_string(), &why, column, cell));
    row.get(column).map(parse).transpose()
}

impl Scaling {
    pub fn new(row: &Row, kind: Kind, numbers: Numbers) -> Result<Self, Problem> {
        if let Some(formula) = row.get(Column::Formula).filter(|cell| lower(cell) != "x") {
            let text =
                format!("a profile has a scale and an offset, but no formula such as {}", quote(formula));
            return Err(Problem::new(text).or("--set", [":formula="]).or_skip());
        }
        let mut scaling =
            Self { offset: number(row, Column::Offset, numbers)?.unwrap_or(0.0), ..Self::default() };
        let mut scales = Vec::new();
        for column in SCALES {
            scales.extend(
                row.get(column).map(|cell| scaling.read(row, column, cell, numbers)).transpose()?.flatten(),
            );
        }
        let of_column = scales.first().copied().filter(|_| row.get(Column::Scale).is_some());
        scales.extend(kind.scale);
        scales.extend(
            row.get(Column::Unit).map(|cell| scaling.read_unit(cell, numbers)).transpose()?.flatten(),
        );
        scales.iter_mut().for_each(|scale| *scale = rounded(*scale));
        scaling.scale = scales.iter().copied().find(|&scale| scale != 1.0).or(scales.first().copied());
        scaling.is_plain = of_column.map(rounded) == scaling.scale && scaling.offset == 0.0;
        if let Some(other) = scales.iter().find(|&&scale| scale != 1.0 && Some(scale) != scaling.scale) {
            let text = format!("it gives two scales, {} and {other}", scaling.scale.unwrap_or(1.0));
            return Err(Problem::new(text).or_set(Column::Scale).or_set(Column::Unit).or_skip());
        }
        if scaling.scale.is_none() && !["text", "bool"].contains(&kind.name) {
            if let Some(hint) = row.layout.scale_hint.as_ref().or(row.section.scale_hint.as_ref()) {
                let text =
                    format!("it has no scale, but the words {} in a heading may give one", quote(hint));
                return Err(Problem::new(text).or_set(Column::Scale).or("--set", [":scale=1"]));
            }
            let mut texts = row.prose().filter(|text| numbers.parse(text).is_err());
            if let Some(hint) = texts.find_map(scale_hint) {
                let text = format!("its words {} may give a scale or an offset", quote(&hint));
                return Err(Problem::new(text).or_set(Column::Scale).or("--set", [":scale=1"]));
            }
        }
        Ok(scaling)
    }

    pub fn changes_values(&self) -> bool {
        self.scale.is_some_and(|scale| scale != 1.0) || self.offset != 0.0
    }

    pub fn value_of(&self, stored: f64) -> f64 {
        rounded(stored * self.scale.unwrap_or(1.0) + self.offset)
    }

    fn read(
        &mut self,
        row: &Row,
        column: Column,
        cell: &str,
        numbers: Numbers,
    ) -> Result<Option<f64>, Problem> {
        let wrong = |why: String| wrong_number(&column.to_string(), &why, column, cell);
        let power = || {
            integer(cell)
                .filter(|power| (-19..20).contains(power))
                .ok_or_else(|| wrong(format!("{} is not a small whole number", quote(cell))))
        };
        let text = lower(cell);
        Ok(Some(match column {
            Column::Decimals => 10_f64.powi(-power()? as i32),
            Column::Exponent => 10_f64.powi(power()? as i32),
            _ if is_among(&key(cell), "none no")
                || names(cell).is_some_and(|names| names.entries.len() > 1) =>
            {
                return Ok(None);
            }
            _ if text == "linear" => self.read_line(row, numbers)?,
            _ if key(cell) == "squareroot" => {
                return Err(Problem::new("a profile cannot scale by a square root")
                    .or_skip()
                    .or_set(Column::Scale));
            }
            _ if text.starts_with(['/', '÷']) => {
                1.0 / numbers.parse(text.trim_start_matches(['/', '÷'])).map_err(wrong)?
            }
            Column::Divisor => 1.0 / numbers.factor(cell).map_err(wrong)?,
            _ => match (numbers.factor(cell), split_step(cell)) {
                (Ok(scale), _) => scale,
                // A resolution such as `0.1 V`.
                (_, Some((step, unit))) if pattern!(r"^[^0-9 =:x]{1,6}$").is_match(&unit) => {
                    self.unit = Some(unit);
                    numbers.factor(&step).map_err(wrong)?
                }
                (Err(why), _) => return Err(wrong(why)),
            },
        }))
    }

    /// Kepware's line through two points.
    fn read_line(&mut self, row: &Row, numbers: Numbers) -> Result<f64, Problem> {
        let end = |column| {
            number(row, column, numbers)?.ok_or_else(|| {
                Problem::new(format!("linear scaling needs a {column} cell")).or_set(column).or_skip()
            })
        };
        let (raw, scaled) = (end(Column::RawLow)?, end(Column::ScaledLow)?);
        let slope = (end(Column::ScaledHigh)? - scaled) / (end(Column::RawHigh)? - raw);
        let sign = if yes_or_no(row, Column::Negate)? == Some(true) { -1.0 } else { 1.0 };
        self.offset = rounded(sign * (scaled - rounded(raw * slope)));
        Ok(sign * slope)
    }

    /// Takes the unit, and returns the step that is written in it.
    fn read_unit(&mut self, cell: &str, numbers: Numbers) -> Result<Option<f64>, Problem> {
        let doubt = || {
            let text = format!(
                "the unit {} may hold a scale, which is understood in the form \"0.1 V\"",
                quote(cell)
            );
            Problem::new(text).or_cell(Column::Unit, cell)
        };
        let Some((step, unit)) = split_step(cell) else {
            self.unit = Some(cell.into());
            let has_step =
                scale_hint(cell).is_some() || pattern!(r"0[.,][0-9]|[x×*/] ?10+$").is_match(&lower(cell));
            return if has_step { Err(doubt()) } else { Ok(None) };
        };
        let number =
            numbers.factor(&step).map_err(|why| wrong_number("unit's step", &why, Column::Unit, cell))?;
        // A bare 7 may be a slave's number, and ×10 is written for tenths as well as for tens.
        let is_open = number > 1.0 && (unit.is_empty() || plain(cell).starts_with(['x', '×', '*']));
        if is_open
            || number == 0.0
            || pattern!(r"^([-~.,^=:0-9x×*]|to )").is_match(&unit) && !unit.starts_with("1/")
        {
            return Err(doubt());
        }
        if !unit.is_empty() {
            self.unit = Some(unit);
        }
        Ok(Some(number))
    }
}
