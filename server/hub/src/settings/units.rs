//! Single values as people type them: names, numbers, times and addresses.

use std::fmt::Display;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use drivegate_core::text::quote;

/// For the bounds of long times.
pub const DAY: Duration = Duration::from_secs(86_400);
const NAME_CHARACTERS: usize = 64;
const LEAST_BYTES: u64 = 256 << 10;

/// The name of a gateway, a line or a device, which becomes a topic level, a node id and a folder.
pub fn parse_name(name: &str) -> Result<String, String> {
    let is_allowed = |c: char| c.is_alphanumeric() || "-_.".contains(c);
    if (1..=NAME_CHARACTERS).contains(&name.chars().count())
        && name.chars().all(is_allowed)
        && !name.starts_with('.')
    {
        return Ok(name.into());
    }
    let mended: String =
        name.chars().take(NAME_CHARACTERS).map(|c| if is_allowed(c) { c } else { '-' }).collect();
    let mended =
        Some(mended.trim_matches(['-', '.'])).filter(|mended| !mended.is_empty()).unwrap_or("cell-1");
    Err(format!(
        "{} is not a valid topic level; use 1 to {NAME_CHARACTERS} letters, digits, \"-\", \"_\" or inner \
         \".\", as in {mended:?}",
        quote(name)
    ))
}

/// A decimal or `0x` number within `range`.
pub fn parse_integer<T>(text: &str, range: RangeInclusive<T>) -> Result<T, String>
where
    T: TryFrom<i64> + PartialOrd + Display,
{
    let number = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => i64::from_str_radix(digits, 16),
        None => text.parse(),
    };
    number
        .ok()
        .and_then(|number| T::try_from(number).ok())
        .filter(|number| range.contains(number))
        .ok_or_else(|| {
            format!("is a whole number from {} to {}, not {}", range.start(), range.end(), quote(text))
        })
}

fn count_and_unit(text: &str) -> (Option<f64>, String) {
    let end = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    (text[..end].parse().ok(), text[end..].trim().to_lowercase())
}

/// A time such as `100ms`, `1.5 s` or `7d`. Only zero needs no unit.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let (count, unit) = count_and_unit(text);
    let seconds = match unit.as_str() {
        "us" | "µs" => Some(1e-6),
        "ms" => Some(1e-3),
        "s" | "sec" => Some(1.0),
        "m" | "min" => Some(60.0),
        "h" => Some(3600.0),
        "d" => Some(86_400.0),
        "" if count == Some(0.0) => Some(0.0),
        _ => None,
    };
    let micros = seconds.zip(count).map(|(unit, count)| (count * unit * 1e6).round());
    micros.map(|micros| Duration::from_micros(micros as u64)).ok_or_else(|| {
        format!("{} is not a time; write a number and one of ms, s, m, h or d, as in \"100ms\"", quote(text))
    })
}

/// Drives' addresses.
pub type Addresses = RangeInclusive<u8>;

/// One address, or a range such as `1-8`.
pub fn parse_addresses(text: &str) -> Result<Addresses, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let ends = first.trim().parse().ok().zip(last.trim().parse().ok());
    let range = ends.map(|(first, last)| first..=last).filter(|range| !range.is_empty());
    range.ok_or_else(|| "write an address from 0 to 255, or a range such as 1-8".into())
}

/// An address to listen on.
pub fn parse_listen(text: &str) -> Result<SocketAddr, String> {
    text.to_lowercase().replace("localhost:", "127.0.0.1:").parse().map_err(|_| {
        format!(
            "{} is not an address and a port, such as \"0.0.0.0:4840\" or \"127.0.0.1:9840\"",
            quote(text)
        )
    })
}

/// The room in a store's file, such as `64MiB` or `1.5 GB`.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let (count, unit) = count_and_unit(text);
    let bytes = match unit.as_str() {
        "" | "b" => Some(1_u32),
        "kb" => Some(1000),
        "mb" => Some(1_000_000),
        "gb" => Some(1_000_000_000),
        "kib" => Some(1 << 10),
        "mib" => Some(1 << 20),
        "gib" => Some(1 << 30),
        _ => None,
    };
    let size = bytes.zip(count).map(|(unit, count)| count * f64::from(unit));
    match size.filter(|&size| size < 1e15).map(|size| size as u64) {
        Some(size @ LEAST_BYTES..) => Ok(size),
        Some(_) => Err(format!("is at least {}KiB, not {}", LEAST_BYTES >> 10, quote(text))),
        None => Err(format!(
            "{} is not a size; write a number and one of KiB, MiB or GiB, as in \"64MiB\"",
            quote(text)
        )),
    }
}
