//! `drivegate status` and `drivegate get`.

use std::process::ExitCode;

use clap::Args;
use drivegate_hub::backup::Obstacle;
use serde_json::Value as Json;

use super::options::RemoteOptions;
use super::output::{complain, exit_code, items, reading, show, words};
use crate::cli::table::Table;

#[derive(Args)]
pub struct Status {
    /// Show only this device, with its identity
    device: Option<String>,
}

pub async fn status(with: &RemoteOptions<Status>) -> anyhow::Result<ExitCode> {
    let client = with.client()?;
    let path = with.own.device.as_ref().map_or(vec!["status"], |device| vec!["devices", device]);
    let answer = client.get(&client.route(&path, &[])).await?;
    let devices =
        if with.own.device.is_some() { std::slice::from_ref(&answer) } else { items(&answer["devices"]) };
    show(match with.own.device {
        _ if with.json => format!("{answer:#}\n"),
        Some(_) if answer["state"].is_null() => {
            return show(group_table(devices).trim_start()).map(|()| ExitCode::SUCCESS);
        }
        Some(_) => {
            let (identity, usage) =
                (fact_table("IDENTITY", &answer["identity"]), fact_table("USAGE", &answer["usage"]));
            let usage = if answer["usage"].is_object() { format!("\n{usage}") } else { String::new() };
            format!("{}\n{identity}{usage}", device_table(devices))
        }
        None => format!(
            "{}\n{}{}{}",
            line_table(items(&answer["lines"])),
            device_table(devices),
            group_table(items(&answer["groups"])),
            store_table(items(&answer["failing_stores"]))
        ),
    })?;
    Ok(exit_code(if devices.iter().all(|device| device["state"] == "online" || device["state"].is_null()) {
        "ok"
    } else {
        "offline"
    }))
}

fn line_table(lines: &[Json]) -> Table {
    let mut table = Table::new(["LINE", "STATE", "PROTOCOL", "SETTING", "LOAD", "PORT", "PROBLEM"]);
    for line in lines {
        let [name, state, protocol, baud, framing, port, reason] =
            ["name", "state", "protocol", "baud", "framing", "port", "reason"].map(|key| words(&line[key]));
        let setting = if protocol == "modbus-tcp" { String::new() } else { format!("{baud} {framing}") };
        let load = line["load"].as_f64().map(|load| format!("{:.0}%", load * 100.0)).unwrap_or_default();
        table.row([&name, &state, &protocol, &setting, &load, &port, &reason]);
    }
    table
}

fn device_table(devices: &[Json]) -> Table {
    let header = [
        "DEVICE", "STATE", "LINE", "ADDRESS", "PROFILE", "MOTOR", "POSITION", "SPEED", "LATENCY", "ERRORS",
        "PROBLEM",
    ];
    let mut table = Table::new(header);
    for device in devices {
        let [name, state, line, address, profile] =
            ["name", "state", "line", "address", "profile"].map(|key| words(&device[key]));
        let good = |path: &str| Some(&device["values"][path]).filter(|sample| sample["quality"] == "good");
        let flag = |path| good(path).and_then(|sample| sample["value"].as_bool());
        let motor = match (flag("status/moving"), flag("status/enabled")) {
            (Some(true), _) => "moving",
            (_, Some(true)) => "enabled",
            (_, Some(false)) => "disabled",
            _ => "",
        };
        let [position, speed] =
            ["status/position", "status/speed"].map(|path| good(path).map(reading).unwrap_or_default());
        let latency = device["latency_ms"].as_f64().map(|time| format!("{time:.1} ms")).unwrap_or_default();
        let errors: u64 =
            ["timeout", "corrupt"].iter().filter_map(|kind| device["requests"][kind].as_u64()).sum();
        let alarms = ["alarm", "warning"].into_iter().filter(|level| !device[level].is_null());
        let alarms = alarms
            .map(|level| format!("{level} {}: {}", device[level]["code"], words(&device[level]["text"])));
        let pending = (flag("status/stop_pending") == Some(true)).then_some("a stop is not confirmed");
        let problems: Vec<String> = pending
            .into_iter()
            .chain((device["replaced"] == true).then_some("the drive has been replaced"))
            .chain(device["reason"].as_str())
            .chain(device["trouble"].as_str())
            .map(String::from)
            .chain(alarms)
            .collect();
        let (errors, problems) = (errors.to_string(), problems.join("; "));
        table.row([
            &name, &state, &line, &address, &profile, motor, &position, &speed, &latency, &errors, &problems,
        ]);
    }
    table
}

/// Nothing if there are none.
fn group_table(groups: &[Json]) -> String {
    let mut table = Table::new(["GROUP", "ALL ONLINE", "MOVING", "FAULT", "RECIPE", "STATE", "MATCHES"]);
    for group in groups {
        let shown = |name| group["values"].get(format!("status/{name}")).map(reading).unwrap_or_default();
        let [online, moving, fault, recipe, state, matches] =
            ["online", "moving", "fault", "recipe/name", "recipe/state", "recipe/matches"].map(shown);
        table.row([&words(&group["name"]), &online, &moving, &fault, &recipe, &state, &matches]);
    }
    if groups.is_empty() { String::new() } else { format!("\n{table}") }
}

/// Nothing while all is well.
fn store_table(stores: &[Json]) -> String {
    let mut table = Table::new(["FAILING STORE", "PROBLEM"]);
    stores.iter().for_each(|store| table.row([&words(&store["store"]), &words(&store["fault"])]));
    if stores.is_empty() { String::new() } else { format!("\n{table}") }
}

fn fact_table(heading: &'static str, facts: &Json) -> Table {
    let mut table = Table::new([heading, ""]);
    for (key, value) in facts.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
        table.row([&key.replace('_', " "), &words(value)]);
    }
    table
}

#[derive(Args)]
pub struct Get {
    /// The device's name
    device: String,
    /// Paths, refs, groups such as parameters/speed, or wildcards
    #[arg(default_value = "status", value_name = "POINT")]
    points: Vec<String>,
    /// Take the gateway's latest values, and leave the line alone
    #[arg(long)]
    cached: bool,
}

pub async fn get(with: &RemoteOptions<Get>) -> anyhow::Result<ExitCode> {
    let (client, Get { device, points, cached }) = (with.client()?, &with.own);
    let query = [("points", &*points.join(",")), ("fresh", if *cached { "false" } else { "true" })];
    let answer = client.get(&client.route(&["devices", device, "values"], &query)).await?;
    let samples = || answer["values"].as_object().into_iter().flatten();
    let mut table = Table::new(["POINT", "VALUE"]);
    samples().for_each(|(path, sample)| table.row([path, &reading(sample)]));
    show(if with.json { format!("{answer:#}\n") } else { table.to_string() })?;

    let count = |quality: &str| samples().filter(|(_, sample)| sample["quality"] == quality).count();
    let (result, message) = match (count("bad"), count("waiting"), count("good")) {
        (1.., _, _) => ("offline", "some values could not be read".into()),
        (_, 1.., _) => (
            "offline",
            format!(
                "some values are not read yet; try `drivegate call {device} read_parameters`, unless its line is listen-only and the master does not ask for them"
            ),
        ),
        (_, _, 0) => ("refused", "the drive does not give these values".into()),
        _ => return Ok(ExitCode::SUCCESS),
    };
    complain(&Obstacle { result: result.into(), message });
    Ok(exit_code(result))
}
