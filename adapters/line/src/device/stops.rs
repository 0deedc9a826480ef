//! Sends stops, ends jogs whose calls have ceased, and keeps a stop owed until the drive confirms it.

use std::rc::Rc;
use std::time::Duration;

use drivegate_core::{Done, Fault, Outcome, Stop, Verdict, retry};
use tokio::time::{Instant, sleep_until};

use super::inbox::State;
use super::{Device, JOG_LEASE, commands, marks};
use crate::schedule::Priority;

/// A stop this soon after the same stop, with no command between, cannot find more to stop.
/// It goes as a command does, so that a flood of stops cannot starve the line's other drives.
/// So does one that a drive which is still offline is owed already.
const REPEAT: Duration = Duration::from_millis(20);

/// What an earlier run left unstopped is stopped before anything else is sent.
pub fn owe_recorded(device: &Device) {
    let found = device.marks.all();
    let owed = marks::STOPS.into_iter().rfind(|(name, _)| found.iter().any(|mark| mark == name));
    let Some((name, how)) = owed else { return };
    device.warn(&match how {
        Stop::Jog => "a jog was running when the gateway last ended; stopping it".into(),
        _ => format!("a {name} was not confirmed when the polling last ended; sending it again"),
    });
    device.inbox.change(|state| state.owed_stop = state.owed_stop.max(Some(how)));
}

/// Has the stop that is owed, if any, outlast a reload or a restart.
pub fn record_owed(device: &Device) {
    let owed = device.inbox.look(|state| state.owed_stop);
    if let Some((mark, _)) = marks::STOPS.into_iter().find(|&(_, how)| Some(how) == owed) {
        device.marks.note(mark);
    }
}

/// Returns once the device is closing and no stop waits.
pub async fn lane(device: &Rc<Device>) {
    let lease = |state: &State| state.jog.and(state.last_jog_call).map(|last| last + JOG_LEASE);
    let (mut previous, mut was_unconfirmed) = (None::<(Stop, Instant, u64)>, false);
    loop {
        let expiry = device.inbox.look(lease);
        tokio::select! {
            biased;
            () = device.inbox.until(|state| state.stop.is_some() || state.closing || lease(state) != expiry) => {}
            () = sleep_until(expiry.unwrap_or_else(Instant::now)), if expiry.is_some() => {}
        }
        let now = Instant::now();
        let (stop, was_online, closing, started) = device.inbox.change(|state| {
            if lease(state).is_some_and(|expiry| expiry <= now) {
                state.end_jog();
            }
            (state.stop.take(), state.offline.is_none(), state.closing, state.started)
        });
        let Some((how, callers)) = stop else {
            if closing {
                return;
            }
            continue;
        };
        let is_repeat = previous.is_some_and(|(was, at, then)| {
            was >= how && then == started && (now - at < REPEAT || (was_unconfirmed && !was_online))
        });
        let priority = if is_repeat { Priority::Command } else { Priority::Stop };
        let outcome = match send(device, how, priority, was_online || closing).await {
            Ok(message) => Outcome::new(Verdict::Ok, message),
            Err(fault) if is_final(&fault) => fault.into(),
            Err(fault) => {
                record_owed(device);
                device.give_up(format!("a stop is not confirmed: {fault}"));
                let verdict = if was_online { Verdict::Unknown } else { Verdict::Offline };
                let message =
                    format!("not confirmed: {fault}; it is the first thing sent when the drive answers");
                Outcome::new(verdict, message)
            }
        };
        was_unconfirmed = outcome.verdict != Verdict::Ok;
        previous = Some((how, Instant::now(), started));
        if how == Stop::Jog && outcome.verdict != Verdict::Ok {
            device.warn(&format!("the jog may still be running; its stop was {outcome}"));
        }
        device.poke.notify_one();
        for caller in callers {
            caller.keep(outcome.clone());
        }
    }
}

/// The drive heard the stop and said no; asking again would not change that.
fn is_final(fault: &Fault) -> bool {
    matches!(fault, Fault::Refused(_) | Fault::Invalid(..) | Fault::Denied(_))
}

async fn send(device: &Rc<Device>, how: Stop, priority: Priority, insist: bool) -> Done {
    let link = device.link(priority).persistent();
    let link = if insist { link.hasty() } else { link };
    let _stopping = device.stopping.lock().await;
    let (how, stops) =
        device.inbox.look(|state| (state.owed_stop.map_or(how, |owed| owed.max(how)), state.stops));
    let attempt = async || device.drive.stop(&link, how).await;
    let done = if insist { retry(attempt).await } else { attempt().await };
    if done.as_ref().err().is_none_or(is_final) {
        let settled = device.inbox.change(|state| {
            let is_latest = state.stops == stops;
            if is_latest {
                state.owed_stop = None;
            }
            is_latest
        });
        if settled {
            marks::STOPS.iter().for_each(|(mark, _)| device.marks.forget(mark));
        }
    }
    done
}

/// Sends the stop that is owed, if any.
pub async fn settle_owed(device: &Rc<Device>, priority: Priority) -> Result<(), Fault> {
    // A stop under way may settle it.
    drop(device.stopping.lock().await);
    let Some(how) = device.inbox.look(|state| state.owed_stop) else { return Ok(()) };
    match send(device, how, priority, priority == Priority::Stop).await {
        Err(fault) if !is_final(&fault) => Err(fault),
        Err(fault) => {
            device.warn(&format!("the drive refused the stop that it was owed: {fault}"));
            Ok(())
        }
        Ok(_) => Ok(()),
    }
}

/// The last things sent to a device that is closing.
pub async fn farewell(device: &Rc<Device>) {
    let _ = settle_owed(device, Priority::Stop).await;
    commands::undo_marks(device).await;
}
