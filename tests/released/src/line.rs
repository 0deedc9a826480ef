//! The public items of `drivegate-line`.

use drivegate_core::{
    Link, Outcome, PointId, Profile, Protocol, Quality, Reading, Serial, Setup, Simulator, Value, Verdict,
    async_trait,
};
use drivegate_line::sim::{Bus, Endpoint, Heard, Mishap, SimulatedLine};
use drivegate_line::testkit::{Rig, Seen, TestDevice, Unobserved};
use drivegate_line::{
    DeviceConfig, DeviceHandle, DeviceObserver, ExchangeResult, FrameKind, Line, LineConfig, LineObserver,
    Opener, Order, Port, PortName, Reply, Survey,
};
use parking_lot::MutexGuard;
use std::cell::RefMut;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::{Debug, Display};
use std::marker::PhantomData;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::Instant;

use crate::send;

all_fields! {
    DeviceConfig => name: String, setup: Setup, poll: Duration, poll_moving: Duration,
        poll_parameters: Duration, marks: Option<PathBuf>
}
implements! { DeviceConfig: Clone + PartialEq + Send + Sync + Debug }
const _: fn(&str, Setup) -> DeviceConfig = DeviceConfig::new;

implements! { DeviceHandle: Send + Sync }
const _: fn(&DeviceHandle, Order, Option<Duration>, Reply) = DeviceHandle::submit;
fn device_handle_refresh(a: &DeviceHandle, b: Vec<PointId>) -> impl Future<Output = bool> + Send + use<> {
    DeviceHandle::refresh(a, b)
}
const _: fn(&DeviceHandle, &BTreeMap<PointId, Duration>) = DeviceHandle::watch;
async fn device_handle_close(a: &DeviceHandle) {
    send(DeviceHandle::close(a)).await
}

struct OwnDeviceObserver;
impl DeviceObserver for OwnDeviceObserver {
    fn readings(&self, _: &[(PointId, Reading)], _: SystemTime) {
        loop {}
    }
    fn latest(&self, _: PointId) -> Option<Value> {
        loop {}
    }
    fn presence(&self, _: Result<(), &str>) {
        loop {}
    }
    fn exchanged(&self, _: ExchangeResult, _: Duration) {
        loop {}
    }
    fn overrun(&self) {
        loop {}
    }
    fn frame(&self, _: FrameKind, _: Option<&[u8]>) {
        loop {}
    }
}
implements! { dyn DeviceObserver: DeviceObserver + Send + Sync }

variants! { ExchangeResult => Ok, Timeout, Corrupt, Refused }
implements! { ExchangeResult: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }
constant! { ExchangeResult::ALL => [ExchangeResult; 4] }
const _: fn(ExchangeResult) -> &'static str = ExchangeResult::as_str;

variants! { FrameKind => Request, Reply, Lost }
implements! { FrameKind: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }
const _: fn(FrameKind) -> &'static str = FrameKind::as_str;

constant! { drivegate_line::JOG_LEASE => Duration }

implements! { Line: Send + Sync }
const _: fn(LineConfig, Arc<dyn LineObserver>) -> std::io::Result<Line> = Line::start;
fn line_on_port(a: LineConfig, b: impl Opener, c: Arc<dyn LineObserver>) -> (Line, impl Future<Output = ()>) {
    Line::on_port(a, b, c)
}
const _: fn(&Line, DeviceConfig, Arc<dyn DeviceObserver>) -> DeviceHandle = Line::attach;
const _: fn(&Line) -> Duration = Line::heartbeat_age;
async fn line_close(a: Line) {
    send(Line::close(a)).await
}

