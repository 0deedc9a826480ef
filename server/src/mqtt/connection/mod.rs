//! A connection to a broker, for any interface that speaks MQTT.
//!
//! A [`Connector`] makes one [`Session`] after another. Each is clean and remembers nothing of the last,
//! so the caller subscribes and publishes anew:
//!
//! ```text
//! loop {
//!     let Some(mut session) = connector.attempt(&will).await else { continue };
//!     session.subscribe(filter, Qos::AtMostOnce)?;
//!     let fault = loop {
//!         while there is bulk to send && session.has_room(qos) { session.publish(..) }
//!         select! { event = session.next() => .., own sources => .. }
//!     };
//!     connector.lost(&fault);
//! }
//! ```
//!
//! Packets are rumqttc's, but not its event loop. That stops reading while a write waits, makes a system
//! call for each message, and drops the connection for a message that is too large.

mod codec;
mod fault;
mod pace;
mod session;
#[cfg(test)]
mod tests;
pub mod tls;
mod transport;

use std::time::Duration;

use bytes::Bytes;
use prometheus::{IntCounter, IntGauge};
use tokio::time::Instant;
use tracing::{info, warn};

pub use self::fault::Fault;
pub use self::session::{Event, Session};
use crate::config::BrokerSettings;
use crate::metrics::Metrics;

/// The largest payload that is passed on whole.
pub const PAYLOAD_BYTES: usize = 64 << 10;
/// For each of the transport's and the broker's handshakes.
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// Cloud brokers allow a client one connect a second.
const ATTEMPT_GAP: Duration = Duration::from_secs(1);
const FIRST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(15);
/// A session that lasts this long ends the back-off.
const STEADY: Duration = Duration::from_secs(30);

/// A version of MQTT.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    /// 5.0.
    V5,
    /// 3.1.1.
    V311,
}

/// Whether the receiver acknowledges a message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Qos {
    /// QoS 0.
    #[default]
    AtMostOnce,
    /// QoS 1.
    AtLeastOnce,
}

/// A message to publish, or a will.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message {
    /// Its topic.
    pub topic: String,
    /// Its content.
    pub payload: Bytes,
    /// Its QoS.
    pub qos: Qos,
    /// Whether the broker keeps it.
    pub retain: bool,
    /// MQTT 5's correlation data.
    pub correlation: Option<Bytes>,
    /// Comes back in [`Event::Acknowledged`].
    pub token: u64,
}

/// A message from the broker.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Received {
    /// Its topic.
    pub topic: String,
    /// Its content. One that was longer than [`PAYLOAD_BYTES`] still is, but may have lost its end.
    pub payload: Bytes,
    /// It was retained. Only MQTT 5 says so of a message that arrives live.
    pub retain: bool,
    /// MQTT 5's response topic.
    pub response_topic: Option<String>,
    /// MQTT 5's correlation data.
    pub correlation: Option<Bytes>,
    /// As a command's `time_left`: what its message expiry leaves, and what `command_age` leaves after the
    /// longest that it can have been on its way.
    pub time_left: Option<Duration>,
}

/// Connects, again and again, and logs what keeps it from doing so.
pub struct Connector {
    settings: BrokerSettings,
    interface: &'static str,
    client_id: String,
    takes_commands: bool,
    /// Attempts and short sessions since the last steady one.
    failures: u32,
    /// Short sessions in a row that the broker closed, though it took the next one at once.
    evictions: u32,
    attempted_at: Instant,
    last_version: Option<Version>,
    last_logged: Option<String>,
    connected: IntGauge,
    connects: IntCounter,
}

impl Connector {
    /// `interface` names it in logs and in the metrics `drivegate_INTERFACE_connected` and
    /// `drivegate_INTERFACE_connects_total`. `client_id` is used unless the settings have one.
    /// `takes_commands` turns on the heartbeat that [`Received::time_left`] needs.
    pub fn new(
        interface: &'static str,
        settings: &BrokerSettings,
        client_id: String,
        takes_commands: bool,
        metrics: &Metrics,
    ) -> prometheus::Result<Self> {
        let name = |end| format!("drivegate_{interface}_{end}");
        Ok(Self {
            connected: metrics.add(IntGauge::new(name("connected"), "Whether the broker is connected"))?,
            connects: metrics.add(IntCounter::new(name("connects_total"), "Connections to the broker"))?,
            client_id: settings.client_id.clone().unwrap_or(client_id),
            settings: settings.clone(),
            failures: 0,
            evictions: 0,
            attempted_at: Instant::now(),
            last_version: None,
            last_logged: None,
            interface,
            takes_commands,
        })
    }

