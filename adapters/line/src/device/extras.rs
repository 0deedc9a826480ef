//! Reads beyond the scan: sweeps, slow status, and what clients watch or want fresh.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use drivegate_core::{Fault, Finding, Link, Outcome, PointId, Rate, Reading, Verdict};
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use tokio::time::{Instant, sleep_until};

use super::gate::Gate;
use super::link::JobLink;
use super::scan;
use super::shared::Device;
use crate::schedule::Priority;

const SLOW: Duration = Duration::from_secs(1);
/// How soon points that a sweep could not read are tried again.
const SWEEP_RETRY: Duration = Duration::from_secs(5);
/// Tries without progress before a set of points is halved, or given up.
const TRIES: u32 = 3;

pub async fn lanes(device: &Rc<Device>) -> Infallible {
    let mut lanes: FuturesUnordered<std::pin::Pin<Box<dyn Future<Output = ()>>>> = FuturesUnordered::new();
    lanes.push(Box::pin(slow(device)));
    lanes.push(Box::pin(sweeps(device)));
    lanes.push(Box::pin(refreshes(device, false)));
    lanes.push(Box::pin(refreshes(device, true)));
    lanes.push(Box::pin(watches(device)));
    lanes.push(Box::pin(inspections(device)));
    while lanes.next().await.is_some() {}
    std::future::pending().await
}

/// Reads the points, going on after lost replies. Those that stay unread turn bad, and are returned with the
/// fault. With no fault, it gives those for which the drive answered, but with no value.
async fn read(
    device: &Rc<Device>,
    priority: Priority,
    points: impl Into<Rc<[PointId]>>,
) -> Result<Vec<PointId>, (Vec<PointId>, Fault)> {
    let link = JobLink::poll(device, priority);
    let (mut sets, mut failed, mut last_fault) = (vec![(points.into(), 0)], Vec::new(), None);
    while let Some((set, tries)) = sets.pop() {
        if set.is_empty() {
            continue;
        }
        let mut unread = vec![false; set.iter().max().map_or(0, |last| last + 1)];
        set.iter().for_each(|&point| unread[point] = true);
        link.unread.replace(unread);
        let Err(fault) = device.drive.read(&link, &set).await else { continue };
        let mut left: Vec<PointId> = (0..)
            .zip(link.unread.take())
            .filter_map(|(point, is_unread)| is_unread.then_some(point))
            .collect();
        if left.len() < set.len() {
            sets.push((left.into(), 0));
        } else if fault.is_loss() && tries + 1 < TRIES {
            sets.push((left.into(), tries + 1));
        } else if fault.is_loss() && left.len() > 1 {
            // The drive still answers its scans, so it ignores one of these. The halves get one try less.
            sets.push((left.split_off(left.len() / 2).into(), 1));
            sets.push((left.into(), 1));
        } else {
            link.publish(&left.iter().map(|&point| (point, Reading::Bad)).collect::<Vec<_>>());
            failed.extend(left);
            last_fault = Some(fault);
        }
    }
    last_fault.map_or(Ok(link.bad.take()), |fault| Err((failed, fault)))
}

async fn slow(device: &Rc<Device>) {
    let points = device.line.share(device.profile().with_rate(|rate| rate == Rate::Slow));
    let (mut priority, mut due) = (Priority::HALF, Instant::now());
    while !points.is_empty() {
        due = due.max(Instant::now()) + SLOW.max(device.config.poll);
        let _ = read(device, std::mem::replace(&mut priority, Priority::FIFTH), points.clone()).await;
        device.line.until_due(due).await;
    }
}

async fn sweeps(device: &Rc<Device>) {
    let with_rate = |wanted| device.profile().with_rate(|rate| rate == wanted);
    let parameters = device.line.share(with_rate(Rate::Parameters));
    let (mut in_full, mut due, mut unread) = (true, Instant::now(), Vec::new());
    loop {
        let callers = device.inbox.change(|queue| std::mem::take(&mut queue.sweeps));
        let start = Instant::now();
        let (priority, sets) = if std::mem::take(&mut in_full) || !callers.is_empty() {
            (Priority::HALF, [with_rate(Rate::Once).into(), parameters.clone()])
        } else if due <= start {
            // A drive that has just started may refuse, for a while, what is otherwise read only once.
            let lacking =
                with_rate(Rate::Once).into_iter().filter(|&point| device.observer.latest(point).is_none());
            (Priority::FIFTH, [lacking.collect(), parameters.clone()])
        } else {
            (Priority::FIFTH, [std::mem::take(&mut unread).into(), Rc::default()])
        };
        if !sets[1].is_empty() || due <= start {
            due = start + device.config.poll_parameters.max(Duration::from_millis(10));
        }
        let mut outcome = Outcome::new(Verdict::Ok, format!("read {} points", sets[0].len() + sets[1].len()));
        device.observer.sweeping(&sets[1], !callers.is_empty());
        unread.clear();
        let mut bad = Vec::new();
        for set in sets {
            match read(device, priority, set).await {
                Ok(points) => bad.extend(points),
                Err((points, fault)) => {
                    unread.extend(points);
                    outcome = fault.into();
                }
            }
        }
        // One that was read again meanwhile is good.
        bad.retain(|&point| device.observer.latest(point).is_none());
        if let Some(first) =
            bad.first().and_then(|&point| device.profile().points.get(point)).filter(|_| unread.is_empty())
        {
            outcome = Outcome::new(
                Verdict::Refused,
                format!("{} of the values could not be read, the first being {}", bad.len(), first.path),
            );
        }
        if unread.is_empty() {
            device.observer.swept();
        }
        for caller in callers {
            caller.keep(outcome.clone());
        }
        let next = if unread.is_empty() { due } else { due.min(Instant::now() + SWEEP_RETRY) };
        tokio::select! {
            biased;
            () = sleep_until(next) => {}
            () = device.inbox.until(|queue| !queue.sweeps.is_empty()) => {}
        }
    }
}

