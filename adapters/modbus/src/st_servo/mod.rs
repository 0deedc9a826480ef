//! The ST-Servo NTL: what its profile cannot say. Section numbers are the manual's.

mod commissioning;
mod detect;
mod job;
mod motion;
mod power;
mod program;
mod registers;
mod run;
mod servo;
mod speed;
mod wiring;

use std::time::Duration;

use drivegate_core::listening::Listener;
use drivegate_core::text::from_words;
use drivegate_core::{
    Advice, Command, Done, Drive, Fault, Finding, Flag, Link, Ping, PointId, Profile, RUN_SIGNAL, Reading,
    Setup, Stop, Symptom, Turn, Value, async_trait, number_argument, refuse, whole_argument,
};

use self::detect::FAMILY;
use self::job::Job;
use self::registers::*;
use self::run::Control;
pub use self::servo::StServo;
use crate::codec::{Carrier, Table};
use crate::device::{Device, Quirks};
use crate::layout::Layout;
use crate::script;

pub const BEHAVIOUR: &str = "st-servo";

/// The commands that need no `writes` in the profile.
pub const COMMANDS: [&str; 20] = [
    "enable",
    "disable",
    "move_absolute",
    "move_relative",
    "move_velocity",
    "jog",
    "home",
    "stop",
    "quick_stop",
    "reset_fault",
    "save_parameters",
    "move_torque",
    "search_torque_limit",
    "search_signal",
    "set_position",
    "clear_deviation",
    "initialize",
    "start_program",
    "stop_program",
    "restore_factory_parameters",
];

const UNDETECTED: Layout = Layout { order: None, swap_text: false };

pub fn serves(profile: &Profile) -> bool {
    profile.behaviour.as_deref() == Some(BEHAVIOUR)
}

impl StServo {
    pub fn new(carrier: Carrier, setup: Setup) -> Self {
        let quirks = Quirks {
            reason: setup.profile.find("0x1023"),
            version: setup.profile.find("0x10F0"),
            holds_controls: true,
            witness: Some("0x080B"),
            side_effects: Some(side_effects),
        };
        let device = Device::new(carrier, setup, UNDETECTED, quirks);
        let (in_effect, saved, phase, held_start, may_run, detect_at) = Default::default();
        Self { device, in_effect, saved, phase, held_start, may_run, detect_at }
    }

    fn job<'a>(&'a self, link: &'a dyn Link, name: &'a str) -> Job<'a> {
        Job { drive: self, link, name }
    }
}

#[async_trait(?Send)]
impl Drive for StServo {
    async fn probe(&self, link: &dyn Link) -> Result<(), Fault> {
        self.device.probe(link).await
    }

    async fn ping(&self, turn: &mut dyn Turn, kind: Ping) -> Result<(), Fault> {
        self.device.ping(turn, kind).await
    }

    async fn recognise(&self, link: &dyn Link) -> Result<bool, Fault> {
        let model = self.job(link, "scan").read_once::<4>(DRIVE_MODEL).await?.unwrap_or_default();
        Ok([model, model.map(u16::swap_bytes)].iter().any(|words| from_words(words) == FAMILY))
    }

    async fn connect(&self, link: &dyn Link) -> Result<(), Fault> {
        self.job(link, "connect").connect().await
    }

    async fn scan(&self, link: &dyn Link) -> Result<(), Fault> {
        self.job(link, "scan").detect_again().await?;
        self.device.scan(link).await?;
        if self.phase.get().is_some() {
            let moving = self.device.setup.profile.by_path("status/moving").and_then(|id| link.latest(id));
            self.phase.update(|phase| phase.filter(|_| moving == Some(Value::Bool(true))));
        }
        Ok(())
    }

    async fn read(&self, link: &dyn Link, points: &[PointId]) -> Result<(), Fault> {
        self.device.read(link, points).await?;
        // It goes last, so that it is as fresh as can be when a restore is planned.
        if let Some(id) = self.device.setup.profile.by_path(RUN_SIGNAL).filter(|id| points.contains(id)) {
            let signal = self.job(link, RUN_SIGNAL).has_run_signal().await?;
            link.publish(&[(id, signal.map_or(Reading::Unsupported, |on| Reading::Value(Value::Bool(on))))]);
        }
        Ok(())
    }

