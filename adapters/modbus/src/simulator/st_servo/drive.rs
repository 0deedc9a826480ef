//! The drive's state, and how time and its inputs change it.

use super::address::*;
use super::memory::Memory;
use super::path::{Path, Ramp};

/// Pulses a second at 1 rpm, with 10000 pulses a revolution.
pub const RPM: f64 = 10_000.0 / 60.0;
pub const POWER_CYCLE_ALARM: u16 = 99;
/// Bounds the cost of a long pause: a program that loops loses the time beyond this many legs.
const MOST_LEGS: usize = 512;

/// Why a request was refused, as 0x1023 gives it.
#[derive(Clone, Copy)]
pub enum Reason {
    Moving = 1,
    Range = 2,
    Address = 3,
    Format = 4,
    Mode = 5,
    PowerCycle = 6,
    Uninitialized = 7,
    Servo = 8,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Position,
    PositionPush,
    /// With no load to push against, speed push control is the same.
    Speed,
    Torque,
}

impl Mode {
    pub fn is_position(self) -> bool {
        matches!(self, Self::Position | Self::PositionPush)
    }
}

/// What a leg is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    /// Nothing beyond its path.
    Travel,
    Pause,
    /// The first half of homing; the offset, towards + if `back_is_positive`, comes next.
    HomeSensor {
        back_is_positive: bool,
    },
    Home,
    TorqueLimit,
    /// Ends when the input with this bit, counted from 0, is in this state.
    Input {
        bit: u8,
        on: bool,
    },
    /// Follows the speed or torque set point.
    Run,
}

/// One stretch of motion.
#[derive(Clone, Copy)]
pub struct Leg {
    pub goal: Goal,
    began: f64,
    path: Path,
    /// The ramp that a stop takes.
    ramp: Ramp,
}

pub struct Drive {
    pub memory: Memory,
    /// The terminals IN1 to IN8.
    pub wired: u8,
    pub alarm: u16,
    pub error: Option<Reason>,
    pub initialized: bool,
    /// Whether a torque-limit search has left the motor against the stop.
    pub pressing: bool,
    pub last_step: Option<u16>,
    pub leg: Option<Leg>,
    pub sequence: Option<Sequence>,
    /// Where the motor rests, or where its leg began.
    pub origin: f64,
    /// How far the free shaft has been turned from the commanded position.
    pub deviation: i64,
    now: f64,
    // What `react` saw last, for it to find edges.
    was_started: bool,
    was_reset: bool,
    last_mode: Mode,
}

impl Drive {
    pub fn new(mut memory: Memory, wired: u8, now: f64) -> Self {
        memory.power_up();
        memory.set(SERVO, memory.get(SERVO_AT_POWER_UP));
        Self {
            memory,
            wired,
            alarm: 0,
            error: None,
            initialized: false,
            pressing: false,
            last_step: None,
            leg: None,
            sequence: None,
            origin: 0.0,
            deviation: 0,
            now,
            was_started: false,
            was_reset: false,
            last_mode: Mode::Position,
        }
    }

    pub fn power_cycle(&mut self, awake_at: f64) {
        *self = Self::new(std::mem::take(&mut self.memory), self.wired, awake_at);
    }

    /// IN1 to IN8: each is on if its terminal or its pseudo input is.
    pub fn inputs(&self) -> u8 {
        self.wired | self.memory.get(PSEUDO_INPUTS) as u8
    }

    /// Whether the input function that is assigned at this address is active.
    pub fn is_active(&self, assignment: u16) -> bool {
        let port = self.memory.get(assignment);
        (1..=8).contains(&port.abs()) && (self.inputs() >> (port.abs() - 1) & 1 == 1) == (port > 0)
    }

    pub fn is_servo_on(&self) -> bool {
        let input_agrees = self.memory.get(SERVO_ON) == 0
            || self.is_active(SERVO_ON) == (self.memory.get(SERVO_ON_LOGIC) == 0);
        input_agrees && self.memory.get(SERVO) == 0 && self.alarm != POWER_CYCLE_ALARM
    }

    pub fn is_ready(&self) -> bool {
        self.alarm == 0 && self.is_servo_on()
    }

    /// A program counts as moving through its waits too.
    pub fn is_moving(&self) -> bool {
        let working = matches!(self.sequence, Some(Sequence::Work { .. }));
        self.goal().is_some_and(|goal| !(working && goal == Goal::Pause))
    }

    /// Whether motion makes it refuse a request. `work` gives way, so that a demonstration can be driven.
    pub fn is_busy(&self) -> bool {
        self.is_moving() && !matches!(self.sequence, Some(Sequence::Work { .. }))
    }

    pub fn goal(&self) -> Option<Goal> {
        self.leg.as_ref().map(|leg| leg.goal)
    }

    pub fn mode(&self) -> Mode {
        let second = self.memory.get(MODE_SWITCH) == 1 || self.is_active(CONT_MODE);
        match (self.memory.get(CONTROL_MODES), second) {
            (0..=3, false) => Mode::Position,
            (2, true) => Mode::PositionPush,
            (1 | 4, true) => Mode::Torque,
            _ => Mode::Speed,
        }
    }

