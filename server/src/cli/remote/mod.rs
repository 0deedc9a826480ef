//! The commands that work through a running gateway. `docs/command-line.md` lists their exit codes.

mod backup;
mod client;
mod follow;
mod read;
mod restore;
mod tls;
mod write;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::{Args, Subcommand};
use serde_json::{Value as Json, json};

use self::client::Client;
use super::table::printable;
use crate::backup::Obstacle;

/// The result when no gateway answers, beside those that a gateway gives.
const UNREACHABLE: &str = "unreachable";

#[derive(Subcommand)]
pub enum Command {
    /// Show a running gateway's lines and drives
    Status(With<read::Status>),
    /// Read points from a drive
    Get(With<read::Get>),
    /// Write a point
    Set(With<write::Set>),
    /// Run one of a drive's commands
    Call(With<write::Call>),
    /// Print points as they change
    Watch(With<follow::Watch>),
    /// Print a line's frames, in hex and decoded
    Trace(With<follow::Trace>),
    /// Save a drive's freshly read parameters
    Backup(With<backup::Save>),
    /// Compare a freshly read drive with a backup, or two backups; exits 1 if they differ
    Diff(With<backup::Diff>),
    /// Write a backup's parameters to a drive
    Restore(With<restore::Options>),
}

#[derive(Args)]
pub struct With<T: Args> {
    #[command(flatten)]
    own: T,
    /// Print JSON, for scripts
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    gateway: client::Options,
}

impl<T: Args> With<T> {
    fn client(&self) -> anyhow::Result<Client> {
        Client::new(&self.gateway)
    }

    async fn run(&self, command: impl AsyncFnOnce(&Self) -> anyhow::Result<ExitCode>) -> ExitCode {
        let error = match command(self).await {
            Ok(code) => return code,
            Err(error) if is_closed_pipe(&error) => return ExitCode::SUCCESS,
            Err(error) => as_obstacle(error),
        };
        if self.json {
            let _ = show(format!("{}\n", json!(error)));
        }
        complain(&error);
        exit_code(&error.result)
    }
}

pub async fn run(command: Command) -> anyhow::Result<ExitCode> {
    Ok(match command {
        Command::Status(with) => with.run(read::status).await,
        Command::Get(with) => with.run(read::get).await,
        Command::Set(with) => with.run(write::set).await,
        Command::Call(with) => with.run(write::call).await,
        Command::Watch(with) => with.run(follow::watch).await,
        Command::Trace(with) => with.run(follow::trace).await,
        Command::Backup(with) => with.run(backup::save).await,
        Command::Diff(with) => with.run(backup::diff).await,
        Command::Restore(with) => with.run(restore::run).await,
    })
}

fn exit_code(result: &str) -> ExitCode {
    ExitCode::from(match result {
        "ok" => 0,
        "different" | "declined" | "interrupted" => 1,
        "denied" => 3,
        "offline" => 4,
        "busy" | "expired" => 5,
        "refused" => 6,
        "unknown" => 7,
        UNREACHABLE => 8,
        _ => 2,
    })
}

fn failure(result: &str, message: impl Into<String>) -> anyhow::Error {
    Obstacle { result: result.into(), message: message.into() }.into()
}

/// What the gateway did not say is a fault of the arguments or the files.
fn as_obstacle(error: anyhow::Error) -> Obstacle {
    error
        .downcast()
        .unwrap_or_else(|other| Obstacle { result: "invalid".into(), message: format!("{other:#}") })
}

fn complain(obstacle: &Obstacle) {
    let lines: Vec<String> = obstacle.to_string().lines().map(printable).collect();
    let _ = writeln!(std::io::stderr(), "{}", lines.join("\n"));
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}

/// Prints a result. A reader that has all it wants, such as `head`, does not change the exit code.
fn show(text: impl std::fmt::Display) -> anyhow::Result<()> {
    let written = std::io::stdout().write_all(text.to_string().as_bytes()).map_err(anyhow::Error::from);
    written.or_else(|error| if is_closed_pipe(&error) { Ok(()) } else { Err(error) })
}

/// Text as it is, `null` as nothing, and the rest as JSON.
fn words(json: &Json) -> String {
    match json {
        Json::Null => String::new(),
        Json::String(text) => text.clone(),
        other => other.to_string(),
    }
}

fn items(json: &Json) -> &[Json] {
    json.as_array().map_or(&[], Vec::as_slice)
}

/// A sample's value with its unit and name. One that is not good never looks as if it were.
fn reading(sample: &Json) -> String {
    let name =
        sample["text"].as_str().filter(|&name| sample["value"] != name).map(|name| format!("({name})"));
    let parts = [Some(words(&sample["value"])), sample["unit"].as_str().map(String::from), name];
    let value = parts.into_iter().flatten().collect::<Vec<_>>().join(" ");
    match words(&sample["quality"]) {
        quality if quality == "good" => value,
        quality if sample["value"].is_null() => format!("[{quality}]"),
        quality => format!("[{quality}; last {value}]"),
    }
}
