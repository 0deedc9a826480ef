//! A job, as its adapter sees it.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use async_trait::async_trait;
use drivegate_core::{Fault, Link, PointId, Reading, SAVE_TIME, Turn, Value};
use tokio::time::Instant;

use super::gate::Gate;
use super::in_step;
use super::job::Job;
use super::shared::Device;
use crate::schedule::Priority;

pub struct JobLink {
    pub job: Rc<Job>,
    /// For each point, whether it has yet to publish it; empty unless its caller wants to know.
    pub unread: RefCell<Vec<bool>>,
    /// Those of them that it has published as bad.
    pub bad: RefCell<Vec<PointId>>,
}

impl JobLink {
    pub fn new(device: &Rc<Device>, priority: Priority, gate: Gate) -> Self {
        Self {
            job: Rc::new(Job::new(device, priority, gate)),
            unread: RefCell::default(),
            bad: RefCell::default(),
        }
    }

    pub fn poll(device: &Rc<Device>, priority: Priority) -> Self {
        Self::new(device, priority, Gate::Poll)
    }

    pub fn cleanup(device: &Rc<Device>) -> Self {
        Self::new(device, Priority::Stop, Gate::Cleanup)
    }

    pub fn due_since(self, since: Instant) -> Self {
        self.job.since.set(Some(since));
        self
    }

    fn device(&self) -> &Device {
        &self.job.device
    }
}

#[async_trait(?Send)]
impl Link for JobLink {
    async fn turn(&self) -> Result<Box<dyn Turn + '_>, Fault> {
        Ok(Box::new(in_step::turn(&self.job).await?))
    }

    fn for_cleanup(&self) -> Box<dyn Link + '_> {
        let job = &self.job;
        // What a stop undoes is part of that stop, and goes out as blind as the rest.
        let gate = if let Gate::Stop(how) = job.gate { Gate::Stop(how) } else { Gate::Cleanup };
        let link = Self::new(&job.device, Priority::Stop, gate);
        link.job.is_blind.set(job.is_blind.get());
        Box::new(link)
    }

    fn extend_limit(&self, waited: Duration) {
        self.job.gate.extend(waited);
    }

    fn expect_save(&self) {
        let device = self.device();
        // Writes to a drive that is silent already must not keep its values good.
        if device.losses.get() == 0 {
            device.saves_until.set(Some(Instant::now() + SAVE_TIME));
        }
    }

    fn has_other_master(&self) -> bool {
        self.device().line.other_master.borrow().is_present()
    }

    fn publish(&self, readings: &[(PointId, Reading)]) {
        let mut unread = self.unread.borrow_mut();
        if !unread.is_empty() {
            for (point, reading) in readings {
                if unread.get_mut(*point).is_some_and(std::mem::take) && *reading == Reading::Bad {
                    self.bad.borrow_mut().push(*point);
                }
            }
        }
        // A stop's or a clean-up's reply must not make an offline drive's values good, with no scan to follow.
        let device = self.device();
        if self.job.session.map_or_else(|| device.is_online(), |session| session == device.session.get()) {
            device.observer.readings(readings, self.job.replied.get());
        }
        if self.job.priority != Priority::Status {
            device.settings_read.notify_one();
        }
    }

    fn latest(&self, point: PointId) -> Option<Value> {
        self.device().observer.latest(point)
    }

    fn read_later(&self, points: &[PointId]) {
        self.device().read_later.borrow_mut().extend(points);
        self.device().inbox.wake();
    }

    async fn remember(&self, mark: &str) {
        let marks = self.device().record().marks();
        // A stop or a clean-up never waits for the disk.
        if self.job.session.is_none() {
            return marks.note(mark, "");
        }
        // A broken disk must not stop commands; the mark still holds until the process ends.
        if let Err(error) = marks.remember(mark, "").await {
            self.warn(&format!(
                "cannot record {mark:?} under data_dir, so a crash now would not undo it: {error}"
            ));
        }
    }

    fn forget(&self, mark: &str) {
        self.device().record().marks().forget(mark);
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
