//! One changeover: checks every drive, writes what differs, and only then moves the axes.
//!
//! Each step is an ordinary command of the caller's, so it is checked and journalled as any other. All keep the
//! recipe's place in time, so the gate refuses a move that a stop has overtaken, however late in the changeover.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use drivegate_core::{Outcome, PointId, Value, Verdict};
use drivegate_line::Stamp;
use futures::StreamExt;
use futures::future::join_all;
use futures::stream::FuturesUnordered;
use parking_lot::Mutex;
use serde_json::{Value as Json, json};
use tokio::time::{Instant, interval, timeout};

use crate::authors::is_same_value;
use crate::device::Device;
use crate::motion;
use crate::recipe::Part;
use crate::request::{Action, Arguments, Caller, Details, Ending, Pending};

/// No move starts later than this after the call. Nor is a value written.
const START_TIME: Duration = Duration::from_secs(60);
/// The longest that the moves may take.
const MOVE_TIME: Duration = Duration::from_secs(3600);
/// How long axes that have been stopped are waited for, to tell where they are.
const STOP_TIME: Duration = Duration::from_secs(5);
/// How often moving axes are looked at for a stop of another drive.
const WATCH: Duration = Duration::from_millis(20);

/// One drive, and what has been done to it.
pub struct Step {
    pub device: Arc<Device>,
    pub part: Part,
    /// `None` until its values have been read.
    differing: Option<Vec<PointId>>,
    written: Vec<PointId>,
    /// A write whose reply was lost.
    unconfirmed: Option<PointId>,
    /// Its move: `not started`, `refused`, `unknown`, `not needed` or a move's state.
    motion: String,
    ending: Option<Ending>,
    problem: Option<String>,
}

pub fn shows(device: &Device, (id, wanted): &(PointId, Value)) -> bool {
    device.sample(*id).good().is_some_and(|value| is_same_value(value, wanted))
}

pub fn is_in_place(device: &Device, part: &Part) -> bool {
    part.target.as_ref().is_none_or(|target| {
        let status = motion::status(device);
        status.is_moving != Some(true) && status.is_at(target.counts)
    })
}

/// Whether a drive is as its part has it, as far as it was last read.
pub fn matches(device: &Device, part: &Part) -> bool {
    is_in_place(device, part) && part.values.iter().all(|value| shows(device, value))
}

fn refused<T>(why: impl Into<String>) -> Result<T, Outcome> {
    Err(Outcome::new(Verdict::Refused, why))
}

impl Step {
    pub fn new(device: Arc<Device>, part: Part) -> Self {
        Self {
            device,
            part,
            differing: None,
            written: Vec::new(),
            unconfirmed: None,
            motion: "not started".into(),
            ending: None,
            problem: None,
        }
    }

    fn unshown(&self) -> Vec<PointId> {
        self.part.values.iter().filter(|value| !shows(&self.device, value)).map(|(id, _)| *id).collect()
    }

    /// Reads its values and its status afresh.
    async fn read(&self, job: &Job) -> Result<(), Outcome> {
        let (device, mut points): (_, Vec<_>) =
            (&self.device, self.part.values.iter().map(|(id, _)| *id).collect());
        if points.iter().any(|&id| !device.profile().points[id].rate.is_polled()) {
            let outcome = job.submit(device, Action::bare("read_parameters")).await;
            if outcome.verdict != Verdict::Ok {
                return Err(outcome);
            }
        }
        points.extend(
            ["status/position", "status/moving"].into_iter().find_map(|path| device.profile().scanned(path)),
        );
        let is_read = device.refresh_promptly(points.clone()).await;
        let unread = points.into_iter().find(|&id| !is_read || device.sample(id).good().is_none());
        match unread.map(|id| &device.profile().points[id].path) {
            _ if !device.is_online() => Err(Outcome::new(Verdict::Offline, "it does not answer")),
            Some(path) => refused(format!("{path} cannot be read")),
            None => Ok(()),
        }
    }

    /// Whether it is ready for what is still to be done. The second time, no value may differ any longer.
    async fn check(&mut self, job: &Job) -> Result<(), Outcome> {
        self.read(job).await?;
        let (status, differing) = (motion::status(&self.device), self.unshown());
        if let Some(path) = self.paths(differing.iter().copied()).first().filter(|_| self.differing.is_some())
        {
            return refused(format!("{path} does not keep its value"));
        }
        let (writes, mut moves) = (!differing.is_empty(), self.part.target.is_some());
        self.differing.get_or_insert(differing);
        if moves && status.is_disabled && is_in_place(&self.device, &self.part) {
            (self.motion, moves) = ("not needed".into(), false);
        }
        let hold = *self.device.hold.lock();
        match hold {
            _ if (writes || moves) && status.is_moving == Some(true) => {
                refused("it is moving; stop it first")
            }
            _ if !moves => Ok(()),
            Some(why) => refused(why),
            None if status.has_fault => refused("it has a fault; call reset_fault"),
            None if status.is_disabled => refused("its motor has no power; call enable"),
            None if self.device.is_stop_pending() => refused("its stop is not confirmed"),
            None => Ok(()),
        }
    }

