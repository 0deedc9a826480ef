//! The client's task: one session after another, in which replies go first and the rest takes turns.

use std::sync::Arc;

use futures::FutureExt;
use tracing::{debug, error, warn};

use super::connection::{Connector, Event, Fault, Message, Qos, Received, Session};
use super::points::{self, Points};
use super::replies::Replies;
use super::topics::Topics;
use crate::config::MqttSettings;
use crate::gateway::Context;
use crate::users::Role;

pub struct Client {
    context: Context,
    settings: Arc<MqttSettings>,
    topics: Topics,
    connector: Connector,
    replies: Replies,
}

/// What lasts as long as one session.
struct Visit {
    session: Session,
    points: Points,
    announcement: Announcement,
    has_logged_refusal: bool,
}

/// How far our `true` on the gateway's `online` has come.
#[derive(Clone, Copy, PartialEq)]
enum Announcement {
    Queued,
    Sent,
    /// The broker has sent it back.
    Heard,
}

impl Client {
    pub fn new(context: &Context, settings: &MqttSettings) -> prometheus::Result<Self> {
        let (hub, name) = (&context.hub, &context.config.name);
        let topics = Topics::new(&settings.prefix, name);
        let client_id = format!("{}-{name}", settings.prefix.replace('/', ":"));
        Ok(Self {
            connector: Connector::new(
                "mqtt",
                &settings.broker,
                client_id,
                settings.role > Role::Viewer,
                hub.metrics(),
            )?,
            replies: Replies::new(hub.clone(), topics.clone(), settings.role)?,
            settings: Arc::new(settings.clone()),
            context: context.clone(),
            topics,
        })
    }

    pub async fn run(mut self) {
        let stopping = self.context.stopping.clone();
        let will = points::online(&self.settings, self.topics.online(), false);
        while let Some(attempt) = stopping.run_until_cancelled(self.connector.attempt(&will)).await {
            let Some(session) = attempt else { continue };
            let points = Points::new(&self.context.hub, self.settings.clone(), self.topics.clone());
            let mut visit =
                Visit { session, points, announcement: Announcement::Queued, has_logged_refusal: false };
            match stopping.run_until_cancelled(self.serve(&mut visit)).await {
                Some(Err(fault)) => self.connector.lost(&fault),
                _ => return self.leave(visit, will).await,
            }
            self.replies.forget();
        }
    }

    async fn serve(&mut self, visit: &mut Visit) -> Result<std::convert::Infallible, Fault> {
        // `online` is first, so that what the broker has kept of it arrives before we announce ourselves.
        for filter in [self.topics.online()].into_iter().chain(self.topics.command_filters()) {
            visit.session.subscribe(&filter, Qos::AtMostOnce)?;
        }
        loop {
            self.fill(visit);
            tokio::select! {
                biased;
                reply = self.replies.next() => visit.publish(reply),
                event = visit.session.next() => self.handle(visit, event?),
                () = visit.points.changed() => continue,
            }
            // A busy session must not keep new values out.
            visit.points.changed().now_or_never();
        }
    }

    /// Publishes what can wait, while there is room.
    fn fill(&mut self, visit: &mut Visit) {
        // Nothing goes out before the subscriptions stand, so a client that sees `online` can send commands.
        while !visit.session.is_subscribing() && visit.session.has_room(Qos::AtMostOnce) {
            let Some(message) = visit.points.pop() else { return };
            if message.topic.strip_prefix(self.topics.base()) == Some("online") {
                visit.announcement = Announcement::Sent;
            }
            visit.publish(message);
        }
    }

    fn handle(&mut self, visit: &mut Visit, event: Event) {
        match event {
            Event::Received(message) if message.topic == self.topics.online() => visit.heard_online(&message),
            Event::Received(message) => {
                if let Some(reply) = self.replies.submit(message) {
                    visit.publish(reply);
                }
            }
            Event::Subscribed { filter, refusal: Some(why) } if filter == self.topics.online() => {
                debug!("the broker refused the subscription to {filter}: {why}");
            }
            Event::Subscribed { filter, refusal: Some(why) } => {
                error!("the broker refused the subscription to {filter}, so no command arrives there: {why}");
            }
            Event::Acknowledged { refusal: Some(why), .. } => visit.refused(&why),
            Event::Acknowledged { .. } | Event::Subscribed { .. } | Event::Room => {}
        }
    }

    async fn leave(mut self, mut visit: Visit, will: Message) {
        while let Some(reply) = self.replies.next().now_or_never() {
            visit.publish(reply);
        }
        visit.publish(will);
        let most = self.settings.broker.max_publish_rate.map_or(usize::MAX, |rate| rate as usize / 2);
        for device in self.context.hub.roster().devices.iter().take(most) {
            visit.publish(points::online(&self.settings, self.topics.of(device.name(), "online"), false));
        }
        visit.session.close().await;
    }
}

impl Visit {
    fn publish(&mut self, message: Message) {
        if let Err(why) = self.session.publish(message) {
            self.refused(&why);
        }
    }

    fn refused(&mut self, why: &str) {
        if !std::mem::replace(&mut self.has_logged_refusal, true) {
            warn!("the broker refused a message: {why}");
        }
    }

    /// Mends `online` after a late will of ours, and notices a twin that has another client id.
    fn heard_online(&mut self, message: &Received) {
        match (self.announcement, &message.payload[..]) {
            (Announcement::Sent, b"true") => self.announcement = Announcement::Heard,
            (Announcement::Heard, b"true") => {
                warn!("someone else publishes {}; does a second gateway have the same name?", message.topic);
            }
            (Announcement::Heard, b"false") => {
                self.announcement = Announcement::Queued;
                self.points.announce();
            }
            _ => {}
        }
    }
}
