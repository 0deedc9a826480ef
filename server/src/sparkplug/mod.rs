//! The Sparkplug B 3.0 edge node. `docs/sparkplug.md` describes its messages.

mod buffer;
mod commands;
mod host;
mod life;
mod node;
mod pacer;
mod payload;
mod tags;
mod topics;
mod visit;

use std::sync::Arc;

use self::buffer::Recorder;
use self::node::Node;
use crate::config::SparkplugSettings;
use crate::gateway::Context;
use crate::outbox::{self, Limits, Outbox};
use crate::store::Schema;

static BUFFER: Schema = outbox::schema("sparkplug_buffer");

/// Starts the edge node. It does not wait for the broker.
pub fn start(context: &Context, settings: &SparkplugSettings) -> anyhow::Result<()> {
    let limits = Limits { size: settings.buffer_size, flush: settings.buffer_flush };
    let outbox =
        Outbox::open(&context.config.data_dir, &BUFFER, limits, context.hub.metrics(), &context.tasks)?;
    let settings = Arc::new(settings.clone());
    let node = Node::new(context, settings.clone(), outbox.clone())?;
    if settings.buffer {
        let delivery = node.delivery.subscribe();
        context.tasks.spawn(Recorder { hub: context.hub.clone(), settings, outbox, delivery }.run());
    }
    context.tasks.spawn(node.run());
    Ok(())
}
