//! The adapter for one actuator.

mod actuator;
mod checks;
mod commissioning;
mod control;
mod errors;
mod exchange;
mod layout;
mod listener;
mod motion;
mod outage;
mod pairing;
mod power;
mod settings;
mod watchdog;

use std::collections::BTreeSet;
use std::time::Duration;

use drivegate_core::listening::Listener;
use drivegate_core::text::quote;
use drivegate_core::{
    Advice, Cause, Command, Done, Drive, Fault, Finding, Link, Match, Ping, PointId, Profile, Rate, Stop,
    Symptom, Turn, Value, async_trait, number_argument, whole_argument,
};

use self::actuator::Acknowledge;
pub use self::actuator::Actuator;

use self::layout::Source;
use self::settings::System;
use crate::address::*;
use crate::codec::{Access, FRAME_LEN, Frame};

/// The commands that the adapter runs, besides the system commands.
const COMMANDS: [&str; 15] = [
    "enable",
    "disable",
    "move_absolute",
    "move_relative",
    "move_velocity",
    "jog",
    "inch",
    "pause",
    "resume",
    "stop",
    "quick_stop",
    "reset_fault",
    "lock",
    "unlock",
    "read_parameters",
];

/// Checks that the adapter can serve a profile.
pub fn check_profile(profile: &Profile) -> Result<(), String> {
    let is_known = |name: &str| COMMANDS.contains(&name) || System::NAMED.iter().any(|(own, _)| *own == name);
    profile.check_each(
        |point| Source::of(point).map(drop),
        |command| {
            let is_built_in = is_known(&command.name) && command.writes.is_empty();
            is_built_in
                .then_some(())
                .ok_or("SIKONETZ5 has only the built-in profile's commands, with no writes of their own")
        },
    )
}

#[async_trait(?Send)]
impl Drive for Actuator {
    async fn probe(&self, link: &dyn Link) -> Result<(), Fault> {
        self.greet(link).await
    }

    async fn ping(&self, turn: &mut dyn Turn, kind: Ping) -> Result<(), Fault> {
        self.ping_with(turn, kind).await
    }

    async fn connect(&self, link: &dyn Link) -> Result<(), Fault> {
        self.notice_restart(link).await?;
        for address in [MODE, GEAR_RATIO] {
            self.fetch(link, address).await?;
        }
        self.known.borrow_mut().connected = true;
        Ok(())
    }

    async fn scan(&self, link: &dyn Link) -> Result<(), Fault> {
        if self.known.borrow().mode.is_none() {
            self.ask(link, MODE, None).await?;
        }
        for &address in &self.scanned {
            self.ask(link, address, None).await?;
        }
        if self.is_speed_due(link.now()) {
            self.ask(link, SPEED, None).await?;
        }
        self.explain_fault(link).await
    }

    async fn read(&self, link: &dyn Link, points: &[PointId]) -> Result<(), Fault> {
        let points = points.iter().filter_map(|&id| self.setup.profile.points.get(id));
        let mut done = BTreeSet::new();
        for source in points.filter(|point| point.is_readable()).filter_map(|point| Source::of(point).ok()) {
            let address = match source {
                Source::Gateway => continue,
                Source::History(_) | Source::Address(ERROR_COUNT..=LAST_ERROR) => ERROR_COUNT,
                Source::Address(address) => address,
                Source::MaxSpeed => GEAR_RATIO,
                _ => POSITION,
            };
            match address {
                _ if !done.insert(address) => {}
                ERROR_COUNT => self.check_errors(link).await?,
                _ => self.ask(link, address, None).await.map(drop)?,
            }
        }
        self.explain_fault(link).await
    }

    async fn write(&self, link: &dyn Link, point: PointId, value: &Value) -> Done {
        match self.setup.profile.points.get(point).map(|point| (point, Source::of(point))) {
            Some((point, Ok(Source::Address(address)))) => {
                self.write_point(link, point, address, value).await
            }
            _ => Err(Fault::Invalid(Cause::NotWritable, "this point cannot be written".into())),
        }
    }

    async fn call(&self, link: &dyn Link, command: &Command, arguments: &[Value]) -> Done {
        let whole = || whole_argument(arguments, 0);
        match command.name.as_str() {
            "enable" => self.enable(link).await,
            "disable" => self.disable(link).await,
            "move_absolute" => self.move_absolute(link, whole()?).await,
            "move_relative" => self.move_relative(link, whole()?).await,
            "move_velocity" => self.move_velocity(link, number_argument(arguments, 0)?).await,
            "jog" => self.jog(link, whole()?).await,
            "inch" => self.inch(link).await,
            "pause" => self.pause(link).await,
            "resume" => self.resume(link).await,
            "reset_fault" => self.reset_fault(link, Acknowledge::ControlBit).await,
            "lock" => self.lock(link, true).await,
            "unlock" => self.lock(link, false).await,
            "read_parameters" => {
                self.read(link, &self.setup.profile.with_rate(|rate| rate == Rate::Parameters)).await?;
                Ok("read".into())
            }
            name => match System::NAMED.iter().find(|(own, _)| *own == name) {
                Some(&(_, system)) => self.system(link, system).await,
                None => {
                    Err(Fault::Invalid(Cause::UnknownName, format!("there is no command {}", quote(name))))
                }
            },
        }
    }

    async fn stop(&self, link: &dyn Link, how: Stop) -> Done {
        self.brake(link, how).await
    }

    /// Every frame carries the control word, and only a command may change it for the worse.
    fn is_safe(&self, _frame: &[u8]) -> Option<bool> {
        Some(false)
    }

    fn listener(&self) -> Option<Listener> {
        Some(listener::listener(&self.setup))
    }

    /// A request and a reply have one shape, and noise can pass the check byte. So it takes a pair.
    fn overhear(&self, bytes: &[u8]) -> Option<(usize, u8)> {
        let request = Frame::decode(bytes.get(..FRAME_LEN)?).ok()?;
        let is_answered =
            matches!(request.match_reply(bytes.get(FRAME_LEN..)?), Match::Reply(_) | Match::Refusal(_));
        (is_answered && (request.access != Access::Read || request.data == 0))
            .then_some((FRAME_LEN, request.node))
    }

    fn limits_speed_of(&self) -> &'static [&'static str] {
        &COMMANDS
    }

    fn advise(&self, symptom: Symptom<'_>) -> Option<Advice> {
        self.advice(symptom)
    }

    async fn verify(&self, link: &dyn Link) -> Result<Vec<Finding>, Fault> {
        self.findings(link).await
    }

    fn went_offline(&self) {
        self.begin_outage();
    }

    fn watchdog(&self) -> Option<Duration> {
        self.known.borrow().bus_timeout.or(self.outage.get().map(|outage| outage.watchdog))
    }
}
