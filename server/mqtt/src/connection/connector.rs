//! Makes one session after another: the back-off, the choice of version, and what is logged of it.

use std::time::Duration;

use drivegate_hub::metrics::Metrics;
use drivegate_hub::users::Role;
use prometheus::{IntCounter, IntGauge};
use tokio::time::Instant;
use tracing::{info, warn};

use super::fault::Fault;
use super::message::{Message, Version};
use super::session::Session;
use super::{codec, tls, transport};
use crate::connection::settings::BrokerSettings;

/// For each of the transport's and the broker's handshakes.
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// Cloud brokers allow a client one connect a second.
const ATTEMPT_GAP: Duration = Duration::from_secs(1);
const FIRST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(15);
/// A session that lasts this long ends the back-off.
const STEADY: Duration = Duration::from_secs(30);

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
    /// A `role` that may write turns on the heartbeat that [`super::Received::time_left`] needs.
    pub fn new(
        interface: &'static str,
        settings: &BrokerSettings,
        client_id: String,
        role: Role,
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
            takes_commands: role > Role::Viewer,
            interface,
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
        let connect_packet = codec::Connect {
            client_id: &self.client_id,
            username: self.settings.username.as_deref(),
            password: password.as_deref(),
            keep_alive: self.settings.keep_alive,
            will,
        };
        let starting = Session::start(stream, version, &connect_packet, &self.settings, self.takes_commands);
        tokio::time::timeout(HANDSHAKE_TIME, starting).await.map_err(|_| Fault::NoAnswer)?
    }
}

/// Doubles with each failure. The random half keeps a site's gateways from all coming back at once.
fn back_off(failures: u32) -> Duration {
    let longest = FIRST_WAIT.saturating_mul(1 << failures.saturating_sub(1).min(16)).min(LONGEST_WAIT);
    longest.mul_f64(0.5 + fastrand::f64() / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_back_off_grows_to_its_limit_and_varies() {
        assert!((FIRST_WAIT / 2..=FIRST_WAIT).contains(&back_off(1)));
        assert!((FIRST_WAIT * 4..=FIRST_WAIT * 8).contains(&back_off(4)));
        let waits: Vec<_> = (0..20).map(|_| back_off(u32::MAX)).collect();
        assert!(waits.iter().all(|wait| (LONGEST_WAIT / 2..=LONGEST_WAIT).contains(wait)));
        assert!(waits.iter().any(|wait| *wait != waits[0]));
    }
}
