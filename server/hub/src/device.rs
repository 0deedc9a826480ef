//! A device, as interfaces see it.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use chrono::{DateTime, Utc};
use drivegate_core::profile::STOP_PENDING;
use drivegate_core::{Outcome, Point, PointId, Profile, Rate, Reading, Setup, Value};
use drivegate_line::tap::TapHandle;
use drivegate_line::{DeviceHandle, DriveRecord};
use parking_lot::{Mutex, RwLock};
use tokio::sync::watch;

use crate::added::{AXIS_POSITION, POSITION, REPLACED};
use crate::authors::Authors;
use crate::changed::{ChangedDevices, DeviceKey};
use crate::line::{Frame, Line, Opening};
use crate::metrics::{DeviceCounters, Metrics};
use crate::moves::{Move, Moves};
use crate::progress::{Progress, Tracker, swept_points};
use crate::recent::Recent;
use crate::request::{Audit, Changeover, Runner, Source};
use crate::samples::{LastResult, Presence, Sample, Samples};
use crate::settings::{DeviceOptions, DeviceSettings};

/// One drive, or a group of them: its settings and its latest values.
pub struct Device {
    /// Its part of the configuration. A reload can change `history` in place, so that is in [`Self::history`] alone.
    pub settings: DeviceSettings,
    history: Mutex<Option<Duration>>,
    /// The rest of it.
    pub options: DeviceOptions,
    /// How its exchanges have gone.
    pub counters: DeviceCounters,
    pub(crate) line: Arc<Line>,
    is_closing: AtomicBool,
    pub(crate) opening: Opening,
    pub(crate) trouble: Mutex<Option<String>>,
    /// Held while it is verified.
    pub(crate) verifying: tokio::sync::Mutex<()>,
    pub(super) shared: Arc<Shared>,
    pub(super) samples: Mutex<Samples>,
    /// A copy of the samples' version, so that followers skip a quiet device without its lock.
    pub(super) version: AtomicU64,
    pub(super) handle: OnceLock<DeviceHandle>,
    /// In its place, on a listen-only line.
    pub(crate) tap: OnceLock<TapHandle>,
    /// What clients began to monitor before it was attached to its line.
    early_watch: Mutex<BTreeMap<PointId, Duration>>,
    pub(super) recent: Arc<Mutex<Recent>>,
    pub(crate) record: DriveRecord,
    pub(crate) authors: Mutex<Authors>,
    pub(crate) sweeps: Mutex<Tracker>,
    pub(crate) is_stop_pending: AtomicBool,
    /// A changeover is writing to it.
    pub(crate) is_being_set: AtomicBool,
    /// Counts the commands that end motion and are no stops, such as `disable`.
    pub(crate) halts: AtomicU64,
    pub(crate) starts: AtomicU64,
    pub(crate) scans: AtomicU64,
    pub(crate) moves: Mutex<Moves>,
    /// Why it may not move, if it may not.
    pub(crate) hold: Mutex<Option<&'static str>>,
    /// Runs the commands that the gateway has added, but for moves.
    pub(crate) runner: OnceLock<Weak<dyn Runner>>,
    /// Those that listen to this device alone.
    listeners: RwLock<Vec<Weak<dyn Listener>>>,
}

impl Device {
    /// A device that is not polled yet. It remembers the command ids of the one that it replaces.
    pub(crate) fn new(
        shared: &Arc<Shared>,
        mut settings: DeviceSettings,
        options: DeviceOptions,
        line: Arc<Line>,
        record: DriveRecord,
        replaced: Option<&Self>,
    ) -> Self {
        let name = &settings.polling.name;
        Self {
            history: Mutex::new(settings.history.take()),
            counters: shared.metrics.device(&line.config.name, name),
            samples: Mutex::new(Samples::new(&settings.polling.setup.profile.points)),
            recent: replaced.map(|replaced| replaced.recent.clone()).unwrap_or_default(),
            record,
            authors: Mutex::default(),
            sweeps: Mutex::default(),
            is_being_set: AtomicBool::new(false),
            halts: AtomicU64::new(0),
            starts: AtomicU64::new(0),
            scans: AtomicU64::new(0),
            moves: Mutex::default(),
            hold: Mutex::default(),
            runner: OnceLock::new(),
            listeners: RwLock::default(),
            is_stop_pending: AtomicBool::new(false),
            shared: shared.clone(),
            version: AtomicU64::new(1),
            handle: OnceLock::new(),
            tap: OnceLock::new(),
            early_watch: Mutex::default(),
            is_closing: AtomicBool::new(false),
            opening: Opening::default(),
            trouble: Mutex::default(),
            verifying: Default::default(),
            settings,
            options,
            line,
        }
    }

