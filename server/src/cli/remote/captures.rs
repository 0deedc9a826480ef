//! `drivegate record` and `drivegate captures`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use drivegate_core::text::comma_separated;
use serde_json::json;

use super::options::RemoteOptions;
use super::output::{items, show, words, write_file};
use crate::cli::table::Table;

#[derive(Args)]
struct Output {
    /// Write the capture to this file, and not to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Give the capture as CSV, which is the default
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

impl Output {
    fn give(&self, text: &str) -> anyhow::Result<ExitCode> {
        let text = if text.ends_with('\n') { text.into() } else { format!("{text}\n") };
        self.output
            .as_ref()
            .map_or_else(|| show(&text), |file| write_file(file, &text))
            .map(|()| ExitCode::SUCCESS)
    }
}

fn format(is_json: bool) -> [(&'static str, &'static str); 1] {
    [("format", if is_json { "json" } else { "csv" })]
}

#[derive(Args)]
pub struct Record {
    /// The device's name
    device: String,
    /// Paths or refs
    #[arg(required = true, value_name = "POINT")]
    points: Vec<String>,
    /// How long to record, up to 60
    #[arg(long, default_value_t = 5.0)]
    seconds: f64,
    #[command(flatten)]
    output: Output,
}

pub async fn record(with: &RemoteOptions<Record>) -> anyhow::Result<ExitCode> {
    let (client, Record { device, points, seconds, output }) = (with.client()?, &with.own);
    let points: Vec<_> = points.iter().flat_map(|points| comma_separated(points)).collect();
    let route = client.route(&["devices", device, "captures"], &format(with.json));
    output.give(&client.text(&route, Some(&json!({ "points": points, "seconds": seconds }))).await?)
}

#[derive(Args)]
pub struct Captures {
    /// The device's name
    device: String,
    /// The capture to print; without it, they are listed
    #[arg(required_if_eq("csv", "true"))]
    id: Option<String>,
    #[command(flatten)]
    output: Output,
}

pub async fn captures(with: &RemoteOptions<Captures>) -> anyhow::Result<ExitCode> {
    let (client, Captures { device, id, output }) = (with.client()?, &with.own);
    if let Some(id) = id {
        let route = client.route(&["devices", device, "captures", id], &format(with.json));
        return output.give(&client.text(&route, None).await?);
    }
    let answer = client.get(&client.route(&["devices", device, "captures"], &[])).await?;
    let mut table = Table::new(["ID", "TIME", "TRIGGER", "TEXT"]);
    for capture in items(&answer["captures"]) {
        let [id, time, trigger, text] = ["id", "time", "trigger", "text"].map(|key| words(&capture[key]));
        table.row([&id, &time, &trigger, &text]);
    }
    output.give(&if with.json { format!("{answer:#}") } else { table.to_string() })
}
