//! A job's way to the wire: its priority, what aborts it, and the guard against late replies.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use drivegate_core::{Effect, Fault, Link, PointId, Reading, Request, Turn, Value, text};
use tokio::time::{Instant, sleep_until};

use super::Device;
use super::inbox::{OVERTAKEN, State};
use crate::arbiter::{Applicant, Grant};
use crate::receiver::Answer;
use crate::schedule::{Priority, Ticket};
use crate::wire::{Loss, Wire};
use crate::{ExchangeResult, FrameKind};

/// When a drive must be left alone.
pub struct Rest {
    /// It is busy with a write until then.
    settled: Instant,
    /// For each family of requests, a late reply could come until then.
    late: BTreeMap<u8, Instant>,
}

impl Rest {
    pub fn new(now: Instant) -> Self {
        Self { settled: now, late: BTreeMap::new() }
    }

    pub fn over(&self) -> Instant {
        self.late.values().copied().fold(self.settled, Instant::max)
    }
}

struct Claim {
    device: Rc<Device>,
    priority: Priority,
    /// It may go out while a late reply could still come; its own reply then proves nothing.
    hasty: Cell<bool>,
}

impl Applicant for Claim {
    fn ticket(&self, since: Instant) -> Option<Ticket> {
        let device = &self.device;
        let priority = match self.priority {
            Priority::Extra(_) if device.suspect.get() => return None,
            Priority::Stop if device.suspect.get() => Priority::DoubtfulStop,
            Priority::Status if device.suspect.get() => Priority::Probe,
            Priority::Keepalive(_) if device.failures.get() > 1 => Priority::Probe,
            Priority::Keepalive(urgent) if device.suspect.get() && urgent <= Instant::now() => {
                Priority::DoubtfulKeepalive
            }
            other => other,
        };
        // A drive that answered a moment ago must not queue behind those that have long been silent.
        let since = if priority == self.priority { since } else { device.line.started };
        let rest = device.rest.borrow();
        let not_before = match self.priority {
            Priority::Keepalive(urgent) => rest.over().min(urgent).max(rest.settled),
            _ if self.hasty.get() => rest.settled,
            _ => rest.over(),
        };
        Some(Ticket { priority, since, not_before })
    }
}

pub struct JobLink {
    claim: Rc<Claim>,
    /// Its place in the queue for every turn, so that its exchanges stay together.
    since: Option<Instant>,
    /// It ends when the drive goes offline.
    session: Option<u64>,
    /// It ends when the count of stops is no longer this.
    stops: Option<u64>,
    /// Its first turn must come by then.
    deadline: Cell<Option<Instant>>,
    replied: Cell<SystemTime>,
    /// The points that it has yet to publish, where its caller wants to know.
    pub unread: RefCell<BTreeSet<PointId>>,
}

impl JobLink {
    pub(super) fn new(device: Rc<Device>, priority: Priority) -> Self {
        Self {
            session: Some(device.session.get()),
            claim: Rc::new(Claim { device, priority, hasty: Cell::new(false) }),
            since: None,
            stops: None,
            deadline: Cell::new(None),
            replied: Cell::new(SystemTime::now()),
            unread: RefCell::default(),
        }
    }

    pub fn due_since(self, since: Instant) -> Self {
        Self { since: Some(since), ..self }
    }

    pub fn expiring(self, deadline: Instant) -> Self {
        self.deadline.set(Some(deadline));
        self
    }

    pub fn aborted_by_stops_after(self, stops: u64) -> Self {
        Self { stops: Some(stops), ..self }
    }

    /// Neither going offline nor shutting down ends it.
    pub fn persistent(self) -> Self {
        Self { session: None, ..self }
    }

    pub fn hasty(self) -> Self {
        self.claim.hasty.set(true);
        self
    }

    fn device(&self) -> &Device {
        &self.claim.device
    }

    fn obstacle(&self, state: &State) -> Option<Fault> {
        if self.stops.is_some_and(|stops| stops != state.stops) {
            return Some(Fault::Aborted(OVERTAKEN));
        }
        let session = self.session?;
        if state.closing {
            return Some(Fault::Aborted("the gateway is shutting down or reloading"));
        }
        (session != self.device().session.get())
            .then(|| Fault::Offline(state.offline.clone().unwrap_or_else(|| "the drive went offline".into())))
    }

