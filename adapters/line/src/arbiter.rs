//! Keeps the port open, and lends it to one job at a time.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::time::Duration;

use drivegate_core::{Drive, PointId};
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, sleep, sleep_until};

use crate::backlog::Backlog;
use crate::config::LineConfig;
use crate::observer::LineObserver;
use crate::other_master::OtherMaster;
use crate::overload::Overload;
use crate::port::{Opener, Timer};
use crate::schedule::{Pick, Priority, Scheduler, WaitingJob};
use crate::sleepers::Sleepers;
use crate::wire::{PortFault, Wire};

const REOPEN_EVERY: Duration = Duration::from_millis(500);
/// A port that closes again this soon, as a device server with another client does, is logged only once.
const FLAPPING: Duration = Duration::from_secs(2);

struct Waiter {
    job: Rc<dyn WaitingJob>,
    since: Instant,
    grant: oneshot::Sender<Grant>,
}

/// The wire, on loan.
pub struct Grant {
    loan: Option<(Box<Wire>, oneshot::Sender<Box<Wire>>)>,
}

impl Grant {
    pub fn wire(&mut self) -> Option<&mut Wire> {
        self.loan.as_mut().map(|(wire, _)| &mut **wire).filter(|wire| wire.port_fault.is_none())
    }
}

impl Drop for Grant {
    fn drop(&mut self) {
        if let Some((wire, home)) = self.loan.take() {
            let _ = home.send(wire);
        }
    }
}

/// The state of a line's port.
#[derive(Clone, Debug, PartialEq, Eq)]
enum PortState {
    Opening,
    Open,
    Closed(String),
}

/// What a line's devices share.
pub struct Arbiter {
    pub config: Rc<LineConfig>,
    pub started: Instant,
    port: RefCell<PortState>,
    /// Unlike a watch channel, it wakes its waiters in a fixed order, so a simulation can be repeated.
    pub port_changed: Notify,
    /// Why the port last closed and when, and whether it had just closed for that reason before.
    last_closed: RefCell<Option<(String, Instant, bool)>>,
    /// How many drives answer.
    pub online: Cell<u32>,
    /// How many of them have a watchdog.
    pub watchdogs: Cell<u32>,
    /// The reply to a secret request could come until then.
    pub secret_until: Cell<Instant>,
    /// The address that left the latest request unanswered, and when.
    pub unanswered: Cell<Option<(u8, Instant)>>,
    /// How many probes wait for the line to be quiet after such a request.
    pub careful_probes: Cell<u32>,
    /// By address, so that a reload forgets none.
    backlogs: RefCell<BTreeMap<u8, Rc<RefCell<Backlog>>>>,
    /// The adapter of each device, by address.
    pub drives: RefCell<BTreeMap<u8, Weak<dyn Drive>>>,
    /// The line as each device uses it, by address.
    pub timings: RefCell<BTreeMap<u8, Weak<LineConfig>>>,
    /// Lists of points that its devices have in common.
    shared: RefCell<Vec<Weak<[PointId]>>>,
    pub other_master: Rc<RefCell<OtherMaster>>,
    /// Whether the log and the observer were last told that there is one.
    has_other_master: Cell<bool>,
    pub overload: Overload,
    observer: Arc<dyn LineObserver>,
    /// At most one for each lane of each device.
    waiters: RefCell<Vec<Waiter>>,
    sleepers: Sleepers,
    reconsider: Notify,
}

impl Arbiter {
    pub fn new(config: LineConfig, observer: Arc<dyn LineObserver>) -> Self {
        Self {
            config: Rc::new(config),
            started: Instant::now(),
            port: RefCell::new(PortState::Opening),
            port_changed: Notify::new(),
            last_closed: RefCell::default(),
            online: Cell::new(0),
            watchdogs: Cell::new(0),
            secret_until: Cell::new(Instant::now()),
            unanswered: Cell::new(None),
            careful_probes: Cell::new(0),
            backlogs: RefCell::default(),
            drives: RefCell::default(),
            timings: RefCell::default(),
            shared: RefCell::default(),
            other_master: Rc::default(),
            has_other_master: Cell::new(false),
            overload: Overload::default(),
            observer,
            waiters: RefCell::default(),
            sleepers: Sleepers::default(),
            reconsider: Notify::new(),
        }
    }

