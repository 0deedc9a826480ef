//! Takes a capture at each trigger.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use parking_lot::Mutex;
use prometheus::IntCounter;
use tokio::sync::Notify;

use super::capture::{About, Capture};
use super::keeping::{self, RecentTriggers};
use super::table::Index;
use crate::device::Device;
use crate::hub::Hub;
use crate::scans::{self, BEFORE};
use crate::store::{Loss, Reporter, Store};

/// How long a capture goes on after its trigger, in seconds.
const AFTER: f64 = 2.0;
/// The most captures that wait for the disk: one for each drive of a large site. Beyond it, the newest goes.
const WAITING: usize = 300;
/// The most entries that join one capture.
const ENTRIES: usize = 64;

/// The journal's entry that calls for a capture.
pub struct Trigger<'a> {
    pub(crate) id: i64,
    pub(crate) time: DateTime<Utc>,
    pub(crate) name: &'static str,
    pub(crate) code: i64,
    pub(crate) text: &'a str,
}

/// A capture that lacks what comes after its trigger.
pub(super) struct Open {
    pub capture: Capture,
    /// The times of its trigger, and of the last look at the commands.
    zero: f64,
    taken: f64,
    columns: Vec<drivegate_core::PointId>,
}

#[derive(Default)]
pub(super) struct Recordings {
    pub open: HashMap<String, Open>,
    triggers: HashMap<String, RecentTriggers>,
    pub unsaved: BTreeMap<i64, Arc<Capture>>,
    /// What the file has.
    pub index: Index,
    /// The devices that are being recorded on demand.
    pub busy: Vec<String>,
}

/// The file, and the epoch that the index was read at.
pub(super) struct File {
    pub store: Store,
    pub epoch: Option<i64>,
}

/// The captures of all devices.
pub struct Captures {
    pub(super) state: Mutex<Recordings>,
    pub(super) file: Arc<tokio::sync::Mutex<File>>,
    pub(super) to_finish: Notify,
    pub(super) to_save: Notify,
    pub(super) reporter: Reporter,
    pub(super) skipped: IntCounter,
}

impl Captures {
    /// Begins a capture. It runs on the line's thread, and only copies what the device holds in memory.
    pub(crate) fn trigger(&self, device: &Device, trigger: &Trigger<'_>) {
        let (state, now) = (&mut *self.state.lock(), scans::now());
        if let Some(open) = state.open.get_mut(device.name()) {
            let entries = &mut open.capture.about.entries;
            return entries.extend((entries.len() < ENTRIES).then_some(trigger.id));
        }
        let scans = &device.samples.lock().scans;
        // A drive that has never answered has nothing to show.
        if !scans.has_scanned {
            return;
        }
        state.triggers.retain(|_, triggers| triggers.forget_old(now));
        if !state.triggers.entry(device.name().into()).or_default().admit(now, trigger.name, trigger.code) {
            return self.skipped.inc();
        }
        let about = About {
            id: trigger.id,
            device: device.name().into(),
            micros: trigger.time.timestamp_micros(),
            trigger: trigger.name.into(),
            code: trigger.code,
            text: trigger.text.into(),
            entries: vec![trigger.id],
        };
        let mut capture = Capture::new(about, scans.points.iter().map(|&id| &device.profile().points[id]));
        // The reply that showed the alarm, or the moment at which the values turned bad.
        let zero = scans.latest;
        capture.extend(
            zero,
            scans.rows_after(zero - BEFORE),
            scans.commands.iter().filter(|command| command.time >= zero - BEFORE),
        );
        // This half is saved at once: the trip may be a power cut that is about to take the gateway too.
        self.queue(state, Arc::new(capture.clone()));
        state.open.insert(
            device.name().into(),
            Open { capture, zero, taken: scans::now(), columns: scans.points.clone() },
        );
        self.to_finish.notify_one();
    }

    pub(crate) fn keep(&self, capture: Capture) -> Arc<Capture> {
        let capture = Arc::new(capture);
        self.queue(&mut self.state.lock(), capture.clone());
        capture
    }

    fn queue(&self, state: &mut Recordings, capture: Arc<Capture>) {
        let id = capture.about.id;
        let mut waiting: Index = state
            .unsaved
            .values()
            .chain([&capture])
            .map(|each| (each.about.id, (each.about.clone(), 0)))
            .collect();
        state.unsaved.insert(id, capture);
        let mut gone = keeping::trim(&mut waiting);
        gone.extend((waiting.len() > WAITING).then_some(id));
        gone.iter().for_each(|id| drop(state.unsaved.remove(id)));
        self.reporter.lost(Loss::Waiting, gone.len() as u64);
        self.to_save.notify_one();
    }

    pub(super) async fn finish_in_time(&self, hub: &Hub) {
        loop {
            match self.finish(hub, scans::now()) {
                Some(next) => {
                    tokio::time::sleep(Duration::from_secs_f64((next - scans::now()).max(0.0))).await
                }
                None => self.to_finish.notified().await,
            }
        }
    }

    /// Ends the captures whose time is over by `now`, and says when the next is.
    pub(super) fn finish(&self, hub: &Hub, now: f64) -> Option<f64> {
        let state = &mut *self.state.lock();
        let ended: Vec<_> = state.open.extract_if(|_, open| open.zero + AFTER <= now).collect();
        for (name, Open { mut capture, zero, taken, columns }) in ended {
            if let Some(device) = hub.device(&name) {
                let scans = &device.samples.lock().scans;
                // A reload may have given the name to another kind of drive.
                let rows = if scans.points == columns { scans.rows_after(zero) } else { Vec::new() };
                let commands =
                    scans.commands.iter().filter(|command| (taken..=zero + AFTER).contains(&command.time));
                capture.extend(
                    zero,
                    rows.into_iter().take_while(|(time, _)| *time <= zero + AFTER),
                    commands,
                );
            }
            self.queue(state, Arc::new(capture));
        }
        state.open.values().map(|open| open.zero + AFTER).min_by(f64::total_cmp)
    }
}