async fn inspections(device: &Rc<Device>) {
    loop {
        device.inbox.until(|queue| queue.inspection.is_some()).await;
        let Some(done) = device.inbox.change(|queue| queue.inspection.take()) else { continue };
        // Boxed, so that a device that is never inspected needs no room for it.
        let _ = done.send(Box::pin(inspect(device)).await);
    }
}

async fn inspect(device: &Rc<Device>) -> Result<Vec<Finding>, Fault> {
    // In the sets that polling reads, so that the frames can answer a gateway again.
    for wanted in [Rate::Once, Rate::Parameters, Rate::Slow] {
        let _ = read(device, Priority::HALF, device.profile().with_rate(|rate| rate == wanted)).await;
    }
    drivegate_core::retry(async || scan::scan(device, Priority::HALF, None).await).await?;
    device.drive.verify(&JobLink::new(device, Priority::HALF, Gate::Read)).await
}

/// Reads for a client: fast points by a scan, unless one began after `since`, and the rest by themselves.
async fn read_for_client(
    device: &Rc<Device>,
    priority: Priority,
    points: impl IntoIterator<Item = PointId>,
    since: Instant,
) -> bool {
    let rate = |point: &PointId| device.profile().points.get(*point).map(|point| point.rate);
    let polled = points.into_iter().filter(|point| rate(point).is_some_and(Rate::is_polled));
    let (fast, others): (Vec<_>, Vec<_>) = polled.partition(|point| rate(point) == Some(Rate::Fast));
    let mut fresh = read(device, priority, others).await.is_ok();
    if !fast.is_empty() && device.scanned.get() <= since {
        fresh &= drivegate_core::retry(async || scan::scan(device, priority, None).await).await.is_ok();
    }
    fresh
}

async fn refreshes(device: &Rc<Device>, is_prompt: bool) {
    let (kind, priority) =
        (usize::from(is_prompt), if is_prompt { Priority::Command } else { Priority::FIFTH });
    loop {
        device
            .inbox
            .until(|queue| {
                !queue.refreshes[kind].is_empty() || !(is_prompt || device.read_later.borrow().is_empty())
            })
            .await;
        let (points, callers): (Vec<_>, Vec<_>) =
            device.inbox.change(|queue| std::mem::take(&mut queue.refreshes[kind])).into_iter().unzip();
        let points: BTreeSet<PointId> = points.into_iter().flatten().collect();
        if Box::pin(read_for_client(device, priority, points, Instant::now())).await {
            for caller in callers {
                let _ = caller.send(());
            }
        }
        if !is_prompt {
            let _ = read(device, priority, Vec::from_iter(device.read_later.take())).await;
        }
    }
}

/// Runs one loop for each watched interval, so that a long list cannot delay a short, fast one.
async fn watches(device: &Rc<Device>) {
    let (mut running, mut loops) = (BTreeSet::new(), FuturesUnordered::new());
    loop {
        for interval in device.inbox.look(|queue| queue.watched.keys().copied().collect::<Vec<_>>()) {
            if running.insert(interval) {
                loops.push(watch(device, interval));
            }
        }
        let ended = tokio::select! {
            biased;
            Some(interval) = loops.next() => Some(interval),
            () = device.inbox.until(|queue| queue.watched.keys().any(|key| !running.contains(key))) => None,
        };
        if let Some(interval) = ended {
            running.remove(&interval);
        }
    }
}

async fn watch(device: &Rc<Device>, interval: Duration) -> Duration {
    let mut due = Instant::now();
    while let Some(mut points) = device.inbox.look(|queue| queue.watched.get(&interval).cloned()) {
        // What is polled often enough anyway needs no more.
        points.retain(|&point| {
            device.profile().points.get(point).is_some_and(|point| match point.rate {
                Rate::Fast => interval < device.config.poll,
                Rate::Slow => interval < SLOW.max(device.config.poll),
                _ => interval < device.config.poll_parameters,
            })
        });
        read_for_client(device, Priority::FIFTH, points, due.checked_sub(interval / 2).unwrap_or(due)).await;
        due = (due + interval).max(Instant::now());
        device.line.until_due(due).await;
    }
    interval
}