all_fields! {
    LineConfig => name: String, port: PortName, protocol: &'static Protocol, serial: Serial,
        timeout: Duration, pause: Duration, echo: Option<bool>, rs485: bool, low_latency: bool
}
implements! { LineConfig: Clone + PartialEq + Send + Sync + Opener + Debug }
const _: fn(&str, PortName, &'static Protocol, Serial) -> LineConfig = LineConfig::new;
const _: fn(&LineConfig) -> Duration = LineConfig::gap;

struct OwnLineObserver;
impl LineObserver for OwnLineObserver {
    fn port(&self, _: Result<(), &str>) {
        loop {}
    }
    fn busy(&self, _: Duration) {
        loop {}
    }
}
implements! { dyn LineObserver: LineObserver + Send + Sync }
implements! { Unobserved: LineObserver }

struct OwnOpener;
#[async_trait(?Send)]
impl Opener for OwnOpener {
    async fn open(&self) -> Result<Box<dyn Port>, String> {
        loop {}
    }
}
implements! { dyn Opener: Opener }

variants! { Order => Write(PointId, Value), Call(usize, Vec<Value>) }
implements! { Order: Clone + PartialEq + Send + Sync + Debug }

fn any_stream_is_a_port<T: AsyncRead + AsyncWrite + Unpin>(a: &T) -> &dyn Port {
    a
}
implements! { dyn Port: Port + AsyncRead + AsyncWrite + Unpin }
fn t_port<T: AsyncRead + AsyncWrite + Unpin>() {
    fn is<X: ?Sized + Port>() {}
    is::<T>();
}

variants! { PortName => Serial(PathBuf), Tcp(String) }
implements! { PortName: Clone + Eq + PartialEq + Send + Sync + Debug + Display }

constant! { drivegate_line::QUEUE_LENGTH => usize }
constant! { drivegate_line::QUEUE_TIME => Duration }
const _: PhantomData<Reply> = PhantomData::<Box<dyn FnOnce(Outcome) + Send>>;

implements! { Survey: Clone + Link }
async fn survey_open(a: LineConfig, b: Box<dyn Opener>) -> Result<Survey, String> {
    Survey::open(a, b).await
}
async fn survey_listen(a: &Survey, b: Duration) -> usize {
    Survey::listen(a, b).await
}
const _: fn(&Survey, Duration) = Survey::begin;
const _: fn(&Survey) -> bool = Survey::heard_strays;

some_fields! {
    Bus => turnaround: Duration, dead: BTreeSet<u8>, echo: bool, babble: bool, needs_pause: Duration,
        mishaps: VecDeque<Mishap>, random: Option<(f64, Duration)>, heard: Option<Vec<Heard>>
}
implements! { Bus: Send }
const _: fn(Serial) -> Bus = Bus::new;
const _: fn(&mut Bus, u8, Box<dyn Simulator>) = Bus::add;
const _: fn(&mut Bus, u64) = Bus::seed;
fn bus_sabotage(a: &mut Bus, b: impl FnMut(&[u8]) -> Mishap + Send + 'static) {
    Bus::sabotage(a, b)
}
const _: fn(&mut Bus, u8, &[&str], Duration) -> Result<(), String> = Bus::provoke;
const _: fn(&mut Bus, &[u8], Duration) = Bus::hear;
const _: fn(&Bus) -> Option<Duration> = Bus::next_due;
const _: fn(&mut Bus, Duration) -> Vec<u8> = Bus::take_due;
const _: fn(&mut Bus, &[&str], Duration) -> Result<(), String> = Bus::obey;

variants! { Endpoint => Pty(Option<PathBuf>), Tcp(SocketAddr) }
implements! { Endpoint: Clone + Send + Sync + Debug }

constant! { drivegate_line::sim::HELP => &str }

all_fields! { Heard => at: Duration, bytes: Vec<u8>, answered_by: Option<u8> }
implements! { Heard: Clone + Eq + PartialEq + Send + Sync + Debug }

variants! {
    Mishap => None, LostRequest, LostReply, Late(Duration), Pieces, NoiseBefore, NoiseAfter, FlippedBit, Cut,
        Stranger
}
implements! { Mishap: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

implements! { SimulatedLine: Send + Sync }
fn simulated_line_start(
    a: Bus,
    b: Endpoint,
    c: impl FnMut(Duration, bool, &[u8]) + Send + 'static,
) -> std::io::Result<SimulatedLine> {
    SimulatedLine::start(a, b, c)
}
const _: fn(&SimulatedLine) -> &PortName = SimulatedLine::port;
const _: fn(&SimulatedLine, &str) -> Result<(), String> = SimulatedLine::obey;

some_fields! { Rig => config: LineConfig, profile: Arc<Profile>, swap_words: bool }
const _: fn(&'static Protocol) -> Rig = Rig::new;
const _: fn(&'static Protocol, Serial) -> Rig = Rig::at;
const _: fn(&Rig) -> RefMut<'_, Bus> = Rig::bus;
const _: fn(&Rig) -> Duration = Rig::now;
const _: fn(&Rig) -> Vec<Heard> = Rig::take_heard;
const _: fn(&Rig, &str) = Rig::obey;
fn rig_spoil(a: &Rig, b: Mishap, c: u32, d: impl Fn(&[u8]) -> bool + Send + 'static) {
    Rig::spoil(a, b, c, d)
}
const _: fn(&Rig) -> u32 = Rig::times_opened;
const _: fn(&Rig, u8) = Rig::simulate;
const _: fn(&Rig, u8) -> DeviceConfig = Rig::device;
const _: fn(&mut Rig, DeviceConfig) -> TestDevice = Rig::attach;
async fn rig_drive(a: &mut Rig, b: u8) -> TestDevice {
    Rig::drive(a, b).await
}
async fn rig_crash(a: &mut Rig) {
    Rig::crash(a).await
}

some_fields! {
    Seen => online: bool, offline_reason: String, exchanges: [u64; 4], overruns: u64,
        log: Vec<(Instant, PointId, Value)>, recorded: Vec<PointId>,
        auditor: Option<Box<dyn FnMut(PointId, &Value) + Send>>,
        tracer: Option<Box<dyn FnMut(FrameKind, &[u8]) + Send>>, secret_frames: u64,
        trace: Option<Vec<Vec<u8>>>
}
implements! { Seen: Default + Send }

some_fields! { TestDevice => handle: DeviceHandle }
implements! { TestDevice: Send + Sync }
const _: fn(&Line, DeviceConfig) -> TestDevice = TestDevice::attach;
const _: fn(&TestDevice) -> MutexGuard<'_, Seen> = TestDevice::seen;
const _: fn(&TestDevice, &str) -> PointId = TestDevice::point;
const _: fn(&TestDevice, &str) -> Option<Value> = TestDevice::value;
const _: fn(&TestDevice, &str) -> Quality = TestDevice::quality;
async fn test_device_until(a: &TestDevice, b: &str, c: Value) {
    send(TestDevice::until(a, b, c)).await
}
async fn test_device_until_online(a: &TestDevice, b: bool) {
    send(TestDevice::until_online(a, b)).await
}
async fn test_device_swept(a: &TestDevice) {
    send(TestDevice::swept(a)).await
}
fn test_device_write<'s>(a: &'s TestDevice, b: &str, c: Value) -> impl Future<Output = Outcome> + use<> {
    send(TestDevice::write(a, b, c))
}
fn test_device_call<'s>(a: &'s TestDevice, b: &str, c: &[Value]) -> impl Future<Output = Outcome> + use<> {
    send(TestDevice::call(a, b, c))
}
fn test_device_run<'s>(a: &'s TestDevice, b: &str, c: &[i64]) -> impl Future<Output = Outcome> + use<> {
    send(TestDevice::run(a, b, c))
}
async fn test_device_ok(a: &TestDevice, b: &str, c: &[i64]) {
    send(TestDevice::ok(a, b, c)).await
}

const _: Unobserved = Unobserved;
implements! { Unobserved: Send + Sync }

async fn testkit_eventually(a: &str, b: impl FnMut() -> bool) {
    drivegate_line::testkit::eventually(a, b).await
}
const _: fn(Outcome, Verdict, &str) = drivegate_line::testkit::expect;
fn testkit_run<T>(a: impl Future<Output = T>) -> T {
    drivegate_line::testkit::run::<T>(a)
}
async fn testkit_wait(a: u64) {
    send(drivegate_line::testkit::wait(a)).await
}

const _: PhantomData<drivegate_line::testkit::Bus> = PhantomData::<Bus>;
const _: PhantomData<drivegate_line::testkit::Heard> = PhantomData::<Heard>;
const _: PhantomData<drivegate_line::testkit::Mishap> = PhantomData::<Mishap>;
