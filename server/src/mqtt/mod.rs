//! The MQTT interface. `docs/mqtt.md` describes its topics.

mod client;
pub mod command;
pub mod connection;
mod points;
mod replies;
mod throttle;
mod topics;

use tokio::time::Instant;

use crate::config::MqttSettings;
use crate::gateway::Context;

/// Starts the client. It does not wait for the broker.
pub fn start(context: &Context, settings: &MqttSettings) -> anyhow::Result<()> {
    context.tasks.spawn(client::Client::new(context, settings)?.run());
    Ok(())
}

/// Sleeps for ever if there is no such time.
async fn sleep_until(time: Option<Instant>) {
    match time {
        Some(time) => tokio::time::sleep_until(time).await,
        None => std::future::pending().await,
    }
}
