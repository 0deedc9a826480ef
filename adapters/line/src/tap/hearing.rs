//! A listen-only line without its ports: bytes and time go in, and each drive's observer is told.

use std::sync::Arc;
use std::time::Duration;

use super::drive::Tapped;
use super::ears::Side;
use super::finder::{Finder, Found};
use crate::config::{DeviceConfig, LineConfig};
use crate::observer::DeviceObserver;

/// A listener sends nothing, so only silence can show that its wire or its connection is dead.
const DEAF_AFTER: Duration = Duration::from_secs(60);

/// The drives of one listen-only line. Its times are on any monotonic clock that begins at zero.
pub struct Hearing {
    config: LineConfig,
    has_two_ports: bool,
    /// The first device brings its protocol's framer.
    finder: Option<Finder>,
    drives: Vec<Tapped>,
    silent_since: Duration,
    /// Why the ports are closed.
    fault: Option<String>,
}

impl Hearing {
    /// With no drive yet.
    pub fn new(config: LineConfig, has_two_ports: bool) -> Self {
        let (finder, drives, silent_since, fault) = Default::default();
        Self { config, has_two_ports, finder, drives, silent_since, fault }
    }

    /// Starts to listen for a device.
    pub fn attach(&mut self, config: DeviceConfig, observer: Arc<dyn DeviceObserver>, now: Duration) {
        let Some((framer, decoder)) = (self.config.protocol.drive)(config.setup.clone()).listener() else {
            return observer.presence(Err("its protocol cannot be listened to"));
        };
        let mut drive = Tapped::new(&self.config.name, config, decoder, observer, now);
        self.fault.iter().for_each(|why| drive.go_offline(why));
        self.drives.push(drive);
        self.finder.get_or_insert_with(|| Finder::new(framer, &self.config, self.has_two_ports));
    }

    pub(super) fn detach(&mut self, address: u8) {
        self.drives.extract_if(.., |drive| drive.address == address).for_each(Tapped::close);
    }

    /// The ports have been opened, or are closed for this reason.
    pub fn port(&mut self, state: Result<(), &str>, now: Duration) {
        self.lose_track(now);
        if let Err(why) = state {
            if self.fault.as_deref() != Some(why) {
                tracing::warn!(line = self.config.name, "{why}");
            }
            self.drives.iter_mut().for_each(|drive| drive.go_offline(why));
        }
        self.fault = state.err().map(String::from);
    }

    /// The port whose bytes are due next.
    pub(super) fn due(&self) -> Side {
        self.finder.as_ref().map_or(Side::Main, Finder::due)
    }

    /// These bytes have just come.
    pub fn hear(&mut self, side: Side, bytes: &[u8], now: Duration) {
        self.silent_since = now;
        let found = self.finder.as_mut().map(|finder| finder.hear(side, bytes, now));
        self.hand_out(found.unwrap_or_default(), now);
    }

    /// Lets time pass. True after each minute of silence, which counts as a gap in hearing.
    pub fn review(&mut self, now: Duration) -> bool {
        let found = self.finder.as_mut().map(|finder| finder.wait(now));
        self.hand_out(found.unwrap_or_default(), now);
        self.drives.iter_mut().for_each(|drive| drive.review(now));
        let is_deaf = now > self.silent_since + DEAF_AFTER;
        if is_deaf {
            self.lose_track(now);
        }
        is_deaf
    }

    fn lose_track(&mut self, now: Duration) {
        self.silent_since = now;
        let framer = self.finder.take().map(Finder::into_framer);
        self.finder = framer.map(|framer| Finder::new(framer, &self.config, self.has_two_ports));
        self.drives.iter_mut().for_each(Tapped::lose_track);
    }

    fn hand_out(&mut self, found: Vec<Found>, now: Duration) {
        for found in found {
            for drive in &mut self.drives {
                match &found {
                    Found::Stray(bytes) => drive.hear_stray(bytes),
                    Found::Exchange(exchange) if exchange.address.is_none_or(|to| to == drive.address) => {
                        drive.hear(exchange, now)
                    }
                    Found::Exchange(_) => {}
                }
            }
        }
    }
}
