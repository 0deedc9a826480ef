//! A line of audited drives, in virtual time.

use std::collections::HashMap;
use std::ops::{Deref, DerefMut};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use drivegate_core::{Outcome, Value, Verdict};
use drivegate_line::DeviceConfig;
use drivegate_line::testkit::{self, Mishap, Rig, TestDevice, wait};
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::kit::{Deed, Kit};
use crate::truth::{Event, Truth, Witness};

pub const HOUR: Duration = Duration::from_secs(3600);

pub fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// The seed of the random tests.
pub fn seed() -> u64 {
    std::env::var("SOAK_SEED").map_or(1, |seed| seed.parse().unwrap())
}

pub fn flat_out(config: &mut DeviceConfig) {
    config.poll = Duration::ZERO;
}

pub fn marks_in(folder: &Path) -> impl Fn(&mut DeviceConfig) {
    move |config| config.marks = Some(folder.into())
}

#[track_caller]
pub fn expect(outcome: Outcome, verdict: Verdict) {
    assert_eq!(outcome.verdict, verdict, "{}", outcome.message);
}

/// Runs the test on an empty line of each kit. A wrong good value fails it.
pub fn on_each(kits: &[&'static Kit], test: impl AsyncFn(&mut Site)) {
    for kit in kits {
        println!("on {}", kit.protocol.name);
        testkit::run(async {
            let mut site = Site { rig: Rig::at(kit.protocol, kit.serial()), kit, truths: HashMap::new() };
            site.config.timeout = ms(100);
            test(&mut site).await;
            for truth in site.truths.values() {
                assert_eq!(truth.lock().lies.first(), None);
            }
        });
    }
}

pub struct Site {
    pub kit: &'static Kit,
    rig: Rig,
    truths: HashMap<u8, Arc<Mutex<Truth>>>,
}

impl Deref for Site {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        &self.rig
    }
}

impl DerefMut for Site {
    fn deref_mut(&mut self) -> &mut Rig {
        &mut self.rig
    }
}

impl Site {
    /// The drive at this address, which is put on the wire if it is not there yet.
    pub fn truth(&mut self, address: u8) -> Arc<Mutex<Truth>> {
        let (rig, kit) = (&self.rig, self.kit);
        let install = || {
            let drive = rig.simulator(address);
            let truth = Arc::<Mutex<Truth>>::default();
            rig.bus().add(address, Box::new(Witness { drive, kit, truth: truth.clone(), previous: vec![] }));
            truth
        };
        self.truths.entry(address).or_insert_with(install).clone()
    }

    /// Starts to poll a drive, with no sweep after the first unless `adjust` asks for one.
    pub fn start(&mut self, address: u8, adjust: impl Fn(&mut DeviceConfig)) -> Drive {
        let mut config = DeviceConfig { poll_parameters: HOUR, ..self.device(address) };
        config.setup.unchecked_writes = true;
        adjust(&mut config);
        let (truth, device) = (self.truth(address), self.attach(config));
        Truth::audit(&truth, &device, self.kit);
        device.seen().recorded = vec![device.point(self.kit.pulse)];
        Drive { device, truth, kit: self.kit }
    }

    /// Drives from address 1 on, online and swept.
    pub async fn drives(&mut self, count: u8, adjust: impl Fn(&mut DeviceConfig)) -> Vec<Drive> {
        let drives: Vec<_> = (1..=self.kit.at_most(count)).map(|at| self.start(at, &adjust)).collect();
        for drive in &drives {
            drive.swept().await;
        }
        drives
    }

    /// The drive at address 1, online and swept.
    pub async fn one_drive(&mut self, adjust: impl Fn(&mut DeviceConfig)) -> Drive {
        self.drives(1, adjust).await.remove(0)
    }

    /// One drive at the default rates, ready to move if it can.
    pub async fn ready_drive(&mut self) -> Drive {
        let drive = self.one_drive(|_| ()).await;
        drive.prepare().await;
        drive
    }

    /// Ends the polling of a drive, in order or by a crash of its line.
    pub async fn end(&mut self, drive: &Drive, crash: bool) {
        if crash { self.crash().await } else { drive.handle.close().await }
    }

