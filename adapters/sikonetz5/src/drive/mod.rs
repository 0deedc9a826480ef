//! The adapter for one actuator.

mod checks;
mod control;
mod errors;
mod exchange;
mod layout;
mod motion;
mod power;
mod settings;
mod watchdog;

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::fmt;
use std::time::Duration;

use drivegate_core::text::quote;
use drivegate_core::{
    Cause, Command, Done, Drive, Fault, Link, Match, Ping, PointId, Profile, Rate, Setup, Stop, Turn, Value,
    async_trait, number_argument, whole_argument,
};

use self::control::Control;
use self::layout::{Layout, Source};
use self::power::Acknowledge;
use self::settings::System;
use crate::address::*;
use crate::codec::{Access, FRAME_LEN, Frame};
use crate::gear::Gear;
use crate::words::{Word, status};

/// How long the drive has to answer a change of the control word in its status word.
const HANDSHAKE: Duration = Duration::from_millis(500);
/// How long a command waits for motion that is already ending.
const SETTLING: Duration = Duration::from_secs(1);
/// The speed costs an exchange of its own, so the scan reads it no more often than this.
const SPEED_INTERVAL: Duration = Duration::from_millis(100);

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    Positioning,
    Speed,
}

impl Mode {
    fn from_code(code: i32) -> Option<Self> {
        match code {
            0 => Some(Self::Positioning),
            1 => Some(Self::Speed),
            _ => None,
        }
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Speed { "speed" } else { "positioning" })
    }
}

/// What has been learnt since the drive was last silent.
#[derive(Default)]
struct Known {
    connected: bool,
    status: Word,
    /// The status word last published says that the shaft turns.
    shown_moving: bool,
    /// `None` while a write may have changed it.
    mode: Option<Mode>,
    gear: Option<Gear>,
    /// The setting of 0x02, unless it is off.
    bus_timeout: Option<Duration>,
    /// The latest speed, and when it was read.
    speed: Option<(i32, Duration)>,
    errors: Option<errors::Fingerprint>,
    /// Set once the memory has been read for the present error; its code, if the memory had one.
    alarm: Option<Option<i32>>,
}

pub struct Actuator {
    setup: Setup,
    layout: Layout,
    /// The addresses of the points of rate `fast`.
    scanned: Vec<u8>,
    control: Cell<Control>,
    /// Counts the changes of `control` that were made outside an exchange.
    revision: Cell<u32>,
    known: RefCell<Known>,
}

impl Actuator {
    pub fn new(setup: Setup) -> Self {
        let fast = setup.profile.points.iter().filter(|point| point.rate == Rate::Fast);
        let mut scanned: BTreeSet<u8> = (fast.filter_map(|point| Source::of(point).ok()))
            .filter_map(|source| if let Source::Address(address) = source { Some(address) } else { None })
            .collect();
        // The status word needs an exchange to come with.
        scanned.insert(POSITION);
        Self {
            layout: Layout::new(&setup.profile),
            scanned: scanned.into_iter().collect(),
            setup,
            control: Cell::default(),
            revision: Cell::default(),
            known: RefCell::default(),
        }
    }

    fn last_status(&self) -> Word {
        self.known.borrow().status
    }

    fn is_speed_due(&self, now: Duration) -> bool {
        let known = self.known.borrow();
        match (known.speed, known.status.any(status::MOVING)) {
            (None, _) => false,
            (Some((_, read_at)), true) => now >= read_at + SPEED_INTERVAL,
            // Once more when it has come to rest, so that the speed does not linger.
            (Some((speed, _)), false) => speed != 0,
        }
    }
}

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

    fn went_offline(&self) {
        self.hold(|_| Control::default());
        self.known.take();
    }

    fn watchdog(&self) -> Option<Duration> {
        self.known.borrow().bus_timeout
    }
}
