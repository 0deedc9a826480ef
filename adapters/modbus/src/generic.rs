//! A drive that its profile describes completely: each command is a sequence of steps.

use std::cell::Cell;
use std::time::Duration;

use drivegate_core::listening::Listener;
use drivegate_core::profile::Computed;
use drivegate_core::{
    Advice, Class, Command, CommandKind, Done, Drive, Fault, Flag, Link, Ping, PointId, Rate, Setup, Stop,
    Symptom, Turn, Value, async_trait, refuse, retry, whole_argument,
};

use crate::codec::Carrier;
use crate::device::{Device, Quirks};
use crate::heartbeat::Heartbeat;
use crate::layout::Layout;
use crate::script::{MOVING, Script};
use crate::{recognition, run_signals, stop};

/// How old the words that a stop builds on may grow, whatever their points' rate.
const STOP_WORDS_AGE: Duration = Duration::from_secs(1);

pub struct Generic {
    device: Device,
    /// The points in those words, and when they were last asked for.
    stop_points: Vec<PointId>,
    stop_points_read: Cell<Duration>,
    heartbeat: Heartbeat,
}

impl Generic {
    pub fn new(carrier: Carrier, setup: Setup) -> Self {
        let layout = Layout::of(&setup.profile);
        let device = Device::new(carrier, setup, layout, Quirks::default());
        let mut stop_points = Vec::new();
        for (id, table, span) in stop::partial_points(&device) {
            device.words.borrow_mut().follow(table, span);
            stop_points.push(id);
        }
        Self { device, stop_points, stop_points_read: Cell::default(), heartbeat: Heartbeat::default() }
    }

    async fn check_relative(&self, link: &dyn Link, distance: i64) -> Result<(), Fault> {
        let Setup { profile, limits, .. } = &self.device.setup;
        let [position, moving] = ["status/position", "status/moving"].map(|path| profile.by_path(path));
        let both: Vec<_> = position.into_iter().chain(moving).collect();
        retry(async || self.device.read(link, &both).await).await?;
        if moving.is_some_and(|id| link.latest(id) != Some(Value::Bool(false))) {
            return refuse(MOVING);
        }
        match position.and_then(|id| link.latest(id)?.as_i64()) {
            Some(position) => limits.check_relative(position, distance),
            None => {
                refuse("the device has position limits, and they cannot be checked without status/position")
            }
        }
    }
}

#[async_trait(?Send)]
impl Drive for Generic {
    async fn probe(&self, link: &dyn Link) -> Result<(), Fault> {
        self.device.probe(link).await
    }

    async fn ping(&self, turn: &mut dyn Turn, kind: Ping) -> Result<(), Fault> {
        self.device.ping(turn, kind).await
    }

    async fn recognise(&self, link: &dyn Link) -> Result<bool, Fault> {
        recognition::recognise(&self.device, link).await
    }

    async fn connect(&self, link: &dyn Link) -> Result<(), Fault> {
        if !self.device.await_start(link).await? {
            link.warn(
                "a parameter whose range leaves out 0 still reads 0: the drive starts very slowly, or the profile \
                 does not fit it",
            );
        }
        self.stop_points_read.set(link.now());
        // What is worked out in each scan must not wait for a sweep to read its slower inputs.
        let profile = &self.device.setup.profile;
        let mut first = Computed::sources(profile, &profile.with_rate(|rate| rate == Rate::Fast));
        first.retain(|&id| profile.points[id].rate != Rate::Fast);
        self.device.read(link, &[&first[..], &self.stop_points].concat()).await
    }

    async fn scan(&self, link: &dyn Link) -> Result<(), Fault> {
        if !self.stop_points.is_empty() && link.now() >= self.stop_points_read.get() + STOP_WORDS_AGE {
            self.stop_points_read.set(link.now());
            link.read_later(&self.stop_points);
        }
        self.device.scan(link).await
    }

    async fn read(&self, link: &dyn Link, points: &[PointId]) -> Result<(), Fault> {
        self.device.read(link, points).await
    }

