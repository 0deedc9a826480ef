//! Follows the hub at the reader's own pace. It queues no values, only each device once: a slow reader
//! skips to the latest.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use drivegate_core::PointId;
use tokio::sync::watch;
use tokio::time::Instant;

use crate::changed::{ChangedDevices, DeviceKey};
use crate::device::Device;
use crate::roster::Roster;
use crate::samples::{LastResult, Presence, Sample};

/// A wake-up costs more than the news that it brings. So a follower that is woken more often than this looks once
/// in each such time instead, and its messages go out together. One serial line is seldom that fast.
const TICK: Duration = Duration::from_millis(5);
/// How many wake-ups it may be ahead of that pace.
const PROMPT_WAKE_UPS: u32 = 4;

/// What has changed in one device since its follower last looked.
pub struct Changes {
    /// The device.
    pub device: Arc<Device>,
    /// It is new to this follower, so this holds its presence and every readable point.
    pub is_first: bool,
    /// Its presence, if it came or went. It may have done both, and so be as before.
    pub presence: Option<Presence>,
    /// The result of its latest command, if there has been one.
    pub last_result: Option<LastResult>,
    /// The points whose value or quality changed.
    pub points: Vec<(PointId, Sample)>,
}

/// A follower's news.
pub enum Update {
    /// A device is new, or has changed.
    Changed(Changes),
    /// A device has left the configuration. This comes before the first news of its successor.
    Removed {
        /// The device that is gone.
        device: Arc<Device>,
        /// The device that now has its name.
        successor: Option<Arc<Device>>,
    },
}

struct Cursor {
    device: Arc<Device>,
    /// The version last seen.
    seen: u64,
    is_queued: bool,
}

/// See [`super::Hub::follow`].
pub struct Follower {
    roster: watch::Receiver<Arc<Roster>>,
    changed: watch::Receiver<ChangedDevices>,
    /// How many of those changes have been queued.
    heard: u64,
    cursors: HashMap<DeviceKey, Cursor>,
    /// The devices that may have news, each once. They take turns, so a busy one cannot starve the rest.
    queue: VecDeque<DeviceKey>,
    removed: Vec<Update>,
    /// When it would have made up for all its wake-ups, at one for each [`TICK`].
    rested_at: Instant,
    /// If it is to skip no alarm: the version of the last that it has been told late, by device.
    last_alarms: Option<HashMap<String, u64>>,
}

impl Follower {
    pub(super) fn new(
        mut roster: watch::Receiver<Arc<Roster>>,
        changed: watch::Receiver<ChangedDevices>,
    ) -> Self {
        roster.mark_changed();
        let (cursors, queue, removed) = Default::default();
        let heard = changed.borrow().count;
        Self { roster, changed, heard, cursors, queue, removed, rested_at: Instant::now(), last_alarms: None }
    }

    /// Has it told of an alarm that has come and gone since it last looked, as far as the last 64 changes reach.
    pub fn with_every_alarm(self) -> Self {
        Self { last_alarms: Some(HashMap::new()), ..self }
    }

    /// Waits for news. Safe to cancel.
    pub async fn next(&mut self) -> Update {
        loop {
            self.changed.mark_unchanged();
            if let Some(update) = self.try_next() {
                return update;
            }
            if self.rested_at > Instant::now() + TICK * PROMPT_WAKE_UPS {
                tokio::time::sleep_until(self.next_tick()).await;
            } else if self.changed.changed().await.is_err() {
                std::future::pending::<()>().await;
            }
            if self.changed.borrow().count != self.heard {
                self.rested_at = self.rested_at.max(Instant::now()) + TICK;
            }
        }
    }

    /// News that is there already.
    pub fn try_next(&mut self) -> Option<Update> {
        if self.roster.has_changed().unwrap_or(false) {
            self.adopt_roster();
        }
        if let Some(removal) = self.removed.pop() {
            return Some(removal);
        }
        self.queue_changed();
        while let Some(key) = self.queue.pop_front() {
            let Some(Cursor { device, seen, is_queued }) = self.cursors.get_mut(&key) else { continue };
            let missed = self.last_alarms.as_mut().and_then(|told| missed_alarm(device, *seen, told));
            *is_queued = missed.is_some();
            if let Some(missed) = missed {
                self.queue.push_back(key);
                return Some(Update::Changed(missed));
            } else if device.version.load(Ordering::Acquire) > *seen {
                return Some(Update::Changed(changes_since(device, seen)));
            }
        }
        None
    }

    /// All followers of a hub have the same ticks, so that one wake-up of their thread serves them all.
    fn next_tick(&self) -> Instant {
        let (now, began) = (Instant::now(), self.changed.borrow().began);
        now + TICK - Duration::from_nanos(((now - began).as_nanos() % TICK.as_nanos()) as u64)
    }

    fn queue_changed(&mut self) {
        let changed = self.changed.borrow();
        let keys: Vec<_> = match changed.since(std::mem::replace(&mut self.heard, changed.count)) {
            Some(keys) => keys.copied().collect(),
            None => self.cursors.keys().copied().collect(),
        };
        drop(changed);
        for key in keys {
            if self
                .cursors
                .get_mut(&key)
                .is_some_and(|cursor| !std::mem::replace(&mut cursor.is_queued, true))
            {
                self.queue.push_back(key);
            }
        }
    }

    fn adopt_roster(&mut self) {
        let roster = self.roster.borrow_and_update().clone();
        let mut old = std::mem::take(&mut self.cursors);
        self.queue = roster.devices.iter().map(|device| device.key()).collect();
        for device in &roster.devices {
            let seen = old.remove(&device.key()).map_or(0, |cursor| cursor.seen);
            self.cursors.insert(device.key(), Cursor { device: device.clone(), seen, is_queued: true });
        }
        let mut gone: Vec<_> = old.into_values().map(|cursor| cursor.device).collect();
        // They are told from the back, and so by name.
        gone.sort_unstable_by(|one, other| other.name().cmp(one.name()));
        let by_name = roster.by_name();
        self.removed.extend(gone.into_iter().map(|device| {
            let successor = by_name.get(device.name()).cloned();
            Update::Removed { device, successor }
        }));
    }
}

fn missed_alarm(device: &Arc<Device>, seen: u64, told: &mut HashMap<String, u64>) -> Option<Changes> {
    let after = told.remove(device.name()).unwrap_or(0).max(seen);
    let samples = device.samples.lock();
    let missed = samples
        .past_alarms
        .iter()
        .filter(|past| seen > 0 && past.version > after)
        .min_by_key(|past| past.version)?;
    told.insert(device.name().into(), missed.version);
    Some(Changes {
        device: device.clone(),
        is_first: false,
        presence: None,
        last_result: None,
        points: vec![missed.value.clone()],
    })
}

fn changes_since(device: &Arc<Device>, cursor: &mut u64) -> Changes {
    let samples = device.samples.lock();
    let seen = std::mem::replace(cursor, samples.version);
    Changes {
        device: device.clone(),
        is_first: seen == 0,
        presence: (samples.presence.version > seen).then(|| samples.presence.value.clone()),
        last_result: (samples.last_result.version > seen)
            .then(|| samples.last_result.value.clone())
            .flatten(),
        points: samples.versions.changed_since(seen).into_iter().map(|id| (id, samples.get(id))).collect(),
    }
}
