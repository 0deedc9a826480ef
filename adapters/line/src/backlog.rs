//! The requests that one drive has not answered, and so which replies can be believed. Pure.
//!
//! A drive, an adapter and a TCP stream keep replies in order, but can hold them up for any time. So a reply
//! that can answer no earlier request proves that none of those will be answered any more: the drive is *in
//! step*. After a loss, the line pings the drive until it has such a reply.

use std::collections::VecDeque;

use drivegate_core::{Ping, Request};

/// The most runs of like requests that are kept. A port is reopened many times before so many go unanswered.
const MOST_RUNS: usize = 64;
/// While pings go unanswered, one in so many is of the other kind, in case the drive ignores the first.
const OTHER_KIND_EVERY: u32 = 4;
/// Answered pings that brought no progress, before proof is given up.
const MOST_FUTILE: u32 = 2;

/// What tells one request's reply from another's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    family: u8,
    length: usize,
}

impl Shape {
    pub fn of(request: &Request<'_>) -> Self {
        Self { family: request.family, length: request.reply_len }
    }
}

#[derive(Default)]
pub struct Backlog {
    /// Oldest first, each with the number of times in a row that it was sent.
    runs: VecDeque<(Shape, u64)>,
    latest: Option<Shape>,
    /// The shape that each kind of ping last had.
    pings: [Option<Shape>; 2],
    /// The kind that the drive is being silent to, and the count of pings since it last answered one.
    unanswered: Option<(Ping, u32)>,
    futile: u32,
}

impl Backlog {
    pub fn is_in_step(&self) -> bool {
        self.runs.is_empty()
    }

    /// The drive answers pings, but none in a way that proves anything.
    pub fn is_beyond_proof(&self) -> bool {
        self.futile >= MOST_FUTILE
    }

    pub fn clear(&mut self) {
        *self = Self { pings: self.pings, ..Self::default() };
    }

    pub fn sent(&mut self, shape: Shape) {
        self.latest = Some(shape);
        match self.runs.back_mut() {
            Some((last, count)) if *last == shape => *count += 1,
            _ => self.runs.push_back((shape, 1)),
        }
        if self.runs.len() > MOST_RUNS {
            self.runs.pop_front();
        }
    }

    /// A reply that fits the latest request has come. True if it can answer nothing else.
    pub fn answered(&mut self, is_refusal: bool) -> bool {
        // It may be for the oldest request that it fits, and a refusal fits any.
        let oldest = self.runs.iter().position(|&(shape, _)| is_refusal || Some(shape) == self.latest);
        self.runs.drain(..oldest.unwrap_or(0));
        match self.runs.front_mut() {
            Some((_, count @ 2..)) => *count -= 1,
            _ => drop(self.runs.pop_front()),
        }
        if self.is_in_step() {
            self.clear();
        }
        self.is_in_step()
    }

    /// The ping whose reply would settle the most.
    pub fn next_ping(&self) -> Ping {
        let first_run = |kind: Ping| {
            let shape = self.pings[kind as usize];
            self.runs.iter().position(|run| Some(run.0) == shape).unwrap_or(usize::MAX)
        };
        match self.unanswered {
            // The fewer there are of one kind, the sooner it can give the proof.
            Some((kind, count)) if count % OTHER_KIND_EVERY != 1 => kind,
            Some((Ping::First, _)) => Ping::Second,
            Some((Ping::Second, _)) => Ping::First,
            None if first_run(Ping::Second) > first_run(Ping::First) => Ping::Second,
            None => Ping::First,
        }
    }

    /// The count of requests.
    pub fn count(&self) -> u64 {
        self.runs.iter().map(|(_, count)| count).sum()
    }

    /// The count of runs, to give to [`Self::pinged`].
    pub fn len(&self) -> usize {
        self.runs.len()
    }

    /// The latest request was a ping, before which there were `before` runs.
    pub fn pinged(&mut self, kind: Ping, was_answered: bool, before: usize) {
        let was_known = std::mem::replace(&mut self.pings[kind as usize], self.latest).is_some();
        if !was_answered {
            self.unanswered = Some(self.unanswered.map_or((kind, 1), |(kind, count)| (kind, count + 1)));
        } else if !self.is_in_step() {
            let stood_still = was_known && self.runs.len() >= before && !self.has_fresh_ping();
            self.futile += u32::from(self.unanswered.take().is_some() || stood_still);
        }
    }

    fn has_fresh_ping(&self) -> bool {
        self.pings.iter().any(|ping| self.runs.iter().all(|run| Some(run.0) != *ping))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BLOCK: Shape = Shape { family: 3, length: 25 };
    const PINGS: [Shape; 2] = [Shape { family: 3, length: 7 }, Shape { family: 3, length: 9 }];

    /// Pings while `hears` says whether the drive answers; gives the count, or `None` if proof is given up.
    fn recover(backlog: &mut Backlog, shapes: [Shape; 2], hears: impl Fn(u32, Ping) -> bool) -> Option<u32> {
        (1..1000)
            .find(|&count| {
                let (kind, before) = (backlog.next_ping(), backlog.len());
                backlog.sent(shapes[kind as usize]);
                if hears(count, kind) {
                    backlog.answered(false);
                }
                backlog.pinged(kind, hears(count, kind), before);
                backlog.is_in_step() || backlog.is_beyond_proof()
            })
            .filter(|_| backlog.is_in_step())
    }

    fn after_losing(shape: Shape) -> Backlog {
        let mut backlog = Backlog::default();
        backlog.sent(shape);
        backlog
    }

    #[test]
    fn a_reply_that_could_be_an_earlier_one_is_never_believed() {
        let mut backlog = after_losing(BLOCK);
        for _ in 0..10 {
            backlog.sent(BLOCK);
            assert!(!backlog.answered(false));
        }
        backlog.sent(PINGS[0]);
        assert!(!backlog.answered(true));
        backlog.sent(BLOCK);
        assert!(backlog.answered(false));
    }

    #[test]
    fn pings_prove_the_step_after_an_outage_of_any_length() {
        for lost in [BLOCK, PINGS[0], PINGS[1]] {
            for outage in [0, 1, 2, 3, 4, 5, 9, 40, 900] {
                let pings = recover(&mut after_losing(lost), PINGS, |count, _| count > outage);
                assert!(pings.is_some_and(|pings| pings <= outage + 35), "{lost:?}, {outage}: {pings:?}");
            }
        }
    }

    #[test]
    fn proof_is_given_up_where_only_one_shape_is_ever_answered() {
        assert_eq!(recover(&mut after_losing(PINGS[0]), [PINGS[0]; 2], |_, _| true), None);
        let mut backlog = after_losing(PINGS[0]);
        assert_eq!(recover(&mut backlog, PINGS, |_, kind| kind == Ping::First), None);
        assert!(backlog.is_beyond_proof());
    }
}