    /// Takes on this configuration if it can without being closed, which would release the motor of some drives.
    pub(crate) fn adopt(&self, settings: &DeviceSettings, options: &DeviceOptions) -> bool {
        let DeviceSettings { line, polling, history } = settings;
        if (line, polling, options) != (&self.settings.line, &self.settings.polling, &self.options) {
            return false;
        }
        let old = std::mem::replace(&mut *self.history.lock(), *history);
        if old != *history {
            self.tell(|listener| listener.history_changed(self));
        }
        true
    }

    /// How long its status values are kept.
    pub fn history(&self) -> Option<Duration> {
        *self.history.lock()
    }

    /// What the OPC UA model needs to know of it.
    pub fn modelled(&self) -> drivegate_nodeset::Device {
        drivegate_nodeset::Device { history: self.history().is_some(), ..self.settings.modelled() }
    }

    /// Has `line` poll it, until [`Self::close`].
    pub(crate) fn attach(self: &Arc<Self>, line: &drivegate_line::Line) {
        let mut early_watch = self.early_watch.lock();
        self.handle.get_or_init(|| {
            let handle = line.attach_with(
                self.settings.polling.clone(),
                self.options.timing,
                self.clone(),
                self.record.clone(),
            );
            handle.watch(&std::mem::take(&mut early_watch));
            handle
        });
    }

    /// Stops a jog, undoes what jobs began and ends the polling.
    pub(crate) async fn close(&self) {
        self.is_closing.store(true, Ordering::Release);
        if let Some(handle) = self.handle.get() {
            handle.close().await;
        } else if let Some(tap) = self.tap.get() {
            tap.close().await;
        }
    }

    /// Whether a shutdown or a reload is ending its polling, so that its going offline is no fault.
    pub fn is_closing(&self) -> bool {
        self.is_closing.load(Ordering::Acquire)
    }

    /// Whether a stop is not confirmed, and is being repeated.
    pub fn is_stop_pending(&self) -> bool {
        self.is_stop_pending.load(Ordering::Relaxed)
    }

    /// Whether another drive, or one back at its factory values, has been found in its place.
    pub fn is_replaced(&self) -> bool {
        self.profile().added(REPLACED).is_some_and(|id| self.sample(id).good() == Some(&Value::Bool(true)))
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.settings.polling.name
    }

    /// Its address, `allow` and limits.
    pub fn setup(&self) -> &Setup {
        &self.settings.polling.setup
    }

    /// Its points and commands.
    pub fn profile(&self) -> &Arc<Profile> {
        &self.setup().profile
    }

    /// Its line.
    pub fn line(&self) -> &Arc<Line> {
        &self.line
    }

    /// Whether it answers, and if not, why.
    pub fn presence(&self) -> Presence {
        self.samples.lock().presence.value.clone()
    }

    /// If it answers, but many of its replies are lost: the likely cause and the mend.
    pub fn trouble(&self) -> Option<String> {
        self.trouble.lock().clone().filter(|_| self.is_online())
    }

    /// Its frames from when it last connected, or from its latest tries to.
    pub fn opening_frames(&self) -> Vec<Arc<Frame>> {
        self.opening.frames()
    }

    /// Whether it answers.
    pub fn is_online(&self) -> bool {
        self.samples.lock().presence.value == Presence::Online
    }

    /// The latest sample of one of its profile's points.
    pub fn sample(&self, point: PointId) -> Sample {
        self.samples.lock().get(point)
    }

    /// The same, but one that is bad has the time at which that was noticed.
    pub fn sample_as_noticed(&self, point: PointId) -> Sample {
        let samples = self.samples.lock();
        let sample = samples.get(point);
        Sample { time: samples.lost.get(&point).copied().or(sample.time), ..sample }
    }

    /// The latest samples of the readable points that pass `wanted`, all of one moment.
    pub fn samples(&self, wanted: impl Fn(&Point) -> bool) -> Vec<(PointId, Sample)> {
        let points = self.profile().points.iter().enumerate();
        let ids: Vec<_> = points.filter(|(_, p)| p.is_readable() && wanted(p)).map(|(id, _)| id).collect();
        let samples = self.samples.lock();
        ids.into_iter().map(|id| (id, samples.get(id))).collect()
    }

