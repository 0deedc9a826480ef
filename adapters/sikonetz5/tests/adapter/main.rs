//! The adapter on the real line, in virtual time.

#![cfg(test)]

mod faults;
mod motion;
mod outage;
mod points;
mod safety;
mod slow;
mod watchdog;

use std::ops::Deref;

use drivegate_core::{Serial, Value, Verdict};
use drivegate_line::DeviceConfig;
use drivegate_line::testkit::{self, Mishap, Rig, TestDevice, expect, wait};
use drivegate_sikonetz5::PROTOCOL;
use drivegate_sikonetz5::codec::{Access, Frame};

const ON: Value = Value::Bool(true);
const OFF: Value = Value::Bool(false);
/// Control bits 4, 6, 7 and 8: each sets the motor off.
const RUN_BITS: u16 = 0x01D0;

/// The simulated drive at node 1, and its device.
struct Bench {
    rig: Rig,
    device: TestDevice,
}

impl Deref for Bench {
    type Target = TestDevice;

    fn deref(&self) -> &TestDevice {
        &self.device
    }
}

fn factory_line() -> Rig {
    Rig::at(&PROTOCOL, Serial { baud: 57_600, framing: PROTOCOL.framings[0] })
}

impl Bench {
    /// `before` is what happens to the drive before the gateway starts.
    async fn new(before: &[&str], configure: impl FnOnce(&mut DeviceConfig)) -> Self {
        let mut rig = factory_line();
        rig.simulate(1);
        before.iter().for_each(|words| rig.obey(&format!("1 {words}")));
        let mut config = rig.device(1);
        configure(&mut config);
        let device = rig.attach(config);
        device.swept().await;
        let bench = Self { rig, device };
        bench.assert_only_read("connecting");
        bench
    }

    fn obey(&self, words: &str) {
        self.rig.obey(&format!("1 {words}"));
    }

    /// The requests since the last look.
    fn requests(&self) -> Vec<Frame> {
        self.rig.take_heard().iter().map(|heard| Frame::decode(&heard.bytes).unwrap()).collect()
    }

    /// The control words since the last look, without repeats.
    fn words(&self) -> Vec<u16> {
        let mut words: Vec<_> = self.requests().iter().map(|request| request.word.0).collect();
        words.dedup();
        words
    }

    /// The addresses and values written since the last look.
    fn writes(&self) -> Vec<(u8, i32)> {
        let writes = self.requests().into_iter().filter(|request| request.access != Access::Read);
        writes.map(|request| (request.address, request.data)).collect()
    }

    #[track_caller]
    fn assert_only_read(&self, what: &str) {
        let requests = self.requests();
        let is_passive =
            |request: &Frame| (request.access, request.word.0, request.data) == (Access::Read, 0, 0);
        assert!(!requests.is_empty() && requests.iter().all(is_passive), "{what} sent {requests:x?}");
    }

    #[track_caller]
    fn assert_nothing_started(&self) {
        let starts = |request: &Frame| request.access != Access::Read || request.word.any(RUN_BITS);
        assert_eq!(self.requests().into_iter().find(starts), None);
    }

    /// Spoils the next so many requests that `is_target` picks.
    fn spoil(&self, mishap: Mishap, times: u32, is_target: impl Fn(Frame) -> bool + Send + 'static) {
        self.rig.spoil(mishap, times, move |bytes| is_target(Frame::decode(bytes).unwrap()));
    }

    async fn set(&self, name: &str, value: i64) {
        let outcome = self.write(name, Value::Int(value)).await;
        assert_eq!(outcome.verdict, Verdict::Ok, "{name}: {outcome}");
    }

    #[track_caller]
    fn number(&self, name: &str) -> i64 {
        self.value(name).unwrap_or_else(|| panic!("{name} is not good")).as_f64().unwrap() as i64
    }

    #[track_caller]
    fn is(&self, status: &str) -> bool {
        self.number(&format!("status/{status}")) == 1
    }

    /// Enables the drive, and starts a move that takes minutes.
    async fn set_off(&self) {
        self.ok("enable", &[]).await;
        self.ok("move_absolute", &[90_000]).await;
        wait(500).await;
        assert!(self.is("moving"));
        self.requests();
    }

    async fn arrives_at(&self, position: i64) {
        self.until("status/position", Value::Int(position)).await;
        self.until("status/moving", OFF).await;
    }

    /// Waits for rest, and checks that it lasts.
    async fn stays_at_rest(&self) {
        self.until("status/moving", OFF).await;
        let position = self.number("status/position");
        wait(3000).await;
        assert_eq!((self.is("moving"), self.number("status/position")), (false, position));
    }
}

/// The manual does not say whether a reply's status word already shows its request's control word.
fn in_both_timings(test: impl AsyncFn(&mut Bench)) {
    for before in [&[][..], &["variant late-status"]] {
        println!("{before:?}");
        prepared(before, &test);
    }
}

fn prepared(before: &[&str], test: impl AsyncFnOnce(&mut Bench)) {
    configured(before, |_| {}, test);
}

fn configured(
    before: &[&str],
    configure: impl FnOnce(&mut DeviceConfig),
    test: impl AsyncFnOnce(&mut Bench),
) {
    testkit::run(async { test(&mut Bench::new(before, configure).await).await });
}
