//! Polls that wait for their time. A timer of its own would wake the thread for each in the middle of another's
//! exchange, when all that it can do is to join the queue. So the arbiter wakes them whenever the wire falls free.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use tokio::sync::oneshot;
use tokio::time::Instant;

/// When it is due, and a number that keeps it apart from others.
type Place = (Instant, u64);

/// At most one for each lane of each device.
#[derive(Default)]
pub struct Sleepers {
    waiting: RefCell<BTreeMap<Place, oneshot::Sender<()>>>,
    count: Cell<u64>,
}

struct Leaving<'a>(&'a Sleepers, Place);

impl Drop for Leaving<'_> {
    fn drop(&mut self) {
        self.0.waiting.borrow_mut().remove(&self.1);
    }
}

impl Sleepers {
    /// Adds one at once. The future ends when [`Self::wake`] reaches it; dropping it leaves.
    pub fn add(&self, due: Instant) -> impl Future<Output = ()> {
        let (wake, woken) = oneshot::channel();
        let leaving = Leaving(self, (due, self.count.replace(self.count.get() + 1)));
        self.waiting.borrow_mut().insert(leaving.1, wake);
        async move {
            let _ = woken.await;
            drop(leaving);
        }
    }

    pub fn first_due(&self) -> Option<Instant> {
        self.waiting.borrow().first_key_value().map(|((due, _), _)| *due)
    }

    /// Wakes those that are due by this time. True if there were any.
    pub fn wake(&self, time: Instant) -> bool {
        let mut has_woken = false;
        while let Some(first) = self.waiting.borrow_mut().first_entry().filter(|first| first.key().0 <= time)
        {
            has_woken |= first.remove().send(()).is_ok();
        }
        has_woken
    }
}
