//! Brings a drive back in step after a lost reply, so that the next one can be believed.

use std::rc::Rc;
use std::time::Duration;

use drivegate_core::Fault;
use tokio::time::sleep;

use super::gate::Gate;
use super::job::Job;
use super::turn::JobTurn;
use crate::schedule::Priority;

/// The bounds of the silence that stands in for proof.
const SHORTEST_DRAIN: Duration = Duration::from_millis(250);
const LONGEST_DRAIN: Duration = Duration::from_millis(1500);

/// The job's next turn. A ping may take the turns before it, each of which a stop can overtake.
pub async fn turn(job: &Rc<Job>) -> Result<JobTurn<'_>, Fault> {
    let device = &job.device;
    let must_go = matches!(job.gate, Gate::Stop(_) | Gate::Cleanup);
    let mut pings_failed = false;
    loop {
        let mut turn = JobTurn::new(job, job.grant().await?);
        // A stop or a clean-up goes to a silent drive as it is. One that talks is pinged, so that it can confirm.
        let goes_as_it_is = job.is_keepalive()
            || (must_go && (job.is_blind.get() || pings_failed || !device.is_talking.get()));
        // A command is never the frame that a drive might take for its neighbour's reply.
        let is_shadowed = matches!(job.gate, Gate::Command { .. }) && device.shadowed_since().is_some();
        if goes_as_it_is || (device.backlog.borrow().is_in_step() && !is_shadowed) {
            return Ok(turn);
        }
        let shadow = device.shadow.get();
        let result = if device.backlog.borrow().is_beyond_proof() {
            drain(job, turn).await
        } else {
            ping(job, &mut turn).await
        };
        match result {
            Err(_) if must_go => pings_failed = true,
            Err(_)
                if job.priority != Priority::Probe
                    && device.shadow.get() != shadow
                    && device.shadow.get().excuses_loss() => {}
            result => result?,
        }
    }
}

async fn ping(job: &Job, turn: &mut JobTurn<'_>) -> Result<(), Fault> {
    let device = &job.device;
    let (kind, before) = {
        let backlog = device.backlog.borrow();
        (backlog.next_ping(), backlog.len())
    };
    turn.is_ping = true;
    let result = device.drive.ping(turn, kind).await;
    match (turn.used, &result) {
        (true, _) => device.backlog.borrow_mut().pinged(kind, device.is_talking.get(), before),
        (false, Ok(())) => {
            device.backlog.borrow_mut().clear();
            device.line.unanswered.set(None);
        }
        (false, Err(_)) => {}
    }
    result
}

/// Where all of a drive's replies look alike, nothing can prove the step. Once it answers again, it is
/// then left alone for twice as long as it has kept us waiting, and must send nothing in that time.
async fn drain(job: &Rc<Job>, mut turn: JobTurn<'_>) -> Result<(), Fault> {
    let device = &job.device;
    let strays = |turn: &mut JobTurn<'_>| turn.grant.wire().map(|wire| wire.strays);
    let before = strays(&mut turn);
    drop(turn);
    let _stepping = job.wait_for(device.stepping.lock()).await?;
    if !device.backlog.borrow().is_beyond_proof() {
        return Ok(());
    }
    let sent = device.backlog.borrow().count();
    job.wait_for(sleep((2 * device.behind_since.get().elapsed()).clamp(SHORTEST_DRAIN, LONGEST_DRAIN)))
        .await?;
    let after = strays(&mut JobTurn::new(job, job.grant().await?));
    let mut backlog = device.backlog.borrow_mut();
    if before == after && backlog.count() == sent {
        backlog.clear();
    }
    if backlog.is_in_step() { Ok(()) } else { Err(Fault::Silent("late replies are still coming".into())) }
}
