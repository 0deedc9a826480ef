//! `drivegate profile`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, anyhow, bail};
use clap::Subcommand;
use drivegate_hub::settings::read_decoded;
use drivegate_hub::store::write_whole;

use super::table::printable;
use crate::import;

#[derive(Subcommand)]
pub enum Command {
    /// Turn a Modbus register list into a profile
    Import {
        /// The list: a table with a header, saved as CSV or as tab-separated text
        #[arg(value_name = "MAP.csv")]
        map: PathBuf,
        /// Write the profile to this new file, and not to standard output
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// The profile's name [default: the file's]
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        options: import::Options,
    },
}

pub fn run(Command::Import { map, output, name, options }: Command) -> anyhow::Result<ExitCode> {
    let list = read_decoded(&map).map_err(|why| anyhow!("{}: {why}", map.display()))?;
    let name = name.unwrap_or_else(|| {
        let stem = output.as_ref().unwrap_or(&map).file_stem().unwrap_or_default().to_string_lossy();
        Some(import::slug(&stem).replace('_', "-"))
            .filter(|name| !name.is_empty())
            .unwrap_or("my-drive".into())
    });
    let imported = import::import(&list.text, &name, &options)
        .map_err(|problems| anyhow!(problem_list(&map, &problems)))?;
    let guess =
        list.guessed.map(|page| format!("the file is read as {page}; if names look wrong, save it as UTF-8"));
    for note in guess.iter().chain(&imported.notes) {
        eprintln!("note: {note}");
    }
    match output {
        // A profile is edited after its import, so one that exists is never replaced.
        Some(path) if path.symlink_metadata().is_ok() => bail!("cannot create {}: it exists", path.display()),
        Some(path) => write_whole(&path, imported.text.as_bytes(), None)
            .with_context(|| format!("cannot create {}", path.display()))?,
        None => std::io::stdout().write_all(imported.text.as_bytes())?,
    }
    Ok(ExitCode::SUCCESS)
}

/// A file's problems, a line each, as far as anyone would read.
fn problem_list(file: &Path, problems: &[String]) -> String {
    const SHOWN: usize = 20;
    let more = (problems.len() > SHOWN).then(|| format!("and {} more", problems.len() - SHOWN));
    let lines: Vec<String> = problems.iter().take(SHOWN).chain(&more).map(|line| printable(line)).collect();
    format!("{}:{}{}", file.display(), if lines.len() > 1 { "\n  " } else { " " }, lines.join("\n  "))
}
