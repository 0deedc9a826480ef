//! The edge node's task: one session after another, each with the next bdSeq.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout};
use tracing::warn;

use super::buffer::Delivery;
use super::commands::Commands;
use super::life;
use super::topics::Topics;
use super::visit::Visit;
use crate::config::SparkplugSettings;
use crate::gateway::Context;
use crate::hub::Presence;
use crate::mqtt::connection::Connector;
use crate::outbox::Outbox;

/// The note that holds the next session's bdSeq.
const BD_SEQ: &str = "bdSeq";
/// How long a slow disk may hold up a birth.
const DISK_TIME: Duration = Duration::from_secs(5);
/// How long the first birth waits for drives that have not been tried yet.
const ROLL_CALL_TIME: Duration = Duration::from_secs(2);

pub struct Node {
    pub context: Context,
    pub settings: Arc<SparkplugSettings>,
    pub topics: Topics,
    pub outbox: Arc<Outbox>,
    pub commands: Commands,
    pub delivery: watch::Sender<Delivery>,
    connector: Connector,
}

impl Node {
    pub fn new(
        context: &Context,
        settings: Arc<SparkplugSettings>,
        outbox: Arc<Outbox>,
    ) -> prometheus::Result<Self> {
        let topics = Topics { group: settings.group.clone(), node: context.config.name.clone() };
        let client_id = format!("sparkplug-{}:{}", topics.group, topics.node);
        Ok(Self {
            connector: Connector::new(
                "sparkplug",
                &settings.broker,
                client_id,
                settings.role,
                context.hub.metrics(),
            )?,
            commands: Commands::new(context.hub.clone(), settings.clone())?,
            delivery: watch::Sender::new(Delivery::Awaited(Instant::now())),
            context: context.clone(),
            settings,
            topics,
            outbox,
        })
    }

    pub async fn run(mut self) {
        if !self.serve().await {
            self.begin_outage();
        }
    }

    /// Runs until the gateway stops. Returns whether it left a broker that had read everything.
    async fn serve(&mut self) -> bool {
        let stopping = self.context.stopping.clone();
        let Some(mut bd_seq) = stopping.run_until_cancelled(self.prepare()).await else { return false };
        loop {
            let will = life::death(&self.topics, bd_seq);
            let Some(attempt) = stopping.run_until_cancelled(self.connector.attempt(&will)).await else {
                return false;
            };
            if let Some(session) = attempt {
                let mut visit = Visit::new(session, bd_seq, self.settings.primary_host.is_some());
                // Stored before the birth, so that no crash lets two births share a number.
                let stored = timeout(DISK_TIME, self.outbox.set_note(BD_SEQ, vec![bd_seq.wrapping_add(1)]));
                let served = stopping.run_until_cancelled(async {
                    let _ = stored.await;
                    visit.serve(self).await
                });
                match served.await {
                    None => return visit.leave(life::death(&self.topics, bd_seq)).await,
                    Some(Ok(())) => {
                        warn!("Sparkplug's primary host has gone offline; connecting anew to wait for it");
                        self.begin_outage();
                        visit.leave(life::death(&self.topics, bd_seq)).await;
                        self.connector.left();
                    }
                    Some(Err(fault)) => self.connector.lost(&fault),
                }
                bd_seq = bd_seq.wrapping_add(1);
            }
            self.begin_outage();
        }
    }

    /// Has the buffer keep all that is not known to have arrived, and all that comes until the next birth.
    pub fn begin_outage(&self) {
        self.delivery.send_modify(|delivery| {
            *delivery = Delivery::Failed(match *delivery {
                Delivery::Confirmed => Instant::now(),
                Delivery::Awaited(since) | Delivery::Failed(since) => since,
            });
        });
    }

    /// Waits until each drive is known to answer or not, so that the births come together. Returns bdSeq.
    async fn prepare(&self) -> u8 {
        let hub = &self.context.hub;
        let mut follower = hub.follow();
        let _ = self.context.running.clone().wait_for(|&is_running| is_running).await;
        let roll_call = async {
            while hub.roster().devices.iter().any(|device| device.presence() == Presence::Unknown) {
                follower.next().await;
                tokio::task::yield_now().await;
            }
        };
        let _ = timeout(ROLL_CALL_TIME, roll_call).await;
        let note = timeout(DISK_TIME, self.outbox.note(BD_SEQ)).await.ok().flatten();
        note.and_then(|note| note.first().copied()).unwrap_or(0)
    }
}
