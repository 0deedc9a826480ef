//! Judges one column by itself: from the options, its heading and its cells.

use std::collections::BTreeMap;

use drivegate_core::text::quote;

use super::address::is_address;
use super::choice;
use super::column::{self, Column, is_from_first_release, stem};
use super::grid::Record;
use super::kind::{Tool, kind};
use super::number::{Mark, Numbers, integer};
use super::options::Answers;
use super::problem::Problem;
use super::text::{is_among, is_blank, key, lower, pattern};

/// Whether an option's `name` means this column: by its heading, or as `#3`.
pub fn is_called(name: &str, index: usize, heading: &str) -> bool {
    name == format!("#{}", index + 1) || !name.is_empty() && lower(name) == lower(heading)
}

pub fn mapped(answers: &Answers, index: usize, heading: &str) -> Option<Column> {
    let mut latest_first = answers.column.iter().rev().map(|given| &given.value);
    latest_first.find(|(name, _)| is_called(name, index, heading)).map(|(_, column)| *column)
}

/// One column while it is being judged.
pub struct Candidate<'a> {
    pub index: usize,
    pub heading: &'a str,
    /// Those that are not blank.
    pub cells: Vec<&'a str>,
    pub column: Option<Column>,
    pub is_mapped: bool,
    /// What options call it.
    pub name: String,
}

impl Candidate<'_> {
    pub fn most(&self, test: impl Fn(&str) -> bool) -> bool {
        let sample = || self.cells.iter().step_by(self.cells.len() / 200 + 1);
        2 * sample().filter(|cell| test(cell)).count() > sample().count()
    }

    pub fn all(&self, test: impl Fn(&str) -> bool) -> bool {
        self.cells.iter().all(|cell| test(cell))
    }

    /// What its cells show it to be, if they are words that only one kind of column holds.
    pub fn shown(&self, tool: Tool) -> Option<Column> {
        let is_table = |cell: &str| choice::table(cell).is_some() && integer(cell).is_none();
        let is_access =
            |cell: &str| choice::access(cell).is_some_and(|name| name.contains("read") || name == "write");
        [
            (Column::Type, self.most(|cell| kind(cell, tool).is_some())),
            (Column::Table, self.most(is_table)),
            // A column of units may hold nothing but W.
            (Column::Access, self.most(is_access) && !self.all(|cell| key(cell) == "w")),
            (Column::Order, self.most(|cell| choice::order(cell).is_ok())),
        ]
        .into_iter()
        .find_map(|(column, fits)| fits.then_some(column))
    }

    /// A parameter's number, such as `31.04` or `WH1`, is a ref. Words are a name.
    pub fn ref_or_name(&self) -> Column {
        let is_code =
            |cell: &str| pattern!(r"^[^ ]{0,4}[0-9][^ ]{0,8}$").is_match(&lower(cell)) || cell.len() < 3;
        if self.most(is_code) { Column::Ref } else { Column::Name }
    }

    /// What its heading says, unless its cells say otherwise.
    fn judged(&self, tool: Tool) -> Option<Column> {
        let stem = stem(self.heading);
        match column::named(self.heading) {
            Some(Column::Name) if is_among(&stem, "parameter param パラメータ") => {
                Some(self.ref_or_name())
            }
            Some(Column::Words) if stem == "quantity" && !self.most(|cell| integer(cell).is_some()) => {
                Some(Column::Name)
            }
            Some(Column::Table) if self.most(|cell| choice::table(cell).is_some()) => Some(Column::Table),
            Some(Column::Table)
                if stem.starts_with("fun") && self.most(|cell| !cell.contains(char::is_numeric)) =>
            {
                self.shown(tool).or(Some(Column::Name))
            }
            Some(Column::Writable) if self.most(|cell| integer(cell).is_some_and(|code| code > 1)) => {
                Some(Column::Table)
            }
            Some(
                said @ (Column::Type | Column::Table | Column::Words | Column::Length | Column::Writable),
            ) => self.shown(tool).or(Some(said)),
            Some(Column::Name) if !is_from_first_release(self.heading) => {
                self.shown(tool).or(Some(Column::Name))
            }
            said => said,
        }
    }

    pub fn doubt(&self, text: &str, columns: &[Column]) -> Problem {
        let mut samples: Vec<&str> = Vec::new();
        for cell in &self.cells {
            if samples.len() < 3 && !samples.contains(cell) {
                samples.push(cell);
            }
        }
        let samples = samples.into_iter().map(quote).collect::<Vec<_>>().join(", ");
        Problem::new(format!("the column {}, with {samples}, {text}", quote(&self.name)))
            .or("--column", columns.iter().map(|column| format!("{}={column}", self.name)))
    }

    fn numbers(&self) -> Vec<f64> {
        let numbers = Numbers { mark: None, has_comma_delimiter: true };
        // 1,000 and 1.000 count as whole, whichever the mark is.
        let parse = |cell: &&str| {
            numbers.factor(cell).or(Numbers { mark: Some(Mark::Point), ..numbers }.factor(cell)).ok()
        };
        self.cells.iter().filter_map(parse).collect()
    }

    /// The doubt about a column that is in use.
    pub fn doubt_of_use(&self, tool: Tool, has_other_scale: bool) -> Option<Problem> {
        use Column::{Bit, Decimals, Divisor, Exponent, Ignore, Offset, Scale};
        match self.column.filter(|_| !self.is_mapped && tool != Tool::IoBroker)? {
            Scale
                if !is_among(
                    &stem(self.heading),
                    "multiplier multiplicator multiplikator resolution auflösung 分解能",
                ) =>
            {
                let numbers = self.numbers();
                let is_open = numbers.iter().all(|number| number.fract() == 0.0)
                    && (numbers.iter().any(|&number| number != 1.0)
                        || self.cells.iter().any(|cell| cell.ends_with(".000")));
                let are_small = numbers.iter().all(|number| number.abs() < 10.0);
                let columns: &[_] =
                    if are_small { &[Divisor, Scale, Decimals, Exponent] } else { &[Divisor, Scale] };
                is_open.then(|| self.doubt("may divide the stored number, or multiply it", columns))
            }
            Decimals if has_other_scale || !self.all(|cell| integer(cell) == Some(0)) => Some(
                self.doubt("may scale the stored number, or only say how to show it", &[Decimals, Ignore]),
            ),
            Bit if self.all(|cell| is_among(cell, "1 8 16 32 64")) && self.cells.contains(&"16") => {
                Some(self.doubt("may say which bit a value is, or how many it has", &[Ignore, Bit]))
            }
            Offset if self.numbers().iter().any(|&number| number != 0.0) => Some(
                self.doubt("may be added to the scaled value, or mean something else", &[Offset, Ignore]),
            ),
            _ => None,
        }
    }

    /// The doubt about a column that is not understood, if it may change what values mean.
    pub fn doubt_of_neglect(&self, tool: Tool) -> Option<Problem> {
        let numbers = self.numbers();
        let is_numeric = numbers.len() == self.cells.len();
        let is_power = |number: &f64| *number > 0.0 && (number.log10() - number.log10().round()).abs() < 1e-9;
        let powers: Vec<_> = numbers.iter().copied().filter(is_power).collect();
        let are_steps =
            is_numeric && powers.len() == numbers.len() && powers.iter().any(|&power| power != 1.0)
                || 2 * powers.len() > self.cells.len() && powers.iter().any(|&power| power < 1.0);
        let is_of = |codes: &[f64]| {
            is_numeric && numbers.contains(&4.0) && numbers.iter().all(|code| codes.contains(code))
        };
        // Numbers of rows or pages only rise.
        let are_codes = is_of(&[3.0, 4.0, 6.0, 16.0])
            || is_of(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 15.0, 16.0]) && !numbers.is_sorted();
        let are_units = self.most(|cell| pattern!(r"^0[.,]0*1 ?[^0-9]+$").is_match(cell));
        let column = column::suspected(self.heading)
            .or(self.shown(tool))
            .or(are_steps.then_some(Column::Scale))
            .or(are_codes.then_some(Column::Table))
            .or(are_units.then_some(Column::Unit))?;
        let divisor = (column == Column::Scale).then_some(Column::Divisor);
        let columns: Vec<_> = [column].into_iter().chain(divisor).chain([Column::Ignore]).collect();
        Some(self.doubt("is not understood, and may change what the values mean", &columns))
    }
}

