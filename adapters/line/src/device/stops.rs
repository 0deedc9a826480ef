//! Sends the stop that a drive is owed, and repeats it until the drive confirms it.
//!
//! A new stop gets a round of prompt tries, the first of them blind. If none is confirmed, its callers are told
//! so and it is overdue: the drive is still polled, motion is refused, and a round follows each pause.

use std::io::ErrorKind;
use std::rc::Rc;
use std::time::Duration;

use drivegate_core::{Command, Done, Fault, Outcome, READ_BACK, Stop, Value, Verdict};
use tokio::time::{Instant, sleep, sleep_until};

use super::gate::Gate;
use super::inbox::Queue;
use super::link::JobLink;
use super::record::JOG_MARK;
use super::shared::Device;
use crate::schedule::Priority;

/// A stop this soon after the same stop, with no command between, cannot find more to stop.
/// It goes as a command does, so that a flood of stops cannot starve the line's other drives.
const REPEAT: Duration = Duration::from_millis(20);
/// The tries of a round that may go unanswered, and those that may be answered without confirming it.
const TRIES: u32 = 3;
/// Between rounds for a drive that is offline. For one that is polled, it doubles up to the longest.
const PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// How long the marks of an earlier run are waited for, before polling begins without them.
const DISK_TIME: Duration = Duration::from_millis(500);

/// What an earlier device or an earlier run left unstopped is owed before anything is sent. A disk that
/// hangs must not hold up a new stop, so what is returned waits for the rest.
pub async fn take_over(device: &Device) -> impl Future<Output = ()> {
    let mut loading = Box::pin(async {
        let flush = async || device.record().marks().flush(Duration::MAX).await;
        let mut loaded = flush().await;
        if let Err(error) = &loaded {
            device.warn(&format!("cannot keep its marks under data_dir: {error}"));
        }
        while loaded.is_err_and(|error| error.kind() == ErrorKind::ResourceBusy) {
            sleep(2 * DISK_TIME).await;
            loaded = flush().await;
        }
    });
    let is_loaded = tokio::time::timeout(DISK_TIME, &mut loading).await.is_ok();
    owe_marked(device);
    async move {
        if !is_loaded {
            loading.await;
            owe_marked(device);
        }
    }
}

fn owe_marked(device: &Device) {
    let record = device.record();
    let marked = record.owe_marked();
    device.drive.recall_stop_notes(&record.notes());
    match marked {
        None => {}
        Some(mark) if !device.profile().commands.iter().any(Command::is_stop) => {
            device
                .warn(&format!("a {mark} is owed to this address, but the profile has no stop; dropping it"));
            let count = record.stops().count;
            record.settle(count);
        }
        Some(JOG_MARK) => device.warn("a jog was running when the gateway last ended; stopping it"),
        Some(mark) => {
            device.warn(&format!("a {mark} was not confirmed when the polling last ended; sending it again"));
        }
    }
    device.observer.stop_pending(device.is_stop_owed());
}

/// Waits until no stop is owed, or the owed one has had another round.
pub async fn next_round(device: &Device) {
    let rounds = device.stop_rounds.get();
    device.inbox.until(|_| !device.is_stop_owed() || device.stop_rounds.get() != rounds).await;
}

/// Gives the owed stop, if there is one, a round now.
pub async fn repeat_now(device: &Device) {
    if device.is_stop_owed() {
        device.repeat_stop.notify_one();
        next_round(device).await;
    }
}

/// The latest round.
#[derive(Clone, Copy)]
struct Round {
    how: Stop,
    /// The count of stops, and of commands, when it began.
    count: u64,
    started: u64,
    ended: Instant,
    /// If it failed: when the first such round began, and the pause before the next.
    overdue: Option<(Instant, Duration)>,
}

/// Returns once the device is closing and no new stop waits.
pub async fn lane(device: &Rc<Device>) {
    let mut last: Option<Round> = None;
    let count = || device.record().stops().count;
    loop {
        let is_new =
            |last: Option<Round>| device.is_stop_owed() && last.is_none_or(|last| last.count != count());
        let expiry = device.inbox.look(|queue| queue.button.expiry());
        let again = last.and_then(|last| Some(last.ended + last.overdue?.1));
        let is_due = tokio::select! {
            biased;
            () = device.inbox.until(|queue| is_new(last) || queue.closing || queue.button.expiry() != expiry) => false,
            () = sleep_until(expiry.unwrap_or_else(Instant::now)), if expiry.is_some() => false,
            () = device.repeat_stop.notified() => true,
            () = device.line.port_changed.notified(), if again.is_some() => true,
            () = sleep_until(again.unwrap_or_else(Instant::now)), if again.is_some() => true,
        };
        device.inbox.change(|queue| {
            if queue.button.expiry().is_some_and(|expiry| expiry <= Instant::now()) {
                queue.end_jog();
            }
        });
        if is_new(last) || (is_due && device.is_stop_owed()) {
            last = Box::pin(round(device, last)).await;
        } else if device.inbox.look(|queue| queue.closing) {
            return;
        }
    }
}

/// For a device that closes while a stop is overdue, or as one comes in.
pub async fn last_try(device: &Rc<Device>) {
    round(device, None).await;
    device.record().set_notes(device.drive.stop_notes());
}

