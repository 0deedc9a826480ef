//! The error memory (3.5, 9.2). The drive has no "present error": that is the memory's newest entry.

use drivegate_core::{Fault, Link, Reading};

use super::actuator::{Actuator, Fingerprint};
use super::exchange::Readings;
use super::layout::Source;
use crate::address::{ERROR_COUNT, FIRST_ERROR, LAST_ERROR};
use crate::words::status;

const CAPACITY: usize = 10;
/// How often the memory is read before one that keeps changing is called bad.
const PASSES: usize = 3;

impl Actuator {
    /// Reads the memory if the status word shows an error that has no code yet.
    pub(super) async fn explain_fault(&self, link: &dyn Link) -> Result<(), Fault> {
        let is_unexplained = {
            let known = self.known.borrow();
            known.status.any(status::FAULT) && known.alarm.is_none()
        };
        if is_unexplained { self.read_errors(link).await } else { Ok(()) }
    }

    /// Reads the memory if it has changed.
    pub(super) async fn check_errors(&self, link: &dyn Link) -> Result<(), Fault> {
        let seen = self.known.borrow().errors;
        match self.fingerprint(link).await {
            Ok(now) if Some(now) == seen => Ok(()),
            Ok(_) | Err(Fault::Refused(_)) => self.read_errors(link).await,
            Err(fault) => Err(fault),
        }
    }

    /// Publishes the history, and with it the present error.
    pub(super) async fn read_errors(&self, link: &dyn Link) -> Result<(), Fault> {
        let had_fault = self.known.borrow().status.any(status::FAULT);
        let memory = match self.snapshot(link).await {
            Err(Fault::Refused(_)) => None,
            other => other?,
        };
        let history = memory.as_ref().map(|(_, history)| history);
        let mut readings = Readings::new();
        for index in 0..CAPACITY {
            let code = history.map(|history| history.get(index).copied().unwrap_or(0));
            self.add(&mut readings, Source::History(index), code.ok_or(Reading::Bad));
        }
        let mut known = self.known.borrow_mut();
        known.errors = memory.as_ref().map(|&(fingerprint, _)| fingerprint);
        // An error that came during the reading may be missing from it; the next scan explains that one.
        if had_fault && known.status.any(status::FAULT) {
            let code = history.and_then(|history| history.first().copied()).or(known.alarm.flatten());
            known.alarm = Some(code);
            self.add(&mut readings, Source::Alarm, code.ok_or(Reading::Bad));
            self.add(&mut readings, Source::Fault, Ok(known.status.0.into()));
        }
        drop(known);
        link.publish(&readings);
        Ok(())
    }

    /// The errors, newest first, from a reading during which the memory stood still.
    async fn snapshot(&self, link: &dyn Link) -> Result<Option<(Fingerprint, Vec<i32>)>, Fault> {
        let mut before = self.fingerprint(link).await?;
        for _ in 0..PASSES {
            let mut codes = Vec::with_capacity(CAPACITY);
            for address in FIRST_ERROR..=LAST_ERROR {
                codes.push(self.fetch(link, address).await?);
            }
            let after = self.fingerprint(link).await?;
            if after == before {
                // The manual does not say at which end a partly filled memory is empty.
                codes.retain(|&code| code != 0);
                codes.truncate(usize::try_from(after.count).unwrap_or(0));
                codes.reverse();
                return Ok(Some((after, codes)));
            }
            before = after;
        }
        Ok(None)
    }

    async fn fingerprint(&self, link: &dyn Link) -> Result<Fingerprint, Fault> {
        let count = self.fetch(link, ERROR_COUNT).await?;
        let last = if count >= CAPACITY as i32 { self.fetch(link, LAST_ERROR).await? } else { 0 };
        Ok(Fingerprint { count, last })
    }

    /// The present error, for a message.
    pub(super) fn fault_name(&self) -> String {
        let code = self.known.borrow().alarm.flatten();
        let point =
            self.layout.points(Source::Alarm).first().and_then(|&id| self.setup.profile.points.get(id));
        let name = code.zip(point).and_then(|(code, point)| point.names.as_ref()?.get(&code.into()));
        match (code, name) {
            (Some(code), Some(name)) => format!("error 0x{code:02X} ({})", name.en),
            (Some(code), None) => format!("error 0x{code:02X}"),
            (None, _) => "an error".into(),
        }
    }
}
