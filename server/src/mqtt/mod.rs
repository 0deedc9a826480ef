//! The MQTT interface. `docs/mqtt.md` describes its topics.

mod client;
pub mod command;
pub mod connection;
mod points;
mod records;
mod replies;
mod sweeper;
mod throttle;
mod topics;

use std::sync::Arc;

use tokio::time::Instant;

use self::client::Client;
use self::records::Recorder;
use self::topics::Topics;
use crate::config::MqttSettings;
use crate::gateway::Context;
use crate::outbox::{self, Limits, Outbox};
use crate::store::Schema;

static OUTBOX: Schema = outbox::schema("outbox");

/// Starts the client. It does not wait for the broker.
pub fn start(context: &Context, settings: &MqttSettings) -> anyhow::Result<()> {
    let limits = Limits { size: settings.outbox_size, flush: settings.outbox_flush };
    let outbox =
        Outbox::open(&context.config.data_dir, &OUTBOX, limits, context.hub.metrics(), &context.tasks)?;
    let (topics, settings) =
        (Topics::new(&settings.prefix, &context.config.name), Arc::new(settings.clone()));
    context.tasks.spawn(Client::new(context, settings.clone(), topics.clone(), outbox.clone())?.run());
    Recorder { context: context.clone(), settings, topics, outbox }.start();
    Ok(())
}

/// Sleeps for ever if there is no such time.
pub(crate) async fn sleep_until(time: Option<Instant>) {
    match time {
        Some(time) => tokio::time::sleep_until(time).await,
        None => std::future::pending().await,
    }
}
