//! The steps that the commands are made of.

use drivegate_core::{Block, Done, Fault, Link, Turn, Value, after_save, retry};

use super::registers::*;
use super::servo::StServo;
use crate::codec::{Exception, Query, Table};
use crate::device::{Refusal, SLOW_REPLY, is_blank};

const STATUS_WORDS: usize = (SERVO_STATE - STATE + 1) as usize;

/// One command under way.
pub struct Job<'a> {
    pub drive: &'a StServo,
    pub link: &'a dyn Link,
    /// What messages call it.
    pub name: &'a str,
}

/// The status registers at one moment (12-1-12).
pub struct Status([u16; STATUS_WORDS]);

impl Status {
    pub fn word(&self, at: u16) -> u16 {
        self.0.get(usize::from(at.wrapping_sub(STATE))).copied().unwrap_or_default()
    }

    pub fn is_moving(&self) -> bool {
        self.word(STATE) == MOVING
    }

    pub fn is_enabled(&self) -> bool {
        self.word(SERVO_STATE) == SERVO_ON
    }
}

impl Job<'_> {
    pub async fn read_once<const N: usize>(&self, at: u16) -> Result<Result<[u16; N], Exception>, Fault> {
        let query = Query::Read(Table::Holding, at, N as u16);
        let answer = self.drive.device.ask(&mut *self.link.turn().await?, query, false).await?;
        Ok(answer.map(|words| std::array::from_fn(|index| words.get(index).copied().unwrap_or_default())))
    }

    /// For what the adapter can do without: `None` if the drive refuses or ignores it.
    pub async fn read_if_given<const N: usize>(&self, at: u16) -> Result<Option<[u16; N]>, Fault> {
        let block = (Table::Holding, Block { start: at.into(), words: N as u32 });
        let words = self.drive.device.fetch(self.link, block, 3, true).await?;
        Ok(words.ok().and_then(|words| words.try_into().ok()))
    }

    pub async fn read<const N: usize>(&self, at: u16) -> Result<[u16; N], Fault> {
        retry(async || self.read_once(at).await).await?.map_err(|exception| {
            Fault::Refused(format!("{} needs {at:#06X}, which the drive refused: {exception}", self.name))
        })
    }

    pub async fn status(&self) -> Result<Status, Fault> {
        let mut words = self.read(STATE).await?;
        // Zeros would say that the servo is on, with no alarm.
        if is_blank(&words) {
            self.drive.device.require_started(self.link).await?;
            words = self.read(STATE).await?;
        }
        Ok(Status(words))
    }

    /// Writes once, and hands back a refusal for the caller to judge.
    pub async fn try_write(&self, at: u16, words: &[u16]) -> Result<Result<(), Refusal>, Fault> {
        let device = &self.drive.device;
        let query = device.write_query(Table::Holding, at, words);
        let is = |actions: &[Action]| at == ACTION && actions.iter().any(|&action| words == [action as u16]);
        let mut turn = self.link.turn().await?;
        let is_slow = at == SAVE || is(&[Action::ResetAlarm, Action::Initialize]);
        if is_slow {
            turn.allow_slow_reply(SLOW_REPLY);
        }
        let mut result = device.send(&mut *turn, query, false).await;
        if is_slow {
            // It may as well answer at once, and be silent afterwards.
            self.link.expect_save();
        }
        if is(&[Action::Run]) && matches!(result, Ok(Ok(())) | Err(Fault::Unconfirmed(_))) {
            self.drive.may_run.set(true);
        }
        // A stop sends all its frames before it reads anything.
        if at == ACTION && !is(&[Action::Stop, Action::QuickStop]) && matches!(result, Ok(Ok(()))) {
            result = self.check_action(turn).await;
        }
        if at != ACTION && matches!(result, Ok(Ok(())) | Err(Fault::Unconfirmed(_))) {
            device.words.borrow_mut().note_written(Table::Holding, at.into(), words, false, self.link.now());
        }
        self.refresh(at, words.len() as u32);
        self.refresh_ports(at);
        result
    }

    /// The echo of an action may not mean that it began: 0x1023 tells, until the next write (12-1-12).
    /// It is read in the write's own `turn`, because a refused read sets it too.
    pub async fn check_action(&self, mut turn: Box<dyn Turn + '_>) -> Result<Result<(), Refusal>, Fault> {
        let device = &self.drive.device;
        let mut reason = device.reason(&mut *turn).await;
        drop(turn);
        if reason.as_ref().is_err_and(Fault::is_loss) {
            let again = async || device.reason(&mut *self.link.turn().await?).await;
            reason = match after_save(self.link, again).await {
                Ok(Some((code, why))) if REASONS_OF_READS.contains(&code) => {
                    Err(Fault::Refused(format!("{why} may be about a read that came in between")))
                }
                other => other,
            };
        }
        Ok(reason.map_err(Fault::unconfirmed)?.map_or(Ok(()), |reason| Err(Refusal::after_echo(reason))))
    }

    pub async fn write(&self, at: u16, words: &[u16]) -> Result<(), Fault> {
        self.try_write(at, words).await?.map_err(|refusal| refusal.into_fault(self.name))
    }

    /// A write that starts nothing by itself.
    pub async fn prepare(&self, at: u16, words: &[u16]) -> Result<(), Fault> {
        self.write(at, words).await.map_err(Fault::before_effect)
    }

    /// Starts an action. It is sent once, whatever becomes of the reply.
    pub async fn act(&self, action: Action) -> Done {
        self.write(ACTION, &[action as u16]).await?;
        Ok(self.accepted())
    }

    pub fn accepted(&self) -> String {
        format!("{} accepted", self.name)
    }

    pub fn refresh_ports(&self, at: u16) {
        if let Some([ports]) = port_group(at.into()) {
            self.refresh(ports.start as u16, ports.words);
        }
    }

    fn refresh(&self, at: u16, words: u32) {
        if at != ACTION {
            let span = Block { start: at.into(), words };
            self.link.read_later(&self.drive.device.points_at(Table::Holding, span));
        }
    }

    /// An alarm's code and name.
    pub fn alarm(&self, code: u16) -> String {
        let point = self.drive.device.setup.profile.point("alarms/code");
        match point.and_then(|point| point.name_of(&Value::Int(code.into()))) {
            Some(name) => format!("alarm {code} ({name})"),
            None => format!("alarm {code}"),
        }
    }
}