    fn paths(&self, points: impl Iterator<Item = PointId>) -> Vec<&str> {
        points.map(|id| self.device.profile().points[id].path.as_str()).collect()
    }

    fn not_written(&self) -> Vec<&str> {
        let all = || self.part.values.iter().map(|(id, _)| *id).collect();
        self.paths(
            self.differing
                .clone()
                .unwrap_or_else(all)
                .into_iter()
                .filter(|id| !self.written.contains(id) && self.unconfirmed != Some(*id)),
        )
    }

    fn to_json(&self) -> Json {
        let motion = self.part.target.as_ref().map(|_| &self.motion);
        json!({ "written": self.paths(self.written.iter().copied()), "unconfirmed": self.paths(self.unconfirmed.into_iter()), "not_written": self.not_written(), "move": motion, "problem": self.problem })
    }

    fn summary(&self) -> String {
        let left = Some(self.not_written().len())
            .filter(|&count| count > 0)
            .map(|count| format!(", {count} not written"));
        let motion = self.part.target.as_ref().map(|_| format!(", move {}", self.motion));
        format!(
            "{}: {} written{}{}{}",
            self.device.name(),
            self.written.len(),
            if self.unconfirmed.is_some() { ", 1 unconfirmed" } else { "" },
            left.unwrap_or_default(),
            motion.unwrap_or_default()
        )
    }
}

/// What the drives of one changeover share.
pub struct Job {
    caller: Caller,
    stamp: Stamp,
    /// A stop or a `disable` for any of these ends it: the group, and all its drives. Each has its count of halts.
    stoppable: Vec<(Arc<Device>, u64)>,
    /// The first.
    failure: Mutex<Option<Outcome>>,
}

impl Job {
    pub fn new(caller: Caller, stamp: Stamp, stoppable: Vec<Arc<Device>>) -> Self {
        let counted = stoppable.into_iter().map(|device| (device.halts.load(Ordering::Relaxed), device));
        let stoppable = counted.map(|(halts, device)| (device, halts)).collect();
        Self { caller, stamp, stoppable, failure: Mutex::default() }
    }

    fn fail(&self, outcome: Outcome) {
        self.failure.lock().get_or_insert(outcome);
    }

    fn note(&self, step: &mut Step, result: Result<(), Outcome>) {
        if let Err(outcome) = result {
            self.fail(Outcome {
                message: format!("{}: {}", step.device.name(), outcome.message),
                ..outcome.clone()
            });
            step.problem.get_or_insert(outcome.to_string());
        }
    }

    fn goes_on(&self) -> bool {
        for (device, halts) in &self.stoppable {
            if device.record.is_stopped_since(self.stamp) || device.halts.load(Ordering::Relaxed) != *halts {
                self.fail(Outcome::new(Verdict::Refused, "a stop has ended it"));
            } else if device.is_closing() {
                self.fail(Outcome::new(
                    Verdict::Offline,
                    format!("a reload or a shutdown has ended {}", device.name()),
                ));
            }
        }
        self.failure.lock().is_none()
    }

    fn may_send(&self, since: Instant) -> bool {
        if since.elapsed() > START_TIME {
            self.fail(Outcome::new(
                Verdict::Expired,
                format!("its values were not set within {START_TIME:?}"),
            ));
        }
        self.goes_on()
    }

    fn submit(&self, device: &Arc<Device>, action: Action) -> Pending {
        device.submit(self.stamp.renewed(), &self.caller, action.into())
    }

    async fn write(&self, step: &mut Step, since: Instant) -> Result<(), Outcome> {
        for entry @ (id, value) in &step.part.values {
            // An earlier write may have changed it.
            if !shows(&step.device, entry) && self.may_send(since) {
                let path = &step.device.profile().points[*id].path;
                let outcome = self.submit(&step.device, Action::Set(path.clone(), value.clone())).await;
                step.unconfirmed = (outcome.verdict == Verdict::Unknown).then_some(*id);
                if outcome.verdict != Verdict::Ok {
                    return Err(Outcome { message: format!("{path}: {}", outcome.message), ..outcome });
                }
                step.written.push(*id);
            }
        }
        Ok(())
    }

    async fn check_all(&self, steps: &mut [Step]) {
        let checks = steps.iter_mut().map(async |step| {
            let result = step.check(self).await;
            self.note(step, result);
        });
        if timeout(START_TIME, join_all(checks)).await.is_err() {
            self.fail(Outcome::new(Verdict::Expired, "its drives could not be read in time"));
        }
    }

