//! Knows a header, and decides between the columns of one table what each holds.

use std::collections::BTreeMap;

use drivegate_core::text::quote;

use super::address::{is_address, written};
use super::candidate::{Candidate, candidates, mapped};
use super::column::{self, Column, SCALES, is_from_first_release, stem};
use super::grid::Record;
use super::kind::Tool;
use super::options::Answers;
use super::problem::{Findings, Problem};
use super::prose;
use super::text::{is_among, key, lower, pattern};

/// Headings that mean the address where no other does.
const SPARE_ADDRESSES: &str = "id registers offset number no nr index";

/// How many of a row's cells are known headings, or 0 if it cannot be a header.
pub fn header_score(record: &Record, answers: &Answers) -> usize {
    let is_number = |cell: &str| {
        cell.contains(char::is_numeric) && written(cell, cell.starts_with(char::is_numeric), false).is_some()
    };
    if record.filled().nth(1).is_none() || record.filled().any(is_number) {
        return 0;
    }
    // A column's number fits every row, so only headings count here.
    let known = |cell| mapped(answers, usize::MAX - 1, cell).or_else(|| column::named(cell));
    let columns: Vec<_> = record.filled().filter_map(known).collect();
    let has_spare = record.filled().any(|cell| is_among(&stem(cell), SPARE_ADDRESSES));
    let is_numbered = answers.column.iter().any(|given| given.text.starts_with('#'));
    let is_header = columns.contains(&Column::Address) || (has_spare || is_numbered) && columns.len() > 1;
    if is_header { columns.len() } else { 0 }
}

/// What the columns of one table hold.
#[derive(Default)]
pub struct Layout {
    pub headings: Vec<String>,
    /// Only the address and the table can have several.
    pub columns: BTreeMap<Column, Vec<usize>>,
    /// The columns that are not used, but whose words may still hint at a scale.
    pub remarks: Vec<usize>,
    /// The words of a heading that may give a scale.
    pub scale_hint: Option<String>,
    pub tool: Tool,
    /// Whether the first release read the same columns, so that its paths and its reading of limits must stay.
    pub is_as_first_released: bool,
}

impl Layout {
    /// There is none for a table with no addresses.
    pub fn new(
        header: &Record,
        body: &[&Record],
        mut tool: Tool,
        answers: &Answers,
        findings: &mut Findings,
    ) -> Option<Self> {
        let has = |name: &str| header.cells.iter().any(|heading| key(heading) == name);
        if has("respectdatatype") || has("tagname") && has("clientaccess") {
            tool = Tool::Kepware;
        } else if has("isscale")
            || has("cw") && has("role")
            || header.cells.iter().any(|cell| cell == "_address")
        {
            tool = Tool::IoBroker;
        }
        let mut candidates = candidates(header, body, tool, answers);
        let mut doubts = Vec::new();
        doubts.extend(settle_address(&mut candidates));
        if !candidates.iter().any(|one| one.column == Some(Column::Address)) {
            findings.problems.extend(doubts.into_iter().map(|doubt| doubt.at(&header.place)));
            return None;
        }
        infer(&mut candidates, tool, findings);
        let is_as_first_released = candidates.iter().all(|one| {
            matches!(
                one.column,
                None | Some(Column::Name | Column::Description | Column::Ref | Column::Ignore)
            ) || is_from_first_release(one.heading)
                && one.column == column::named(one.heading)
                && !key(one.heading).contains("raw")
        });
        let may_hint = |one: &&Candidate<'_>| {
            !one.is_mapped && one.column.is_none_or(|column| !SCALES.contains(&column))
        };
        let scale_hint = candidates.iter().filter(may_hint).find_map(|one| prose::scale_hint(one.heading));
        let mut layout = Self {
            headings: header.cells.clone(),
            scale_hint,
            tool,
            is_as_first_released,
            ..Self::default()
        };
        for one in &candidates {
            let chosen = one.column.and_then(|column| layout.choose(column, &candidates));
            let shares = matches!(one.column, Some(Column::Address | Column::Table))
                && chosen.is_some_and(|chosen| chosen.is_mapped == one.is_mapped);
            match one.column.zip(chosen) {
                Some((column, chosen)) if shares || chosen.index == one.index => {
                    let is_other_scale = |other: &Candidate<'_>| other.column == Some(Column::Scale);
                    let doubt = one.doubt_of_use(tool, candidates.iter().any(is_other_scale));
                    // The likelier reading stands in until it is answered, so that one run names the further doubts.
                    let column = match column {
                        _ if doubt.is_none() => column,
                        Column::Scale => Column::Divisor,
                        _ => Column::Ignore,
                    };
                    layout.columns.entry(column).or_default().push(one.index);
                    doubts.extend(doubt);
                    continue;
                }
                Some((Column::Name | Column::Description | Column::Ref, _)) => layout.remarks.push(one.index),
                Some((_, chosen)) if !chosen.is_mapped || one.is_mapped => {
                    let text = format!("means the same as {}", quote(&chosen.name));
                    let other = format!("{}=ignore", chosen.name);
                    doubts.push(one.doubt(&text, &[Column::Ignore]).or("--column", [other]));
                }
                None if one.column.is_none() => {
                    doubts.extend(one.doubt_of_neglect(tool));
                    layout.remarks.push(one.index);
                }
                _ => {}
            }
            findings.note(format!("the column {} is not used", quote(&one.name)));
        }
        let place = &header.place;
        findings
            .problems
            .extend(doubts.into_iter().map(|doubt| if place.row == 0 { doubt } else { doubt.at(place) }));
        Some(layout)
    }

    /// Which of the candidates gives a column.
    fn choose<'a>(&self, column: Column, all: &'a [Candidate<'a>]) -> Option<&'a Candidate<'a>> {
        let is_old = |one: &Candidate<'_>| self.is_as_first_released && is_from_first_release(one.heading);
        let rank = |one: &&Candidate<'_>| {
            (one.is_mapped, is_old(one), if column == Column::Name { one.cells.len() } else { 0 })
        };
        let best = all.iter().rev().filter(|one| one.column == Some(column)).max_by_key(rank)?;
        // The first release named such a list's points after their descriptions.
        let addresses =
            all.iter().find(|one| one.column == Some(Column::Address)).map_or(0, |one| one.cells.len());
        let describes_all = |one: &Candidate<'_>| {
            one.column == Some(Column::Description) && is_old(one) && one.cells.len() >= addresses
        };
        let yields =
            column == Column::Name && !best.is_mapped && !is_old(best) && all.iter().any(describes_all);
        (column != Column::Ignore && !yields).then_some(best)
    }

    pub fn heading(&self, column: Column) -> Option<&str> {
        self.headings.get(*self.columns.get(&column)?.first()?).map(String::as_str)
    }
}