    async fn write(&self, link: &dyn Link, point: PointId, value: &Value) -> Done {
        let (device, id) = (&self.device, point);
        let (point, profile) = (device.point(id)?, &device.setup.profile);
        let is_stored =
            point.access == Some(Class::Parameters) && point.is_readable() && !point.has(Flag::Volatile);
        // In format 1, a parameter may be a trigger that has to be written even so.
        if is_stored && profile.traits.format > 1 && device.holds(link, id, value).await? {
            return Ok(format!("{} is {value} already, so it was not written", point.path));
        }
        let written = device.write(link, id, value).await?;
        if is_stored {
            device.note_wear(link, id, point);
            Script::new(device, link, "enter", &[])
                .run(profile.enter())
                .await
                .map_err(|why| Fault::Unconfirmed(format!("{written}, but it may not be in force: {why}")))?;
        }
        let _ = device.compute(link).await;
        Ok(written)
    }

    async fn call(&self, link: &dyn Link, command: &Command, arguments: &[Value]) -> Done {
        let (steps, ends) = (self.device.setup.profile.steps(command), self.heartbeat.ends());
        let mut script = Script::new(&self.device, link, &command.name, arguments);
        let values = script.resolve(&steps).await?;
        if command.kind == CommandKind::Halt {
            self.heartbeat.end();
        }
        if command.name == "move_relative" && self.device.setup.limits.position.is_some() {
            self.check_relative(link, whole_argument(arguments, 0)?).await?;
        }
        // A signal from an earlier run may be stale, and only a command that writes it may revive the heartbeat.
        let signals = run_signals::is_written_by(&self.device.setup.profile, &steps);
        let may_run =
            || signals && command.access == Some(Class::Motion) && run_signals::may_be_set(&self.device);
        match script.perform(&steps, values).await {
            Ok(message) => {
                if script.done > 0 && may_run() {
                    self.heartbeat.begin(ends, link.now());
                }
                Ok(message)
            }
            // Any of its writes may be the one that starts the motor, and a run signal that is left could do so later.
            Err(fault) if script.done > 0 && (command.kind == CommandKind::Jog || may_run()) => {
                let cleanup = link.for_cleanup();
                match retry(async || self.stop(&*cleanup, Stop::Jog).await).await {
                    Ok(_) => Err(fault),
                    Err(why) => Err(Fault::Unconfirmed(format!("{fault}; stopping it failed too: {why}"))),
                }
            }
            failed => failed,
        }
    }

    async fn stop(&self, link: &dyn Link, how: Stop) -> Done {
        self.heartbeat.end();
        stop::run(&self.device, link, how).await
    }

    fn stop_broadcast(&self, how: Stop) -> Vec<Vec<u8>> {
        stop::broadcast(&self.device, how).unwrap_or_default()
    }

    fn stop_notes(&self) -> String {
        stop::notes(&self.device)
    }

    fn recall_stop_notes(&self, notes: &str) {
        stop::recall(&self.device, notes);
    }

    fn is_safe(&self, frame: &[u8]) -> Option<bool> {
        Some(stop::has_frame(&self.device, frame))
    }

    fn listener(&self) -> Option<Listener> {
        crate::listener::listener(&self.device, None)
    }

    fn overhear(&self, bytes: &[u8]) -> Option<(usize, u8)> {
        crate::framer::overhear(self.device.carrier, bytes)
    }

    fn listens_for_neighbour(&self) -> Duration {
        self.device.listens_for_neighbour()
    }

    fn advise(&self, symptom: Symptom<'_>) -> Option<Advice> {
        self.device.advise(symptom)
    }

    fn heartbeat(&self) -> Option<Duration> {
        self.heartbeat.period(&self.device)
    }

    async fn beat(&self, link: &dyn Link) -> Result<(), Fault> {
        self.heartbeat.beat(&self.device, link).await
    }

    fn went_offline(&self) {
        self.heartbeat.end();
        self.device.went_offline();
    }
}
