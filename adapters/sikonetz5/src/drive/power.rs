//! Enabling, stopping and error reset. The manual's state charts are lost, so every handshake follows
//! the status word, with a time limit.

use std::time::Duration;

use drivegate_core::{Done, Fault, Link, Stop, refuse, retry};

use super::actuator::{Acknowledge, Actuator, HANDSHAKE, SETTLING};
use super::control::{Brake, Control};
use super::exchange::ControlGuard;
use super::settings::System;
use crate::address::SYSTEM_COMMAND;
use crate::words::control::JOG;
use crate::words::{Word, status};

/// How long `disable` lets the motor brake on its ramp before it brakes hard.
const LONGEST_RAMP: Duration = Duration::from_secs(2);

impl Actuator {
    pub(super) async fn enable(&self, link: &dyn Link) -> Done {
        self.require_watchdog_kept(link).await?;
        self.require_healthy(self.last_status())?;
        if self.control.get().enabled {
            return Ok("already enabled".into());
        }
        if self.last_status().any(status::SWITCH_LOCK) {
            self.clear_switch_lock(link, None).await?;
        }
        let undo = ControlGuard::new(self, Control::disable);
        retry(async || self.steer(link, Control::enable).await).await?;
        let is_on = |status: Word| status.any(status::ENABLED | status::READY);
        let status =
            self.await_status(link, HANDSHAKE, |status| is_on(status) || !self.control.get().enabled);
        let status = status.await.map_err(Fault::after_effect)?;
        self.require_healthy(status)?;
        if !is_on(status) || !self.control.get().enabled {
            return refuse(format!("the drive did not become enabled (status word 0x{:04X})", status.0));
        }
        undo.cancel();
        Ok("enabled".into())
    }

    pub(super) async fn disable(&self, link: &dyn Link) -> Done {
        // Once this has been answered the command can no longer expire, so it may take effect.
        self.status(link).await?;
        self.hold(Control::disable);
        let release = async {
            let is_released = |_| !self.control.get().is_braking();
            self.await_status(link, LONGEST_RAMP, is_released).await?;
            self.hold(|held| held.stop(Brake::Hard));
            self.await_status(link, SETTLING, is_released).await?;
            self.hold(|_| Control::default());
            self.await_status(link, HANDSHAKE, |status| !status.any(status::ENABLED)).await
        };
        if release.await.map_err(Fault::after_effect)?.any(status::ENABLED) {
            return refuse("the drive still reports that it is enabled");
        }
        Ok("disabled".into())
    }

    pub(super) async fn brake(&self, link: &dyn Link, how: Stop) -> Done {
        // Held before the turn: whichever frame goes out next carries the stop.
        self.hold(|held| match how {
            Stop::Jog => held.clear(JOG),
            Stop::Ramp => held.stop(Brake::Ramp),
            Stop::Quick => held.stop(Brake::Hard),
        });
        let reply = self.send_stop(link).await?;
        match reply.refusal() {
            _ if !reply.word.any(status::BUSY) => Ok("stopped".into()),
            Some(why) => Err(Fault::Unconfirmed(format!("the drive answered the stop with: {why}"))),
            None => Ok("stopping".into()),
        }
    }

    pub(super) async fn reset_fault(&self, link: &dyn Link, how: Acknowledge) -> Done {
        let status = self.status(link).await?;
        if !status.any(status::FAULT | status::SWITCH_LOCK) {
            return Ok("the drive has no error".into());
        }
        // An error that is reset before any scan saw it must still raise its alarm.
        self.explain_fault(link).await?;
        self.clear_switch_lock(link, status.any(status::FAULT).then_some(how)).await?;
        Ok("the error is reset; the drive is at rest and disabled".into())
    }

    /// 9.2: raises bits 0 to 2, acknowledges the error if there is one, and lets the bits fall.
    async fn clear_switch_lock(
        &self,
        link: &dyn Link,
        acknowledge: Option<Acknowledge>,
    ) -> Result<(), Fault> {
        let lower = ControlGuard::new(self, |_| Control::default());
        retry(async || self.steer(link, |_| Control::raised()).await).await?;
        match acknowledge {
            Some(Acknowledge::ControlBit) => {
                retry(async || self.steer(link, Control::acknowledge).await).await?;
            }
            Some(Acknowledge::SystemCommand) => {
                self.put(link, SYSTEM_COMMAND, System::ResetError as i32).await?
            }
            None => {}
        }
        let is_clear = |bits| move |status: Word| !status.any(bits);
        let status = self.await_status(link, HANDSHAKE, is_clear(status::FAULT)).await;
        drop(lower);
        if status.map_err(Fault::after_effect)?.any(status::FAULT) {
            self.status(link).await.map_err(Fault::after_effect)?;
            return refuse(format!("the drive still has {}: its cause remains", self.fault_name()));
        }
        let status = self.await_status(link, HANDSHAKE, is_clear(status::SWITCH_LOCK)).await;
        match status.map_err(Fault::after_effect)? {
            status if status.any(status::FAULT) => refuse("the drive has an error again"),
            status if status.any(status::SWITCH_LOCK) => refuse("the drive stays switch-locked"),
            _ => Ok(()),
        }
    }
}
