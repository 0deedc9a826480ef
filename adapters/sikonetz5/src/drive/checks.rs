//! What must hold before the motor is told to move. Settings are read afresh, since the keys can change them.

use std::time::Duration;

use drivegate_core::{Fault, Link, Range, refuse};

use super::actuator::{Actuator, Mode};
use crate::address::*;
use crate::gear::Gear;
use crate::words::control::{INCH, JOG, PAUSE};
use crate::words::{Word, status};

impl Actuator {
    pub(super) async fn mode(&self, link: &dyn Link) -> Result<Mode, Fault> {
        let code = self.fetch(link, MODE).await?;
        Mode::from_code(code).map_or_else(|| refuse(format!("the drive is in the unknown mode {code}")), Ok)
    }

    /// Refuses unless the drive is in the mode `wanted`, enabled, and able to move.
    pub(super) async fn require_ready(
        &self,
        link: &dyn Link,
        command: &str,
        wanted: Mode,
    ) -> Result<(), Fault> {
        let mode = self.mode(link).await?;
        if mode != wanted {
            return refuse(format!("{command} needs {wanted} mode, but the drive is in {mode} mode (0x28)"));
        }
        self.require_watchdog_kept(link).await?;
        self.require_enabled(self.last_status())
    }

    pub(super) fn require_healthy(&self, status: Word) -> Result<(), Fault> {
        if status.any(status::FAULT) {
            return refuse(format!("the drive has {}: call reset_fault", self.fault_name()));
        }
        if !status.any(status::SUPPLY) {
            return refuse("the output stage has no supply voltage");
        }
        Ok(())
    }

    pub(super) fn require_enabled(&self, status: Word) -> Result<(), Fault> {
        self.require_healthy(status)?;
        if self.control.get().enabled { Ok(()) } else { refuse("the drive is not enabled: call enable") }
    }

    /// Refuses while the motor moves, but waits up to `patience` for motion that is ending anyway.
    pub(super) async fn require_rest(&self, link: &dyn Link, patience: Duration) -> Result<(), Fault> {
        let is_idle = |status: Word| {
            let control = self.control.get();
            !status.any(status::BUSY | status::STARTED) && !control.is_braking()
        };
        let is_ending = |status: Word| {
            let (control, mode) = (self.control.get(), self.known.borrow().mode);
            let is_arriving = mode == Some(Mode::Positioning) && status.any(status::REACHED);
            control.slowing || !status.any(status::BUSY) || (is_arriving && !control.word().any(JOG | INCH))
        };
        if self.control.get().word().any(PAUSE) {
            return refuse("a move is paused: call resume or stop");
        }
        match self.await_status(link, patience, |status| is_idle(status) || !is_ending(status)).await? {
            status if is_idle(status) => Ok(()),
            _ => refuse("the motor is moving: wait until it rests, or call stop"),
        }
    }

    /// Counts in one unit of a position on the bus.
    pub(super) async fn bus_divisor(&self, link: &dyn Link) -> Result<i64, Fault> {
        match self.fetch(link, DIVISOR).await? {
            0 => Ok(1),
            _ if self.fetch(link, DIVISOR_SCOPE).await? == 1 => Ok(1),
            exponent @ 1..=3 => Ok(10_i64.pow(exponent.unsigned_abs())),
            other => refuse(format!("the divisor 0x0B has the unknown setting {other}")),
        }
    }

    /// Refuses a target that the device's `limits` or the drive's travel limits exclude.
    pub(super) async fn require_reachable(&self, link: &dyn Link, target: i32) -> Result<(), Fault> {
        if let Some(limits) = self.setup.limits.position {
            limits.check("the target position", target.into())?;
        }
        let (one, other) = (self.fetch(link, TRAVEL_LIMIT_1).await?, self.fetch(link, TRAVEL_LIMIT_2).await?);
        if one == other {
            return Ok(());
        }
        let travel = Range::new(one.min(other), one.max(other));
        let outside = |what: String| {
            let message = format!("{what} is outside the drive's travel limits, {travel} (0x29 and 0x2A)");
            Err(Fault::out_of_range(message))
        };
        if !travel.contains(target.into()) {
            return outside(format!("the target {target}"));
        }
        // The manual does not say whether the limits are divided too, so a target must pass both ways.
        let divisor = self.bus_divisor(link).await?;
        if !travel.contains((i64::from(target) * divisor) as f64) {
            return outside(format!("the target {target}, times the divisor {divisor} (0x0B),"));
        }
        Ok(())
    }

    /// Refuses a speed that the gear does not allow. `what` is for the message.
    pub(super) fn require_gear_allows(&self, what: &str, rpm: f64) -> Result<(), Fault> {
        let gear = self.known.borrow().gear;
        let top = gear.unwrap_or(Gear::FASTEST).max_speed;
        if rpm.abs() <= top.into() {
            return Ok(());
        }
        let gear = gear.map_or("any gear".into(), |gear| format!("the gear ratio {}", gear.ratio));
        let message = format!("{rpm} is out of range for {what}: {gear} allows at most {top} rpm");
        Err(Fault::out_of_range(message))
    }

    /// Refuses a move or an inch, or with `share` a jog, that the drive would make faster than `limits.speed`.
    pub(super) async fn require_slow(
        &self,
        link: &dyn Link,
        sign: i32,
        speed: u8,
        share: Option<u8>,
    ) -> Result<(), Fault> {
        if self.setup.limits.speed.is_none() {
            return Ok(());
        }
        let mut rpm = f64::from(self.fetch(link, speed).await?);
        let mut setting = format!("the speed 0x{speed:02X}");
        if let Some(share) = share {
            rpm *= f64::from(self.fetch(link, share).await?) / 100.0;
            setting += &format!(", or its share 0x{share:02X}");
        }
        self.setup.limits.check_speed(sign.into(), rpm, &setting)
    }

    /// The set point for a target speed.
    pub(super) fn speed_setpoint(&self, rpm: f64) -> Result<i32, Fault> {
        if let Some(limits) = self.setup.limits.speed {
            limits.check("the target speed", rpm)?;
        }
        self.require_gear_allows("the target speed", rpm)?;
        if rpm.fract() != 0.0 {
            let message = format!("the target speed goes in steps of 1 rpm, so it cannot be {rpm}");
            return Err(Fault::out_of_range(message));
        }
        Ok(rpm as i32)
    }
}
