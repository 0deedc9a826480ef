//! The commands that move the motor. The frame that starts motion is sent once, and never again.

use std::time::Duration;

use drivegate_core::{Done, Fault, Link, refuse, retry};

use super::actuator::{Actuator, HANDSHAKE, Mode, SETTLING};
use super::control::Brake;
use super::exchange::ControlGuard;
use crate::address::*;
use crate::words::control::{INCH, JOG, JOG_DOWN, JOG_UP, PAUSE, START};
use crate::words::{Word, status};

/// For each wait of a jog: it must begin well within the 500 ms that one call is good for.
const JOG_PATIENCE: Duration = Duration::from_millis(200);

impl Actuator {
    pub(super) async fn move_absolute(&self, link: &dyn Link, target: i32) -> Done {
        self.require_ready(link, "move_absolute", Mode::Positioning).await?;
        self.require_rest(link, SETTLING).await?;
        self.move_to(link, target).await
    }

    pub(super) async fn move_relative(&self, link: &dyn Link, distance: i32) -> Done {
        self.require_ready(link, "move_relative", Mode::Positioning).await?;
        self.require_rest(link, SETTLING).await?;
        let position = self.fetch(link, POSITION).await?;
        self.setup.limits.check_relative(position.into(), distance.into())?;
        self.move_to(link, position.saturating_add(distance)).await
    }

    async fn move_to(&self, link: &dyn Link, target: i32) -> Done {
        self.require_reachable(link, target).await?;
        // A loop move (0x21) runs both ways.
        self.require_slow(link, 0, MOVE_SPEED, None).await?;
        if self.last_status().any(status::ABOVE_LIMIT | status::BELOW_LIMIT) {
            return refuse("the position is outside the travel limits: jog or inch back within them first");
        }
        self.start(link, target).await?;
        Ok(format!("moving to {target}"))
    }

    pub(super) async fn move_velocity(&self, link: &dyn Link, rpm: f64) -> Done {
        self.require_ready(link, "move_velocity", Mode::Speed).await?;
        let setpoint = self.speed_setpoint(rpm)?;
        if self.last_status().any(status::BUSY) && !self.control.get().is_braking() {
            // 2.1.4: a running motor follows the set point at once.
            self.store(link, SETPOINT, setpoint).await?;
            if self.last_status().any(status::BUSY) {
                return self
                    .require_enabled(self.last_status())
                    .map(|()| format!("running at {setpoint} rpm"));
            }
        }
        self.require_rest(link, SETTLING).await?;
        self.start(link, setpoint).await?;
        Ok(format!("running at {setpoint} rpm"))
    }

    /// Sets the target, raises bit 4 until status bit 10 answers, and drops it.
    async fn start(&self, link: &dyn Link, setpoint: i32) -> Result<(), Fault> {
        // At rest the set point starts nothing, so it may be repeated, and its loss means "not moved".
        retry(async || self.store(link, SETPOINT, setpoint).await).await.map_err(Fault::before_effect)?;
        self.require_enabled(self.last_status())?;
        let _drop_start = ControlGuard::new(self, |held| held.clear(START));
        let is_answered = |status: Word| status.any(status::STARTED) || !self.control.get().word().any(START);
        let mut status = self.steer(link, |held| held.set(START)).await?;
        if !is_answered(status) {
            status = self.await_status(link, HANDSHAKE, is_answered).await.map_err(Fault::after_effect)?;
        }
        self.require_enabled(status)?;
        if status.any(status::STARTED) {
            return Ok(());
        }
        // A refused move must not begin later after all.
        self.hold(|held| held.stop(Brake::Ramp));
        refuse(format!(
            "the drive did not take the job (status word 0x{:04X}); its set point is now {setpoint}",
            status.0
        ))
    }

    pub(super) async fn jog(&self, link: &dyn Link, direction: i32) -> Done {
        self.hold(|held| held.clear(JOG));
        self.require_ready(link, "jog", Mode::Positioning).await?;
        self.require_slow(link, direction, INCH_SPEED, Some(JOG_SPEED)).await?;
        self.require_rest(link, JOG_PATIENCE).await?;
        let undo = ControlGuard::new(self, |held| held.clear(JOG));
        if !self.raise(link, if direction > 0 { JOG_UP } else { JOG_DOWN }, JOG_PATIENCE).await? {
            return refuse(format!("the drive did not jog (status word 0x{:04X})", self.last_status().0));
        }
        undo.cancel();
        Ok("jogging".into())
    }

    pub(super) async fn inch(&self, link: &dyn Link) -> Done {
        self.require_ready(link, "inch", Mode::Positioning).await?;
        self.require_rest(link, SETTLING).await?;
        self.hold(|held| held.clear(INCH));
        let (position, distance) =
            (self.fetch(link, POSITION).await?, self.fetch(link, INCH_DISTANCE).await?);
        if distance == 0 {
            return refuse("the inching distance 0x24 is 0");
        }
        self.require_slow(link, distance, INCH_SPEED, None).await?;
        // The manual does not say whether the distance is divided too, so both ends must pass.
        for divisor in [self.bus_divisor(link).await?, 1] {
            self.setup.limits.check_relative(position.into(), i64::from(distance) / divisor)?;
        }
        let undo = ControlGuard::new(self, |held| held.clear(INCH));
        if self.raise(link, INCH, HANDSHAKE).await? {
            // The bit stays high until a reply shows the end of the step.
            undo.cancel();
        } else {
            drop(undo);
            // A very short step can begin and end between two replies.
            if self.fetch(link, POSITION).await.map_err(Fault::after_effect)? == position {
                return refuse(format!(
                    "the drive did not inch (status word 0x{:04X})",
                    self.last_status().0
                ));
            }
        }
        Ok(format!("inching by {distance}"))
    }

    /// Raises an inching bit, which has no acknowledgement of its own. True when the drive sets off.
    async fn raise(&self, link: &dyn Link, signal: u16, patience: Duration) -> Result<bool, Fault> {
        let mut status = self.steer(link, |held| held.set(signal)).await?;
        let is_answered = |_| self.control.get().taken || !self.control.get().word().any(signal);
        if !is_answered(status) {
            status = self.await_status(link, patience, is_answered).await.map_err(Fault::after_effect)?;
        }
        self.require_enabled(status)?;
        Ok(self.control.get().taken)
    }

    pub(super) async fn pause(&self, link: &dyn Link) -> Done {
        if self.mode(link).await? != Mode::Positioning {
            return refuse("pause needs positioning mode, but the drive is in speed mode (0x28): call stop");
        }
        let control = self.control.get();
        if control.word().any(PAUSE) {
            return Ok("already paused".into());
        }
        if control.word().any(JOG | INCH) {
            return refuse("a jog or an inch cannot be paused: call stop");
        }
        if !control.enabled || control.slowing || !self.last_status().any(status::BUSY) {
            return refuse("there is no move to pause");
        }
        // Held whether or not a reply comes: losing it must not let the move go on.
        self.hold(|held| held.set(PAUSE));
        self.status(link).await.map_err(Fault::after_effect)?;
        Ok("paused".into())
    }

    pub(super) async fn resume(&self, link: &dyn Link) -> Done {
        self.require_ready(link, "resume", Mode::Positioning).await?;
        if !self.control.get().word().any(PAUSE) {
            return refuse("no move is paused");
        }
        self.require_slow(link, 0, MOVE_SPEED, None).await?;
        self.steer(link, |held| held.clear(PAUSE)).await?;
        Ok("resumed".into())
    }
}
