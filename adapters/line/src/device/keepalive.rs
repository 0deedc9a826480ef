//! Addresses a drive often enough for its watchdog, whatever else the line does.

use std::rc::Rc;

use drivegate_core::Counted;
use tokio::time::{Instant, sleep_until};

use super::link::JobLink;
use super::scan::count_failure;
use super::shared::Device;
use crate::schedule::Priority;

/// Returns only if the drive falls silent, and says how it did.
pub async fn lane(device: &Rc<Device>) -> String {
    let line = &device.line;
    let (mut counted, mut reported) = (None, None);
    loop {
        let Some(limit) = device.drive.watchdog() else {
            counted = None;
            device.settings_read.notified().await;
            continue;
        };
        counted.get_or_insert_with(|| Counted::new(&line.watchdogs));
        let (shortest, pause) = (device.shortest_watchdog(), device.keepalive_pause());
        if limit <= shortest && reported.replace(limit) != Some(limit) {
            device.warn(&format!(
                "the drive's bus watchdog of {limit:?} is too short to keep: this line needs more than \
                 {shortest:.0?}; lengthen the watchdog, or shorten the line's `timeout`"
            ));
        }
        let slack = if limit > shortest { limit - shortest + pause } else { limit / 2 };
        let addressed = device.addressed.get();
        let due = addressed + (slack / 2).max(pause);
        if due > Instant::now() {
            tokio::select! {
                biased;
                () = sleep_until(due) => {}
                () = device.settings_read.notified() => {}
            }
            continue;
        }
        let link = JobLink::poll(device, Priority::Keepalive(due.max(addressed + slack * 3 / 4)));
        if let Err(fault) = device.drive.probe(&link).await
            && device.addressed.get() == addressed
            && let Some(why) = count_failure(device, &fault)
        {
            return why;
        }
    }
}
