//! The client's task: one session after another, in which replies go first and the rest takes turns.

use std::collections::HashSet;
use std::convert::Infallible;
use std::sync::Arc;

use drivegate_hub::users::Role;
use drivegate_hub::{Context, OtherStops, Source};
use futures::FutureExt;
use tracing::{debug, error, warn};

use super::cleaner::RetainedCleaner;
use super::points::{self, Points};
use super::records;
use super::replies::Replies;
use super::topics::Topics;
use crate::connection::{Connector, Event, Fault, Message, Qos, Received, Session};
use crate::outbox::{Drain, Outbox, Stored};
use crate::plain::settings::MqttSettings;

pub struct Client {
    context: Context,
    settings: Arc<MqttSettings>,
    topics: Topics,
    outbox: Arc<Outbox>,
    connector: Connector,
    replies: Replies,
    cleaner: RetainedCleaner,
    /// The outbox's topics that a broker has not taken. They may be from before the configuration was mended.
    refused_topics: HashSet<String>,
}

/// What lasts as long as one session.
struct Connection {
    session: Session,
    other_stops: OtherStops,
    points: Points,
    drain: Drain,
    /// The next to have a turn.
    turn: Bulk,
    announcement: Announcement,
    has_logged_refusal: bool,
}

/// The sources of messages that can wait.
#[derive(Clone, Copy)]
enum Bulk {
    Points,
    Outbox,
    RetainedCleaner,
}

/// How far our `true` on the gateway's `online` has come.
#[derive(Clone, Copy, PartialEq)]
enum Announcement {
    Queued,
    Sent,
    /// The broker has sent it back.
    Heard,
    /// And someone else's as well.
    Contested,
}

impl Client {
    pub fn new(
        context: &Context,
        settings: Arc<MqttSettings>,
        topics: Topics,
        outbox: Arc<Outbox>,
    ) -> prometheus::Result<Self> {
        let client_id = format!("{}-{}", settings.prefix.replace('/', ":"), context.name);
        Ok(Self {
            connector: Connector::new(
                "mqtt",
                &settings.broker,
                client_id,
                settings.role,
                context.hub.metrics(),
            )?,
            replies: Replies::new(context.hub.clone(), topics.clone(), settings.role)?,
            cleaner: RetainedCleaner::new(outbox.clone(), topics.clone()),
            refused_topics: HashSet::new(),
            context: context.clone(),
            settings,
            topics,
            outbox,
        })
    }

    pub async fn run(mut self) {
        let stopping = self.context.stopping.clone();
        let will = points::online(&self.settings, self.topics.online(), false);
        while let Some(attempt) = stopping.run_until_cancelled(self.connector.attempt(&will)).await {
            let Some(session) = attempt else { continue };
            let mut connection = Connection {
                points: Points::new(&self.context.hub, self.settings.clone(), self.topics.clone()),
                drain: self.outbox.drain_events_first(),
                other_stops: self.context.hub.other_stops(Source::Mqtt),
                turn: Bulk::Points,
                announcement: Announcement::Queued,
                has_logged_refusal: false,
                session,
            };
            match stopping.run_until_cancelled(self.serve(&mut connection)).await {
                Some(Err(fault)) => self.connector.lost(&fault),
                None => return self.leave(connection, will).await,
            }
            self.replies.forget();
        }
    }

    async fn serve(&mut self, connection: &mut Connection) -> Result<Infallible, Fault> {
        // `online` is first, so that what the broker has kept of it arrives before we announce ourselves.
        let filters = [self.topics.online()].into_iter().chain(self.topics.command_filters());
        for filter in filters.filter(|_| self.settings.role > Role::None) {
            connection.session.subscribe(&filter, Qos::AtMostOnce)?;
        }
        loop {
            self.fill(connection);
            tokio::select! {
                biased;
                () = connection.other_stops.next() => connection.session.note_stop(),
                reply = self.replies.next() => {
                    // If there is room, the status that its command has led to goes before it.
                    self.fill(connection);
                    self.publish(connection, reply);
                }
                () = self.cleaner.loaded(), if self.settings.retain => {}
                event = connection.session.next() => self.handle(connection, event?),
                () = connection.points.changed() => {}
                () = connection.drain.changed() => {}
            }
        }
    }