async fn round(device: &Rc<Device>, last: Option<Round>) -> Option<Round> {
    let (record, began) = (device.record(), Instant::now());
    let (owed, count, callers, started, is_polled) = device.inbox.change(|queue| {
        let (callers, stops) = (std::mem::take(&mut queue.stop_callers), record.stops());
        (stops.owed, stops.count, callers, queue.started, queue.offline.is_none() || queue.closing)
    });
    let how = owed?;
    record.set_notes(device.drive.stop_notes());
    let overdue = last.and_then(|last| last.overdue);
    let is_new = last.is_none_or(|last| last.count != count);
    let is_repeat = last.is_some_and(|last| {
        last.how >= how && last.started == started && (began - last.ended < REPEAT || overdue.is_some())
    });
    let priority = match (is_repeat, is_new || is_polled || device.is_talking.get()) {
        (false, _) => Priority::Stop,
        (true, true) => Priority::Command,
        (true, false) => Priority::Probe,
    };
    let silences = if is_polled && overdue.is_none() { TRIES } else { 1 };
    let done = match tries(device, how, priority, silences).await {
        Err(_) if overdue.is_some_and(|(since, _)| is_at_rest(device, since)) => {
            Ok("the motor is at rest".into())
        }
        done => done,
    };
    let overdue = match &done {
        Ok(_) => {
            record.settle(count);
            if overdue.is_some() {
                tracing::info!(
                    line = device.line.config.name,
                    device = device.config.name,
                    "the stop is confirmed"
                );
            }
            None
        }
        Err(fault) => Some(fail(device, fault, overdue, began)),
    };
    device.observer.stop_pending(done.is_err());
    device.stop_rounds.set(device.stop_rounds.get() + 1);
    device.inbox.change(Queue::drop_hopeless);
    device.poke.notify_one();
    let outcome =
        done.map_or_else(|fault| unconfirmed(&fault, is_polled), |text| Outcome::new(Verdict::Ok, text));
    callers.into_iter().for_each(|caller| caller.keep(outcome.clone()));
    Some(Round { how, count, started, ended: Instant::now(), overdue })
}

/// Makes the stop overdue, and gives since when it has been failing and the next pause.
fn fail(
    device: &Device,
    fault: &Fault,
    overdue: Option<(Instant, Duration)>,
    began: Instant,
) -> (Instant, Duration) {
    device.record().stops().is_overdue = true;
    let unstored = device.record().marks().retry();
    // A stop of many frames, each of them a timeout, must leave most of the line to the drives that answer.
    let fair = if device.line.online.get() > 0 { 2 * began.elapsed() } else { Duration::ZERO };
    let Some((since, pause)) = overdue else {
        device.warn(&format!("a stop is not confirmed, so the motor may be running: {fault}"));
        if let Some(error) = unstored {
            device.warn(&format!(
                "cannot record the stop under data_dir, so a restart would forget it: {error}"
            ));
        }
        return (began, fair.clamp(PAUSE, LONGEST_PAUSE));
    };
    let pause = if device.is_online() { 2 * pause } else { PAUSE };
    (since, pause.max(fair).min(LONGEST_PAUSE))
}

async fn tries(device: &Rc<Device>, mut how: Stop, priority: Priority, mut silences: u32) -> Done {
    let (mut link, began) = (JobLink::new(device, priority, Gate::Stop(how)), Instant::now());
    let (mut answers, mut is_blind) = (TRIES, true);
    link.job.is_first.set(true);
    loop {
        link.job.is_blind.set(is_blind);
        let done = device.drive.stop(&link, how).await;
        // A quick stop does not wait for the tries of a stop.
        let owed = device.record().stops().owed;
        if let Some(stronger) = owed.filter(|&owed| owed > how && done.is_err()) {
            (how, is_blind) = (stronger, true);
            link = JobLink::new(device, Priority::Stop, Gate::Stop(how));
            link.job.is_first.set(true);
            continue;
        }
        is_blind = !device.is_talking.get();
        let left = if is_blind { &mut silences } else { &mut answers };
        *left -= 1;
        if *left == 0
            || (is_blind && began.elapsed() >= PAUSE)
            || matches!(done, Ok(_) | Err(Fault::Offline(_)))
        {
            return done;
        }
        device.observer.stop_pending(true);
    }
}

/// A status can lag behind a start, so only a scan that began well after the stop's first try counts.
fn is_at_rest(device: &Device, since: Instant) -> bool {
    device.profile().scanned("status/moving").is_some()
        && device.is_online()
        && device.scanned.get() >= since + READ_BACK
        && device.latest("status/moving") == Some(Value::Bool(false))
}

fn unconfirmed(fault: &Fault, was_polled: bool) -> Outcome {
    if matches!(fault, Fault::Refused(_) | Fault::Invalid(..) | Fault::Denied(_)) {
        return Outcome::new(
            Verdict::Refused,
            format!("{fault}; the stop is repeated until it is confirmed"),
        );
    }
    let message =
        format!("not confirmed: {fault}; it is repeated, and is the first thing sent when the drive answers");
    Outcome::new(if was_polled { Verdict::Unknown } else { Verdict::Offline }, message)
}
