//! Numbers and addresses as register lists write them.

use clap::ValueEnum;
use drivegate_core::text::quote;

use super::sheet::plain;

/// The decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Mark {
    /// 1.5
    Point,
    /// 1,5
    Comma,
}

/// What the first holding register is called.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Numbering {
    /// Addresses are as on the wire
    #[value(name = "0", alias = "wire")]
    Wire,
    /// Each is one more than on the wire
    #[value(name = "1")]
    FromOne,
    /// 40001 is holding register 0, 30001 input register 0, 10001 discrete input 0, and 1 coil 0
    #[value(name = "40001", alias = "modicon")]
    Modicon,
}

fn hexadecimal(text: &str) -> Option<&str> {
    let digits = text.strip_prefix("0x").or(text.strip_suffix('h')).or(text.strip_prefix('h'))?;
    (!digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(digits)
}

/// Whether it has a 1 to 999 before its first `separator`, and three digits after each.
fn is_grouped(text: &str, separator: char) -> bool {
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    text.trim_start_matches(['-', '+']).split_once(separator).is_some_and(|(first, rest)| {
        (1..=3).contains(&first.len())
            && is_digits(first)
            && !first.starts_with('0')
            && rest.split(separator).all(|group| group.len() == 3 && is_digits(group))
    })
}

/// The decimal mark that this number shows, if it leaves no doubt.
pub fn shown_mark(text: &str) -> Option<Mark> {
    let text = plain(text);
    let last = text.chars().rfind(|c| ".,".contains(*c))?;
    let (own, other) = if last == '.' { (Mark::Point, Mark::Comma) } else { (Mark::Comma, Mark::Point) };
    match text.matches(last).count() {
        1 => (!is_grouped(&text, last)).then_some(own),
        _ => is_grouped(&text, last).then_some(other),
    }
}

/// Reads the numbers of one file.
#[derive(Clone, Copy)]
pub struct Numbers {
    /// The file's decimal mark, if it is known.
    pub mark: Option<Mark>,
    /// Whether commas separate the file's cells, so that a point is hardly a thousands separator.
    pub has_comma_delimiter: bool,
}

impl Numbers {
    pub fn parse(self, cell: &str) -> Result<f64, String> {
        let wrong = || format!("{} is not a number", quote(cell));
        let mut text = plain(cell).to_lowercase();
        if let Some(digits) = hexadecimal(&text) {
            return u32::from_str_radix(digits, 16).map(f64::from).map_err(|_| wrong());
        }
        for separator in [' ', '\'', '’'] {
            if is_grouped(text.split(['.', ',']).next().unwrap_or_default(), separator) {
                text = text.replace(separator, "");
            }
        }
        let usual =
            (!text.contains(',') && (self.has_comma_delimiter || !text.contains('.'))).then_some(Mark::Point);
        let mark = shown_mark(&text).or(self.mark).or(usual).ok_or_else(|| {
            format!("{} can be a fraction or thousands; give --decimal point or --decimal comma", quote(cell))
        })?;
        let (decimal, thousands) = if mark == Mark::Point { ('.', ',') } else { (',', '.') };
        if is_grouped(text.split(decimal).next().unwrap_or_default(), thousands) {
            text = text.replace(thousands, "");
        }
        text.replace(decimal, ".").parse().ok().filter(|number: &f64| number.is_finite()).ok_or_else(wrong)
    }

    /// A number, or a fraction such as `1/10`.
    pub fn factor(self, cell: &str) -> Result<f64, String> {
        match plain(cell).trim_start_matches(['x', '×', '*']).split_once('/') {
            Some((above, below)) if !above.starts_with('#') => Ok(self.parse(above)? / self.parse(below)?),
            // A spreadsheet's `#DIV/0!` is no fraction.
            _ => self.parse(plain(cell).trim_start_matches(['x', '×', '*'])),
        }
    }
}

/// The two ends of `0..100`, `-5 to 5`, `0~100` or `0-100`.
pub fn ends(cell: &str) -> Option<[String; 2]> {
    let text = plain(cell).to_lowercase();
    let (low, high) =
        ["...", "..", "…", "~", "to"].iter().find_map(|word| text.split_once(word)).or_else(|| {
            let dash = text.match_indices('-').map(|(at, _)| at).find(|&at| at > 0)?;
            Some((&text[..dash], &text[dash + 1..]))
        })?;
    Some([low, high].map(|end| end.trim().into()))
}

/// Without the `.0` that a column of floats gives a whole number.
pub fn whole(cell: &str) -> String {
    let text = plain(cell);
    text.strip_suffix(".0").or(text.strip_suffix(",0")).unwrap_or(&text).into()
}

/// A register's place.
pub struct Address {
    /// As on the wire.
    pub at: u16,
    /// Its table, where the number shows it.
    pub table: Option<&'static str>,
    /// What the list calls it.
    pub name: String,
}

/// The table and the number, counted from 1, that these digits mean in 40001-style numbering.
fn modicon(digits: &str) -> Option<(&'static str, u32)> {
    let (prefix, rest) = if digits.len() < 5 { ("0", digits) } else { digits.split_at(1) };
    let tables = [("0", "coil"), ("1", "discrete"), ("3", "input"), ("4", "holding")];
    let (_, table) = tables.into_iter().find(|(known, _)| *known == prefix && digits.len() <= 6)?;
    Some((table, rest.parse().ok()?))
}

pub fn address(cell: &str, is_hex: bool, numbering: Option<Numbering>) -> Result<Address, String> {
    let text = whole(cell).to_lowercase();
    let is_all = |test: fn(&u8) -> bool| !text.is_empty() && text.as_bytes().iter().all(test);
    let bare = (is_hex && is_all(u8::is_ascii_hexdigit)).then_some(&*text);
    let (number, table, name) = if let Some(digits) = hexadecimal(&text).or(bare) {
        let number = u32::from_str_radix(digits, 16).unwrap_or(u32::MAX);
        (number, None, format!("0x{number:04X}"))
    } else if is_all(u8::is_ascii_digit) {
        match (numbering, modicon(&text)) {
            (Some(Numbering::Modicon), Some((table, number))) => (number, Some(table), text),
            (Some(Numbering::Modicon), None) => {
                return Err(format!("{} is not a 40001-style number", quote(cell)));
            }
            (None, Some((table, number))) if text.len() >= 5 => {
                return Err(format!(
                    "{text} can be {table} number {number} in 40001-style numbering, or an address as on the \
                     wire; give --numbering 40001, or --numbering 0"
                ));
            }
            _ => (text.parse().unwrap_or(u32::MAX), None, text),
        }
    } else {
        let hint = if is_all(u8::is_ascii_hexdigit) { "; if all are hexadecimal, give --hex" } else { "" };
        return Err(format!("{} is not an address such as 0x1006, 1006h or 4102{hint}", quote(cell)));
    };
    let first = u32::from(table.is_some() || numbering == Some(Numbering::FromOne));
    let at =
        number.checked_sub(first).ok_or(format!("{name} is before the first register of this numbering"))?;
    let at = at.try_into().map_err(|_| format!("{} is beyond the last address, 65535", quote(cell)))?;
    Ok(Address { at, table, name })
}
