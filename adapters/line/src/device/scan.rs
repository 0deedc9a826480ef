//! Reads a drive's status, as often as its rates say.

use std::rc::Rc;
use std::time::Duration;

use drivegate_core::{Fault, Value};
use tokio::time::Instant;

use super::inbox::Queue;
use super::limits;
use super::link::JobLink;
use super::shared::Device;
use crate::schedule::Priority;

/// Scans, or requests, lost in a row before a drive is offline.
const TRIES: u32 = 3;

/// Between the scans of a drive at rest while a series of writes goes to it.
const WHILE_BEING_SET: Duration = Duration::from_secs(1);

/// One scan. A drive with nothing to scan is probed, so that its silence is noticed all the same.
pub async fn scan(device: &Rc<Device>, priority: Priority, since: Option<Instant>) -> Result<(), Fault> {
    let link = JobLink::poll(device, priority).due_since(since.unwrap_or_else(Instant::now));
    let (addressed, start) = (device.addressed.get(), Instant::now());
    device.drive.scan(&link).await?;
    if device.addressed.get() == addressed {
        device.drive.probe(&link).await?;
    }
    device.scanned.set(start);
    end_faulted_jog(device);
    limits::watch(device);
    device.observer.scanned(start);
    device.failures.set(0);
    if device.suspect.take() {
        device.line.reconsider();
    }
    Ok(())
}

/// A held button must not be told "jogging" by a drive that a fault has stopped.
fn end_faulted_jog(device: &Device) {
    let jog = device.inbox.look(|queue| queue.button.jog);
    if jog.is_some_and(|jog| jog.running && !device.drive.jogs_despite_fault(jog.direction))
        && device.latest("status/fault") == Some(Value::Bool(true))
    {
        device.inbox.change(Queue::block_jog);
    }
}

/// Gives the reason if the drive is now offline.
pub fn count_failure(device: &Device, fault: &Fault) -> Option<String> {
    device.failures.set(device.failures.get() + 1);
    let is_excused = fault.is_loss() && device.may_be_saving();
    (device.failures.get().max(device.losses.get()) >= TRIES && !is_excused).then(|| fault.to_string())
}

/// Scans until the drive falls silent, and says how it did.
pub async fn lane(device: &Rc<Device>) -> String {
    let moving = device.profile().scanned("status/moving");
    let interval = || {
        let is_moving = match moving.and_then(|point| device.observer.latest(point)) {
            Some(moving) => moving == Value::Bool(true),
            None => device.record().stops().is_run_watched,
        };
        if is_moving || device.observer.awaits_end() {
            device.config.poll_moving.min(device.config.poll)
        } else if device.observer.is_being_set() {
            device.config.poll.max(WHILE_BEING_SET)
        } else {
            device.config.poll
        }
    };
    let mut due = Instant::now() + interval();
    loop {
        if due > Instant::now() {
            tokio::select! {
                biased;
                () = device.line.until_due(due) => {}
                () = device.poke.notified() => due = Instant::now(),
            }
        }
        let period = interval();
        match scan(device, Priority::Status, Some(due)).await {
            Ok(()) => {
                let now = Instant::now();
                if !period.is_zero() && now > due + period {
                    device.observer.overrun();
                    device.line.overload.note_overrun(now - due, period);
                }
                // Missed periods are dropped, not made up for, so no backlog can grow.
                due = (due + interval()).max(now);
            }
            Err(fault) => match count_failure(device, &fault) {
                Some(why) => return why,
                None => due = Instant::now(),
            },
        }
    }
}
