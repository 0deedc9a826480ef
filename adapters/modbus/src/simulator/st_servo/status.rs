//! The status registers (12-1-12) and the output signals (chapter 11).

use super::address::*;
use super::drive::{Drive, Goal, Mode, RPM};

/// In tenths of a percent.
const HOLDING_CURRENT: i64 = 30;
const MOVING_CURRENT: i64 = 180;

impl Drive {
    /// Brings the status registers up to date.
    pub fn publish_status(&mut self) {
        let (mode, position, speed) = (self.mode(), self.position(), self.motion().1);
        let (moving, servo_on, alarmed) = (self.is_moving(), self.is_servo_on(), self.alarm != 0);
        let running = self.goal() == Some(Goal::Run);
        let is_near = self.deviation.abs() <= self.memory.get(IN_POSITION_ZONE);
        let in_position = mode.is_position() && is_near && self.goal().is_none_or(|goal| goal == Goal::Pause);
        let torque_limit = self.pressing || (running && mode == Mode::Torque);
        let speed_reached = running && mode == Mode::Speed && {
            let target = self.run_speed();
            speed * target >= 0.95 * target * target
        };
        // The factory start speed is below 1 rpm, and a turning motor must not read as still.
        let direction = i64::from(speed > 0.0) - i64::from(speed < 0.0);
        let rpm = (speed.abs() / RPM).round().clamp(1.0, i16::MAX.into()) as i64 * direction;
        let current = match mode {
            _ if alarmed || !servo_on => 0,
            _ if self.pressing => self.memory.get(PUSH_TORQUE),
            Mode::Torque if running => self.run_torque(),
            _ if rpm == 0 => HOLDING_CURRENT,
            _ => MOVING_CURRENT * direction,
        };
        // In the order of their assignments.
        let outputs = self.outputs([
            in_position,
            alarmed == (self.memory.get(ALARM_OUTPUT_LOGIC) == 0),
            torque_limit,
            speed_reached,
            mode == Mode::Speed && rpm == 0,
            servo_on && !alarmed,
            moving,
            self.is_in_range(),
        ]);
        for (at, value) in [
            (STATE, if alarmed { 2 } else { moving.into() }),
            (IN_POSITION, in_position.into()),
            (ZERO_SPEED, (rpm == 0).into()),
            (SPEED_REACHED, speed_reached.into()),
            (TORQUE_LIMIT, torque_limit.into()),
            (ALARM, self.alarm.into()),
            (SPEED, rpm),
            (CURRENT, current),
            (COMMAND_POSITION, position),
            (POSITION, position + self.deviation),
            (SERVO_STATE, (!servo_on).into()),
            (ERROR, self.error.map_or(0, |reason| reason as i64)),
            (LAST_STEP, self.last_step.map_or(-1, i64::from)),
        ] {
            self.memory.set(at, value);
        }
        self.memory.set_ports(OUTPUT_STATES, outputs);
        self.memory.set_ports(INPUT_STATES, self.inputs());
    }

    fn outputs(&self, signals: [bool; 8]) -> u8 {
        let active = (OUTPUT_ASSIGNMENTS..).zip(signals).filter(|(_, on)| *on);
        let ports = active.map(|(assignment, _)| self.memory.get(assignment));
        ports
            .filter(|port| (1..=8).contains(port))
            .fold(self.memory.get(OUTPUTS) as u8, |bits, port| bits | 1 << (port - 1))
    }
}
