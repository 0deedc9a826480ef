//! One connection, from CONNACK to its end.
//!
//! A session promises three things, all so that a command is neither late nor stuck behind telemetry:
//!
//! - **It always reads,** also while a write waits, so a full socket cannot hold up a stop.
//! - **What is urgent waits behind little.** Bulk is published only while there is room, which `pace` judges from
//!   the broker's answers to pings, and some QoS 1 slots are kept for replies.
//! - **Each message comes with the greatest age that it can have.** The session is clean (MQTT 5.0, 3.1.2.4), so
//!   the broker has queued nothing from before it.
//!
//! It ends with a [`Fault`] when the broker hangs up, stops reading, or leaves a ping unanswered for the keep-alive
//! time (3.1.2.10), and otherwise with [`Session::close`].

use std::collections::HashMap;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::BytesMut;
use drivegate_hub::{Arrival, OtherStops};
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, Sleep};

use super::codec::{self, Connect, Decoder, Packet};
use super::fault::{Fault, reason};
use super::message::{Message, Qos, Received, Version};
use super::pace::Pace;
use super::transport::Stream;
use crate::connection::settings::BrokerSettings;

/// Bulk is written in pieces of this size, with a look at what has come in between.
const PIECE_BYTES: usize = 16 << 10;
/// With more than this unwritten, the broker has stopped reading, and the session ends.
const UNWRITTEN_BYTES: usize = 16 << 20;
/// The most QoS 1 messages that await their PUBACK, unless the broker allows fewer. AWS IoT allows 100.
const IN_FLIGHT: usize = 100;
/// How many of those are kept free of bulk.
const URGENT_SLOTS: usize = 2;
const CLOSE_TIME: Duration = Duration::from_millis(400);

/// What a session has to tell.
#[derive(Debug, PartialEq, Eq)]
pub enum Event {
    /// A message has come.
    Received(Received),
    /// The broker has answered a QoS 1 message.
    Acknowledged {
        /// The message's.
        token: u64,
        /// Why the broker did not take it. Only MQTT 5 can tell.
        refusal: Option<String>,
    },
    /// The broker has answered a subscription.
    Subscribed {
        /// The topic filter.
        filter: String,
        /// Why the broker did not take it.
        refusal: Option<String>,
    },
    /// The broker has read all that was published before the last [`Session::confirm`].
    Confirmed,
    /// [`Session::has_room`] said no, and would now say yes.
    Room,
}

/// A connection to the broker. Nothing is read or written but in [`Self::next`] and [`Self::close`].
pub struct Session {
    stream: Stream,
    version: Version,
    decoder: Decoder,
    input: BytesMut,
    output: BytesMut,
    needs_flush: bool,
    pace: Pace,
    timer: Pin<Box<Sleep>>,
    keep_alive: Duration,
    last_heard: Instant,
    command_age: Option<Duration>,
    packet_bytes: usize,
    slots: usize,
    last_id: u16,
    in_flight: HashMap<u16, u64>,
    subscribing: HashMap<u16, String>,
    wants_room: bool,
    /// How many answers to pings make a confirmation; 0 when none is awaited.
    pings_to_confirm: usize,
}

impl Session {
    pub(super) async fn start(
        mut stream: Stream,
        version: Version,
        connect_packet: &Connect<'_>,
        settings: &BrokerSettings,
        takes_commands: bool,
    ) -> Result<Self, Fault> {
        let (mut input, mut output, mut decoder) = (BytesMut::new(), BytesMut::new(), Decoder::new(version));
        codec::connect(version, connect_packet, &mut output).map_err(Fault::Other)?;
        let began = Instant::now();
        // If this fails, there may be a TLS alert to read that says why.
        if stream.write_all_buf(&mut output).await.is_ok() {
            let _ = stream.flush().await;
        }
        let broker_limits = loop {
            match decoder.next(&mut input)? {
                Some(Packet::ConnAck(broker_limits)) => break broker_limits,
                Some(_) => return Err(Fault::Other("it did not begin with CONNACK".into())),
                None if stream.read_buf(&mut input).await? == 0 => return Err(Fault::Closed),
                None => {}
            }
        };
        // The broker's Server Keep Alive replaces ours (MQTT 5.0, 3.2.2.3.14).
        let demanded = broker_limits.keep_alive.filter(|&seconds| seconds > 0);
        let keep_alive = demanded.map_or(settings.keep_alive, |seconds| Duration::from_secs(seconds.into()));
        let command_age = takes_commands.then_some(settings.command_age);
        let ping_interval = command_age.map_or(keep_alive, |age| age / 4).min(keep_alive * 3 / 4);
        let now = Instant::now();
        Ok(Self {
            pace: Pace::new(began, now, ping_interval, settings.max_publish_rate),
            timer: Box::pin(tokio::time::sleep_until(now)),
            packet_bytes: broker_limits.packet_bytes.map_or(codec::PACKET_BYTES, |bytes| bytes as usize),
            // Receive Maximum binds us (MQTT 5.0, 4.9).
            slots: broker_limits.receive_max.map_or(IN_FLIGHT, |most| usize::from(most).clamp(1, IN_FLIGHT)),
            last_heard: now,
            last_id: 0,
            in_flight: HashMap::new(),
            subscribing: HashMap::new(),
            needs_flush: false,
            wants_room: false,
            pings_to_confirm: 0,
            stream,
            version,
            decoder,
            input,
            output,
            keep_alive,
            command_age,
        })
    }

