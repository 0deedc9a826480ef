//! `drivegate journal`.

use std::io::Write;
use std::process::ExitCode;

use chrono::{DateTime, Utc};
use clap::Args;
use drivegate_hub::journal::{csv_header, csv_rows};
use drivegate_hub::settings::parse_duration;
use serde_json::Value as Json;

use super::options::RemoteOptions;
use super::output::{items, words};
use crate::cli::table::Table;

/// Even of the longest entries, so many fit in one answer.
const PAGE: u16 = 2000;

#[derive(Args)]
pub struct Options {
    /// Only this device's entries
    #[arg(long)]
    device: Option<String>,
    /// Only these kinds, such as alarm_raised,parameter_changed
    #[arg(long, value_name = "KIND")]
    kind: Vec<String>,
    /// Only what this user did
    #[arg(long, value_name = "USER")]
    by: Option<String>,
    /// Only writes and changes of the point with this path or ref
    #[arg(long, value_name = "POINT")]
    parameter: Option<String>,
    /// Only entries with this in their text or their detail
    #[arg(long, allow_hyphen_values = true)]
    text: Option<String>,
    /// From this time on: 2030-01-31T08:00:00+09:00, or 8h for so long ago
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    from: Option<String>,
    /// Before this time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    to: Option<String>,
    /// Only the newest so many [default: 100; all with --csv]
    #[arg(short = 'n', long, value_parser = clap::value_parser!(u16).range(1..=i64::from(PAGE)))]
    limit: Option<u16>,
    /// Every entry that matches
    #[arg(long, conflicts_with = "limit")]
    all: bool,
    /// Print CSV, for a spreadsheet
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

fn parse_time(text: &str) -> Result<String, String> {
    let ago = || Utc::now().checked_sub_signed(chrono::Duration::from_std(parse_duration(text).ok()?).ok()?);
    let time = DateTime::parse_from_rfc3339(text).ok().map(|time| time.to_utc()).or_else(ago);
    time.map(|time| time.to_rfc3339())
        .ok_or_else(|| "give a time with its zone, such as 2030-01-31T08:00:00Z, or an age such as 8h".into())
}

/// Prints the oldest entry first, and holds one page at a time.
pub async fn run(with: &RemoteOptions<Options>) -> anyhow::Result<ExitCode> {
    let (client, own) = (with.client()?, &with.own);
    let newest = own.limit.or((!own.all && !own.csv).then_some(100));
    let given = [
        ("device", &own.device),
        ("kinds", &Some(own.kind.join(","))),
        ("user", &own.by),
        ("parameter", &own.parameter),
        ("text", &own.text),
        ("from", &own.from),
        ("to", &own.to),
        ("limit", &Some(newest.unwrap_or(PAGE).to_string())),
        ("oldest_first", &Some(newest.is_none().to_string())),
    ];
    let mut after = None;
    loop {
        let query = given.into_iter().chain([("after", &after)]);
        let query: Vec<_> = query.filter_map(|(key, value)| Some((key, value.as_deref()?))).collect();
        let page = client.get(&client.route(&["journal"], &query)).await?;
        let mut entries = items(&page["entries"]).to_vec();
        entries.sort_by_key(|entry| entry["id"].as_i64());
        let text = match (with.json, own.csv) {
            (true, _) => entries.iter().map(|entry| format!("{entry}\n")).collect(),
            (_, true) if after.is_none() => csv_header() + &csv_rows(&entries),
            (_, true) => csv_rows(&entries),
            _ => table(&entries).to_string(),
        };
        std::io::stdout().write_all(text.as_bytes())?;
        after = page["next"].as_i64().map(|id| id.to_string());
        if after.is_some() && own.limit.is_none() && newest.is_some() {
            eprintln!("note: there are older entries; --all prints them too");
        }
        if after.is_none() || newest.is_some() {
            return Ok(ExitCode::SUCCESS);
        }
    }
}

fn table(entries: &[Json]) -> Table {
    let mut table = Table::new(["TIME", "DEVICE", "KIND", "USER", "SOURCE", "WHAT"]);
    for entry in entries {
        let [time, device, kind, user, source] =
            ["timestamp", "device", "kind", "user", "source"].map(|key| words(&entry[key]));
        let parts: Vec<_> =
            ["text", "result", "detail"].into_iter().filter_map(|key| entry[key].as_str()).collect();
        let capture = entry["capture"].as_i64().map(|id| format!(" (capture {id})")).unwrap_or_default();
        table.row([&time, &device, &kind, &user, &source, &(parts.join(": ") + &capture)]);
    }
    table
}