    /// Joins the queue; dropping the receiver leaves it. The receiver fails when the port closes.
    pub fn apply(&self, job: Rc<dyn WaitingJob>, since: Instant) -> oneshot::Receiver<Grant> {
        let (grant, granted) = oneshot::channel();
        if !matches!(*self.port.borrow(), PortState::Closed(_)) {
            self.waiters.borrow_mut().push(Waiter { job, since, grant });
            self.reconsider();
        }
        granted
    }

    /// Waits until a poll that is due at this time should ask for the wire: never so early that it could get it
    /// before then, and never so late that it misses a turn.
    pub async fn until_due(&self, due: Instant) {
        if due > Instant::now() {
            let sleep = self.sleepers.add(due);
            self.reconsider();
            sleep.await;
        }
    }

    /// A ticket may have changed.
    pub fn reconsider(&self) {
        self.reconsider.notify_one();
    }

    /// Has the polls that are due join the queue, in the middle of an exchange.
    pub fn wake_due_polls(&self) {
        self.sleepers.wake(Instant::now());
    }

    pub fn has_urgent_job(&self) -> bool {
        self.waiters.borrow().iter().any(|waiter| !waiter.grant.is_closed() && waiter.job.is_urgent())
    }

    pub fn backlog(&self, address: u8) -> Rc<RefCell<Backlog>> {
        self.backlogs.borrow_mut().entry(address).or_default().clone()
    }

    /// The one copy of this list for all devices that keep it.
    pub fn share(&self, points: Vec<PointId>) -> Rc<[PointId]> {
        let mut shared = self.shared.borrow_mut();
        shared.retain(|list| list.strong_count() > 0);
        let same = shared.iter().filter_map(Weak::upgrade).find(|list| **list == points);
        same.unwrap_or_else(|| {
            let list = points.into();
            shared.push(Rc::downgrade(&list));
            list
        })
    }

    /// Whether a device is polled at this address.
    pub fn has_device(&self, address: u8) -> bool {
        self.drives.borrow().get(&address).is_some_and(|drive| drive.strong_count() > 0)
    }

    /// The longest that `time` is for the line, or for any of its devices.
    pub fn longest(&self, time: impl Fn(&LineConfig) -> Duration) -> Duration {
        let timings = self.timings.borrow();
        timings
            .values()
            .filter_map(Weak::upgrade)
            .map(|own| time(&own))
            .fold(time(&self.config), Duration::max)
    }

    pub fn report_uart(&self, opener: &dyn Opener) {
        self.observer.uart_errors(opener.uart().and_then(|uart| uart.errors()));
    }

    /// Says so when another master has come or gone.
    pub fn report_other_master(&self) {
        let (line, is_present) = (&self.config.name, self.other_master.borrow().is_present());
        if self.has_other_master.replace(is_present) == is_present {
            return;
        }
        self.observer.another_master(is_present);
        if is_present {
            tracing::warn!(
                line,
                "another master is sending on this line: replies that could be for it are dropped, and \
                 writes to part of a register are refused; take one of the two off the line, or set `listen_only = true`"
            );
        } else {
            tracing::info!(line, "the other master has fallen silent");
        }
    }

    pub fn is_open(&self) -> bool {
        *self.port.borrow() == PortState::Open
    }

    /// Why the port cannot be used.
    pub fn port_trouble(&self) -> String {
        match &*self.port.borrow() {
            PortState::Closed(why) => why.clone(),
            _ => format!("the connection to {} was lost", self.config.port),
        }
    }

    /// Waits until the port is not open.
    pub async fn port_lost(&self) {
        while self.is_open() {
            self.port_changed.notified().await;
        }
    }

