//! What clients have asked of a device. The rules on queueing, stops and jogs are applied here, under one
//! lock, in the order of arrival.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use drivegate_core::{Cause, Class, CommandKind, Fault, Outcome, PointId, Profile, Stop, Value, Verdict};
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::Instant;

use super::{Order, Reply};

/// The most orders that wait for one device; more are `busy`.
pub const QUEUE_LENGTH: usize = 32;
/// The longest that an order waits; then it is `expired`.
pub const QUEUE_TIME: Duration = Duration::from_secs(2);
/// A jog stops this long after the last call.
pub const JOG_LEASE: Duration = Duration::from_millis(500);
/// The most callers that wait for one stop's confirmation; more are told `unknown` at once.
const STOP_CALLERS: usize = 1024;
/// Watched points are polled at one of these intervals, which bounds the number of groups.
const WATCH_MILLISECONDS: [u64; 13] =
    [10, 20, 50, 100, 200, 250, 500, 1000, 2000, 5000, 10_000, 30_000, 60_000];

pub const OVERTAKEN: &str = "a stop overtook it";

/// Answers `unknown` if it is dropped unanswered.
pub struct Promise(Option<Reply>);

impl Promise {
    pub fn keep(mut self, outcome: Outcome) {
        if let Some(reply) = self.0.take() {
            reply(outcome);
        }
    }
}

impl Drop for Promise {
    fn drop(&mut self) {
        if let Some(reply) = self.0.take() {
            reply(Outcome::new(Verdict::Unknown, "the line gave the drive up before it had answered"));
        }
    }
}

pub struct Queued {
    pub order: Order,
    pub kind: CommandKind,
    /// It can start or change motion, so a stop aborts it.
    pub moves: bool,
    pub deadline: Instant,
    pub promise: Promise,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Jog {
    pub direction: i64,
    /// The drive has accepted it.
    pub running: bool,
}

#[derive(Default)]
pub struct State {
    /// Why it is offline; `None` while it is online.
    pub offline: Option<String>,
    pub closing: bool,
    pub finished: bool,
    pub queue: VecDeque<Queued>,
    /// A stop that has not been tried yet, and its callers.
    pub stop: Option<(Stop, Vec<Promise>)>,
    /// A stop that has not been confirmed yet. No command runs meanwhile.
    pub owed_stop: Option<Stop>,
    /// Counts stops, so that a running job can tell that one has overtaken it.
    pub stops: u64,
    /// Counts the orders that have left the queue to run.
    pub started: u64,
    pub jog: Option<Jog>,
    pub last_jog_call: Option<Instant>,
    /// Jog calls are refused until they pause.
    pub jog_blocked: bool,
    pub sweeps: Vec<Promise>,
    pub refreshes: Vec<(Vec<PointId>, oneshot::Sender<()>)>,
    pub watched: BTreeMap<Duration, Vec<PointId>>,
    /// Answers to give once the lock is released.
    answers: Vec<(Promise, Outcome)>,
}

impl State {
    pub fn answer(&mut self, promise: Promise, outcome: impl Into<Outcome>) {
        self.answers.push((promise, outcome.into()));
    }

    /// Answers, and removes, the queued orders that `unwanted` picks.
    pub fn drop_queued(&mut self, unwanted: impl Fn(&Queued) -> bool, fault: &Fault) {
        let (dropped, kept) = std::mem::take(&mut self.queue).into_iter().partition(unwanted);
        self.queue = kept;
        for queued in Vec::from(dropped) {
            self.answer(queued.promise, fault.clone());
        }
    }

    pub fn drop_expired(&mut self, now: Instant) {
        if self.queue.iter().any(|queued| queued.deadline <= now) {
            self.drop_queued(|queued| queued.deadline <= now, &Fault::Expired);
        }
    }

    fn want_stop(&mut self, how: Stop) -> &mut Vec<Promise> {
        self.stops += 1;
        self.jog = None;
        self.owed_stop = self.owed_stop.max(Some(how));
        let (strongest, callers) = self.stop.get_or_insert((how, Vec::new()));
        *strongest = how.max(*strongest);
        callers
    }

    /// Stops the jog, if there is one.
    pub fn end_jog(&mut self) {
        if self.jog.is_some() {
            self.want_stop(Stop::Jog);
        }
    }

    /// Stops the jog, and keeps a button that is still held from starting it again.
    pub fn block_jog(&mut self) {
        self.jog_blocked = true;
        self.drop_queued(|queued| queued.kind == CommandKind::Jog, &Fault::Aborted(OVERTAKEN));
        self.end_jog();
    }

    /// Nothing that was asked of a drive may wait for its return.
    pub fn go_offline(&mut self, why: &str) {
        self.offline = Some(why.into());
        let fault = Fault::Offline(why.into());
        self.drop_queued(|_| true, &fault);
        for promise in std::mem::take(&mut self.sweeps) {
            self.answer(promise, fault.clone());
        }
        self.refreshes.clear();
        self.block_jog();
    }

    fn accept_stop(&mut self, how: Stop, promise: Promise) {
        if self.closing {
            // The stop lane may have ended, but the farewell may still send it, or record it.
            (self.stops, self.owed_stop) = (self.stops + 1, self.owed_stop.max(Some(how)));
            return self.answer(promise, Fault::Offline(Fault::Closing.to_string()));
        }
        self.drop_queued(|queued| queued.moves, &Fault::Aborted(OVERTAKEN));
        self.jog_blocked = true;
        let callers = self.want_stop(how);
        if callers.len() < STOP_CALLERS {
            callers.push(promise);
        } else {
            self.answer(promise, Outcome::new(Verdict::Unknown, "joined a stop that is not confirmed yet"));
        }
    }

