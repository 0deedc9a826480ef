//! Questions to the user, above all before control is taken from a machine's own controller.

use std::io::{IsTerminal, stderr, stdin};

use clap::Args;
use serde_json::Value as Json;

use super::client::Client;
use super::output::{failure, find};
use crate::cli::signals::is_in_background;
use crate::cli::table::printable;

#[derive(Args)]
pub struct Consent {
    /// Do not ask before taking control from a PLC. Without a terminal, nothing is asked anyway
    #[arg(short, long)]
    pub yes: bool,
}

impl Consent {
    fn must_ask(&self) -> bool {
        !self.yes && stdin().is_terminal() && stderr().is_terminal() && !is_in_background(stderr())
    }

    /// Before a write or a command, as the device's profile has it in `described`.
    pub async fn to(&self, device: &str, described: &Json) -> anyhow::Result<()> {
        // What is not permitted takes nothing, and the gateway gives the reason.
        let warning = described["takes_control"].as_str().filter(|_| described["permitted"] == true);
        let Some(warning) = warning.filter(|_| self.must_ask()) else { return Ok(()) };
        match confirm(&format!("{}\nTake control of {}?", printable(warning), printable(device))).await {
            true => Ok(()),
            false => Err(failure("declined", "control was not taken; --yes takes it without asking")),
        }
    }

    /// Before a command. It costs a request only when there is someone to ask.
    pub async fn to_call(&self, client: &Client, device: &str, command: &str) -> anyhow::Result<()> {
        if !self.must_ask() {
            return Ok(());
        }
        let profile = client.get(&client.route(&["devices", device, "profile"], &[])).await?;
        self.to(device, find(&profile["commands"], "name", command)).await
    }

    /// Before every parameter is read.
    pub async fn to_read(&self, client: &Client, device: &str) -> anyhow::Result<()> {
        self.to_call(client, device, "read_parameters").await
    }
}

/// Anything but a yes is a no.
pub async fn confirm(question: &str) -> bool {
    eprint!("{question} [y/N] ");
    let read = || stdin().lines().next().and_then(Result::ok).unwrap_or_default();
    let answer = tokio::task::spawn_blocking(read).await.unwrap_or_default();
    if !stdin().is_terminal() {
        eprintln!();
    }
    ["y", "yes"].contains(&answer.trim().to_lowercase().as_str())
}
