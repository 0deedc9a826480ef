//! Runs a device's writes and calls, one at a time and at most once.

use std::rc::Rc;
use std::time::Duration;

use drivegate_core::{Command, CommandKind, Done, Fault, Outcome, Value, Verdict};
use tokio::time::{Instant, sleep_until};

use super::inbox::{self, Jog, Queued, State};
use super::link::JobLink;
use super::{Device, Order, marks, presence};
use crate::schedule::Priority;

/// Between attempts to undo a mark that the drive would not let go.
const UNDO_RETRY: Duration = Duration::from_secs(1);

/// Returns once the device is closing and its job has ended.
pub async fn lane(device: &Rc<Device>) {
    tokio::select! {
        biased;
        () = jobs(device) => {}
        () = expire(device) => {}
    }
}

/// Answers each order when its time runs out, however long the job before it takes. Never returns.
async fn expire(device: &Device) {
    let first = |state: &State| state.queue.iter().map(|queued| queued.deadline).min();
    loop {
        let deadline = device.inbox.look(first);
        tokio::select! {
            biased;
            () = device.inbox.until(|state| first(state) != deadline) => {}
            () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {
                device.inbox.change(|state| state.drop_expired(Instant::now()));
            }
        }
    }
}

async fn jobs(device: &Rc<Device>) {
    let is_ready = |state: &State| !state.queue.is_empty() && state.owed_stop.is_none();
    let has_marks = || !device.marks.of_jobs().is_empty();
    let mut undo_at = Instant::now();
    loop {
        let had_marks = has_marks();
        tokio::select! {
            biased;
            () = device.inbox.until(|state| state.closing || is_ready(state) || has_marks() != had_marks) => {}
            () = sleep_until(undo_at), if had_marks => {}
        }
        let job = device.job.lock().await;
        let now = Instant::now();
        let (next, stops, closing) = device.inbox.change(|state| {
            state.drop_expired(now);
            let next = if is_ready(state) { state.queue.pop_front() } else { None };
            state.started += u64::from(next.is_some());
            (next, state.stops, state.closing)
        });
        let ran = next.is_some();
        if let Some(queued) = next {
            run(device, queued, stops).await;
        }
        drop(job);
        if closing {
            return;
        }
        if ran || undo_at <= now {
            if device.inbox.look(|state| state.offline.is_none()) {
                undo_marks(device).await;
            }
            undo_at = Instant::now() + UNDO_RETRY;
        }
    }
}

async fn run(device: &Rc<Device>, queued: Queued, stops: u64) {
    let mut link = device.link(Priority::Command).expiring(queued.deadline);
    if queued.moves {
        link = link.aborted_by_stops_after(stops);
    }
    let done = match &queued.order {
        Order::Write(point, value) => device.drive.write(&link, *point, value).await,
        Order::Call(command, arguments) => {
            let command = &device.profile().commands[*command];
            if command.kind == CommandKind::Jog {
                jog(device, &link, command, arguments, stops).await
            } else if queued.moves && device.inbox.look(|state| state.jog.is_some()) {
                Err(Fault::Refused("a jog is running; let go of it, or call stop".into()))
            } else {
                device.drive.call(&link, command, arguments).await
            }
        }
    };
    let changes_status =
        matches!(queued.order, Order::Call(..)) && (queued.moves || queued.kind == CommandKind::Halt);
    if done.is_ok() && changes_status {
        // A client that is told `ok` must not then read the status from before its command.
        let _ = presence::scan(device, Priority::Command, None).await;
    }
    device.poke.notify_one();
    device.settings_read.notify_one();
    queued.promise.keep(done.map_or_else(Outcome::from, |message| Outcome::new(Verdict::Ok, message)));
}

async fn jog(
    device: &Rc<Device>,
    link: &JobLink,
    command: &Command,
    arguments: &[Value],
    stops: u64,
) -> Done {
    let direction = inbox::direction(arguments);
    match device.inbox.look(|state| state.jog) {
        Some(jog) if jog.direction == direction => return Ok(inbox::still_jogging().message),
        Some(_) => {
            device.inbox.change(State::end_jog);
            return Err(Fault::Refused("the jog in the other direction is being stopped".into()));
        }
        None => {}
    }
    let set_jog = |jog| {
        device.inbox.change(|state| {
            let is_current = state.stops == stops;
            if is_current {
                state.jog = jog;
            }
            is_current
        })
    };
    // From here the lease runs, so a start that takes too long is stopped like any other jog.
    set_jog(Some(Jog { direction, running: false }));
    let done = match device.marks.remember(marks::JOG).await {
        Ok(()) => device.drive.call(link, command, arguments).await,
        Err(error) => Err(Fault::Refused(format!("a jog must first be recorded under data_dir: {error}"))),
    };
    match &done {
        Ok(_) => drop(set_jog(Some(Jog { direction, running: true }))),
        Err(Fault::Unconfirmed(_) | Fault::Aborted(_) | Fault::Closing) => device.inbox.change(|state| {
            if state.stops == stops {
                state.block_jog();
            }
        }),
        Err(_) => {
            if set_jog(None) {
                device.marks.forget(marks::JOG);
            }
        }
    }
    done
}

/// Has the adapter undo what its jobs left behind. What fails stays marked.
pub async fn undo_marks(device: &Rc<Device>) {
    let _job = device.job.lock().await;
    let link = device.link(Priority::Stop).persistent();
    for mark in &device.marks.of_jobs() {
        match drivegate_core::retry(async || device.drive.clean_up(&link, mark).await).await {
            Ok(()) => device.marks.forget(mark),
            Err(fault) => tracing::debug!(device = device.config.name, mark, %fault, "not undone yet"),
        }
    }
}