    /// Whether it answers, and the latest samples of these points, all of one moment.
    pub fn snapshot(&self, points: &[PointId]) -> (bool, Vec<Sample>) {
        let samples = self.samples.lock();
        (samples.presence.value == Presence::Online, points.iter().map(|&id| samples.get(id)).collect())
    }

    /// Grows by one with each good scan.
    pub fn scan_count(&self) -> u64 {
        self.scans.load(Ordering::Relaxed)
    }

    /// Grows by one with each command that has, or may have, set its motor going.
    pub fn start_count(&self) -> u64 {
        self.starts.load(Ordering::Relaxed)
    }

    /// The good values of the status points that pass `wanted`. An offline drive has none, except for a stop
    /// that is pending: it is the gateway that keeps that point.
    pub fn good_status(&self, wanted: impl Fn(&Point) -> bool) -> Vec<(&Point, Value)> {
        let (points, is_online) = (&self.profile().points, self.is_online());
        let is_shown = |point: &Point| {
            is_online || point.rate != Rate::Gateway || (point.path == STOP_PENDING && self.is_stop_pending())
        };
        let is_wanted = |point: &Point| point.is_status() && is_shown(point) && wanted(point);
        let samples = self.samples(is_wanted).into_iter();
        samples.filter_map(|(id, sample)| Some((&points[id], sample.good()?.clone()))).collect()
    }

    /// The points that have changed since `cursor`, which starts at 0 and is moved on; `None` when nothing
    /// about the device has.
    pub fn changed_since(&self, cursor: &mut u64) -> Option<Vec<PointId>> {
        if self.version.load(Ordering::Acquire) <= *cursor {
            return None;
        }
        let samples = self.samples.lock();
        let seen = std::mem::replace(cursor, samples.version);
        Some(samples.versions.changed_since(seen))
    }

    /// How far it has been read, while a backup waits for that. With several, it tells of the last to end.
    pub fn backup_progress(&self) -> Option<Progress> {
        self.sweeps.lock().progress(|| swept_points(self.profile()).len())
    }

    /// The result of its latest command.
    pub fn last_result(&self) -> Option<LastResult> {
        self.samples.lock().last_result.value.clone()
    }

    /// Reads those of these points that are polled, now. False when it is offline or too many reads wait.
    pub fn refresh(&self, points: Vec<PointId>) -> impl Future<Output = bool> + Send + use<> {
        self.read_now(points, false)
    }

    /// The same, as part of a command, and so ahead of the polling.
    pub(crate) fn refresh_promptly(&self, points: Vec<PointId>) -> impl Future<Output = bool> + Send + use<> {
        self.read_now(points, true)
    }

    fn read_now(&self, points: Vec<PointId>, is_prompt: bool) -> impl Future<Output = bool> + Send + use<> {
        let points: Vec<_> = points.into_iter().filter_map(|id| self.polled(id)).collect();
        // A listener cannot ask, and what it has is the latest.
        let is_needless = points.is_empty() || self.line.options.listen_only;
        let reading =
            self.handle.get().filter(|_| !is_needless).map(|handle| handle.refresh_with(points, is_prompt));
        async move {
            match reading {
                Some(reading) => reading.await,
                None => is_needless,
            }
        }
    }

    /// Polls these points, and no longer any others, at least at these intervals.
    pub fn watch(&self, wanted: BTreeMap<PointId, Duration>) {
        let mut intervals = BTreeMap::<_, Duration>::new();
        for (id, interval) in
            wanted.into_iter().filter_map(|(id, interval)| Some((self.polled(id)?, interval)))
        {
            intervals.entry(id).and_modify(|other| *other = interval.min(*other)).or_insert(interval);
        }
        let mut early_watch = self.early_watch.lock();
        match self.handle.get() {
            Some(handle) => handle.watch(&intervals),
            None => *early_watch = intervals,
        }
    }

    /// The point to read for a fresh value of this one.
    fn polled(&self, id: PointId) -> Option<PointId> {
        let point = self.profile().points.get(id)?;
        match self.options.axis {
            Some(_) if point.path == AXIS_POSITION => self.profile().by_path(POSITION),
            _ => point.rate.is_polled().then_some(id),
        }
    }