    /// The position and the speed.
    pub fn motion(&self) -> (f64, f64) {
        let (distance, speed) = self.leg.as_ref().map_or((0.0, 0.0), |leg| leg.path.at(self.now - leg.began));
        (self.origin + distance, speed)
    }

    /// The position as its 32-bit counter holds it.
    pub fn position(&self) -> i64 {
        i64::from(self.motion().0.round() as i64 as i32)
    }

    /// Replaces the present leg with one that begins here and now.
    pub fn begin(&mut self, goal: Goal, path: Path, ramp: Ramp) {
        self.origin = self.motion().0;
        self.leg = Some(Leg { goal, began: self.now, path, ramp });
        self.pressing &= goal == Goal::Pause;
    }

    pub fn stop_dead(&mut self) {
        self.origin = self.position() as f64;
        (self.leg, self.sequence) = (None, None);
    }

    pub fn clear_deviation(&mut self) {
        self.origin += std::mem::take(&mut self.deviation) as f64;
    }

    pub fn stop_on_ramp(&mut self) {
        self.sequence = None;
        match (self.leg, self.motion().1) {
            (Some(leg), speed) if speed != 0.0 => {
                self.begin(Goal::Travel, Path::stop(speed, leg.ramp), leg.ramp)
            }
            _ => self.stop_dead(),
        }
    }

    /// Lets time pass.
    pub fn advance(&mut self, now: f64) {
        let now = now.max(self.now);
        for _ in 0..MOST_LEGS {
            let Some(leg) = self.leg.filter(|leg| leg.began + leg.path.duration() <= now) else {
                self.now = now;
                return;
            };
            self.now = leg.began + leg.path.duration();
            self.origin = (self.origin + leg.path.at(f64::INFINITY).0).round();
            self.leg = None;
            self.arrive(leg.goal);
        }
        self.now = now;
        if let Some(leg) = &mut self.leg {
            leg.began = now;
        }
    }

    fn arrive(&mut self, goal: Goal) {
        match goal {
            Goal::HomeSensor { back_is_positive } => return self.leave_home_sensor(back_is_positive),
            Goal::Home => self.origin = self.memory.get(HOME_POSITION) as f64,
            Goal::TorqueLimit => self.pressing = true,
            _ => {}
        }
        self.continue_sequence(goal == Goal::Pause);
    }

    /// Acts on whatever has changed among the inputs, the set points and the alarm.
    pub fn react(&mut self) {
        let reset = self.is_active(ALARM_RST);
        if reset && !self.was_reset {
            // A terminal has no way to be told of a refusal.
            self.reset_alarm().ok();
        }
        self.was_reset = reset;

        let (ready, mode) = (self.is_ready(), self.mode());
        if !ready {
            self.stop_dead();
            self.pressing = false;
        } else if mode != self.last_mode && !(mode.is_position() && self.last_mode.is_position()) {
            self.stop_on_ramp();
        }
        self.last_mode = mode;

        if ready {
            // The position loop pulls the shaft back.
            self.deviation = 0;
        } else if self.memory.get(KEEP_DEVIATION) == 0 {
            self.clear_deviation();
        }

        // The manual does not say what a held START does when the servo comes on. This is the worse case.
        let started = ready && self.is_active(START);
        match (std::mem::replace(&mut self.was_started, started), started) {
            (false, true) => self.error = self.press_start().err(),
            (true, false) => self.release_start(),
            _ => {}
        }

        match self.goal() {
            Some(Goal::Run) => self.follow_set_point(),
            Some(Goal::Input { bit, on }) if self.input_is(bit, on) => self.stand(Goal::Travel, 0.0),
            _ => {}
        }
    }

    pub fn input_is(&self, bit: u8, on: bool) -> bool {
        (self.inputs() >> bit & 1 == 1) == on
    }

    /// Begins a leg that goes nowhere.
    pub fn stand(&mut self, goal: Goal, duration: f64) {
        self.begin(goal, Path::pause(duration), self.position_ramp());
    }

    fn press_start(&mut self) -> Result<(), Reason> {
        if !self.mode().is_position() {
            return self.start(Self::follow_set_point);
        }
        if self.memory.get(CONTROL_MODES) != 2 {
            return Err(Reason::Mode);
        }
        let step = (0..6).map(|bit| u16::from(self.is_active(PRGSEL0 + bit)) << bit).sum();
        self.start(|drive| drive.run_step(step))?;
        // The first step can itself be refused.
        self.error.map_or(Ok(()), Err)
    }

    fn release_start(&mut self) {
        let in_program = matches!(self.sequence, Some(Sequence::Program { .. }));
        if self.goal() == Some(Goal::Run) || (in_program && !self.is_active(P_STOP)) {
            self.stop_on_ramp();
        }
    }
}

/// Each alternates between a move and a pause.
#[derive(Clone, Copy)]
pub enum Sequence {
    Program { step: u16 },
    Work { stroke: f64 },
}
