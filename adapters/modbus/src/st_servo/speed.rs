//! Keeps motion whose speed the drive's settings decide within `limits.speed` (12-1-8, 12-1-13).

use drivegate_core::{Done, Fault};

use super::job::Job;
use super::registers::*;

/// The coarsest encoder of the series (chapter 3). A finer one only makes the motor slower than reckoned.
const PULSES_A_TURN: f64 = 9600.0;
const TOP: &str = "the top speed 0x0802";

/// The speeds of position control, in rpm.
struct Speeds {
    start: f64,
    top: f64,
}

/// The share of the top speed that 0x2014 was lowered to, if it was.
pub struct Lowered(Option<u16>);

impl Lowered {
    /// Has the result say so.
    pub fn report(self, done: Done) -> Done {
        let Some(share) = self.0 else { return done };
        let add = |message| format!("{message}; {MOVE_SPEED:#06X} was lowered to {share} % for limits.speed");
        done.map(add)
            .map_err(|fault| if let Fault::Refused(why) = fault { Fault::Refused(add(why)) } else { fault })
    }
}

impl Job<'_> {
    /// `None` without a limit. A start speed that is too fast by itself is refused.
    async fn speeds(&self, sign: i32) -> Result<Option<Speeds>, Fault> {
        let device = &self.drive.device;
        if device.setup.limits.speed.is_none() {
            return Ok(None);
        }
        let longs = |[a, b, c, d]: [u16; 4]| -> Result<_, Fault> {
            let long = |words| Ok::<_, Fault>(f64::from(device.layout.get().long(words)? as u32));
            Ok((long([a, b])?, long([c, d])?))
        };
        let (start, top) = longs(self.read(START_SPEED).await?)?;
        let [gear, gear_denominator] = self.settings(GEAR).await?.map(|word| f64::from(word.max(1)));
        let (unit, unit_denominator) = longs(self.settings(RESOLUTION_NUMERATOR).await?)?;
        let units_a_turn =
            PULSES_A_TURN * gear_denominator / gear * unit.max(1.0) / unit_denominator.max(1.0);
        // Both are in tenths of a unit a second.
        let [start, top] = [start, top].map(|speed| speed / 10.0 * 60.0 / units_a_turn);
        device.setup.limits.check_speed(
            sign.into(),
            start,
            &format!("the start speed {START_SPEED:#06X}"),
        )?;
        Ok(Some(Speeds { start, top }))
    }

    /// For a move or a signal search, which run at the share in 0x2014.
    pub async fn lower_share(&self, sign: i32) -> Result<Lowered, Fault> {
        let limit = self.drive.device.setup.limits.top_speed(sign.into());
        let (Some(Speeds { top, .. }), Some(limit)) = (self.speeds(sign).await?, limit) else {
            return Ok(Lowered(None));
        };
        // 0 % is the start speed, which has passed.
        let share = (100.0 * limit / top).min(100.0) as u16;
        if self.read::<1>(MOVE_SPEED).await?[0] <= share {
            return Ok(Lowered(None));
        }
        self.prepare(MOVE_SPEED, &[share]).await?;
        Ok(Lowered(Some(share)))
    }

    /// For a jog, a torque-limit search and a program. The manual does not say that 0x2014 slows them.
    pub async fn check_top_speed(&self, sign: i32) -> Result<(), Fault> {
        let Some(Speeds { top, .. }) = self.speeds(sign).await? else { return Ok(()) };
        self.drive.device.setup.limits.check_speed(sign.into(), top, TOP)
    }

    pub async fn check_homing_speed(&self) -> Result<(), Fault> {
        let Some(Speeds { start, top }) = self.speeds(0).await? else { return Ok(()) };
        for at in [HOMING_SPEED, HOMING_OFFSET_SPEED] {
            let rpm = start.max(top * f64::from(self.read::<1>(at).await?[0]) / 100.0);
            self.drive.device.setup.limits.check_speed(
                0,
                rpm,
                &format!("the homing speed {at:#06X}, or {TOP}"),
            )?;
        }
        Ok(())
    }

    /// With no load, any torque takes the motor to the speed in 0x0301.
    pub async fn check_torque_speed(&self, torque: f64) -> Result<(), Fault> {
        let limits = self.drive.device.setup.limits;
        if limits.speed.is_none() || torque == 0.0 {
            return Ok(());
        }
        let [rpm] = self.read(TORQUE_SPEED_LIMIT).await?;
        let setting = format!("the speed limit of torque control, {TORQUE_SPEED_LIMIT:#06X}");
        limits.check_speed(torque.signum() as i64, rpm.into(), &setting)
    }
}