    /// The version that it speaks.
    pub fn version(&self) -> Version {
        self.version
    }

    fn free_id(&mut self) -> u16 {
        loop {
            self.last_id = self.last_id % u16::MAX + 1;
            if !self.in_flight.contains_key(&self.last_id) && !self.subscribing.contains_key(&self.last_id) {
                return self.last_id;
            }
        }
    }

    /// Subscribes; [`Event::Subscribed`] follows. Commands are best taken at QoS 0: a broker may hold QoS 1
    /// messages back behind its answer to a ping, and their age is then not known.
    pub fn subscribe(&mut self, filter: &str, qos: Qos) -> Result<(), Fault> {
        let id = self.free_id();
        self.subscribing.insert(id, filter.into());
        codec::subscribe(self.version, id, filter, qos, &mut self.output).map_err(Fault::Other)
    }

    /// Whether a subscription awaits its answer.
    pub fn is_subscribing(&self) -> bool {
        !self.subscribing.is_empty()
    }

    /// Whether a message that can wait may be published now, without delaying one that cannot.
    /// After a no, [`Event::Room`] tells when to ask again.
    pub fn has_room(&mut self) -> bool {
        let has_room = self.is_clear() && self.pace.next_publish() <= Instant::now();
        self.wants_room = !has_room;
        has_room
    }

    /// Whether few enough QoS 1 messages are in flight for another that can wait.
    /// After a no, [`Event::Acknowledged`] tells when to ask again.
    pub fn has_slot(&self) -> bool {
        self.in_flight.len() < self.slots.saturating_sub(URGENT_SLOTS).max(1)
    }

    fn is_clear(&self) -> bool {
        self.output.len() < PIECE_BYTES && self.pace.is_window_open()
    }

    /// Queues a message, and never waits. Ask [`Self::has_room`] first, unless it is urgent. An urgent QoS 1
    /// message goes out as QoS 0, with no [`Event::Acknowledged`], when the broker allows no more in flight.
    /// An error says why this message cannot be sent; the session goes on.
    pub fn publish(&mut self, mut message: Message) -> Result<(), String> {
        if self.in_flight.len() >= self.slots {
            message.qos = Qos::AtMostOnce;
        }
        let id = if message.qos == Qos::AtMostOnce { 0 } else { self.free_id() };
        let (token, start, now) = (message.token, self.output.len(), Instant::now());
        codec::publish(self.version, id, message, self.packet_bytes, &mut self.output)?;
        if id != 0 {
            self.in_flight.insert(id, token);
        }
        self.pace.published(self.output.len() - start, now);
        self.ping_if_due(now);
        Ok(())
    }

    /// Asks whether the broker has read all so far, which QoS 0 does not tell. [`Event::Confirmed`] follows.
    pub fn confirm(&mut self) {
        self.pings_to_confirm = self.pace.pinged(Instant::now());
        self.output.extend_from_slice(&codec::PINGREQ);
    }

    /// The arrival of the message that [`Self::next`] has just given.
    pub(crate) fn arrival(&mut self, other_stops: &mut OtherStops) -> Arrival {
        let mut stamp = self.pace.stamp(Instant::now());
        // A stop is counted before it is stamped, so any that is earlier than this stamp shows here.
        if other_stops.take() {
            self.note_stop();
            stamp = self.pace.stamp(Instant::now());
        }
        let no_jog =
            "with this command_age the age of a jog cannot be known closely enough: set it to 3s or less";
        Arrival { stamp, no_jog: (!self.pace.can_time_jogs()).then_some(no_jog) }
    }

    /// A stop has come some other way. Commands that the link may still hold are older than it.
    pub(crate) fn note_stop(&mut self) {
        if self.command_age.is_some() && self.pace.take_ping_after_stop(Instant::now()) {
            self.output.extend_from_slice(&codec::PINGREQ);
        }
    }