    fn check(&self) -> Result<(), Fault> {
        self.device().inbox.look(|state| self.obstacle(state)).map_or(Ok(()), Err)
    }

    fn check_deadline(&self) -> Result<(), Fault> {
        match self.deadline.get() {
            Some(deadline) if deadline <= Instant::now() => Err(Fault::Expired),
            _ => Ok(()),
        }
    }
}

#[async_trait(?Send)]
impl Link for JobLink {
    async fn turn(&self) -> Result<Box<dyn Turn + '_>, Fault> {
        self.check()?;
        self.check_deadline()?;
        let device = self.device();
        let granted = device.line.apply(self.claim.clone(), self.since.unwrap_or_else(Instant::now));
        let expiry = async {
            match self.deadline.get() {
                Some(deadline) => sleep_until(deadline).await,
                None => std::future::pending().await,
            }
        };
        let grant = tokio::select! {
            biased;
            grant = granted => grant.ok(),
            () = device.inbox.until(|state| self.obstacle(state).is_some()) => None,
            () = expiry => None,
        };
        self.check()?;
        self.check_deadline()?;
        let grant = grant.ok_or_else(|| Fault::Offline(device.line.port_trouble()))?;
        Ok(Box::new(JobTurn { link: self, grant, used: false }))
    }

    fn for_cleanup(&self) -> Box<dyn Link + '_> {
        Box::new(self.claim.device.link(Priority::Stop).persistent())
    }

    fn publish(&self, readings: &[(PointId, Reading)]) {
        let mut unread = self.unread.borrow_mut();
        if !unread.is_empty() {
            for (point, _) in readings {
                unread.remove(point);
            }
        }
        // A stop's or a clean-up's reply must not make an offline drive's values good, with no scan to follow.
        let device = self.device();
        let is_current = match self.session {
            Some(session) => session == device.session.get(),
            None => device.inbox.look(|state| state.offline.is_none()),
        };
        if is_current {
            device.observer.readings(readings, self.replied.get());
        }
        if self.claim.priority != Priority::Status {
            device.settings_read.notify_one();
        }
    }

    fn latest(&self, point: PointId) -> Option<Value> {
        self.device().observer.latest(point)
    }

    fn read_later(&self, points: &[PointId]) {
        self.device().read_later.borrow_mut().extend(points);
        self.device().inbox.change(|_| ());
    }

    async fn remember(&self, mark: &str) -> Result<(), Fault> {
        // A broken disk must not stop commands; the mark still holds until the process ends.
        if let Err(error) = self.device().marks.remember(mark).await {
            self.warn(&format!(
                "cannot record {mark:?} under data_dir, so a crash now would not undo it: {error}"
            ));
        }
        Ok(())
    }

    fn forget(&self, mark: &str) {
        self.device().marks.forget(mark);
    }

    fn warn(&self, message: &str) {
        self.device().warn(message);
    }

    fn shortest_watchdog(&self) -> Duration {
        self.device().shortest_watchdog()
    }

    fn now(&self) -> Duration {
        self.device().line.started.elapsed()
    }

    async fn sleep(&self, duration: Duration) {
        tokio::time::sleep(duration).await;
    }
}

struct JobTurn<'a> {
    link: &'a JobLink,
    grant: Grant,
    used: bool,
}

impl JobTurn<'_> {
    /// The wire, once a frame may go out on it.
    async fn ready(&mut self, not_before: Instant, effect: Effect) -> Result<&mut Wire, Fault> {
        let link = self.link;
        let closed = || Fault::Offline(link.device().line.port_trouble());
        let wire = self.grant.wire().ok_or_else(closed)?;
        if self.used || not_before > Instant::now() || !(wire.is_free() || wire.babbling) {
            wire.await_silence(not_before).await;
        }
        self.used = true;
        link.check()?;
        link.check_deadline()?;
        if wire.babbling && effect == Effect::Write && link.claim.priority != Priority::Stop {
            return Err(Fault::Silent("the line never falls silent; something else is sending on it".into()));
        }
        link.deadline.set(None);
        self.grant.wire().ok_or_else(closed)
    }
}