    async fn start(&self, step: &mut Step) -> Result<(), Outcome> {
        let Some(target) =
            step.part.target.as_ref().filter(|_| step.motion == "not started" && self.goes_on())
        else {
            return Ok(());
        };
        let call = Action::Call(target.command.into(), Arguments::Positional(vec![target.argument.clone()]));
        let answer = self.submit(&step.device, call).answer().await;
        (step.motion, step.ending) = match answer.outcome.verdict {
            Verdict::Ok => ("running".into(), answer.ending),
            Verdict::Unknown => ("unknown".into(), None),
            _ => ("refused".into(), None),
        };
        if step.ending.is_some() { Ok(()) } else { Err(answer.outcome) }
    }

    /// Does all up to the start of the moves. False if it has failed.
    pub async fn begin(&self, steps: &mut [Step]) -> bool {
        let since = Instant::now();
        let have_scans_yield = |steps: &[Step], flag| {
            steps.iter().for_each(|step| step.device.is_being_set.store(flag, Ordering::Relaxed))
        };
        have_scans_yield(steps, true);
        self.check_all(steps).await;
        let writes = steps.iter_mut().map(async |step| {
            let result = self.write(step, since).await;
            self.note(step, result);
        });
        join_all(writes).await;
        // A drive that was done early may have tripped, or lost its power, while another was written to.
        if self.may_send(since) && steps.iter().any(|step| !step.written.is_empty()) {
            self.check_all(steps).await;
        }
        have_scans_yield(steps, false);
        if self.may_send(since) {
            let devices: Vec<_> = steps
                .iter()
                .filter(|step| step.part.target.is_some() && step.motion == "not started")
                .map(|step| step.device.clone())
                .collect();
            let starts = steps.iter_mut().map(async |step| {
                let result = self.start(step).await;
                // The others must not run on while a silent drive is waited for.
                if result.is_err() && self.goes_on() {
                    devices.iter().for_each(|device| self.stop(device));
                }
                self.note(step, result);
            });
            join_all(starts).await;
        }
        self.goes_on()
    }

    fn stop(&self, device: &Arc<Device>) {
        if let Some(stop) = device.profile().commands.iter().find(|command| command.is_stop()) {
            device.submit(Stamp::now(), &self.caller, Action::bare(&stop.name).into());
        }
    }

    /// Waits for the moves. When one fails, or a stop comes, the others are stopped.
    pub async fn finish(&self, steps: &mut [Step]) {
        let endings =
            steps.iter_mut().enumerate().filter_map(|(index, step)| Some((index, step.ending.take()?)));
        let mut endings: FuturesUnordered<_> =
            endings.map(async |(index, ending)| (index, ending.await.unwrap_or_default())).collect();
        let (mut limit, mut has_stopped, mut watch) = (Instant::now() + MOVE_TIME, false, interval(WATCH));
        loop {
            if limit <= Instant::now() {
                self.fail(Outcome::new(
                    Verdict::Expired,
                    format!("its moves did not end within {MOVE_TIME:?}"),
                ));
            }
            if !self.goes_on() && !std::mem::replace(&mut has_stopped, true) {
                steps
                    .iter()
                    .filter(|step| ["running", "unknown", "lost"].contains(&&*step.motion))
                    .for_each(|step| self.stop(&step.device));
                limit = Instant::now() + STOP_TIME;
            }
            if endings.is_empty() || limit <= Instant::now() {
                return;
            }
            tokio::select! {
                Some((index, end)) = endings.next() => self.ended(&mut steps[index], &end),
                _ = watch.tick() => {}
            }
        }
    }

    fn ended(&self, step: &mut Step, end: &Details) {
        let text = |key| end.get(key).and_then(Json::as_str);
        step.motion = text("state").unwrap_or("lost").into();
        if step.motion != "done" {
            let result =
                refused(format!("its move is {}: {}", step.motion, text("reason").unwrap_or_default()));
            self.note(step, result);
        }
    }

    /// The result so far, with what has and has not been done to each drive.
    pub fn report(&self, steps: &[Step]) -> (Outcome, Json) {
        // The journal cuts a long text short.
        let (troubled, others): (Vec<_>, Vec<_>) = steps.iter().partition(|step| step.problem.is_some());
        let summary = troubled.into_iter().chain(others).map(Step::summary).collect::<Vec<_>>().join("; ");
        let outcome = match self.failure.lock().clone() {
            Some(failure) => Outcome { message: format!("{}; {summary}", failure.message), ..failure },
            None => Outcome::new(Verdict::Ok, summary),
        };
        (outcome, steps.iter().map(|step| (step.device.name(), step.to_json())).collect())
    }
}
