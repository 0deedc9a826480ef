//! A device, as the hub sees it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use drivegate_core::{Outcome, PointId, Value};
use tokio::sync::oneshot;

use super::Inbox;

/// A write or a call whose rights, types and ranges have been checked.
#[derive(Clone, Debug, PartialEq)]
pub enum Order {
    /// A point and its new value.
    Write(PointId, Value),
    /// A command, by its index in the profile, and its arguments.
    Call(usize, Vec<Value>),
}

/// Gets an order's result, exactly once. It may run on the line's thread, and must return at once.
pub type Reply = Box<dyn FnOnce(Outcome) + Send>;

/// The way to a device from any thread. Dropping it closes the device.
pub struct DeviceHandle(Arc<Inbox>);

impl DeviceHandle {
    pub(crate) fn new(inbox: Arc<Inbox>) -> Self {
        Self(inbox)
    }

    /// Queues an order. It is dropped if it has not reached the wire within `time_left`, or within
    /// [`crate::QUEUE_TIME`] if that is shorter. A stop is never dropped.
    pub fn submit(&self, order: Order, time_left: Option<Duration>, reply: Reply) {
        self.0.submit(order, time_left, reply);
    }

    /// Reads these points now, within the share of extra reads. Ends when they have been read, or could
    /// not be; false when the drive is offline or too many such reads wait.
    pub fn refresh(&self, points: Vec<PointId>) -> impl Future<Output = bool> + Send + use<> {
        let (done, finished) = oneshot::channel();
        self.0.refresh(points, done);
        async { finished.await.is_ok() }
    }

    /// Polls these points, and no longer any others, at least at these intervals, within the share of extra reads.
    pub fn watch(&self, intervals: &BTreeMap<PointId, Duration>) {
        self.0.watch(intervals);
    }

    /// Stops a jog, undoes what jobs began and ends the polling, in little more than 2 s at most.
    pub async fn close(&self) {
        self.0.close();
        self.0.until(|state| state.finished).await;
    }
}

impl Drop for DeviceHandle {
    fn drop(&mut self) {
        self.0.close();
    }
}
