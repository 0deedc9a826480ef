//! Runs a device's writes and calls, one at a time and at most once.

use std::rc::Rc;
use std::time::Duration;

use drivegate_core::{Command, CommandKind, Done, Fault, Outcome, Value, Verdict, refuse, retry};
use tokio::time::{Instant, sleep_until};

use super::gate::{Gate, Risk};
use super::inbox::{Queue, Queued};
use super::jog::{self, Jog};
use super::link::JobLink;
use super::record::JOG_MARK;
use super::shared::Device;
use super::{limits, scan};
use crate::order::Order;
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
    let first = |queue: &Queue| queue.orders.iter().map(|queued| queued.permit.expires).min();
    loop {
        let deadline = device.inbox.look(first);
        tokio::select! {
            biased;
            () = device.inbox.until(|queue| first(queue) != deadline) => {}
            () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {
                device.inbox.change(Queue::drop_hopeless);
            }
        }
    }
}

async fn jobs(device: &Rc<Device>) {
    // Commands wait for a stop's prompt tries, but not for one that is overdue.
    let is_ready = |queue: &Queue| {
        let stops = device.record().stops();
        !queue.orders.is_empty() && (stops.owed.is_none() || stops.is_overdue)
    };
    let has_marks = || !device.record().marks_of_jobs().is_empty();
    let mut undo_at = Instant::now();
    loop {
        let had_marks = has_marks();
        tokio::select! {
            biased;
            () = device.inbox.until(|queue| queue.closing || is_ready(queue) || has_marks() != had_marks) => {}
            () = sleep_until(undo_at), if had_marks => {}
        }
        let job = device.job.lock().await;
        let (next, closing) = device.inbox.change(|queue| {
            let next = if is_ready(queue) { queue.orders.pop_front() } else { None };
            queue.started += u64::from(next.is_some());
            (next, queue.closing)
        });
        let ran = next.is_some();
        if let Some(queued) = next {
            // Boxed, so that a device needs no room for it between its commands.
            Box::pin(run(device, queued)).await;
        }
        drop(job);
        if closing {
            return;
        }
        if ran || undo_at <= Instant::now() {
            if device.is_online() {
                Box::pin(undo_marks(device)).await;
            }
            undo_at = Instant::now() + UNDO_RETRY;
        }
    }
}

async fn run(device: &Rc<Device>, queued: Queued) {
    let Queued { order, permit, promise, .. } = queued;
    let link = JobLink::new(device, Priority::Command, Gate::command(permit));
    let order = match begin(device, order).await {
        Ok(order) => order,
        Err(fault) => return promise.keep(fault.into()),
    };
    let was_watched = device.record().stops().is_run_watched;
    let done = perform(device, &link, &order, permit.risk).await;
    device.saves_until.take();
    // A run that was never written must not have another move stopped at the limit.
    if done.is_err() && link.job.gate.deadline().is_some() {
        device.record().stops().is_run_watched &= was_watched;
    }
    if done.is_ok() && matches!(order, Order::Call(..)) && permit.risk != Risk::Changes {
        limits::accepted(device, &order);
        // A client that is told `ok` must not then read the status from before its command.
        let _ = scan::scan(device, Priority::Command, None).await;
    }
    if permit.risk != Risk::Changes || !device.observer.is_being_set() {
        device.poke.notify_one();
    }
    device.settings_read.notify_one();
    device.inbox.wake();
    let outcome = done.map_or_else(Outcome::from, |message| Outcome::new(Verdict::Ok, message));
    device.observer.end(&order, &outcome);
    promise.keep(outcome);
}

async fn begin(device: &Rc<Device>, order: Order) -> Result<Order, Fault> {
    if device.observer.needs_scan(&order) {
        retry(async || scan::scan(device, Priority::Command, None).await).await?;
    }
    device.observer.begin(order)
}

async fn perform(device: &Rc<Device>, link: &JobLink, order: &Order, risk: Risk) -> Done {
    link.job.pass(None)?;
    limits::admit(device, order)?;
    let (command, arguments) = match order {
        Order::Write(point, value) => return device.drive.write(link, *point, value).await,
        Order::Call(command, arguments) => (&device.profile().commands[*command], arguments),
    };
    if command.kind == CommandKind::Jog {
        jog(device, link, command, arguments).await
    } else if risk == Risk::Moves && device.inbox.look(|queue| queue.button.jog.is_some()) {
        refuse("a jog is running; let go of it, or call stop")
    } else {
        device.drive.call(link, command, arguments).await
    }
}

async fn jog(device: &Rc<Device>, link: &JobLink, command: &Command, arguments: &[Value]) -> Done {
    let (direction, marks) = (jog::direction(arguments), device.record().marks());
    // From here the lease runs, so a start that takes too long is stopped like any other jog.
    let starting = Jog { direction, running: false };
    match device.inbox.change(|queue| queue.button.jog.replace(queue.button.jog.unwrap_or(starting))) {
        Some(jog) if jog.direction == direction => return Ok(jog::STILL_JOGGING.into()),
        Some(_) => {
            device.inbox.change(Queue::end_jog);
            return refuse("the jog in the other direction is being stopped");
        }
        None => {}
    }
    device.record().set_notes(device.drive.stop_notes());
    let done = match marks.remember(JOG_MARK, &device.record().notes()).await {
        Ok(()) => device.drive.call(link, command, arguments).await,
        Err(error) => refuse(format!("a jog must first be recorded under data_dir: {error}")),
    };
    let has_written = link.job.gate.deadline().is_none();
    device.inbox.change(|queue| match &done {
        // A stop has ended it already.
        _ if queue.button.jog.is_none() => {
            if !device.is_stop_owed() {
                marks.forget(JOG_MARK);
            }
        }
        Ok(_) => queue.button.jog = Some(Jog { running: true, ..starting }),
        Err(Fault::Unconfirmed(_) | Fault::Aborted(_) | Fault::Closing) => queue.block_jog(),
        Err(Fault::Expired) if has_written => queue.block_jog(),
        Err(_) => {
            queue.button.jog = None;
            marks.forget(JOG_MARK);
        }
    });
    done
}

/// Has the adapter undo what its jobs left behind. What fails stays marked.
pub async fn undo_marks(device: &Rc<Device>) {
    let _job = device.job.lock().await;
    let link = JobLink::cleanup(device);
    for mark in &device.record().marks_of_jobs() {
        match retry(async || device.drive.clean_up(&link, mark).await).await {
            Ok(()) => device.record().marks().forget(mark),
            Err(fault) => tracing::debug!(device = device.config.name, mark, %fault, "not undone yet"),
        }
    }
}
