//! Finds a drive, scans it while it answers, and gives it up when it falls silent.

use std::rc::Rc;
use std::time::Duration;

use drivegate_core::{Counted, Fault, Rate, Value, retry};
use tokio::time::{Instant, sleep, sleep_until};

use super::inbox::State;
use super::{Device, Order, commands, extras, stops};
use crate::schedule::Priority;

/// Scans lost in a row before a drive is offline.
const TRIES: u32 = 3;
/// Between probes while their timeouts cost other drives wire time. The last is kept.
const BACKOFF: [Duration; 3] = [Duration::from_secs(1), Duration::from_secs(2), Duration::from_secs(5)];
/// Between probes while nobody else needs the line, or a stop is owed.
const EAGER: Duration = Duration::from_millis(500);

/// Never returns.
pub async fn lane(device: &Rc<Device>) {
    let (line, name) = (&device.line.config.name, &device.config.name);
    let (mut attempts, mut reported) = (0, false);
    loop {
        let port_changed = device.line.port_changed.notified();
        let why = match find(device).await {
            Ok(()) => {
                let attend = async {
                    if let Err(fault) = connect(device).await {
                        return fault.to_string();
                    }
                    tracing::info!(line, device = name, "online");
                    (attempts, reported) = (0, false);
                    let _online = Counted::new(&device.line.online);
                    tokio::select! {
                        biased;
                        () = device.lost.0.notified() => device.lost.1.take(),
                        () = device.line.port_lost() => device.line.port_trouble(),
                        why = session(device) => why,
                    }
                };
                // A watchdog runs from the first frame, and connecting can take long on a full line.
                tokio::select! {
                    biased;
                    why = attend => why,
                    why = keepalives(device) => why,
                }
            }
            Err(fault) => fault.to_string(),
        };
        device.session.set(device.session.get() + 1);
        device.inbox.change(|state| state.go_offline(&why));
        device.drive.went_offline();
        device.observer.presence(Err(&why));
        if !std::mem::replace(&mut reported, true) {
            tracing::warn!(line, device = name, "offline: {why}");
        }

        let in_a_hurry =
            device.inbox.look(|state| state.owed_stop.is_some()) || device.line.online.get() == 0;
        let pause = if in_a_hurry { EAGER } else { BACKOFF[attempts.min(BACKOFF.len() - 1)] };
        attempts = attempts.saturating_add(1);
        tokio::select! {
            biased;
            () = port_changed => attempts = 0,
            () = sleep(pause) => {}
        }
    }
}

async fn find(device: &Rc<Device>) -> Result<(), Fault> {
    // Only a probe can show that a stop's mirror image is a reply; the stop is then sent again.
    if let Err(fault) = stops::settle_owed(device, Priority::Probe).await
        && !device.mirrored.take()
    {
        return Err(fault);
    }
    device.drive.probe(&device.link(Priority::Probe)).await?;
    device.failures.set(0);
    Ok(())
}

async fn connect(device: &Rc<Device>) -> Result<(), Fault> {
    let since = Instant::now();
    // A stop may have come in, and been lost, while the probe waited.
    stops::settle_owed(device, Priority::Stop).await?;
    commands::undo_marks(device).await;
    let link = device.link(Priority::Status).due_since(since);
    retry(async || {
        device.suspect.set(false);
        device.drive.connect(&link).await
    })
    .await?;
    device.settings_read.notify_one();
    retry(async || scan(device, Priority::Status, Some(since)).await).await
}

/// Polls until the drive falls silent, and says how it did.
async fn session(device: &Rc<Device>) -> String {
    if stops::settle_owed(device, Priority::Stop).await.is_err() {
        return "a stop is not confirmed".into();
    }
    device.inbox.change(|state| {
        if !state.closing {
            state.offline = None;
        }
    });
    device.observer.presence(Ok(()));
    device.settings_read.notify_one();
    if let Some(command) = device.drive.command_at_connect().and_then(|name| device.profile().command(name)) {
        let name = device.config.name.clone();
        let report = move |outcome| tracing::info!(device = name, "command at connect: {outcome}");
        device.inbox.submit(Order::Call(command, Vec::new()), None, Box::new(report));
    }
    tokio::select! {
        biased;
        why = scans(device) => why,
        never = extras::lanes(device) => match never {},
    }
}

/// One scan. A drive with nothing to scan is probed, so that its silence is noticed all the same.
pub async fn scan(device: &Rc<Device>, priority: Priority, since: Option<Instant>) -> Result<(), Fault> {
    let link = device.link(priority).due_since(since.unwrap_or_else(Instant::now));
    let (addressed, start) = (device.addressed.get(), Instant::now());
    device.drive.scan(&link).await?;
    if device.addressed.get() == addressed {
        device.drive.probe(&link).await?;
    }
    device.scanned.set(start);
    end_faulted_jog(device);
    device.failures.set(0);
    if device.suspect.take() {
        device.line.reconsider();
    }
    Ok(())
}

/// A held button must not be told "jogging" by a drive that a fault has stopped.
fn end_faulted_jog(device: &Device) {
    let has_fault = || {
        let fault = device.profile().by_path("status/fault");
        fault.and_then(|point| device.observer.latest(point)) == Some(Value::Bool(true))
    };
    if device.inbox.look(|state| state.jog.is_some_and(|jog| jog.running)) && has_fault() {
        device.inbox.change(State::block_jog);
    }
}

fn count_failure(device: &Device, fault: &Fault) -> Option<String> {
    device.failures.set(device.failures.get() + 1);
    (device.failures.get() >= TRIES).then(|| fault.to_string())
}

async fn scans(device: &Rc<Device>) -> String {
    let moving = device.profile().by_path("status/moving");
    let moving = moving.filter(|&point| device.profile().points[point].rate == Rate::Fast);
    let interval = || {
        let is_moving = moving.and_then(|point| device.observer.latest(point)) == Some(Value::Bool(true));
        if is_moving { device.config.poll_moving.min(device.config.poll) } else { device.config.poll }
    };
    let mut due = Instant::now() + interval();
    loop {
        if due > Instant::now() {
            tokio::select! {
                biased;
                () = sleep_until(due) => {}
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

/// Addresses a drive often enough for its watchdog, whatever else the line does.
async fn keepalives(device: &Rc<Device>) -> String {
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
        let link = device.link(Priority::Keepalive(due.max(addressed + slack * 3 / 4)));
        if let Err(fault) = device.drive.probe(&link).await
            && device.addressed.get() == addressed
            && let Some(why) = count_failure(device, &fault)
        {
            return why;
        }
    }
}
