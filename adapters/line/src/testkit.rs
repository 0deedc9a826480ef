//! The real line, in virtual time, against simulated drives.
//!
//! ```text
//! testkit::run(async {
//!     let mut rig = Rig::new(&PROTOCOL);
//!     let drive = rig.drive(1).await;                 // simulated, all classes allowed, online and swept
//!     assert_eq!(drive.call("enable", &[]).await.verdict, Verdict::Ok);
//!     rig.bus().mishaps.push_back(Mishap::LostReply); // or `sabotage`, to pick the request
//!     drive.until("status/enabled", Value::Bool(true)).await;
//! });
//! ```
#![expect(clippy::unwrap_used, clippy::panic, reason = "a test's helpers fail by panicking")]

use std::cell::{Cell, RefCell, RefMut};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use drivegate_core::{
    Class, Outcome, PointId, Profile, Protocol, Quality, Reading, Serial, Setup, Simulation, Value,
};
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::oneshot;
use tokio::task::{JoinHandle, LocalSet, spawn_local};
use tokio::time::{Instant, sleep, sleep_until};

pub use crate::sim::{Bus, Heard, Mishap};
use crate::{
    DeviceConfig, DeviceHandle, DeviceObserver, ExchangeResult, FrameKind, Line, LineConfig, LineObserver,
    Opener, Order, Port, PortName,
};

/// Runs a test on a paused clock: sleeps cost no real time.
pub fn run<T>(test: impl Future<Output = T>) -> T {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    LocalSet::new().block_on(&runtime, test)
}

/// Lets virtual time pass.
pub async fn wait(milliseconds: u64) {
    sleep(Duration::from_millis(milliseconds)).await;
}

/// Waits for a condition, for at most two virtual minutes.
pub async fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !condition() {
        assert!(Instant::now() < deadline, "never happened: {what}");
        wait(2).await;
    }
}

#[derive(Clone)]
struct Cable {
    bus: Rc<RefCell<Bus>>,
    plugged: Rc<Cell<bool>>,
    opened: Rc<Cell<u32>>,
    start: Instant,
}

#[async_trait(?Send)]
impl Opener for Cable {
    async fn open(&self) -> Result<Box<dyn Port>, String> {
        self.opened.set(self.opened.get() + 1);
        if !self.plugged.get() {
            return Err("the adapter is unplugged".into());
        }
        let (near, far) = tokio::io::duplex(1 << 16);
        spawn_local(self.clone().carry(far));
        Ok(Box::new(near))
    }
}

impl Cable {
    async fn carry(self, mut far: DuplexStream) {
        let mut buffer = [0; 1024];
        while self.plugged.get() {
            let look_again = self.start.elapsed() + Duration::from_millis(20);
            let due = self.bus.borrow().next_due().map_or(look_again, |due| due.min(look_again));
            tokio::select! {
                biased;
                read = far.read(&mut buffer) => match read {
                    Ok(count @ 1..) => self.bus.borrow_mut().hear(&buffer[..count], self.start.elapsed()),
                    _ => return,
                },
                () = sleep_until(self.start + due) => {
                    let bytes = self.bus.borrow_mut().take_due(self.start.elapsed());
                    let _ = far.write_all(&bytes).await;
                }
            }
        }
    }
}

/// Follows nothing.
pub struct Unobserved;

impl LineObserver for Unobserved {
    fn port(&self, _: Result<(), &str>) {}
    fn busy(&self, _: Duration) {}
}

/// A line and its simulated drives. Change the public fields before the first device is attached.
pub struct Rig {
    /// The line's settings.
    pub config: LineConfig,
    /// The profile of the drives and devices that are added next.
    pub profile: Arc<Profile>,
    /// The word order of the drives that are added next.
    pub swap_words: bool,
    cable: Cable,
    line: Option<(Line, JoinHandle<()>)>,
}

impl Rig {
    /// A line at the protocol's highest baud rate, for its first profile.
    pub fn new(protocol: &'static Protocol) -> Self {
        let baud = protocol.bauds.iter().copied().max().unwrap();
        Self::at(protocol, Serial { baud, framing: protocol.framings[0] })
    }

