//! `drivegate points`.

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use clap::Args;
use drivegate_core::{Point, Profile};
use serde_json::{Value as Json, json};

use crate::adapters;

#[derive(Args)]
pub struct Options {
    /// A built-in profile's name, or the path of your own
    profile: Option<String>,
    /// Print an array of objects
    #[arg(long, requires = "profile")]
    json: bool,
}

pub fn run(options: &Options) -> anyhow::Result<ExitCode> {
    let mut out = std::io::BufWriter::new(std::io::stdout().lock());
    match &options.profile {
        None => {
            for profile in adapters::built_in_profiles().map_err(anyhow::Error::msg)? {
                let Profile { name, title, points, commands, .. } = &*profile;
                writeln!(out, "{name:<14}{title}: {} points, {} commands", points.len(), commands.len())?;
            }
        }
        Some(name) => {
            let profile = adapters::profile(name, Path::new("")).map_err(anyhow::Error::msg)?;
            if options.json {
                writeln!(out, "{:#}", profile.points.iter().map(describe).collect::<Json>())?;
            } else {
                write_table(&mut out, &profile)?;
            }
        }
    }
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}

fn access(point: &Point) -> &'static str {
    point.access.map_or("read", |class| class.as_str())
}

fn describe(point: &Point) -> Json {
    let number =
        |number: f64| drivegate_core::Value::Float(number).as_i64().map_or(json!(number), Json::from);
    json!({
        "path": point.path,
        "ref": point.reference,
        "type": point.data_type.to_string(),
        "unit": point.unit,
        "access": access(point),
        "min": point.range.map(|range| number(range.min)),
        "max": point.range.map(|range| number(range.max)),
        "description": point.description,
    })
}

fn write_table(out: &mut impl Write, profile: &Profile) -> std::io::Result<()> {
    let width = profile.points.iter().map(|point| point.path.len()).max().unwrap_or(0);
    for point in &profile.points {
        let range = point.range.map(|range| range.to_string()).unwrap_or_default();
        let range = format!("{range} {}", point.unit.as_deref().unwrap_or_default());
        let (reference, data_type) = (point.reference.as_deref().unwrap_or("-"), point.data_type.to_string());
        let (path, access, description) = (&point.path, access(point), &point.description);
        writeln!(
            out,
            "{path:<width$}  {reference:<10} {data_type:<8} {access:<10} {range:<24} {description}"
        )?;
    }
    Ok(())
}
