//! Repeats the writes that feed a drive's watchdog, for as long as a run of the gateway's own lasts.
//!
//! A beat only writes again what was last sent, so it cannot undo a stop. It ends for good as soon as anything
//! else may have stopped the motor, since the same word could then start it again.

use std::cell::Cell;
use std::time::Duration;

use drivegate_core::{Fault, Link, Reading, Value};

use crate::codec::Query;
use crate::device::{Device, located};
use crate::run_signals;

/// The device option that also repeats the last writes while no run signal is set.
pub const AT_REST: &str = "heartbeat_at_rest";
/// How long a drive may take to show that it runs.
const START_TIME: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
struct Run {
    began: Duration,
    /// When the last beat that the drive took was begun.
    fed: Duration,
}

#[derive(Default)]
pub struct Heartbeat {
    run: Cell<Option<Run>>,
    /// Counts the ends, so that a command which one has overtaken begins no run.
    ends: Cell<u64>,
}

impl Heartbeat {
    pub fn ends(&self) -> u64 {
        self.ends.get()
    }

    /// A command that began when there had been so many ends has started the motor.
    pub fn begin(&self, ends: u64, now: Duration) {
        self.run.set((ends == self.ends.get()).then_some(Run { began: now, fed: now }));
    }

    pub fn end(&self) {
        self.run.set(None);
        self.ends.update(|ends| ends + 1);
    }

    pub fn period(&self, device: &Device) -> Option<Duration> {
        let is_due = self.run.get().is_some() || device.setup.options.is_set(AT_REST);
        device.setup.profile.traits.heartbeat.as_ref().map(|beat| beat.every).filter(|_| is_due)
    }

    /// Whether a beat may go out this instant.
    fn may_beat(&self, device: &Device, link: &dyn Link, lapse: Duration) -> bool {
        let flag = |path| link.latest(device.setup.profile.by_path(path)?);
        if let Some(Run { began, fed }) = self.run.get() {
            let is_running =
                flag("status/moving") == Some(Value::Bool(true)) || link.now() < began + START_TIME;
            if link.now() > fed + lapse {
                link.warn("the heartbeat was held up for too long, so it has ended; the drive's watchdog stops the motor");
            } else if is_running && flag("status/fault") != Some(Value::Bool(true)) {
                return true;
            }
            self.run.set(None);
        }
        device.setup.options.is_set(AT_REST) && !run_signals::may_be_set(device)
    }

    pub async fn beat(&self, device: &Device, link: &dyn Link) -> Result<(), Fault> {
        let (Some(beat), began) = (&device.setup.profile.traits.heartbeat, link.now()) else { return Ok(()) };
        for &id in &beat.points {
            let (point, mut turn) = (device.point(id)?, link.turn().await?);
            let (table, span) = located(point)?;
            let sent = device.held.borrow().sent(table, span);
            let Some(words) = sent.filter(|_| self.may_beat(device, link, beat.lapse)) else { continue };
            if point.is_readable() {
                let held = device
                    .ask(&mut *turn, Query::Read(table, span.start as u16, span.words as u16), false)
                    .await?;
                // The keypad, a restart or another master has changed it.
                if held.is_ok_and(|held| {
                    matches!(device.decode(point, &held), Reading::Value(_)) && held != words
                }) {
                    self.run.set(None);
                    return Ok(());
                }
            }
            for query in device.write_queries(point, &words)? {
                device
                    .send(&mut *turn, query, false)
                    .await?
                    .map_err(|refusal| refusal.into_fault("the heartbeat"))?;
            }
        }
        self.run.update(|run| run.map(|run| Run { fed: began.max(run.fed), ..run }));
        Ok(())
    }
}