    fn ping_if_due(&mut self, now: Instant) {
        if self.pace.take_ping(now) {
            self.output.extend_from_slice(&codec::PINGREQ);
        }
    }

    /// Writes what is queued, keeps the connection alive, and waits for news. Safe to cancel.
    pub async fn next(&mut self) -> Result<Event, Fault> {
        poll_fn(|cx| self.poll_event(cx)).await
    }

    fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Result<Event, Fault>> {
        loop {
            while let Some(packet) = self.decoder.next(&mut self.input)? {
                if let Some(event) = self.handle(packet) {
                    return Poll::Ready(Ok(event));
                }
            }
            if self.output.len() > UNWRITTEN_BYTES {
                return Poll::Ready(Err(Fault::Other("it has stopped reading".into())));
            }
            let now = Instant::now();
            self.ping_if_due(now);
            // A broker that has hung up may have said why, so a failed write still reads.
            let written = self.write(cx);
            self.input.reserve(4096);
            match pin!(self.stream.read_buf(&mut self.input)).poll(cx)? {
                Poll::Ready(0) => return Poll::Ready(Err(Fault::Closed)),
                Poll::Ready(_) => {
                    self.last_heard = now;
                    continue;
                }
                Poll::Pending => written?,
            }

            let mut wake = self.pace.next_ping();
            if let Some(since) = self.pace.waiting_since() {
                let limit = since.max(self.last_heard) + self.keep_alive;
                if now >= limit {
                    return Poll::Ready(Err(Fault::Other(format!(
                        "it has been silent for {:?}",
                        self.keep_alive
                    ))));
                }
                wake = wake.min(limit);
            }
            if self.wants_room && self.is_clear() {
                if self.pace.next_publish() <= now {
                    self.wants_room = false;
                    return Poll::Ready(Ok(Event::Room));
                }
                wake = wake.min(self.pace.next_publish());
            }
            if self.timer.deadline() != wake {
                self.timer.as_mut().reset(wake);
            }
            std::task::ready!(self.timer.as_mut().poll(cx));
        }
    }

    /// Writes as much as the stream takes now.
    fn write(&mut self, cx: &mut Context<'_>) -> Result<(), Fault> {
        while !self.output.is_empty() {
            match pin!(self.stream.write_buf(&mut self.output)).poll(cx)? {
                Poll::Ready(0) => return Err(Fault::Closed),
                Poll::Ready(_) => self.needs_flush = true,
                Poll::Pending => break,
            }
        }
        if self.needs_flush {
            self.needs_flush = Pin::new(&mut self.stream).poll_flush(cx)?.is_pending();
        }
        Ok(())
    }

    fn handle(&mut self, packet: Packet) -> Option<Event> {
        let refusal = |code| (code >= 0x80).then(|| reason(code));
        match packet {
            Packet::Publish(message, id) => {
                if let Some(id) = id {
                    codec::puback(id, &mut self.output);
                }
                let mut message = message?;
                let age = self.pace.greatest_age(Instant::now());
                let left = self.command_age.map(|limit| limit.saturating_sub(age));
                message.time_left = message.time_left.into_iter().chain(left).min();
                Some(Event::Received(message))
            }
            Packet::PubAck(id, code) => {
                Some(Event::Acknowledged { token: self.in_flight.remove(&id)?, refusal: refusal(code) })
            }
            Packet::SubAck(id, code) => {
                Some(Event::Subscribed { filter: self.subscribing.remove(&id)?, refusal: refusal(code) })
            }
            Packet::PingResp => {
                self.pace.ping_answered(Instant::now());
                self.pings_to_confirm = self.pings_to_confirm.checked_sub(1)?;
                (self.pings_to_confirm == 0).then_some(Event::Confirmed)
            }
            Packet::ConnAck(_) => None,
        }
    }

    /// Writes what is queued and disconnects, so that the will is not sent (MQTT 5.0, 3.14.4). Takes at most 0.4 s.
    /// Returns the tokens of the messages that the broker took meanwhile.
    pub async fn close(mut self) -> Vec<u64> {
        let mut taken = Vec::new();
        let _ = tokio::time::timeout(CLOSE_TIME, async {
            // Some brokers drop what they have not handled when they see DISCONNECT.
            while !self.in_flight.is_empty() {
                if let Event::Acknowledged { token, refusal: None } = self.next().await? {
                    taken.push(token);
                }
            }
            self.output.extend_from_slice(&codec::DISCONNECT);
            self.stream.write_all_buf(&mut self.output).await?;
            self.stream.shutdown().await?;
            // Closing with something unread would reset the connection, and lose our last words.
            tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await?;
            Ok::<_, Fault>(())
        })
        .await;
        taken
    }
}
