//! An adapter wired straight to a simulated drive, with every message on record and open to tampering.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use drivegate_core::text::hex;
use drivegate_core::{
    Done, Drive, Effect, Fault, Limits, Link, Match, PointId, Profile, Reading, Request, Serial, Setup,
    Simulation, Simulator, Stop, Turn, Value, async_trait,
};
use drivegate_modbus::RTU;
use drivegate_modbus::codec::Mode;

/// What happens to requests whose function code and data begin with some bytes.
#[derive(Clone, Copy)]
pub enum Tamper {
    /// The drive acts, and its reply is lost.
    LoseReply,
    /// The drive hears the write, and echoes it even if it refuses it.
    Echo,
    /// The drive does not act, and this function code and data come back.
    Answer(&'static str),
}

pub struct Rig {
    pub profile: Arc<Profile>,
    drive: Box<dyn Drive>,
    simulator: RefCell<Box<dyn Simulator>>,
    now: Cell<Duration>,
    has_turn: Cell<bool>,
    log: RefCell<Vec<String>>,
    readings: RefCell<BTreeMap<PointId, Reading>>,
    pub tampers: RefCell<Vec<(&'static str, Tamper)>>,
    pub later: RefCell<Vec<PointId>>,
}

pub fn setup(profile: &str) -> Setup {
    let profile = Profile::parse(profile).unwrap();
    (RTU.check_profile)(&profile).unwrap();
    Setup::read_only(Arc::new(profile), 1, Serial { baud: 115_200, framing: "8N1".parse().unwrap() })
}

pub const SPEED_OR_TORQUE: &str = "0x0502 4";

/// A connected ST-Servo with these parameters.
pub fn st_servo(settings: &[&str]) -> Rig {
    limited_st_servo(Limits::default(), settings)
}

pub fn limited_st_servo(limits: Limits, settings: &[&str]) -> Rig {
    let setup = Setup { limits, ..setup(RTU.profiles[0]) };
    let rig = Rig::new(setup.clone(), setup.profile, false);
    settings.iter().for_each(|setting| rig.provoke(&format!("set {setting}")));
    rig.connect();
    rig
}

/// Nothing here ever waits.
fn finish<T>(job: impl Future<Output = T>) -> T {
    match std::pin::pin!(job).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending => panic!("the job waits for something other than its link"),
    }
}

#[track_caller]
pub fn assert_refused<T: Debug>(result: Result<T, Fault>, wanted: &str) {
    assert!(matches!(&result, Err(Fault::Refused(why)) if why.contains(wanted)), "{result:?}");
}

impl Rig {
    /// The drive is simulated from `actual`, which need not be the adapter's profile.
    pub fn new(setup: Setup, actual: Arc<Profile>, swap_words: bool) -> Self {
        let simulation = Simulation { profile: actual, address: 1, serial: setup.serial, swap_words };
        Self {
            profile: setup.profile.clone(),
            drive: (RTU.drive)(setup),
            simulator: RefCell::new((RTU.simulator)(&simulation)),
            now: Cell::default(),
            has_turn: Cell::default(),
            log: RefCell::default(),
            readings: RefCell::default(),
            tampers: RefCell::default(),
            later: RefCell::default(),
        }
    }

    /// Connects, and returns its warnings.
    pub fn connect(&self) -> Vec<String> {
        self.drive.went_offline();
        finish(self.drive.connect(&self)).unwrap();
        assert!(
            self.log.borrow().iter().all(|entry| entry.starts_with("03") || entry.starts_with("warning"))
        );
        self.log().into_iter().filter(|entry| entry.starts_with("warning")).collect()
    }

    pub fn scan(&self) -> Result<(), Fault> {
        finish(self.drive.scan(&self))
    }

    pub fn read(&self, points: &[PointId]) {
        finish(self.drive.read(&self, points)).unwrap();
    }

    pub fn write(&self, name: &str, value: Value) -> Done {
        finish(self.drive.write(&self, self.id(name), &value))
    }

    pub fn call(&self, name: &str, numbers: &[f64]) -> Done {
        let command = &self.profile.commands[self.profile.command(name).unwrap()];
        let arguments = command.arguments.iter().zip(numbers);
        let values: Vec<_> = arguments
            .map(|(argument, &n)| argument.data_type.accept("x", &Value::Float(n)).unwrap())
            .collect();
        finish(self.drive.call(&self, command, &values))
    }

    pub fn stop(&self, how: Stop) -> Done {
        finish(self.drive.stop(&self, how))
    }