    async fn write(&self, link: &dyn Link, id: PointId, value: &Value) -> Done {
        let point = self.device.point(id)?;
        let job = self.job(link, &point.path);
        let at = point.at.and_then(|at| u16::try_from(at).ok()).unwrap_or_default();
        if at == SAVE {
            return job.save(value.as_i64() == Some(1)).await;
        }
        if let Some(action) =
            value.as_i64().and_then(|action| u16::try_from(action).ok()).filter(|_| at == ACTION)
        {
            job.act_raw(action).await?;
            return Ok(format!("wrote {}, and 0x1023 shows no error", point.path));
        }
        if at == RUN_DIRECTION && value.as_i64() != Some(0) {
            job.check_reversal().await?;
        }
        if wiring::SETTINGS.iter().any(|range| range.contains(&at)) {
            let before = if point.words == 2 {
                job.read::<2>(at).await?.to_vec()
            } else {
                job.read::<1>(at).await?.to_vec()
            };
            for (at, word) in (at..).zip(before) {
                self.in_effect.borrow_mut().entry(at).or_insert(word);
            }
            self.saved.set(false);
        }
        let result = self.device.write(link, id, value).await;
        job.refresh_ports(at);
        match result? {
            message if point.has(Flag::PowerCycle) => {
                Ok(format!("{message}; it takes effect after save_parameters and a power cycle"))
            }
            message => Ok(message),
        }
    }

    async fn call(&self, link: &dyn Link, command: &Command, arguments: &[Value]) -> Done {
        let job = self.job(link, &command.name);
        let whole = |index| whole_argument::<i32>(arguments, index);
        let amount = || number_argument(arguments, 0);
        match command.name.as_str() {
            "enable" => job.enable().await,
            "disable" => job.disable().await,
            "reset_fault" => job.reset_fault().await,
            "save_parameters" => job.save(false).await,
            "restore_factory_parameters" => job.save(true).await,
            "move_absolute" => job.move_by_share(TARGET, whole(0)?, Action::MoveAbsolute).await,
            "move_relative" => job.move_relative(whole(0)?).await,
            "set_position" => job.act_on(PRESET, whole(0)?, Action::SetPosition).await,
            "move_velocity" => job.run(Control::Speed, amount()?).await,
            "move_torque" => job.run(Control::Torque, amount()?).await,
            "jog" => job.jog(whole(0)?).await,
            "home" => job.home().await,
            "clear_deviation" => job.act(Action::ClearDeviation).await,
            "initialize" => job.act(Action::Initialize).await,
            "search_torque_limit" => job.search_torque_limit(whole(0)?).await,
            "search_signal" => job.search_signal(whole_argument(arguments, 0)?, whole(1)?).await,
            "start_program" => job.start_program(whole(0)?).await,
            "stop_program" => job.stop_program().await,
            _ if command.writes.is_empty() => refuse("the profile gives it no writes"),
            _ => script::run(&self.device, link, command, arguments).await,
        }
    }

    async fn stop(&self, link: &dyn Link, how: Stop) -> Done {
        match how {
            Stop::Quick => self.job(link, "quick_stop").stop(Action::QuickStop).await,
            Stop::Ramp | Stop::Jog => self.job(link, "stop").stop(Action::Stop).await,
        }
    }

    fn stop_broadcast(&self, how: Stop) -> Vec<Vec<u8>> {
        let action = if how == Stop::Quick { Action::QuickStop } else { Action::Stop };
        Vec::from_iter(self.device.broadcast_frame(Table::Holding, ACTION, &[action as u16]))
    }

    fn stop_notes(&self) -> String {
        self.held_start.get().map_or("start=none".into(), |at| format!("start={at:04X}"))
    }

    fn recall_stop_notes(&self, notes: &str) {
        let at = notes.strip_prefix("start=").and_then(|at| u16::from_str_radix(at, 16).ok());
        self.held_start.set(at.filter(|at| PSEUDO_PORTS.contains(at)));
    }

    fn is_safe(&self, frame: &[u8]) -> Option<bool> {
        let released = self.held_start.get().map(|at| (at, 0));
        let mut safe = [(SERVO, SERVO_OFF)].into_iter().chain(released);
        Some(safe.any(|(at, word)| self.device.write_frame(Table::Holding, at, &[word]) == frame))
    }

    fn listener(&self) -> Option<Listener> {
        crate::listener::listener(&self.device, Some(detect::orders_in))
    }

    fn overhear(&self, bytes: &[u8]) -> Option<(usize, u8)> {
        crate::framer::overhear(self.device.carrier, bytes)
    }

    fn listens_for_neighbour(&self) -> Duration {
        self.device.listens_for_neighbour()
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
        self.device.went_offline();
        self.device.layout.set(UNDETECTED);
        // Without a save, the drive runs on the old values whether it lost its cable or its power.
        if self.saved.take() {
            self.in_effect.take();
        }
    }
}