    /// Renews the lease; the answer, if this call need not be queued.
    fn hear_jog(&mut self, direction: i64, now: Instant) -> Option<Outcome> {
        if self.last_jog_call.replace(now).is_none_or(|last| now - last >= JOG_LEASE) {
            self.jog_blocked = false;
        }
        if self.offline.is_some() {
            self.jog_blocked = true;
            return None;
        }
        if self.jog_blocked {
            let message = "the jog was stopped; let go for 500 ms before jogging again";
            return Some(Outcome::new(Verdict::Refused, message));
        }
        match self.jog {
            Some(jog) if jog.direction != direction => self.end_jog(),
            Some(Jog { running: true, .. }) => return Some(still_jogging()),
            _ => {}
        }
        None
    }

    fn accept(&mut self, queued: Queued, now: Instant) {
        let early = match (queued.kind, &queued.order) {
            (CommandKind::Stop, _) => return self.accept_stop(Stop::Ramp, queued.promise),
            (CommandKind::QuickStop, _) => return self.accept_stop(Stop::Quick, queued.promise),
            (CommandKind::Jog, Order::Call(_, arguments)) => self.hear_jog(direction(arguments), now),
            (CommandKind::Halt, _) => {
                self.block_jog();
                None
            }
            _ => None,
        };
        self.drop_expired(now);
        let waiting = if queued.kind == CommandKind::Sweep { self.sweeps.len() } else { self.queue.len() };
        if let Some(outcome) = early {
            self.answer(queued.promise, outcome);
        } else if let Some(why) = self.offline.clone() {
            self.answer(queued.promise, Fault::Offline(why));
        } else if waiting >= QUEUE_LENGTH {
            let message = format!("{QUEUE_LENGTH} commands already wait for this drive");
            self.answer(queued.promise, Outcome::new(Verdict::Busy, message));
        } else if queued.kind == CommandKind::Sweep {
            self.sweeps.push(queued.promise);
        } else {
            self.queue.push_back(queued);
        }
    }
}

pub fn direction(arguments: &[Value]) -> i64 {
    arguments.first().and_then(Value::as_i64).unwrap_or(0)
}

pub fn still_jogging() -> Outcome {
    Outcome::new(Verdict::Ok, "jogging; call again within 500 ms to go on")
}

/// The state that a device shares with other threads.
pub struct Inbox {
    profile: Arc<Profile>,
    state: Mutex<State>,
    changed: Notify,
}

impl Inbox {
    pub(crate) fn new(profile: Arc<Profile>) -> Self {
        let state = State { offline: Some("the drive has not answered yet".into()), ..State::default() };
        Self { profile, state: Mutex::new(state), changed: Notify::new() }
    }

    pub(super) fn look<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        look(&self.state.lock())
    }

    /// Changes the state, and wakes whoever waits on it.
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let (result, answers) = {
            let mut state = self.state.lock();
            (change(&mut state), std::mem::take(&mut state.answers))
        };
        self.changed.notify_waiters();
        for (promise, outcome) in answers {
            promise.keep(outcome);
        }
        result
    }

    pub(super) async fn until(&self, condition: impl Fn(&State) -> bool) {
        loop {
            let changed = self.changed.notified();
            if self.look(&condition) {
                return;
            }
            changed.await;
        }
    }

    pub(super) fn submit(&self, order: Order, time_left: Option<Duration>, reply: Reply) {
        let promise = Promise(Some(reply));
        let sort = match order {
            Order::Write(point, _) => {
                self.profile.points.get(point).map(|point| (CommandKind::Ordinary, point.access))
            }
            Order::Call(command, _) => {
                self.profile.commands.get(command).map(|command| (command.kind, command.access))
            }
        };
        let Some((kind, class)) = sort else {
            return promise
                .keep(Outcome::invalid(Cause::UnknownName, "the profile has no such point or command"));
        };
        let moves = kind != CommandKind::Halt && matches!(class, Some(Class::Motion | Class::Raw));
        let longest = if kind == CommandKind::Jog { JOG_LEASE } else { QUEUE_TIME };
        let now = Instant::now();
        let deadline = now + time_left.map_or(longest, |left| left.min(longest));
        self.change(|state| state.accept(Queued { order, kind, moves, deadline, promise }, now));
    }

    pub(super) fn refresh(&self, points: Vec<PointId>, done: oneshot::Sender<()>) {
        self.change(|state| {
            if state.offline.is_none() && state.refreshes.len() < QUEUE_LENGTH * 8 {
                state.refreshes.push((points, done));
            }
        });
    }

    pub(super) fn watch(&self, intervals: &BTreeMap<PointId, Duration>) {
        let steps = WATCH_MILLISECONDS.map(Duration::from_millis);
        let mut watched: BTreeMap<Duration, Vec<PointId>> = BTreeMap::new();
        for (&point, interval) in intervals {
            let step = steps.iter().rfind(|&step| step <= interval).unwrap_or(&steps[0]);
            watched.entry(*step).or_default().push(point);
        }
        self.change(|state| state.watched = watched);
    }

    pub(super) fn close(&self) {
        self.change(|state| {
            state.closing = true;
            state.go_offline(&Fault::Closing.to_string());
        });
    }

    pub(super) fn finish(&self) {
        let unanswered = self.change(|state| {
            state.finished = true;
            state.stop.take()
        });
        drop(unanswered);
    }
}