    pub fn beats(&self) -> bool {
        self.drive.heartbeat().is_some()
    }

    pub fn beat(&self) {
        finish(self.drive.beat(&self)).unwrap();
    }

    pub fn provoke(&self, line: &str) {
        self.simulator.borrow_mut().provoke(&line.split(' ').collect::<Vec<_>>(), self.now.get()).unwrap();
    }

    pub fn tamper(&self, request: &'static str, tamper: Tamper) {
        self.tampers.borrow_mut().push((request, tamper));
    }

    pub fn wait(&self, seconds: f64) {
        self.now.set(self.now.get() + Duration::from_secs_f64(seconds));
    }

    pub fn id(&self, name: &str) -> PointId {
        self.profile.find(name).unwrap()
    }

    /// What was last published.
    pub fn reading(&self, name: &str) -> Reading {
        self.readings.borrow()[&self.id(name)].clone()
    }

    /// A fresh value, as a number.
    pub fn number(&self, name: &str) -> f64 {
        self.read(&[self.id(name)]);
        Link::latest(&self, self.id(name)).unwrap().as_f64().unwrap()
    }

    /// The requests and warnings since the last call.
    pub fn log(&self) -> Vec<String> {
        self.log.take()
    }

    /// The same, without the reads.
    pub fn writes(&self) -> Vec<String> {
        self.log().into_iter().filter(|entry| !matches!(&entry[..2], "01" | "02" | "03" | "04")).collect()
    }
}

struct Wire<'a>(&'a Rig);

impl Drop for Wire<'_> {
    fn drop(&mut self) {
        self.0.has_turn.set(false);
    }
}

#[async_trait(?Send)]
impl Turn for Wire<'_> {
    async fn exchange(&mut self, request: &Request<'_>) -> Result<Vec<u8>, Fault> {
        let rig = self.0;
        let message = hex(&request.frame[1..request.frame.len() - 2]);
        rig.log.borrow_mut().push(if request.secret { "secret".into() } else { message.clone() });
        rig.wait(0.005);
        let hear = || rig.simulator.borrow_mut().hear(request.frame, rig.now.get());
        let reply = match rig.tampers.borrow().iter().find(|(start, _)| message.starts_with(start)) {
            None => hear(),
            Some((_, Tamper::LoseReply)) => hear()[..1].to_vec(),
            Some((_, Tamper::Echo)) => {
                hear();
                request.frame.to_vec()
            }
            Some((_, Tamper::Answer(answer))) => {
                let bytes = answer.split(' ').map(|byte| u8::from_str_radix(byte, 16).unwrap());
                Mode::Rtu.wrap(&[1].into_iter().chain(bytes).collect::<Vec<_>>())
            }
        };
        match ((request.matcher)(&reply), request.effect) {
            (Match::Reply(_) | Match::Refusal(_), _) => Ok(reply),
            (_, Effect::Read) => Err(Fault::Silent("no reply".into())),
            (_, Effect::Write) => Err(Fault::Unconfirmed("no reply".into())),
        }
    }

    async fn send(&mut self, _frame: &[u8]) -> Result<(), Fault> {
        panic!("every Modbus request has a reply")
    }
}

#[async_trait(?Send)]
impl Link for &Rig {
    async fn turn(&self) -> Result<Box<dyn Turn + '_>, Fault> {
        assert!(!self.has_turn.replace(true), "a second turn while one is held would wait for ever");
        Ok(Box::new(Wire(self)))
    }

    fn for_cleanup(&self) -> Box<dyn Link + '_> {
        Box::new(*self)
    }

    fn publish(&self, readings: &[(PointId, Reading)]) {
        self.readings.borrow_mut().extend(readings.iter().cloned());
    }

    fn latest(&self, point: PointId) -> Option<Value> {
        match self.readings.borrow().get(&point)? {
            Reading::Value(value) => Some(value.clone()),
            _ => None,
        }
    }

    fn read_later(&self, points: &[PointId]) {
        self.later.borrow_mut().extend(points);
    }

    async fn remember(&self, _mark: &str) {
        panic!("no Modbus job leaves a mark")
    }

    fn forget(&self, _mark: &str) {}

    fn warn(&self, message: &str) {
        self.log.borrow_mut().push(format!("warning: {message}"));
    }

    fn now(&self) -> Duration {
        self.now.get()
    }

    async fn sleep(&self, duration: Duration) {
        self.wait(duration.as_secs_f64());
    }
}
