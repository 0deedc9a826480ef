//! One exchange on Modbus TCP, where its id tells a reply.

use std::time::Duration;

use drivegate_core::{Effect, Match, Request};
use tokio::time::Instant;

use super::open::{Loss, PIECE_WAIT, PortFault, SLOW_STEP, Wire};
use crate::receiver::Answer;

/// A reply that has begun may end so many pauses after the timeout.
const MOST_PIECES: u32 = 4;

impl Wire {
    /// The frame as [`Self::exchange`] will send it, if the line matches replies to requests by an id.
    pub fn numbered(&self, frame: &[u8]) -> Option<Vec<u8>> {
        self.transactions.as_ref().map(|transactions| transactions.next_frame(frame))
    }

    /// An exchange on Modbus TCP. A write that is lost resets the connection: a command must not arrive
    /// later, and a stop must not be tried again on a connection that is half dead. But a stop keeps a connection
    /// that has never answered, since a server may ignore a new one for seconds.
    pub(super) async fn transact(
        &mut self,
        request: &Request<'_>,
        must_not_be_late: bool,
        waits_on: impl Fn(Duration) -> bool,
    ) -> Result<Answer, Loss> {
        let (frame, had_lost) = self.transactions.get_or_insert_default().begin(request.frame);
        self.send(&frame).await;
        let sent = Instant::now();
        let (deadline, mut received) = (sent + self.wire_time(request) + self.config.timeout, None);
        self.silent_since.get_or_insert(sent);
        let mut until = deadline;
        while received.is_none() && self.port_fault.is_none() {
            let Some(read) = self.read_by(until).await else {
                if !waits_on(deadline.elapsed()) {
                    break;
                }
                until = Instant::now() + SLOW_STEP;
                continue;
            };
            let count = self.heard(read);
            until = until.max(Instant::now() + PIECE_WAIT).min(deadline + MOST_PIECES * PIECE_WAIT);
            received =
                match self.transactions.as_mut().map_or(Ok(None), |all| all.push(&self.buffer[..count])) {
                    Ok(own) => own,
                    Err(_) => {
                        self.start_afresh();
                        Some(self.buffer[..count].to_vec())
                    }
                };
        }
        let received = received.unwrap_or_default();
        let answer = match Some(&received).filter(|bytes| !bytes.is_empty() && self.port_fault.is_none()) {
            Some(bytes) if (request.matcher)(bytes) == Match::Reply(bytes.len()) => {
                Ok(Answer::Reply(received))
            }
            Some(bytes) if (request.matcher)(bytes) == Match::Refusal(bytes.len()) => {
                Ok(Answer::Refusal(received))
            }
            _ => Err(Loss { sign: self.sign(&received, false), received, mirrored: false, crossed: false }),
        };
        self.has_answered |= answer.is_ok();
        if let Some(transactions) = &mut self.transactions {
            answer.iter().for_each(|_| transactions.end(had_lost));
            let is_spoilt = answer.is_err()
                && (must_not_be_late
                    || (request.effect == Effect::Write && self.has_answered)
                    || transactions.is_cut());
            if self.port_fault.is_none() && (is_spoilt || transactions.is_used_up()) {
                self.port_fault = Some(PortFault::Stale);
            }
        }
        if answer.is_err() {
            self.recover(false).await;
        }
        answer
    }
}
