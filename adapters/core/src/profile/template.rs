//! Expands the points of a `[[repeat]]`.

use super::file::{PointEntry, Repeat};
use crate::value::hex_number;

pub fn expand(repeat: &Repeat) -> impl Iterator<Item = PointEntry> {
    (0..u32::from(repeat.count)).flat_map(move |index| {
        let (n, offset) = (u32::from(repeat.first) + index, index * u32::from(repeat.stride));
        repeat.points.iter().map(move |entry| PointEntry {
            path: fill(&entry.path, n),
            reference: entry.reference.as_deref().map(|reference| match hex_number(reference) {
                Some(base) => format!("0x{:01$X}", base.saturating_add(offset), reference.len() - 2),
                None => fill(reference, n),
            }),
            at: entry.at.map(|base| base.saturating_add(offset)),
            en: fill(&entry.en, n),
            ja: entry.ja.as_deref().map(|name| fill(name, n)),
            ..entry.clone()
        })
    })
}

/// Replaces each `{n}`, `{n:2}` (padded with zeros) and `{600+4n:4}`; other braces stay.
fn fill(text: &str, n: u32) -> String {
    let mut filled = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once('{') {
        filled += before;
        rest = match after.split_once('}').and_then(|(inner, tail)| Some((evaluate(inner, n)?, tail))) {
            Some((number, tail)) => {
                filled += &number;
                tail
            }
            None => {
                filled.push('{');
                after
            }
        };
    }
    filled + rest
}

fn evaluate(placeholder: &str, n: u32) -> Option<String> {
    let (formula, width) = placeholder.split_once(':').unwrap_or((placeholder, "0"));
    let (base, term) = formula.split_once('+').unwrap_or(("0", formula));
    let factor = match term.strip_suffix('n')? {
        "" => 1,
        digits => digits.parse::<u16>().ok()?,
    };
    let number = u64::from(base.parse::<u32>().ok()?) + u64::from(factor) * u64::from(n);
    Some(format!("{number:0width$}", width = usize::from(width.parse::<u8>().ok()?)))
}