/// The columns that hold anything.
pub fn candidates<'a>(
    header: &'a Record,
    body: &[&'a Record],
    tool: Tool,
    answers: &Answers,
) -> Vec<Candidate<'a>> {
    let mut all: BTreeMap<usize, Vec<&str>> = BTreeMap::new();
    let is_data = |record: &&&Record| record.filled().nth(1).is_some() || record.filled().all(is_address);
    for record in body.iter().filter(is_data) {
        let width = if header.cells.is_empty() { usize::MAX } else { header.cells.len() };
        for (index, cell) in record.cells.iter().enumerate().take(width).filter(|(_, cell)| !is_blank(cell)) {
            all.entry(index).or_default().push(cell);
        }
    }
    let mut uses: BTreeMap<String, usize> = BTreeMap::new();
    header.cells.iter().for_each(|heading| *uses.entry(lower(heading)).or_default() += 1);
    let candidate = |(index, cells)| {
        let heading = header.cell(index);
        let is_distinct = !heading.is_empty() && uses.get(&lower(heading)) == Some(&1);
        let name = if is_distinct { heading.into() } else { format!("#{}", index + 1) };
        let column = mapped(answers, index, heading);
        let one = Candidate { index, heading, cells, column, is_mapped: column.is_some(), name };
        Candidate { column: column.or_else(|| one.judged(tool)), ..one }
    };
    all.into_iter().map(candidate).collect()
}
