//! A job's turn on the wire: its exchanges, and whether their replies can be believed.

use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use drivegate_core::{Effect, Fault, Request, Turn, text};
use tokio::time::Instant;

use super::gate::{Frame, Gate};
use super::job::Job;
use crate::arbiter::Grant;
use crate::backlog::Shape;
use crate::diagnosis::Sign;
use crate::observer::{ExchangeResult, FrameKind};
use crate::receiver::Answer;
use crate::wire::{Loss, Wire};

const CROSSED: &str = "another master is sending on the line, so the reply may have been for it";

pub struct JobTurn<'a> {
    job: &'a Job,
    pub grant: Grant,
    /// Nothing is published from it, so any reply will do.
    pub is_ping: bool,
    /// Whether a frame has gone out.
    pub used: bool,
    /// How much longer than the timeout the next reply may take.
    patience: Duration,
}

impl<'a> JobTurn<'a> {
    pub fn new(job: &'a Job, grant: Grant) -> Self {
        Self { job, grant, is_ping: false, used: false, patience: Duration::ZERO }
    }

    /// The wire, once this frame may go out on it.
    async fn ready(&mut self, not_before: Instant, frame: Option<Frame>) -> Result<&mut Wire, Fault> {
        let job = self.job;
        let closed = || Fault::Silent(job.device.line.port_trouble());
        let wire = self.grant.wire().ok_or_else(closed)?;
        wire.serve(&job.device.timing).map_err(Fault::Offline)?;
        if self.used || not_before > Instant::now() || !(wire.is_free() || wire.babbling) {
            wire.await_silence(not_before).await;
        }
        let wire = self.grant.wire().ok_or_else(closed)?;
        if wire.babbling && matches!((&job.gate, frame), (Gate::Command { .. }, Some(Frame::Write { .. }))) {
            return Err(Fault::Silent("the line never falls silent; something else is sending on it".into()));
        }
        if frame.is_some() {
            job.pass(frame)?;
        }
        self.used = true;
        Ok(wire)
    }

    /// Counts a lost request against the drive, unless something else explains it.
    fn note_loss(&self, why: &str, was_shadowed: bool) {
        let device = &self.job.device;
        device.suspect.set(true);
        device.poke.notify_one();
        let is_stop = matches!(self.job.gate, Gate::Stop(_));
        device.shadow.update(|shadow| shadow.lost(was_shadowed, is_stop));
        // A drive that never confirms a stop is still polled.
        if !is_stop && !device.shadow.get().excuses_loss() {
            device.count_loss(why);
        }
    }
}

