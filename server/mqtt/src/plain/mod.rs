//! The plain MQTT interface. `docs/mqtt.md` describes its topics.

mod cleaner;
mod client;
pub mod command;
mod description;
mod points;
mod queue;
mod records;
mod replies;
mod settings;
mod telemetry;
mod template;
mod topics;

use std::sync::Arc;

use drivegate_hub::Context;
use drivegate_hub::store::Schema;

use self::client::Client;
use self::records::Recorder;
pub use self::settings::MqttSettings;
use self::topics::Topics;
use crate::outbox::{self, Limits, Outbox};

static OUTBOX: Schema = outbox::schema("outbox");

/// Starts the client. It does not wait for the broker.
pub fn start(context: &Context, settings: &MqttSettings) -> anyhow::Result<()> {
    let limits = Limits { size: settings.outbox_size, flush: settings.outbox_flush };
    let outbox = Outbox::open(&context.data_dir, &OUTBOX, limits, context.hub.metrics(), &context.tasks)?;
    let (topics, settings) =
        (Topics::new(&settings.prefix, &context.name, &settings.device_topic), Arc::new(settings.clone()));
    context.tasks.spawn(Client::new(context, settings.clone(), topics.clone(), outbox.clone())?.run());
    telemetry::start(context, settings.clone(), topics.clone(), outbox.clone());
    Recorder { context: context.clone(), settings, topics, outbox }.start();
    Ok(())
}