    /// Waits out the back-off, and tries once. A failure is logged here.
    pub async fn attempt(&mut self, will: &Message) -> Option<Session> {
        if self.failures > 0 {
            let wait = back_off(self.failures).max(ATTEMPT_GAP.saturating_sub(self.attempted_at.elapsed()));
            tokio::time::sleep(wait).await;
        }
        self.attempted_at = Instant::now();
        self.failures = self.failures.saturating_add(1);
        match self.negotiate(will).await {
            Ok(session) => {
                let version = if session.version() == Version::V5 { "5" } else { "3.1.1" };
                if self.evictions < 2 {
                    info!(interface = self.interface, broker = %self.settings.url, version, "broker connected");
                    self.last_logged = None;
                } else {
                    self.log(&format!(
                        "the broker keeps closing the connection and then takes a new one; {}",
                        self.twin_hint()
                    ));
                }
                self.connected.set(1);
                self.connects.inc();
                Some(session)
            }
            Err(fault) => {
                self.evictions = 0;
                let hint = if fault == Fault::Closed { "; are the URL's scheme and port right?" } else { "" };
                self.log(&format!("cannot connect to the broker: {fault}{hint}"));
                None
            }
        }
    }

    /// Takes note that the session has ended.
    pub fn lost(&mut self, fault: &Fault) {
        self.connected.set(0);
        if self.attempted_at.elapsed() > STEADY {
            (self.failures, self.evictions, self.last_logged) = (1, 0, None);
        }
        self.evictions = if matches!(fault, Fault::Closed) { self.evictions.saturating_add(1) } else { 0 };
        match fault {
            Fault::TakenOver => self.log(&format!("lost the broker: {fault}; {}", self.twin_hint())),
            _ if self.evictions > 2 => {}
            _ => self.log(&format!("lost the broker: {fault}")),
        }
    }

    /// Takes note that the caller has closed the session, and wants another soon.
    pub fn left(&mut self) {
        self.connected.set(0);
        (self.failures, self.evictions) = (1, 0);
    }

    fn twin_hint(&self) -> String {
        format!("does a second gateway have the same name, and so the client id {:?}?", self.client_id)
    }

    fn log(&mut self, fault: &str) {
        if self.last_logged.as_deref() != Some(fault) {
            warn!(interface = self.interface, broker = %self.settings.url, "{fault}");
            self.last_logged = Some(fault.into());
        }
    }

    async fn negotiate(&mut self, will: &Message) -> Result<Session, Fault> {
        let session = match self.open(self.settings.version.unwrap_or(Version::V5), will).await {
            Err(Fault::Version | Fault::Closed | Fault::NoAnswer) if self.settings.version.is_none() => {
                let older = self.open(Version::V311, will).await?;
                if self.last_version == Some(Version::V5) {
                    // More likely it was still starting than that it has forgotten MQTT 5.
                    self.last_version = None;
                    older.close().await;
                    self.open(Version::V5, will).await?
                } else {
                    older
                }
            }
            other => other?,
        };
        self.last_version = Some(session.version());
        Ok(session)
    }

    async fn open(&self, version: Version, will: &Message) -> Result<Session, Fault> {
        let settings = self.settings.clone();
        let reading = tokio::task::spawn_blocking(move || {
            let password = settings.password.as_ref().map(|password| password.reveal()).transpose()?;
            Ok((password, settings.url.is_tls.then(|| tls::client_config(&settings)).transpose()?))
        });
        let (password, tls) =
            reading.await.unwrap_or_else(|error| Err(error.to_string())).map_err(Fault::Other)?;
        let opening = tokio::time::timeout(HANDSHAKE_TIME, transport::open(&self.settings.url, tls));
        let stream = opening.await.map_err(|_| Fault::Other("the connection timed out".into()))??;
        let hello = codec::Hello {
            client_id: &self.client_id,
            username: self.settings.username.as_deref(),
            password: password.as_deref(),
            keep_alive: self.settings.keep_alive,
            will,
        };
        let starting = Session::start(stream, version, &hello, &self.settings, self.takes_commands);
        tokio::time::timeout(HANDSHAKE_TIME, starting).await.map_err(|_| Fault::NoAnswer)?
    }
}

/// Doubles with each failure. The random half keeps a site's gateways from all coming back at once.
fn back_off(failures: u32) -> Duration {
    let longest = FIRST_WAIT.saturating_mul(1 << failures.saturating_sub(1).min(16)).min(LONGEST_WAIT);
    longest.mul_f64(0.5 + fastrand::f64() / 2.0)
}
