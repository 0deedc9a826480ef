//! Follows the hub, and gathers each device's changes for a least time.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use drivegate_hub::{Changes, Device, Follower, Hub, Update};
use tokio::time::Instant;

/// A device that has had its turn.
struct Resting {
    device: Arc<Device>,
    until: Instant,
    gathered: Option<Changes>,
}

pub struct Pacer {
    follower: Follower,
    interval: Duration,
    /// What [`Self::changed`] has taken from the follower.
    held: Option<Update>,
    /// In the order in which their rests end.
    resting: VecDeque<Resting>,
}

impl Pacer {
    pub fn new(hub: &Hub, interval: Duration) -> Self {
        Self { follower: hub.follow(), interval, held: None, resting: VecDeque::new() }
    }

    /// The next update that is due. Births, deaths and the results of commands never wait.
    pub fn pop(&mut self) -> Option<Update> {
        let now = Instant::now();
        while let Some(rested) = self.resting.pop_front_if(|resting| resting.until <= now) {
            if let Some(changes) = rested.gathered {
                return Some(self.serve(changes, now));
            }
        }
        loop {
            let update = self.held.take().or_else(|| self.follower.try_next())?;
            let (Update::Changed(Changes { device, .. }) | Update::Removed { device, .. }) = &update;
            let place = self.resting.iter().position(|resting| Arc::ptr_eq(&resting.device, device));
            match (update, place) {
                (Update::Changed(changes), None) => return Some(self.serve(changes, now)),
                (Update::Changed(changes), Some(place)) => {
                    let gathered = &mut self.resting[place].gathered;
                    let changes = merged(gathered.take(), changes);
                    if changes.presence.is_some() || changes.last_result.is_some() {
                        return Some(Update::Changed(changes));
                    }
                    *gathered = Some(changes);
                }
                (removal, place) => {
                    place.and_then(|place| self.resting.remove(place));
                    return Some(removal);
                }
            }
        }
    }

    fn serve(&mut self, changes: Changes, now: Instant) -> Update {
        if !self.interval.is_zero() && !changes.is_first {
            self.resting.push_back(Resting {
                device: changes.device.clone(),
                until: now + self.interval,
                gathered: None,
            });
        }
        Update::Changed(changes)
    }

    /// Waits for news, once [`Self::pop`] has had none. Safe to cancel.
    pub async fn changed(&mut self) {
        tokio::select! {
            update = self.follower.next(), if self.held.is_none() => self.held = Some(update),
            () = crate::timer::sleep_until(self.resting.front().map(|resting| resting.until)) => {}
        }
    }
}

fn merged(earlier: Option<Changes>, later: Changes) -> Changes {
    let Some(earlier) = earlier else { return later };
    let points: BTreeMap<_, _> = earlier.points.into_iter().chain(later.points).collect();
    Changes { points: points.into_iter().collect(), ..later }
}
