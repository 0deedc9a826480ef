//! A job's turn on the wire: its exchanges, and the guard against late replies.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use drivegate_core::{Effect, Fault, Request, Turn, text};
use tokio::time::Instant;

use super::link::JobLink;
use crate::arbiter::Grant;
use crate::receiver::Answer;
use crate::schedule::Priority;
use crate::wire::{Loss, Wire};
use crate::{ExchangeResult, FrameKind};

/// When a drive must be left alone.
pub struct Rest {
    /// It is busy with a write until then.
    pub settled: Instant,
    /// For each family of requests, a late reply could come until then.
    late: BTreeMap<u8, Instant>,
}

impl Rest {
    pub fn new(now: Instant) -> Self {
        Self { settled: now, late: BTreeMap::new() }
    }

    pub fn over(&self) -> Instant {
        self.late.values().copied().fold(self.settled, Instant::max)
    }
}

pub struct JobTurn<'a> {
    link: &'a JobLink,
    grant: Grant,
    used: bool,
}

impl<'a> JobTurn<'a> {
    pub fn new(link: &'a JobLink, grant: Grant) -> Self {
        Self { link, grant, used: false }
    }

    /// The wire, once a frame may go out on it.
    async fn ready(&mut self, not_before: Instant, effect: Effect) -> Result<&mut Wire, Fault> {
        let link = self.link;
        let closed = || Fault::Offline(link.device().line.port_trouble());
        let wire = self.grant.wire().ok_or_else(closed)?;
        if self.used || not_before > Instant::now() || !(wire.is_free() || wire.babbling) {
            wire.await_silence(not_before).await;
        }
        self.used = true;
        link.check()?;
        if wire.babbling && effect == Effect::Write && link.claim.priority != Priority::Stop {
            return Err(Fault::Silent("the line never falls silent; something else is sending on it".into()));
        }
        link.deadline.set(None);
        self.grant.wire().ok_or_else(closed)
    }
}

#[async_trait(?Send)]
impl Turn for JobTurn<'_> {
    async fn exchange(&mut self, request: &Request<'_>) -> Result<Vec<u8>, Fault> {
        let link = self.link;
        let device = link.device();
        let is_keepalive = matches!(link.claim.priority, Priority::Keepalive(_));
        let hasty = is_keepalive || (link.claim.hasty.get() && request.effect == Effect::Write);
        let (settled, late, any_late) = {
            let rest = device.rest.borrow();
            (rest.settled, rest.late.get(&request.family).copied().unwrap_or(rest.settled), rest.over())
        };
        let wire = self.ready(if hasty { settled } else { settled.max(late) }, request.effect).await?;

        let start = Instant::now();
        let late_until = start + wire.latest_reply(request);
        device.rest.borrow_mut().late.insert(request.family, late_until);
        let trace = |kind, bytes, secret: bool| device.observer.frame(kind, Some(bytes).filter(|_| !secret));
        trace(FrameKind::Request, request.frame, request.secret);
        if request.secret {
            device.line.secret_until.set(late_until);
        }
        let answer = wire.exchange(request).await;
        // A refusal may not say what it refuses, and a stop that is taken for refused is no longer owed.
        let doubtful =
            start < if hasty && matches!(answer, Ok(Answer::Refusal(_))) { any_late } else { late };
        device.mirrored.set(answer.as_ref().is_err_and(|loss| loss.mirrored));
        link.replied.set(SystemTime::now());
        device.rest.borrow_mut().settled = Instant::now() + request.settle;

        let (result, kind, bytes) = sort(&answer);
        // Stray bytes may be the late reply to a secret request, whichever drive was asked.
        let secret = request.secret || (answer.is_err() && start < device.line.secret_until.get());
        trace(kind, bytes, secret);
        device.observer.exchanged(result, start.elapsed());
        let why = match answer {
            Ok(Answer::Reply(bytes) | Answer::Refusal(bytes)) => {
                device.addressed.set(start);
                device.losses.set(0);
                if !doubtful || is_keepalive {
                    device.rest.borrow_mut().late.insert(request.family, late);
                }
                if !doubtful {
                    return Ok(bytes);
                }
                "the reply may belong to an earlier request".into()
            }
            Ok(Answer::Garbled(_, why)) => format!("the drive could not read the request: {why}"),
            Err(_) if wire.failure().is_some() => "the port failed while the reply was due".into(),
            Err(loss) => explain(&loss.received, secret, device.line.config.timeout),
        };
        link.claim.hasty.set(false);
        if !matches!(result, ExchangeResult::Ok | ExchangeResult::Refused) {
            device.note_loss(&why);
        }
        Err(if request.effect == Effect::Write { Fault::Unconfirmed(why) } else { Fault::Silent(why) })
    }

    async fn send(&mut self, frame: &[u8]) -> Result<(), Fault> {
        let device = self.link.device();
        let settled = device.rest.borrow().settled;
        let wire = self.ready(settled, Effect::Read).await?;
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