#[async_trait(?Send)]
impl Turn for JobTurn<'_> {
    async fn exchange(&mut self, request: &Request<'_>) -> Result<Vec<u8>, Fault> {
        let (job, is_ping) = (self.job, self.is_ping);
        let patience = std::mem::take(&mut self.patience);
        let (device, writes) = (&job.device, request.effect == Effect::Write);
        let (line, address) = (&device.line, device.config.setup.address);
        let is_blind = job.is_keepalive() || (job.is_blind.get() && writes);
        let (settled, late, any_late) = {
            let rest = device.rest.borrow();
            (rest.settled, rest.late.get(&request.family).copied().unwrap_or(rest.settled), rest.over())
        };
        let frame =
            if writes { Frame::Write { is_safe: device.drive.is_safe(request.frame) } } else { Frame::Read };
        let wire = self.ready(if is_blind { settled } else { settled.max(late) }, Some(frame)).await?;

        let (start, was_shadowed) = (Instant::now(), device.shadowed_since().is_some());
        let late_until = start + wire.latest_reply(request);
        let theirs_until =
            line.other_master.borrow().asked(address).map(|at| at + wire.latest_reply(request));
        let numbered = wire.numbered(request.frame);
        // Where an id tells each reply, a late one needs no care.
        if numbered.is_none() {
            device.rest.borrow_mut().late.insert(request.family, late_until);
            if device.backlog.borrow().is_in_step() {
                device.behind_since.set(start);
            }
            device.backlog.borrow_mut().sent(Shape::of(request));
        }
        let trace = |kind, bytes, secret: bool| device.observer.frame(kind, Some(bytes).filter(|_| !secret));
        trace(FrameKind::Request, numbered.as_deref().unwrap_or(request.frame), request.secret);
        if request.secret {
            line.secret_until.set(late_until);
        }
        let must_not_be_late = writes && matches!(job.gate, Gate::Command { .. } | Gate::Heartbeat);
        let waits_on = |overdue| {
            // The scan of a moving drive is urgent. If it is due, it is in the queue by the next time that this is asked.
            line.wake_due_polls();
            overdue < patience && !line.has_urgent_job()
        };
        let mut answer = wire.exchange(request, must_not_be_late, waits_on).await;
        if theirs_until.is_some_and(|until| start < until) {
            let crossed = |came: Answer| Loss {
                received: came.bytes().into(),
                mirrored: false,
                crossed: true,
                sign: Sign::OtherMaster,
            };
            answer = answer.and_then(|came| Err(crossed(came)));
        }
        job.replied.set(SystemTime::now());
        device.rest.borrow_mut().settled = Instant::now() + request.settle;
        device.is_talking.set(answer.as_ref().err().is_none_or(|loss| loss.mirrored));
        let is_silent = answer.as_ref().is_err_and(|loss| loss.received.is_empty());
        line.unanswered.set(is_silent.then(|| (address, Instant::now())));

        let (result, kind, bytes) = sort(&answer);
        // Stray bytes may be the late reply to a secret request, whichever drive was asked.
        let secret = request.secret || (answer.is_err() && start < line.secret_until.get());
        trace(kind, bytes, secret);
        device.observer.exchanged(result, start.elapsed());
        match &answer {
            Err(_) if wire.failure().is_some() => {}
            Err(_) if secret && !is_silent => device.note_exchange(Some(Sign::bytes(&[]))),
            Err(loss) => device.note_exchange(Some(loss.sign.clone())),
            Ok(answer) => {
                device.note_exchange(matches!(answer, Answer::Garbled(..)).then_some(Sign::Misheard))
            }
        }
        let is_refusal = !matches!(answer, Ok(Answer::Reply(_)));
        let is_proven = answer.is_ok() && device.backlog.borrow_mut().answered(is_refusal);
        let why = match answer {
            Ok(Answer::Reply(bytes) | Answer::Refusal(bytes)) => {
                device.addressed.set(start);
                device.losses.set(0);
                device.shadow.update(|shadow| shadow.answered(was_shadowed));
                // Waiting a late reply out as well guards against one that overtakes another.
                let is_waited_out = start >= if is_blind && is_refusal { any_late } else { late };
                if is_waited_out || job.is_keepalive() {
                    device.rest.borrow_mut().late.insert(request.family, late);
                }
                if is_ping || (is_proven && is_waited_out) {
                    return Ok(bytes);
                }
                "the reply may belong to an earlier request".into()
            }
            Ok(Answer::Garbled(_, why)) => format!("the drive could not read the request: {why}"),
            Err(_) if wire.failure().is_some() => "the port failed while the reply was due".into(),
            Err(loss) if loss.crossed => CROSSED.into(),
            Err(loss) => explain(&loss.received, secret, device.timing.timeout),
        };
        if !matches!(result, ExchangeResult::Ok | ExchangeResult::Refused) {
            self.note_loss(&why, was_shadowed && is_silent);
        }
        Err(if writes { Fault::Unconfirmed(why) } else { Fault::Silent(why) })
    }

    fn allow_slow_reply(&mut self, extra: Duration) {
        self.patience = extra;
    }

    async fn send(&mut self, frame: &[u8]) -> Result<(), Fault> {
        let device = &self.job.device;
        let (settled, is_safe) = (device.rest.borrow().settled, device.drive.is_safe(frame));
        let wire = self.ready(settled, (is_safe != Some(true)).then_some(Frame::Write { is_safe })).await?;
        device.observer.frame(FrameKind::Request, Some(frame));
        wire.send(frame).await;
        Ok(())
    }
}

/// How an exchange is counted and traced.
fn sort(answer: &Result<Answer, Loss>) -> (ExchangeResult, FrameKind, &[u8]) {
    match answer {
        Ok(Answer::Reply(bytes)) => (ExchangeResult::Ok, FrameKind::Reply, bytes),
        Ok(Answer::Refusal(bytes)) => (ExchangeResult::Refused, FrameKind::Reply, bytes),
        Ok(Answer::Garbled(bytes, _)) => (ExchangeResult::Corrupt, FrameKind::Reply, bytes),
        Err(loss) if loss.received.is_empty() => (ExchangeResult::Timeout, FrameKind::Lost, &[]),
        Err(loss) => (ExchangeResult::Corrupt, FrameKind::Lost, &loss.received),
    }
}

/// Says what came in place of a reply.
fn explain(received: &[u8], is_secret: bool, timeout: Duration) -> String {
    match received.len() {
        0 => format!("no reply within {timeout:?}"),
        _ if is_secret => "the reply was damaged".into(),
        count => format!(
            "no valid reply within {timeout:?}; {count} other bytes came, starting {}",
            text::hex(&received[..count.min(8)])
        ),
    }
}