    /// A line at a given speed.
    pub fn at(protocol: &'static Protocol, serial: Serial) -> Self {
        let mut bus = Bus::new(serial);
        bus.heard = Some(Vec::new());
        let (bus, plugged) = (Rc::new(RefCell::new(bus)), Rc::new(Cell::new(true)));
        Self {
            config: LineConfig::new("test", PortName::Serial("simulated".into()), protocol, serial),
            profile: Arc::new(Profile::parse(protocol.profiles[0]).unwrap()),
            swap_words: false,
            cable: Cable { bus, plugged, opened: Rc::default(), start: Instant::now() },
            line: None,
        }
    }

    /// The wire: its faults, what it has heard, and `add` for a scripted drive. Do not hold it across an `await`.
    pub fn bus(&self) -> RefMut<'_, Bus> {
        self.cable.bus.borrow_mut()
    }

    /// The simulation's clock.
    pub fn now(&self) -> Duration {
        self.cable.start.elapsed()
    }

    /// What the master has sent since the last call.
    pub fn take_heard(&self) -> Vec<Heard> {
        self.bus().heard.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Carries out a line of [`crate::sim::HELP`], such as `1 alarm 3`, `2 dead` or `unplug`.
    pub fn obey(&self, line: &str) {
        match line {
            "plug" | "unplug" => self.cable.plugged.set(line == "plug"),
            _ => self.bus().obey(&line.split_whitespace().collect::<Vec<_>>(), self.now()).unwrap(),
        }
    }

    /// How often the line has tried to open its port.
    pub fn times_opened(&self) -> u32 {
        self.cable.opened.get()
    }

    /// Puts a simulated drive on the wire.
    pub fn simulate(&self, address: u8) {
        let (profile, serial) = (self.profile.clone(), self.config.serial);
        let simulation = Simulation { profile, address, serial, swap_words: self.swap_words };
        self.bus().add(address, (self.config.protocol.simulator)(&simulation));
    }

    /// A device's settings, with every class allowed.
    pub fn device(&self, address: u8) -> DeviceConfig {
        let setup = Setup::read_only(self.profile.clone(), address, self.config.serial);
        DeviceConfig::new(&format!("drive{address}"), Setup { allow: Class::ALL.into(), ..setup })
    }

    /// Starts to poll a device.
    pub fn attach(&mut self, config: DeviceConfig) -> TestDevice {
        let (line, _) = self.line.get_or_insert_with(|| {
            let (line, task) = Line::on_port(self.config.clone(), self.cable.clone(), Arc::new(Unobserved));
            (line, spawn_local(task))
        });
        TestDevice::attach(line, config)
    }

    /// A simulated drive and its device, online and with its first sweep done.
    pub async fn drive(&mut self, address: u8) -> TestDevice {
        self.simulate(address);
        let device = self.attach(self.device(address));
        device.swept().await;
        device
    }

    /// Ends the line as `kill -9` would. The drives live on, and the next `attach` starts a new line.
    pub async fn crash(&mut self) {
        if let Some((_, task)) = self.line.take() {
            task.abort();
            let _ = task.await;
        }
    }
}

type Auditor = Box<dyn FnMut(PointId, &Value) + Send>;
type Tracer = Box<dyn FnMut(FrameKind, &[u8]) + Send>;

/// What a device's observer has been told.
#[derive(Default)]
pub struct Seen {
    /// Whether it is online.
    pub online: bool,
    /// Why it last went offline.
    pub offline_reason: String,
    /// The count of exchanges, in the order of [`ExchangeResult::ALL`].
    pub exchanges: [u64; 4],
    /// The count of late scans.
    pub overruns: u64,
    /// Each good value and its time, for the points in `recorded`.
    pub log: Vec<(Instant, PointId, Value)>,
    /// The points to keep in `log`.
    pub recorded: Vec<PointId>,
    /// Is shown every good value.
    pub auditor: Option<Auditor>,
    /// Is shown every frame that is not secret.
    pub tracer: Option<Tracer>,
    /// The frames that were kept out of the trace.
    pub secret_frames: u64,
    /// The bytes of the other frames, if they are kept.
    pub trace: Option<Vec<Vec<u8>>>,
    points: Vec<(Quality, Option<Value>)>,
}

struct Recorder(Mutex<Seen>);

impl DeviceObserver for Recorder {
    fn readings(&self, readings: &[(PointId, Reading)], _: SystemTime) {
        let mut seen = self.0.lock();
        for (point, reading) in readings {
            match reading {
                Reading::Value(value) => {
                    seen.points[*point] = (Quality::Good, Some(value.clone()));
                    if seen.recorded.contains(point) {
                        seen.log.push((Instant::now(), *point, value.clone()));
                    }
                    if let Some(auditor) = &mut seen.auditor {
                        auditor(*point, value);
                    }
                }
                Reading::Unsupported => seen.points[*point] = (Quality::Unsupported, None),
                Reading::Bad => seen.points[*point].0 = Quality::Bad,
            }
        }
    }

