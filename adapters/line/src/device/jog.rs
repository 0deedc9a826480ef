//! Hold-to-run: a jog goes on only while its calls do. Pure.

use drivegate_core::{Outcome, Value, Verdict};
use tokio::time::Instant;

use super::gate::JOG_LEASE;
use crate::stamp::Stamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Jog {
    pub direction: i64,
    /// The drive has accepted it.
    pub running: bool,
}

/// The jog button, as its calls show it.
#[derive(Default)]
pub struct Button {
    pub jog: Option<Jog>,
    /// The latest call that could start or hold a jog.
    pub last_call: Option<Stamp>,
    /// When any call last came, however old it was.
    last_heard: Option<Instant>,
    /// Calls are refused until they pause.
    pub is_blocked: bool,
}

impl Button {
    /// When the jog must be stopped, unless it is called again.
    pub fn expiry(&self) -> Option<Instant> {
        self.jog.and(self.last_call).map(|last| last.arrived() + JOG_LEASE)
    }

    /// A call has come, even if too late to count: the button is held.
    pub fn hear(&mut self, now: Instant) {
        if self.last_heard.replace(now).is_none_or(|last| now - last >= JOG_LEASE) {
            self.is_blocked = false;
        }
    }

    /// Renews the lease; the answer, if this call need not be queued.
    pub fn hold(&mut self, stamp: Stamp) -> Option<Outcome> {
        if self.is_blocked {
            let message = "the jog was stopped; let go for 500 ms before jogging again";
            return Some(Outcome::new(Verdict::Refused, message));
        }
        self.last_call = self.last_call.filter(|last| last.is_after(stamp)).or(Some(stamp));
        self.jog.is_some_and(|jog| jog.running).then(|| Outcome::new(Verdict::Ok, STILL_JOGGING))
    }
}

pub const STILL_JOGGING: &str = "jogging; call again within 500 ms to go on";

pub fn direction(arguments: &[Value]) -> i64 {
    arguments.first().and_then(Value::as_i64).unwrap_or(0)
}