    /// Never returns.
    pub async fn run(&self, opener: &dyn Opener, timer: Timer) {
        let timer = Rc::new(timer);
        loop {
            let why = match opener.open().await {
                Ok(port) => {
                    self.report(PortState::Open);
                    let wire = Wire::new(port, timer.clone(), self.config.clone(), self.other_master.clone());
                    let wire = wire.with_uart(opener.uart(), self.config.serial);
                    self.serve(Box::new(wire), opener).await
                }
                Err(why) => why,
            };
            self.report(PortState::Closed(why));
            self.waiters.borrow_mut().clear();
            sleep(REOPEN_EVERY).await;
        }
    }

    fn report(&self, state: PortState) {
        if *self.port.borrow() == state {
            return;
        }
        let line = &self.config.name;
        if let PortState::Closed(why) = &state {
            let last = self.last_closed.take();
            let flaps = last.is_some_and(|(was, at, _)| was == *why && at.elapsed() < FLAPPING);
            self.last_closed.replace(Some((why.clone(), Instant::now(), flaps)));
            if !flaps {
                tracing::warn!(line, "{why} (trying again until it opens)");
            }
            self.observer.port(Err(why));
        } else {
            if !matches!(*self.last_closed.borrow(), Some((_, _, true))) {
                let has_serial = !self.config.protocol.has_transactions();
                let setting = if has_serial { format!(" at {}", self.config.serial) } else { String::new() };
                tracing::info!(line, "opened {}{setting}", self.config.port);
            }
            self.observer.port(Ok(()));
        }
        self.port.replace(state);
        self.port_changed.notify_waiters();
    }

    /// Lends the wire out until the port fails, and says why it did.
    async fn serve(&self, mut wire: Box<Wire>, opener: &dyn Opener) -> String {
        let mut scheduler = Scheduler::new(Instant::now());
        let mut last_turn: Option<(Priority, Instant)> = None;
        loop {
            let has_woken = self.sleepers.wake(wire.free_from()) && wire.is_free();
            // Picking only after the gap lets a command that arrives during it go next.
            wire.await_silence(self.started).await;
            if self.sleepers.wake(Instant::now()) || has_woken {
                // They join the queue first.
                tokio::task::yield_now().await;
            }
            self.report_other_master();
            let now = Instant::now();
            if let Some((priority, start)) = last_turn.take() {
                // A probe that was answered has delayed nobody, so the next need not wait for a round of scans.
                let was_quick = priority == Priority::Probe && now - start < wire.timeout();
                scheduler.charge(if was_quick { Priority::Status } else { priority }, start, now);
                if priority == Priority::HALF {
                    self.overload.note_first_sweep();
                }
                self.observer.busy(now - start);
            }
            match wire.port_fault.take() {
                Some(PortFault::Failed(why)) => return why,
                Some(PortFault::Stale) => {
                    let resume = wire.reconnected();
                    match opener.open().await {
                        Ok(port) => {
                            wire = Box::new(resume(port).with_uart(opener.uart(), self.config.serial))
                        }
                        Err(why) => return why,
                    }
                    continue;
                }
                None => {}
            }
            let (waiter, priority) = match self.next(&scheduler, now) {
                Ok(next) => next,
                Err(not_before) => {
                    let not_before = not_before.into_iter().chain(self.sleepers.first_due()).min();
                    tokio::select! {
                        biased;
                        _ = wire.discard() => {}
                        () = self.reconsider.notified() => {}
                        () = sleep_until(not_before.unwrap_or(now)), if not_before.is_some() => {}
                    }
                    continue;
                }
            };
            let (home, returned) = oneshot::channel();
            let _ = waiter.grant.send(Grant { loan: Some((wire, home)) });
            let Ok(back) = returned.await else { return "the line is shutting down".into() };
            wire = back;
            last_turn = Some((priority, now));
        }
    }

    /// The next job, or when to look again.
    fn next(&self, scheduler: &Scheduler, now: Instant) -> Result<(Waiter, Priority), Option<Instant>> {
        let mut waiters = self.waiters.borrow_mut();
        waiters.retain(|waiter| !waiter.grant.is_closed());
        match scheduler.choose(now, waiters.iter().map(|waiter| (&*waiter.job, waiter.since))) {
            Pick::Now(place, priority) => Ok((waiters.remove(place), priority)),
            Pick::NotBefore(time) => Err(Some(time)),
            Pick::Nothing => Err(None),
        }
    }
}