/// Of several address columns, one with no numbers is something else. With none, another may be the address.
fn settle_address(all: &mut [Candidate<'_>]) -> Option<Problem> {
    let is_one = |one: &Candidate<'_>| one.column == Some(Column::Address);
    let has_numbers = |one: &Candidate<'_>| {
        let is_hex = key(one.heading).contains("hex");
        one.is_mapped
            || one.most(|cell| written(cell, is_hex || cell.starts_with(char::is_numeric), false).is_some())
    };
    if all.iter().any(|one| is_one(one) && has_numbers(one)) {
        for one in all.iter_mut().filter(|one| is_one(one) && !has_numbers(one)) {
            one.column = Some(one.ref_or_name());
        }
    }
    if all.iter().any(is_one) {
        return None;
    }
    let is_spare = |one: &Candidate<'_>| {
        !one.is_mapped && is_among(&stem(one.heading), SPARE_ADDRESSES) && one.most(is_address)
    };
    // A column that merely counts the rows would give a profile that looks right.
    let is_marked = |cell: &str| pattern!("^(0x|[134][0-9]{4})").is_match(&lower(cell));
    let is_sure = |one: &Candidate<'_>| stem(one.heading) == "registers" || one.most(is_marked);
    if let Some(one) = all.iter_mut().find(|one| is_spare(one) && is_sure(one)) {
        one.column = Some(Column::Address);
        return None;
    }
    Some(
        all.iter()
            .find(|one| is_spare(one))?
            .doubt("may hold the addresses", &[Column::Address, Column::Ignore]),
    )
}

/// Gives the columns with unknown headings the meanings that their cells show, where no heading has them.
fn infer(all: &mut [Candidate<'_>], tool: Tool, findings: &mut Findings) {
    for index in 0..all.len() {
        let shown = all[index].column.is_none().then(|| all[index].shown(tool)).flatten();
        // "Input" alone may be a terminal's direction.
        let is_vague =
            shown == Some(Column::Table) && all[index].all(|cell| is_among(&key(cell), "input output"));
        if shown.is_some() && !is_vague && !all.iter().any(|other| other.column == shown) {
            all[index].column = shown;
        }
        let one = &all[index];
        if let Some(column) =
            one.column.filter(|_| !one.is_mapped && one.column != column::named(one.heading))
        {
            findings.note(format!("the column {} is taken for the {column}, by its cells", quote(&one.name)));
        }
    }
}