#[async_trait(?Send)]
impl Turn for JobTurn<'_> {
    async fn exchange(&mut self, request: &Request<'_>) -> Result<Vec<u8>, Fault> {
        let link = self.link;
        let device = link.device();
        let is_keepalive = matches!(link.claim.priority, Priority::Keepalive(_));
        let hasty = is_keepalive || (link.claim.hasty.get() && request.effect == Effect::Write);
        let (settled, late, any_late) = {
            let rest = device.rest.borrow();
            (rest.settled, rest.late.get(&request.family).copied().unwrap_or(rest.settled), rest.over())
        };
        let wire = self.ready(if hasty { settled } else { settled.max(late) }, request.effect).await?;

        let start = Instant::now();
        let timeout = device.line.config.timeout;
        let late_until = start + wire.latest_reply(request);
        device.rest.borrow_mut().late.insert(request.family, late_until);
        let trace = |kind, bytes, secret: bool| device.observer.frame(kind, Some(bytes).filter(|_| !secret));
        trace(FrameKind::Request, request.frame, request.secret);
        if request.secret {
            device.line.secret_until.set(late_until);
        }
        let answer = wire.exchange(request).await;
        // A refusal may not say what it refuses, and a stop that is taken for refused is no longer owed.
        let doubtful =
            start < if hasty && matches!(answer, Ok(Answer::Refusal(_))) { any_late } else { late };
        device.mirrored.set(answer.as_ref().is_err_and(|loss| loss.mirrored));
        link.replied.set(SystemTime::now());
        device.rest.borrow_mut().settled = Instant::now() + request.settle;

        let (result, kind, bytes) = match &answer {
            Ok(Answer::Reply(bytes)) => (ExchangeResult::Ok, FrameKind::Reply, bytes),
            Ok(Answer::Refusal(bytes)) => (ExchangeResult::Refused, FrameKind::Reply, bytes),
            Ok(Answer::Garbled(bytes, _)) => (ExchangeResult::Corrupt, FrameKind::Reply, bytes),
            Err(Loss { received, .. }) if received.is_empty() => {
                (ExchangeResult::Timeout, FrameKind::Lost, received)
            }
            Err(Loss { received, .. }) => (ExchangeResult::Corrupt, FrameKind::Lost, received),
        };
        // Stray bytes may be the late reply to a secret request, whichever drive was asked.
        let secret = request.secret || (answer.is_err() && start < device.line.secret_until.get());
        trace(kind, bytes, secret);
        device.observer.exchanged(result, start.elapsed());
        let why = match answer {
            Ok(Answer::Reply(bytes) | Answer::Refusal(bytes)) => {
                device.addressed.set(start);
                device.losses.set(0);
                if !doubtful || is_keepalive {
                    device.rest.borrow_mut().late.insert(request.family, late);
                }
                if !doubtful {
                    return Ok(bytes);
                }
                "the reply may belong to an earlier request".into()
            }
            Ok(Answer::Garbled(_, why)) => format!("the drive could not read the request: {why}"),
            Err(_)
                if wire
                    .trouble
                    .as_ref()
                    .is_some_and(|trouble| matches!(trouble, crate::wire::Trouble::Failed(_))) =>
            {
                "the port failed while the reply was due".into()
            }
            Err(Loss { received, .. }) if received.is_empty() => format!("no reply within {timeout:?}"),
            Err(_) if secret => "the reply was damaged".into(),
            Err(Loss { received, .. }) => format!(
                "no valid reply within {timeout:?}; {} other bytes came, starting {}",
                received.len(),
                text::hex(&received[..received.len().min(8)])
            ),
        };
        link.claim.hasty.set(false);
        if !matches!(result, ExchangeResult::Ok | ExchangeResult::Refused) {
            device.note_loss(&why);
        }
        Err(if request.effect == Effect::Write { Fault::Unconfirmed(why) } else { Fault::Silent(why) })
    }

    async fn send(&mut self, frame: &[u8]) -> Result<(), Fault> {
        let device = self.link.device();
        let settled = device.rest.borrow().settled;
        let wire = self.ready(settled, Effect::Read).await?;
        device.observer.frame(FrameKind::Request, Some(frame));
        wire.send(frame).await;
        Ok(())
    }
}
