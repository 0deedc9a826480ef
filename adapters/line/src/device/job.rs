//! A job's claim on the wire: its priority, its gate, and what aborts it.

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use drivegate_core::{Fault, Value};
use tokio::time::{Instant, sleep_until};

use super::gate::{Frame, Gate, Risk};
use super::inbox::Queue;
use super::shared::Device;
use crate::arbiter::Grant;
use crate::schedule::{self, Priority, Ticket, WaitingJob};

/// The longest that a job waits for a pause after an unanswered request.
const LONGEST_CARE: Duration = Duration::from_secs(2);

pub struct Job {
    pub device: Rc<Device>,
    pub priority: Priority,
    pub gate: Gate,
    /// It ends when the drive goes offline or the device closes. Stops and clean-ups do not.
    pub session: Option<u64>,
    /// Its place in the queue for every turn, so that its exchanges stay together.
    pub since: Cell<Option<Instant>>,
    /// Its writes go out while a late reply could still come; their own replies then prove nothing.
    pub is_blind: Cell<bool>,
    /// It is a new stop, and has not had a turn yet.
    pub is_first: Cell<bool>,
    /// For a careful probe, the silence that it needs after an unanswered request. Other probes make way.
    pub pause: Cell<Option<Duration>>,
    /// When its last exchange ended: the source time of what it publishes.
    pub replied: Cell<SystemTime>,
}

impl WaitingJob for Job {
    fn ticket(&self, applied: Instant) -> Option<Ticket> {
        let device = &self.device;
        let priority = match self.priority {
            Priority::Extra(_) if device.suspect.get() => return None,
            Priority::Stop if self.is_first.get() && device.suspect.get() => Priority::DoubtfulFirstStop,
            Priority::Stop if self.is_first.get() => Priority::FirstStop,
            Priority::Stop if device.suspect.get() => Priority::DoubtfulStop,
            Priority::Status if device.suspect.get() => Priority::Probe,
            Priority::Keepalive(_) if device.failures.get() > 1 => Priority::Probe,
            Priority::Keepalive(urgent) if device.suspect.get() && urgent <= Instant::now() => {
                Priority::DoubtfulKeepalive
            }
            other => other,
        };
        // A drive that answered a moment ago must not queue behind those that have long been silent.
        let since =
            if priority == self.priority || self.is_first.get() { applied } else { device.line.started };
        let rest = device.rest.borrow();
        let after = |pause: Duration| match device.line.unanswered.get() {
            Some((_, loss)) => rest.over().max((loss + pause).min(applied + LONGEST_CARE)),
            None => rest.over(),
        };
        let (shadow, wait) = (device.shadow.get(), device.drive.listens_for_neighbour());
        let not_before = match (self.priority, self.pause.get()) {
            (Priority::Broadcast, _) => rest.settled,
            (Priority::Keepalive(urgent), _) => rest.over().min(urgent).max(rest.settled),
            _ if matches!(self.gate, Gate::Stop(_)) && shadow.has_missed_stop() => after(wait),
            _ if self.is_blind.get() => rest.settled,
            _ if matches!(self.gate, Gate::Stop(_)) => rest.over(),
            (_, Some(pause)) => after(pause),
            (Priority::Probe, None) if device.line.careful_probes.get() > 0 => return None,
            _ if shadow.needs_pause(device.shadowed_since().is_some()) => after(wait),
            _ => rest.over(),
        };
        Some(Ticket { priority, since, not_before })
    }

    fn queue(&self) -> Option<schedule::Queue> {
        match self.priority {
            Priority::Status if !self.device.suspect.get() => Some(schedule::Queue::Scans),
            Priority::Extra(_) => Some(schedule::Queue::Extras),
            _ => None,
        }
    }

    fn is_urgent(&self) -> bool {
        let device = &self.device;
        match (&self.gate, self.priority) {
            (Gate::Stop(_) | Gate::Cleanup, _) => true,
            (Gate::Command { permit, .. }, _) => permit.get().risk == Risk::Halts,
            (_, Priority::Keepalive(urgent)) => urgent <= Instant::now(),
            // Its scans are what stops a run at a limit.
            _ => {
                device.record().stops().is_run_watched
                    || device.latest("status/moving") == Some(Value::Bool(true))
            }
        }
    }
}

impl Job {
    pub fn new(device: &Rc<Device>, priority: Priority, gate: Gate) -> Self {
        Self {
            session: (!matches!(gate, Gate::Stop(_) | Gate::Cleanup)).then(|| device.session.get()),
            device: device.clone(),
            priority,
            gate,
            since: Cell::new(None),
            is_blind: Cell::new(false),
            is_first: Cell::new(false),
            pause: Cell::new(None),
            replied: Cell::new(SystemTime::now()),
        }
    }

    pub fn is_keepalive(&self) -> bool {
        matches!(self.priority, Priority::Keepalive(_))
    }

    fn check_session(&self, queue: &Queue) -> Result<(), Fault> {
        match self.session {
            Some(_) if queue.closing => Err(Fault::Closing),
            Some(session) if session != self.device.session.get() => {
                Err(Fault::Offline(queue.offline.clone().unwrap_or_else(|| "the drive went offline".into())))
            }
            _ => Ok(()),
        }
    }

    fn may_go_on(&self, queue: &Queue) -> Result<(), Fault> {
        self.gate.check(&self.device.record().stops(), Instant::now())?;
        self.check_session(queue)
    }

    /// Takes a frame through the gate. Without one, asks whether the job may go on at all.
    pub fn pass(&self, frame: Option<Frame>) -> Result<(), Fault> {
        self.device.inbox.look(|queue| self.may_go_on(queue))?;
        frame.map_or(Ok(()), |frame| self.gate.pass(frame, &self.device.record().stops(), Instant::now()))
    }

    /// Waits for `event`, unless the job ends first.
    pub async fn wait_for<T>(&self, event: impl Future<Output = T>) -> Result<T, Fault> {
        let mut event = std::pin::pin!(event);
        loop {
            self.pass(None)?;
            let deadline = self.gate.deadline();
            tokio::select! {
                biased;
                result = &mut event => return self.pass(None).map(|()| result),
                () = self.device.inbox.until(|queue| self.may_go_on(queue).is_err()) => {}
                () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {}
            }
        }
    }

    /// Waits until the scheduler gives it the wire.
    pub async fn grant(self: &Rc<Self>) -> Result<Grant, Fault> {
        self.pass(None)?;
        let line = &self.device.line;
        let granted = line.apply(self.clone(), self.since.get().unwrap_or_else(Instant::now));
        let grant = self.wait_for(granted).await?.map_err(|_| Fault::Offline(line.port_trouble()));
        self.is_first.set(false);
        grant
    }
}