    fn latest(&self, point: PointId) -> Option<Value> {
        self.0.lock().points.get(point).filter(|(quality, _)| *quality == Quality::Good)?.1.clone()
    }

    fn presence(&self, state: Result<(), &str>) {
        let mut seen = self.0.lock();
        seen.online = state.is_ok();
        if let Err(why) = state {
            seen.offline_reason = why.into();
            seen.points.iter_mut().for_each(|(quality, _)| *quality = Quality::Bad);
        }
    }

    fn exchanged(&self, result: ExchangeResult, _: Duration) {
        self.0.lock().exchanges[result as usize] += 1;
    }

    fn overrun(&self) {
        self.0.lock().overruns += 1;
    }

    fn frame(&self, kind: FrameKind, bytes: Option<&[u8]>) {
        let mut seen = self.0.lock();
        seen.secret_frames += u64::from(bytes.is_none());
        if let Some(trace) = &mut seen.trace {
            trace.extend(bytes.map(Vec::from));
        }
        if let Some((tracer, bytes)) = seen.tracer.as_mut().zip(bytes) {
            tracer(kind, bytes);
        }
    }
}

/// A polled device. Points are named by path or ref. Unlike the hub, it checks no right and no range.
pub struct TestDevice {
    /// For `close`, `refresh` and `watch`.
    pub handle: DeviceHandle,
    profile: Arc<Profile>,
    seen: Arc<Recorder>,
}

impl TestDevice {
    /// Starts to poll a device on any line.
    pub fn attach(line: &Line, config: DeviceConfig) -> Self {
        let profile = config.setup.profile.clone();
        let points = vec![(Quality::Waiting, None); profile.points.len()];
        let seen = Arc::new(Recorder(Mutex::new(Seen { points, ..Seen::default() })));
        Self { handle: line.attach(config, seen.clone()), profile, seen }
    }

    /// What its observer has been told. Do not hold it across an `await`.
    pub fn seen(&self) -> parking_lot::MutexGuard<'_, Seen> {
        self.seen.0.lock()
    }

    /// The point with this path or ref.
    pub fn point(&self, name: &str) -> PointId {
        self.profile.find(name).unwrap_or_else(|| panic!("no point {name}"))
    }

    /// The point's value, if it is good.
    pub fn value(&self, name: &str) -> Option<Value> {
        self.seen.latest(self.point(name))
    }

    /// The point's quality.
    pub fn quality(&self, name: &str) -> Quality {
        self.seen().points[self.point(name)].0
    }

    /// Waits until the point is good and has this value.
    pub async fn until(&self, name: &str, value: Value) {
        eventually(&format!("{name} = {value}"), || self.value(name).as_ref() == Some(&value)).await;
    }

    /// Waits until it is online, or offline.
    pub async fn until_online(&self, online: bool) {
        eventually(if online { "online" } else { "offline" }, || self.seen().online == online).await;
    }

    /// Waits until it is online and each point that is read at connect has been.
    pub async fn swept(&self) {
        self.until_online(true).await;
        let points = self.profile.with_rate(|rate| rate.is_polled() || rate == drivegate_core::Rate::Once);
        let is_read = |quality| matches!(quality, Quality::Good | Quality::Unsupported);
        eventually("the first sweep", || {
            let seen = self.seen();
            points.iter().all(|&point| is_read(seen.points[point].0))
        })
        .await;
    }

    /// Submits a write at once; the future gives its result.
    pub fn write(&self, name: &str, value: Value) -> impl Future<Output = Outcome> + use<> {
        self.submit(Order::Write(self.point(name), value))
    }

    /// Submits a call at once; the future gives its result.
    pub fn call(&self, name: &str, arguments: &[Value]) -> impl Future<Output = Outcome> + use<> {
        let command = self.profile.command(name).unwrap_or_else(|| panic!("no command {name}"));
        self.submit(Order::Call(command, arguments.to_vec()))
    }

    fn submit(&self, order: Order) -> impl Future<Output = Outcome> + use<> {
        let (reply, outcome) = oneshot::channel();
        self.handle.submit(order, None, Box::new(move |outcome| drop(reply.send(outcome))));
        async { outcome.await.unwrap() }
    }
}
