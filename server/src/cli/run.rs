//! `drivegate run`.

use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use tracing::{error, info, warn};

use super::signals::{Signal, Signals};
use crate::config::Config;
use crate::gateway::Gateway;

/// The systemd unit's `WatchdogSec` must be several of these.
const FEED_WATCHDOG: Duration = Duration::from_secs(1);

pub fn run(file: &Path) -> anyhow::Result<ExitCode> {
    let Some(config) = load(file) else { return Ok(ExitCode::FAILURE) };
    // A second worker is woken for nothing at each scan, but keeps a huge OPC UA request from delaying a stop.
    let workers = if config.opcua.is_some() { 2 } else { 1 };
    super::block_on(workers, serve(config, file))
}

fn load(file: &Path) -> Option<Config> {
    let (config, report) = Config::load(file);
    report.log();
    config
}

async fn serve(config: Config, file: &Path) -> anyhow::Result<ExitCode> {
    let mut signals = Signals::new()?;
    let mut gateway = Gateway::start(config).await?;
    notify("READY=1");
    let mut feeding = tokio::time::interval(FEED_WATCHDOG);
    let has_watchdog = std::env::var_os("WATCHDOG_USEC").is_some();
    loop {
        tokio::select! {
            signal = signals.next() => match signal {
                Signal::Stop => break,
                // A shutdown cannot wait for a disk that hangs, nor for the 2 s that closing a silent drive takes.
                Signal::Reload => tokio::select! {
                    () = reload(&mut gateway, file) => {}
                    () = signals.stop() => break,
                },
            },
            _ = feeding.tick(), if has_watchdog => {
                if gateway.is_alive() {
                    notify("WATCHDOG=1");
                }
            }
        }
    }
    notify("STOPPING=1");
    gateway.stop().await;
    Ok(ExitCode::SUCCESS)
}

async fn reload(gateway: &mut Gateway, file: &Path) {
    let file = file.to_owned();
    let loaded = tokio::task::spawn_blocking(move || load(&file));
    let Ok(Some(config)) = loaded.await else {
        return error!("the configuration was not reloaded; the gateway runs on as it was");
    };
    match gateway.reload(&config).await {
        Ok(keys) => {
            for key in keys {
                warn!("{key} has changed, and needs a restart to take effect");
            }
            info!(lines = config.lines.len(), devices = config.devices.len(), "reloaded");
        }
        Err(cause) => error!("the reload is incomplete: {cause:#}"),
    }
}

/// Tells systemd, if it started us.
fn notify(state: &str) {
    #[cfg(unix)]
    if let Err(cause) = sd_notify::notify(false, &[sd_notify::NotifyState::Custom(state)]) {
        tracing::debug!("cannot notify systemd: {cause}");
    }
}
