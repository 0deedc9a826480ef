//! Moves, runs and stops (10-1 to 10-3, 12-1-13).

use drivegate_core::{Done, Fault, Value, refuse};

use super::job::Job;
use super::registers::*;
use super::wiring::ControlMode;
use crate::{generic, script};

/// The two things that action 2 can hold steady.
#[derive(Clone, Copy)]
pub enum Control {
    Speed,
    Torque,
}

/// What the gateway last set the motor doing. The status shows both as "moving".
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Course {
    Running,
    Slowing,
}

/// What a run's registers are to hold.
struct Run {
    /// In the order in which to write them.
    writes: Vec<(u16, u16)>,
    /// Whether the motor already runs in this mode, and so follows each write.
    is_live: bool,
}

impl Job<'_> {
    /// Starts an action that takes a position or a distance.
    pub async fn act_on(&self, at: u16, counts: i32, action: Action) -> Done {
        let words = self.drive.device.layout.get().long_words(counts)?;
        self.prepare(at, &words).await?;
        self.act(action).await
    }

    pub async fn move_relative(&self, distance: i32) -> Done {
        let device = &self.drive.device;
        let limits = device.setup.limits;
        let status = self.status().await?;
        if limits.position.is_some() && status.is_moving() {
            return refuse(generic::MOVING);
        }
        // The manual does not say which of the two the distance counts from.
        for at in [COMMAND_POSITION, POSITION] {
            let position = device.layout.get().long([status.word(at), status.word(at + 1)])?;
            limits.check_relative(position.into(), distance.into())?;
        }
        self.act_on(DISTANCE, distance, Action::MoveRelative).await
    }

    pub async fn search_torque_limit(&self, direction: i32) -> Done {
        // The direction can be written while a search runs, and would turn it round.
        if self.read(STATE).await? == [MOVING] {
            return refuse("the motor is moving: stop it first");
        }
        self.prepare(TORQUE_SEARCH_DIRECTION, &[(direction < 0).into()]).await?;
        self.act(Action::SearchTorqueLimit).await
    }

    pub async fn search_signal(&self, signal: u16, direction: i32) -> Done {
        self.prepare(SEARCH_SIGNAL, &[signal]).await?;
        self.prepare(SIGNAL_SEARCH_DIRECTION, &[(direction < 0).into()]).await?;
        self.act(Action::SearchSignal).await
    }

    /// Starts a run at a signed speed or torque, or changes the one under way.
    pub async fn run(&self, control: Control, amount: f64) -> Done {
        let Run { writes, is_live } = self.plan_run(control, amount).await?;
        for (done, &(at, word)) in writes.iter().enumerate() {
            match is_live {
                false => self.prepare(at, &[word]).await?,
                true if done == 0 => self.write(at, &[word]).await?,
                true => self.write(at, &[word]).await.map_err(Fault::after_effect)?,
            }
        }
        match self.try_write(ACTION, &[Action::Run as u16]).await {
            Ok(Ok(())) => {
                self.drive.course.set(Some(Course::Running));
                Ok(self.accepted())
            }
            Ok(Err(refusal)) => match refusal.reason {
                Some((REFUSED_WHILE_MOVING, _)) if is_live => Ok(self.accepted()),
                None if is_live => Err(Fault::unconfirmed(refusal.into_fault(self.name))),
                _ => Err(refusal.into_fault(self.name)),
            },
            Err(fault) if is_live => Err(fault.after_effect()),
            Err(fault) => Err(fault),
        }
    }

    async fn plan_run(&self, control: Control, amount: f64) -> Result<Run, Fault> {
        let (set_point, source, share, wanted, other, other_name) = match control {
            Control::Speed => {
                (SPEED_SET_POINT, SPEED_SOURCE, RUN_SPEED, ControlMode::Speed, ControlMode::Torque, "torque")
            }
            Control::Torque => (
                TORQUE_SET_POINT,
                TORQUE_SOURCE,
                RUN_TORQUE,
                ControlMode::Torque,
                ControlMode::Speed,
                "speed",
            ),
        };
        let size = self.set_point_word(set_point, amount.abs())?;
        let wiring = self.wiring().await?;
        if self.settings(source).await? != [0] {
            return refuse(format!(
                "the drive takes its set point from multi-step selection: set {source:#06X} to 0, save, and \
                 cycle its power"
            ));
        }
        let [present] = self.read(set_point).await?;
        let status = self.status().await?;
        let inputs = status.word(INPUTS);
        let modes = wiring.modes(inputs);
        // The drive would accept the same action, and run on the other set point.
        if modes.contains(&other) {
            return refuse(format!(
                "wrong control mode: the drive is in {other_name} control; see 0x0502, 0x0503 and the \
                 CONT_MODE input"
            ));
        }
        if let Some(input) = wiring.active_input(VELO_DIR, inputs) {
            return refuse(format!(
                "the direction input {input} is active and overrides the sign: switch it off, or set \
                 {VELO_DIR:#06X} to 0"
            ));
        }
        self.drive.course.update(|course| course.filter(|_| status.is_moving()));
        // The drive refuses action 2 in the same words during a run, a stop and a positioning move.
        match self.drive.course.get() {
            Some(Course::Slowing) => {
                return refuse("the motor is still slowing down after a stop: call again once it is at rest");
            }
            None if status.is_moving() && modes[0] != modes[1] => {
                return refuse(format!(
                    "the motor is moving, perhaps in position control: stop it first, or set \
                     {CONT_MODE:#06X} to 0 so that 0x0503 alone chooses the mode"
                ));
            }
            _ => {}
        }
        let mut writes = vec![(set_point, size), (RUN_DIRECTION, (amount < 0.0).into()), (share, 100)];
        // A running motor follows each write, so it turns round at the smaller of the two set points.
        if size > present {
            writes.swap(0, 1);
        }
        Ok(Run { writes, is_live: status.is_moving() && modes.contains(&wanted) })
    }

    fn set_point_word(&self, at: u16, size: f64) -> Result<u16, Fault> {
        let device = &self.drive.device;
        let Some(id) = device.setup.profile.find(&format!("{at:#06X}")) else {
            return refuse(format!("the profile has no point {at:#06X}"));
        };
        let value = script::accept(device, id, &Value::Float(size))?;
        u16::try_from(device.point(id)?.encode(&value, 0)?)
            .map_err(|_| Fault::out_of_range(format!("{size} does not fit {at:#06X}")))
    }

    /// The stop itself goes first. A pseudo START that is still held could start the motor again.
    pub async fn stop(&self, action: Action) -> Done {
        let answer = self.try_write(ACTION, &[action as u16]).await;
        self.drive.course.set(Some(Course::Slowing));
        let mut answer = answer?;
        if self.release_start().await.map_err(Fault::after_effect)? {
            answer = self.try_write(ACTION, &[action as u16]).await.map_err(Fault::after_effect)?;
        }
        match answer {
            Ok(()) => Ok(self.accepted()),
            // The manual does not say whether a drive at rest, in alarm or switched off accepts a stop.
            Err(_) if self.read(STATE).await? != [MOVING] => Ok("the motor is at rest".into()),
            Err(refusal) => Err(refusal.into_stop_fault(self.name)),
        }
    }
}
