//! Sends a stop to all drives of the line at once. Each drive's own stop follows, and only that is confirmed.

use std::rc::Rc;
use std::time::Duration;

use drivegate_core::{Link, Stop};

use super::gate::Gate;
use super::link::JobLink;
use super::shared::Device;
use crate::schedule::Priority;

/// The silence after a frame, in which the drives carry it out. A drive that needs longer gets its own stop again.
const TURNAROUND: Duration = Duration::from_millis(10);

/// Never returns.
pub async fn lane(device: &Rc<Device>) {
    loop {
        device.inbox.until(|queue| queue.broadcast.is_some()).await;
        if let Some(how) = device.inbox.change(|queue| queue.broadcast.take()) {
            Box::pin(send(device, how)).await;
        }
    }
}

async fn send(device: &Rc<Device>, how: Stop) {
    let frames = device.drive.stop_broadcast(how);
    // What stops one model could start another.
    let drives: Vec<_> = device.line.drives.borrow().values().filter_map(|drive| drive.upgrade()).collect();
    if frames.is_empty() || drives.iter().any(|drive| drive.stop_broadcast(how) != frames) {
        return;
    }
    let link = JobLink::new(device, Priority::Broadcast, Gate::Stop(how));
    link.job.is_blind.set(true);
    let Ok(mut turn) = link.turn().await else { return };
    for frame in &frames {
        // An adapter's echo of it is no other master's.
        device.line.other_master.borrow_mut().expect_own(frame);
        let _ = turn.send(frame).await;
        link.sleep(device.line.config.serial.wire_time(frame.len()) + TURNAROUND).await;
    }
}