    /// Publishes what can wait, while there is room.
    fn fill(&mut self, connection: &mut Connection) {
        connection.points.catch_up();
        if let Some(wanted) = connection.points.new_topics().filter(|_| self.settings.retain) {
            self.cleaner.set_wanted(wanted);
        }
        // Nothing goes out before the subscriptions stand, so a client that sees `online` can send commands.
        while !connection.session.is_subscribing() && connection.session.has_room() {
            let event = connection.session.has_slot().then(|| connection.drain.pop_event()).flatten();
            let next = event.map(|event| (Bulk::Outbox, self.numbered(event)));
            let next =
                next.or_else(|| (0..3).find_map(|_| Some((connection.turn, self.take_turn(connection)?))));
            let Some((source, message)) = next else { return };
            if message.topic.strip_prefix(self.topics.base()) == Some("online") {
                connection.announcement = Announcement::Sent;
            }
            if !self.publish(connection, message) && matches!(source, Bulk::Points) {
                connection.points.retry();
            }
        }
    }

    fn numbered(&self, stored: Stored) -> Message {
        let was_refused = self.refused_topics.contains(&stored.topic);
        records::numbered(if was_refused {
            records::readdressed(stored, &self.context.hub, &self.topics)
        } else {
            stored
        })
    }

    /// False if it cannot be sent.
    fn publish(&mut self, connection: &mut Connection, message: Message) -> bool {
        let token = message.token;
        connection.session.publish(message).inspect_err(|why| self.refused(connection, token, why)).is_ok()
    }

    fn refused(&mut self, connection: &mut Connection, token: u64, why: &str) {
        self.cleaner.answered(token, false);
        self.refused_topics.extend(connection.drain.topic_of(token).map(String::from));
        if !connection.drain.refuse(token, why)
            && !std::mem::replace(&mut connection.has_logged_refusal, true)
        {
            warn!("the broker refused a message: {why}");
        }
    }

    fn take_turn(&mut self, connection: &mut Connection) -> Option<Message> {
        let has_slot = connection.session.has_slot();
        let message;
        (message, connection.turn) = match connection.turn {
            Bulk::Points => (connection.points.pop(), Bulk::Outbox),
            Bulk::Outbox => (
                has_slot.then(|| connection.drain.pop().map(|stored| self.numbered(stored))).flatten(),
                Bulk::RetainedCleaner,
            ),
            Bulk::RetainedCleaner => (has_slot.then(|| self.cleaner.pop()).flatten(), Bulk::Points),
        };
        // `online` must not take the slots that are kept for replies.
        message.map(|message| if has_slot { message } else { Message { qos: Qos::AtMostOnce, ..message } })
    }

    fn handle(&mut self, connection: &mut Connection, event: Event) {
        match event {
            Event::Received(message) if message.topic == self.topics.online() => {
                connection.heard_online(&message)
            }
            Event::Received(message) => {
                if let Some(reply) =
                    self.replies.submit(connection.session.arrival(&mut connection.other_stops), message)
                {
                    self.publish(connection, reply);
                }
            }
            Event::Subscribed { filter, refusal: Some(why) } if filter == self.topics.online() => {
                debug!("the broker refused the subscription to {filter}: {why}");
            }
            Event::Subscribed { filter, refusal: Some(why) } => {
                error!("the broker refused the subscription to {filter}, so no command arrives there: {why}");
            }
            Event::Acknowledged { token, refusal: Some(why) } => self.refused(connection, token, &why),
            Event::Acknowledged { token, refusal: None } => {
                self.cleaner.answered(token, true);
                connection.drain.acknowledge(token);
            }
            Event::Subscribed { .. } | Event::Confirmed | Event::Room => {}
        }
    }

    async fn leave(mut self, mut connection: Connection, will: Message) {
        while let Some(reply) = tokio::task::unconstrained(self.replies.next()).now_or_never() {
            self.publish(&mut connection, reply);
        }
        self.publish(&mut connection, will);
        let most = self.settings.broker.max_publish_rate.map_or(usize::MAX, |rate| rate as usize / 2);
        for device in self.context.hub.roster().devices.iter().take(most) {
            self.publish(
                &mut connection,
                points::online(&self.settings, self.topics.of(device) + "online", false),
            );
        }
        for token in connection.session.close().await {
            connection.drain.acknowledge(token);
        }
    }
}

impl Connection {
    /// Mends `online` after a late will of ours, and notices a twin that has another client id.
    fn heard_online(&mut self, message: &Received) {
        match (self.announcement, &message.payload[..]) {
            (Announcement::Sent, b"true") => self.announcement = Announcement::Heard,
            (Announcement::Heard, b"true") => {
                self.announcement = Announcement::Contested;
                warn!("someone else publishes {}; does a second gateway have the same name?", message.topic);
            }
            (Announcement::Heard | Announcement::Contested, b"false") => {
                self.announcement = Announcement::Queued;
                self.points.announce();
            }
            _ => {}
        }
    }
}
