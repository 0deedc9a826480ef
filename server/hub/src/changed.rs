//! Which devices have changed lately, so that a follower need not look at them all.

use std::collections::VecDeque;

use tokio::time::Instant;

/// The most changes that are remembered. A follower that has missed more looks at every device.
const REMEMBERED: usize = 1024;

pub type DeviceKey = usize;

pub struct ChangedDevices {
    pub began: Instant,
    /// How many changes there have been in all.
    pub count: u64,
    latest: VecDeque<DeviceKey>,
}

impl ChangedDevices {
    pub fn new() -> Self {
        Self { began: Instant::now(), count: 0, latest: VecDeque::new() }
    }

    pub fn add(&mut self, device: DeviceKey) {
        if self.latest.len() == REMEMBERED {
            self.latest.pop_front();
        }
        self.latest.push_back(device);
        self.count += 1;
    }

    /// The device of each change after the first `seen`; `None` if some of them are forgotten.
    pub fn since(&self, seen: u64) -> Option<impl Iterator<Item = &DeviceKey>> {
        let first = self.latest.len().checked_sub(usize::try_from(self.count - seen).ok()?)?;
        Some(self.latest.range(first..))
    }
}
