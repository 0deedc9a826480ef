//! One exchange on a serial wire, where only its content and its time tell a reply.

use std::time::Duration;

use drivegate_core::Request;
use tokio::time::{Instant, timeout_at};

use super::open::{Loss, PIECE_WAIT, SLOW_STEP, Wire};
use crate::other_master::SHORTEST_REPLY;
use crate::receiver::{Answer, Echo, Receiver};

/// So many bytes after a reply are more than the glitch of a driver that lets go of the wire.
const SPLICE: usize = 2;
/// How long an adapter may hold those bytes back.
const SPLICE_WAIT: Duration = Duration::from_millis(2);

impl Wire {
    /// Sends the request once and waits for its answer. If it is lost and `must_not_be_late`, it may be stuck
    /// in a connection, which is then reset. `waits_on` is asked, with the time since the timeout, whether to wait longer.
    pub async fn exchange(
        &mut self,
        request: &Request<'_>,
        must_not_be_late: bool,
        waits_on: impl Fn(Duration) -> bool,
    ) -> Result<Answer, Loss> {
        if self.transactions.is_some() {
            return self.transact(request, must_not_be_late, waits_on).await;
        }
        self.send(request.frame).await;
        let sent = Instant::now();
        let mut deadline = sent + self.wire_time(request) + self.config.timeout;
        let due = deadline;
        // Should this future be dropped, the reply still has the wire to itself.
        self.free_at = deadline;
        let latest = sent + self.latest_reply(request);
        let stray_until = std::mem::replace(&mut self.stray_until, latest);
        self.silent_since.get_or_insert(sent);
        let echo = self.echo;
        let mut receiver = Receiver::new(request);
        let (mut progress, mut began, mut answer) = (0, sent, None);
        while answer.is_none() && self.port_fault.is_none() {
            let Some(read) = self.read_by(deadline).await else {
                if !waits_on(due.elapsed()) {
                    break;
                }
                deadline = Instant::now() + SLOW_STEP;
                continue;
            };
            let count = self.heard(read);
            if receiver.progress() == 0 {
                began = Instant::now();
            }
            answer = receiver.push(&self.buffer[..count], &mut self.echo);
            if receiver.progress() > progress {
                progress = receiver.progress();
                deadline = deadline.max(Instant::now() + PIECE_WAIT);
            } else if Instant::now() > deadline + self.config.longest_turn() {
                break;
            }
        }
        let mut answer = answer.or_else(|| receiver.finish(&mut self.echo));
        let length = answer.as_ref().map(|answer| answer.bytes().len());
        let crossed = self.was_crossed(request, &receiver, length, echo);
        if crossed {
            (answer, self.echo) = (None, echo);
        } else if let Some(length) = length {
            self.stray_until = stray_until;
            let paused = began.elapsed() > self.config.serial.wire_time(length) + SPLICE_WAIT;
            let may_be_spliced = request.weak_check && (paused || sent < stray_until);
            if may_be_spliced && self.goes_on(receiver.trailing(length)).await {
                answer = None;
            }
        }
        if self.echo.is_present() && !echo.is_present() {
            tracing::info!(line = self.config.name, "the adapter echoes what it sends; echoes are skipped");
        }
        self.free_at = if answer.is_some() { self.heard_at } else { Instant::now() } + self.gap;
        self.has_answered |= answer.is_some();
        match answer {
            Some(answer) => Ok(answer),
            None => {
                self.recover(must_not_be_late).await;
                let (received, mirrored) = (receiver.received().to_vec(), receiver.is_undecided(self.echo));
                let sign = self.sign(&received, receiver.has_copy());
                Err(Loss { received, mirrored, crossed, sign })
            }
        }
    }

    /// Whether another master's request came with the answer of this length. `echo` is as it was before.
    fn was_crossed(
        &mut self,
        request: &Request<'_>,
        came: &Receiver<'_>,
        length: Option<usize>,
        echo: Echo,
    ) -> bool {
        let mut other = self.other_master.borrow_mut();
        // What was taken for its answer may have been an older one, so that its own is still to come.
        let may_mirror = came.mirrors() && (length.is_none() || !request.weak_check);
        for _ in 0..usize::from(!self.echo.is_absent() && !came.has_copy()) + usize::from(may_mirror) {
            other.expect_own(request.frame);
        }
        let (mut before, after) = came.around(length, !echo.is_absent() || came.mirrors());
        // A drive that confirms a write with another value sends what looks like a request, but only one.
        let head = &request.frame[..request.frame.len() / 4];
        if may_mirror
            && length.is_none()
            && before.len() < 2 * request.frame.len()
            && before.starts_with(head)
        {
            before.clear();
        }
        self.strays += u64::from(before.len() + after.len() > SHORTEST_REPLY);
        let count = other.count();
        other.hear(&before);
        let crossed = other.count() != count;
        if length.is_some() {
            other.end_frame();
        }
        other.hear(after);
        // Where requests and replies have one shape, any of its requests could pass for our reply.
        crossed || (came.mirrors() && request.weak_check && other.is_present())
    }

    /// Whether bytes go on after a reply, as when it was cut and noise or a late reply has filled it up.
    async fn goes_on(&mut self, mut trailing: usize) -> bool {
        let deadline = Instant::now() + self.config.serial.wire_time(SPLICE) + SPLICE_WAIT;
        while trailing < SPLICE && self.port_fault.is_none() {
            let Ok(count) = timeout_at(deadline, self.discard()).await else { break };
            trailing += count;
        }
        trailing >= SPLICE
    }
}
