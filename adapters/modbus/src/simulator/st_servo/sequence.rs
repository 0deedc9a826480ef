//! Motion that goes on by itself: stored programs (12-2), and the stand-ins for a machine at work.

use super::address::*;
use super::drive::{Drive, Goal, Mode, RPM, Reason, Sequence};
use super::path::{Path, Ramp};

const STEP_STRIDE: u16 = 0x10;
/// In seconds. A loop of steps that do not move must still take time.
const SHORTEST_WAIT: f64 = 0.001;

const WORK_STROKE: f64 = 20_000.0;
const WORK_SPEED: f64 = 120.0 * RPM;
const WORK_REST: f64 = 0.5;
const WORK_RAMP: Ramp = Ramp { floor: RPM, acceleration: 600.0 * RPM };
const SPIN_SPEED: f64 = 600.0 * RPM;
const SPIN_RAMP: Ramp = Ramp { floor: SPIN_SPEED, ..WORK_RAMP };

impl Drive {
    pub fn work(&mut self) {
        self.stop_dead();
        self.run_stroke(WORK_STROKE);
    }

    pub fn spin(&mut self) {
        self.stop_dead();
        self.begin(Goal::Travel, Path::run(0.0, SPIN_SPEED, SPIN_RAMP), SPIN_RAMP);
    }

    /// Begins what follows the leg that has just ended.
    pub fn continue_sequence(&mut self, has_paused: bool) {
        match self.sequence {
            None => {}
            Some(Sequence::Work { stroke }) if has_paused => self.run_stroke(-stroke),
            Some(Sequence::Work { .. }) => self.stand(Goal::Pause, WORK_REST),
            Some(Sequence::Program { step }) if has_paused => match self.field(step, STEP_NEXT) {
                next @ 0..64 if self.is_active(START) && !self.is_active(P_STOP) => {
                    self.run_step(next as u16)
                }
                _ => self.sequence = None,
            },
            Some(Sequence::Program { step }) => {
                self.stand(Goal::Pause, (self.field(step, STEP_WAIT) as f64 / 1000.0).max(SHORTEST_WAIT));
            }
        }
    }

    pub fn run_step(&mut self, step: u16) {
        let [kind, value, share, port] =
            [STEP_MODE, STEP_POSITION, STEP_SPEED, STEP_PORT].map(|field| self.field(step, field));
        if (2..=4).contains(&kind) && self.mode() != Mode::PositionPush {
            (self.sequence, self.error) = (None, Some(Reason::Mode));
            return;
        }
        (self.sequence, self.last_step) = (Some(Sequence::Program { step }), Some(step));
        match kind {
            0 => self.move_by(value, share),
            1 => self.move_to(value, share),
            2 => self.home(),
            3 => self.search_torque_limit(1.0, share),
            4 => self.search_torque_limit(-1.0, share),
            5 => self.search_signal(port, 1.0, share),
            6 => self.search_signal(port, -1.0, share),
            7 => self.origin = value as f64,
            9 => self.switch_output(port),
            10 if self.position() > value => self.switch_output(port),
            11 if self.position() < value => self.switch_output(port),
            _ => {}
        }
        if self.leg.is_none() {
            self.continue_sequence(false);
        }
    }

    /// The INRANGE signal.
    pub fn is_in_range(&self) -> bool {
        let Some(Sequence::Program { step }) = self.sequence else { return false };
        (self.field(step, STEP_RANGE_LOW)..=self.field(step, STEP_RANGE_HIGH)).contains(&self.position())
    }

    fn run_stroke(&mut self, stroke: f64) {
        self.sequence = Some(Sequence::Work { stroke });
        self.begin(Goal::Travel, Path::travel(stroke, WORK_SPEED, WORK_RAMP), WORK_RAMP);
    }

    fn switch_output(&mut self, port: i64) {
        if (0..16).contains(&port) {
            self.memory.set_port(OUTPUTS, port as u16 / 2, port % 2 == 0);
        }
    }

    fn field(&self, step: u16, field: u16) -> i64 {
        self.memory.get(field + step * STEP_STRIDE)
    }
}