    /// Another master asks the drive at this address. The reply is not one that the gateway may believe.
    pub fn interject(&self, address: u8, request: &[u8]) {
        let ours = self.truths[&address].lock().said.take();
        let now = self.now();
        self.bus().interject(request, now);
        self.truths[&address].lock().said = ours;
    }

    /// Lets the mishap hit the next request whose deed is `wanted`. For a line of one drive.
    pub fn spoil(&self, wanted: impl Fn(Deed) -> bool + Send + 'static, mishap: Mishap) {
        let (kit, mut pending) = (self.kit, Some(mishap));
        let mut previous = self.bus().heard.iter().flatten().last().map(|heard| heard.bytes.clone());
        self.bus().sabotage(move |request| {
            if request == kit.protocol.reset_frame {
                return Mishap::None;
            }
            let deed = (kit.deed)(&previous.replace(request.to_vec()).unwrap_or_default(), request);
            pending.take_if(|_| wanted(deed)).unwrap_or(Mishap::None)
        });
    }
}

pub struct Drive {
    device: TestDevice,
    pub truth: Arc<Mutex<Truth>>,
    kit: &'static Kit,
}

impl Deref for Drive {
    type Target = TestDevice;

    fn deref(&self) -> &TestDevice {
        &self.device
    }
}

impl Drive {
    /// Enables it if it can move, and forgets what has happened so far.
    pub async fn prepare(&self) {
        if self.kit.step.is_some() {
            expect(self.call("enable", &[]).await, Verdict::Ok);
        }
        wait(200).await;
        self.take_events();
    }

    pub fn set(&self, value: i64) -> impl Future<Output = Outcome> + use<> {
        self.write(self.kit.knob, Value::Int(value))
    }

    pub fn step(&self) -> impl Future<Output = Outcome> + use<> {
        let (name, arguments) = self.kit.step();
        self.call(name, &arguments)
    }

    pub fn jog(&self) -> impl Future<Output = Outcome> + use<> {
        self.call("jog", &[Value::Int(1)])
    }

    /// Calls `jog` five times a second until the motor turns.
    pub async fn get_jogging(&self) {
        for _ in 0..3 {
            expect(self.jog().await, Verdict::Ok);
            wait(200).await;
        }
        assert_eq!(self.value("status/moving"), Some(Value::Bool(true)));
    }

    pub async fn until_at_rest(&self) {
        self.until("status/moving", Value::Bool(false)).await;
    }

    /// What it has answered since the last call.
    pub fn take_events(&self) -> Vec<Event> {
        std::mem::take(&mut self.truth.lock().events)
    }

    /// What it has been asked to change since the last call.
    pub fn take_changes(&self) -> Vec<Deed> {
        self.take_events().iter().map(|event| event.deed).filter(|&deed| deed != Deed::Read).collect()
    }

    /// When it first did this, of the events that are taken.
    #[track_caller]
    pub fn take_time_of(&self, deed: Deed) -> Duration {
        self.take_events().into_iter().find(|event| event.deed == deed).unwrap().at
    }

    #[track_caller]
    pub fn expect_stop_first(&self) {
        let deeds: Vec<_> = self.take_events().iter().map(|event| event.deed).collect();
        assert_eq!(deeds.iter().position(|&deed| deed == Deed::Stop), Some(0), "{deeds:?}");
        assert_eq!(count(&deeds, Deed::Move) + count(&deeds, Deed::Jog), 0);
    }

    /// When it was scanned since the last call.
    pub fn take_scans(&self) -> Vec<Instant> {
        self.seen().log.drain(..).map(|(at, ..)| at).collect()
    }
}

/// When each drive is scanned in the next so many seconds.
pub async fn scans_during(seconds: u64, drives: &[Drive]) -> Vec<Vec<Instant>> {
    drives.iter().for_each(|drive| drop(drive.take_scans()));
    wait(seconds * 1000).await;
    drives.iter().map(Drive::take_scans).collect()
}

pub fn count(deeds: &[Deed], wanted: Deed) -> usize {
    deeds.iter().filter(|&&deed| deed == wanted).count()
}
