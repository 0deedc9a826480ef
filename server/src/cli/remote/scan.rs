//! `drivegate scan --line`.

use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use drivegate_core::Protocol;
use serde_json::{Value as Json, json};

use super::follow::find_line;
use super::options::RemoteOptions;
use super::output::{items, show, words};
use crate::scan::report::{comment, commented_out, device, rates};
use crate::scan::saving::Saving;

/// Addresses in one request, so that finds show as they are made.
const AT_ONCE: usize = 16;
/// The part of the wire that each request's finds get, since the line has its load already.
const SHARE: f64 = 0.125;

#[derive(Args)]
#[group(id = "running")]
pub struct Options {
    /// Have the running gateway scan one of its own lines for further addresses, while it polls the rest
    #[arg(long, value_name = "LINE", group = "target", conflicts_with_all = ["protocol", "baud", "framing", "timeout", "all", "rs485", "ignore_traffic"])]
    pub line: Option<String>,
}

pub async fn run(
    with: &RemoteOptions<Options>,
    mut addresses: Vec<u8>,
    include: &[&Protocol],
    output: Option<&Path>,
) -> anyhow::Result<ExitCode> {
    let (client, mut saving) = (with.client()?, output.map(Saving::new).transpose()?);
    saving.as_ref().map(Saving::layer).transpose()?;
    let line = words(&find_line(&client, with.own.line.as_deref()).await?.0["name"]);
    if addresses.is_empty() {
        addresses.extend(0..=u8::MAX);
    }
    let (include, mut all): (Vec<_>, _) =
        (include.iter().map(|protocol| protocol.name).collect(), Vec::new());
    for addresses in addresses.chunks(AT_ONCE) {
        let route = client.route(&["lines", &line, "scan"], &[]);
        let answer: Json = client.ask(&route, &json!({ "addresses": addresses, "include": include })).await?;
        let found = items(&answer["found"]);
        let seconds: f64 = found.iter().filter_map(|drive| drive["scan_ms"].as_f64()).sum::<f64>() / 1e3;
        let rates = rates(Duration::try_from_secs_f64(seconds / SHARE).unwrap_or_default());
        for drive in found {
            let text = describe(&line, drive, &rates);
            saving.as_mut().map_or(Ok(()), |saving| saving.add(&text))?;
            show(if with.json { "" } else { &text })?;
            all.push(drive.clone());
        }
    }
    show(if with.json { format!("{:#}\n", json!({ "found": all })) } else { String::new() })?;
    if all.is_empty() {
        eprintln!("Nothing else answered at this line's setting.");
        return Ok(ExitCode::FAILURE);
    }
    eprintln!("Found {}. Once they are in the configuration, `drivegate reload` polls them.", all.len());
    Ok(ExitCode::SUCCESS)
}

fn describe(line: &str, drive: &Json, rates: &str) -> String {
    let (address, identity) = (drive["address"].as_u64().unwrap_or_default() as u8, &drive["identity"]);
    let Some(profile) = drive["profile"].as_str() else {
        let note = comment(&format!("Address {address} answers, but it is none of the built-in models."));
        return format!("\n{note}{}", commented_out(&device(line, line, "my-drive.toml", address)));
    };
    let plate: String = identity
        .as_object()
        .into_iter()
        .flatten()
        .map(|(label, value)| format!(", {label} {value}"))
        .collect();
    format!("\n{}{}{rates}", comment(&format!("{profile}{plate}")), device(line, line, profile, address))
}