    /// Sets points that the gateway keeps, such as the times in an alarm history.
    pub fn keep(&self, readings: &[(PointId, Reading)]) {
        self.store(readings, Utc::now(), |point| point.rate == Rate::Gateway);
    }

    /// The same for points that the gateway has added, by path. Those that the profile lacks are left out.
    pub(crate) fn show<const N: usize>(&self, readings: [(&str, Reading); N]) {
        let known =
            readings.into_iter().filter_map(|(path, reading)| Some((self.profile().added(path)?, reading)));
        self.keep(&known.collect::<Vec<_>>());
    }

    /// Adds a listener, for as long as that lives.
    pub(crate) fn listen(&self, listener: Weak<dyn Listener>) {
        let mut listeners = self.listeners.write();
        listeners.retain(|other| other.strong_count() > 0 && !other.ptr_eq(&listener));
        listeners.push(listener);
    }

    /// Tells the hub's listeners, and its own.
    pub(crate) fn tell(&self, news: impl Fn(&dyn Listener)) {
        self.shared.listeners.read_recursive().iter().for_each(|listener| news(&**listener));
        self.listeners
            .read_recursive()
            .iter()
            .filter_map(Weak::upgrade)
            .for_each(|listener| news(&*listener));
    }

    pub(crate) fn store(
        &self,
        readings: &[(PointId, Reading)],
        time: DateTime<Utc>,
        wanted: impl Fn(&Point) -> bool,
    ) {
        let (points, time) = (&self.profile().points, time.into());
        let changed: Vec<_> = self.change(|samples| {
            let taken = readings.iter().filter(|(id, _)| points.get(*id).is_some_and(&wanted));
            let changed: Vec<_> =
                taken.filter(|(id, reading)| samples.read(*id, reading, time)).map(|(id, _)| *id).collect();
            let is_scan =
                readings.iter().any(|(id, _)| points.get(*id).is_some_and(|point| point.rate == Rate::Fast));
            samples.record(&changed, is_scan);
            changed
        });
        self.tell(|listener| listener.scanned(self, readings));
        self.tell_changed(&changed);
    }

    pub(crate) fn tell_changed(&self, points: &[PointId]) {
        if !points.is_empty() {
            self.tell(|listener| listener.changed(self, points));
        }
    }

    /// Tells it from every other device that lives.
    pub(crate) fn key(&self) -> DeviceKey {
        std::ptr::from_ref(self).addr()
    }

    /// Changes the samples, and wakes the followers if anything is new.
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut Samples) -> T) -> T {
        let mut samples = self.samples.lock();
        let result = change(&mut samples);
        let is_new = self.version.swap(samples.version, Ordering::Release) != samples.version;
        drop(samples);
        if is_new {
            self.shared.changed.send_modify(|changed| changed.add(self.key()));
        }
        result
    }
}

/// Hears of everything as it happens, where a [`Follower`] may skip. Its methods run on a line's thread
/// and must return at once.
pub trait Listener: Send + Sync {
    /// A reply has given these readings, new or not. They are stored already.
    fn scanned(&self, _device: &Device, _readings: &[(PointId, Reading)]) {}

    /// These points have a new value or quality.
    fn changed(&self, _device: &Device, _points: &[PointId]) {}

    /// The drive has connected or gone silent.
    fn presence(&self, _device: &Device, _presence: &Presence) {}

    /// A command has its result.
    fn commanded(&self, _audit: &Audit) {}

    /// A reload has changed [`Device::history`].
    fn history_changed(&self, _device: &Device) {}
    /// Every parameter has been read.
    fn swept(&self, _device: &Device) {}

    /// A move has begun or ended.
    fn moved(&self, _device: &Device, _latest: &Move) {}

    /// A group's changeover has begun, or with an outcome has ended.
    fn changeover(&self, _group: &Device, _changeover: &Changeover, _outcome: Option<&Outcome>) {}

    /// Another drive answers for this device, as `why` shows.
    fn replaced(&self, _device: &Device, _why: &str) {}
}

/// What devices share with the hub.
pub(crate) struct Shared {
    pub(crate) changed: watch::Sender<ChangedDevices>,
    pub(crate) listeners: RwLock<Vec<Arc<dyn Listener>>>,
    pub(crate) metrics: Metrics,
    /// The count of stops from each source.
    pub(crate) stops: watch::Sender<[u64; Source::ALL.len()]>,
}
