//! A job's way to the wire: its priority, and what aborts it.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use drivegate_core::{Fault, Link, PointId, Reading, Turn, Value};
use tokio::time::{Instant, sleep_until};

use super::Device;
use super::inbox::{OVERTAKEN, State};
use super::turn::JobTurn;
use crate::arbiter::Applicant;
use crate::schedule::{Priority, Ticket};

pub struct Claim {
    device: Rc<Device>,
    pub priority: Priority,
    /// It may go out while a late reply could still come; its own reply then proves nothing.
    pub hasty: Cell<bool>,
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
    pub claim: Rc<Claim>,
    /// Its place in the queue for every turn, so that its exchanges stay together.
    since: Option<Instant>,
    /// It ends when the drive goes offline.
    session: Option<u64>,
    /// It ends when the count of stops is no longer this.
    stops: Option<u64>,
    /// Its first turn must come by then.
    pub deadline: Cell<Option<Instant>>,
    /// When its last exchange ended: the source time of what it publishes.
    pub replied: Cell<SystemTime>,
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

    pub(super) fn device(&self) -> &Device {
        &self.claim.device
    }

    fn obstacle(&self, state: &State) -> Option<Fault> {
        if self.stops.is_some_and(|stops| stops != state.stops) {
            return Some(Fault::Aborted(OVERTAKEN));
        }
        let session = self.session?;
        if state.closing {
            return Some(Fault::Closing);
        }
        (session != self.device().session.get())
            .then(|| Fault::Offline(state.offline.clone().unwrap_or_else(|| "the drive went offline".into())))
    }

    /// Whether the job may go on.
    pub fn check(&self) -> Result<(), Fault> {
        self.device().inbox.look(|state| self.obstacle(state)).map_or(Ok(()), Err)?;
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
        let grant = grant.ok_or_else(|| Fault::Offline(device.line.port_trouble()))?;
        Ok(Box::new(JobTurn::new(self, grant)))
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

    async fn remember(&self, mark: &str) {
        // A stop or a clean-up never waits for the disk.
        if self.session.is_none() {
            return self.device().marks.note(mark);
        }
        // A broken disk must not stop commands; the mark still holds until the process ends.
        if let Err(error) = self.device().marks.remember(mark).await {
            self.warn(&format!(
                "cannot record {mark:?} under data_dir, so a crash now would not undo it: {error}"
            ));
        }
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
