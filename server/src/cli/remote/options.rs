//! The options that every remote command takes beside its own.

use std::process::ExitCode;

use clap::Args;
use serde_json::json;

use super::client;
use super::client::Client;
use super::output::{as_obstacle, complain, exit_code, is_closed_pipe, show};

#[derive(Args)]
pub struct RemoteOptions<T: Args> {
    #[command(flatten)]
    pub own: T,
    /// Print JSON, for scripts
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub gateway: client::Options,
}

impl<T: Args> RemoteOptions<T> {
    pub fn client(&self) -> anyhow::Result<Client> {
        Client::new(&self.gateway)
    }

    pub async fn run(&self, command: impl AsyncFnOnce(&Self) -> anyhow::Result<ExitCode>) -> ExitCode {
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
