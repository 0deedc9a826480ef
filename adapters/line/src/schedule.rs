//! Who gets the wire next. Pure: the time goes in, the next job comes out.
//!
//! A serial line carries one exchange at a time, and none can be interrupted, so all that can be promised is who
//! goes next:
//!
//! - A stop waits only for the exchange on the wire, and for other stops. Each one's first frame goes before any is
//!   confirmed or repeated.
//! - A keepalive that is due goes before commands, or a drive's own watchdog would stop its motor.
//! - Commands go before polling, but a flood of them cannot make the status stale.
//! - Extra reads get all idle time, and a fixed share of a full line, so that they always end.
//! - A drive that does not answer costs the others as few timeouts as can be.
//!
//! `docs/performance.md` gives the whole order.

use std::time::Duration;

use tokio::time::Instant;

/// Command turns in a row before polling gets one, so that a flood cannot make status stale.
const COMMAND_STREAK: u32 = 4;
/// How much unused share extra reads may save up; it evens out the length of other turns.
const EXTRA_CREDIT: Duration = Duration::from_millis(50);

/// What a turn is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    /// A stop for all drives at once.
    Broadcast,
    /// A new stop, until its first frame is out.
    FirstStop,
    /// The same for a drive that has just failed to answer.
    DoubtfulFirstStop,
    /// The rest of a stop, or undoing what a job began.
    Stop,
    /// The same for a drive that has just failed to answer: its timeouts must not trip others' watchdogs.
    DoubtfulStop,
    /// A client's write or call.
    Command,
    /// Feeds a drive's watchdog. From the given time it goes before commands.
    Keepalive(Instant),
    /// An urgent one for a drive that has just failed to answer.
    DoubtfulKeepalive,
    /// A scan.
    Status,
    /// A request that will probably time out.
    Probe,
    /// A sweep or a client's read; on a full line it gets one part of the wire in so many.
    Extra(u32),
}

impl Priority {
    /// Sweeps and clients' reads.
    pub const FIFTH: Self = Self::Extra(5);
    /// A sweep that someone waits for.
    pub const HALF: Self = Self::Extra(2);
}

/// The kinds of job that go strictly by their age among themselves.
#[derive(Clone, Copy)]
pub enum Queue {
    Scans,
    Extras,
}

/// A job's wish for the wire.
#[derive(Clone, Copy, Debug)]
pub struct Ticket {
    pub priority: Priority,
    /// Within a priority, the earliest goes first.
    pub since: Instant,
    /// Its drive must be left alone until then.
    pub not_before: Instant,
}

/// A waiting job. It is asked for its ticket at each pick, since its drive's state may have changed.
pub trait WaitingJob {
    /// `None` holds the job back.
    fn ticket(&self, since: Instant) -> Option<Ticket>;

    /// The queue that its ticket would be in, if it is one in which nothing counts but who came first.
    fn queue(&self) -> Option<Queue>;

    /// Whether it must not be held up by a reply that is slower than the timeout.
    fn is_urgent(&self) -> bool;
}

/// The scheduler's answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pick {
    /// The job in this place, for this purpose.
    Now(usize, Priority),
    /// None until then.
    NotBefore(Instant),
    /// There is none.
    Nothing,
}

/// What earlier turns mean for the next.
#[derive(Debug)]
pub struct Scheduler {
    command_streak: u32,
    extra_due: Instant,
    probe_ended: Instant,
}

impl Scheduler {
    pub fn new(now: Instant) -> Self {
        Self { command_streak: 0, extra_due: now, probe_ended: now }
    }

    /// Picks among jobs, each with the time since which it has waited.
    pub fn choose<'a>(
        &self,
        now: Instant,
        jobs: impl ExactSizeIterator<Item = (&'a (dyn WaitingJob + 'static), Instant)>,
    ) -> Pick {
        let mut tickets = Vec::with_capacity(jobs.len());
        // Every drive can have a job in each queue. Only the oldest that is ready can go, so the rest need no ticket.
        let mut oldest_ready = [None::<Instant>; 2];
        for (place, (job, since)) in jobs.enumerate() {
            let oldest = job.queue().map(|queue| &mut oldest_ready[queue as usize]);
            if oldest.as_ref().is_some_and(|oldest| oldest.is_some_and(|oldest| oldest <= since)) {
                continue;
            }
            let Some(ticket) = job.ticket(since) else { continue };
            if let Some(oldest) = oldest.filter(|_| ticket.not_before <= now) {
                *oldest = Some(ticket.since);
            }
            tickets.push((place, ticket));
        }
        let ready = tickets.iter().filter(|(_, ticket)| ticket.not_before <= now);
        let is_stop_unsent = ready.clone().any(|(_, ticket)| ticket.priority == Priority::DoubtfulFirstStop);
        let ready = ready.filter(|(_, ticket)| !is_stop_unsent || ticket.priority != Priority::Stop);
        match ready.min_by_key(|(_, ticket)| self.rank(now, ticket)) {
            Some((place, ticket)) => Pick::Now(*place, ticket.priority),
            None => tickets
                .iter()
                .map(|(_, ticket)| ticket.not_before)
                .min()
                .map_or(Pick::Nothing, Pick::NotBefore),
        }
    }

    fn rank(&self, now: Instant, ticket: &Ticket) -> (i8, Instant, Option<Instant>) {
        let class = match ticket.priority {
            Priority::Broadcast => -3,
            Priority::FirstStop => -2,
            Priority::Stop => -1,
            Priority::Keepalive(urgent) => return (if urgent <= now { 0 } else { 5 }, urgent, None),
            Priority::DoubtfulFirstStop => 1,
            Priority::DoubtfulStop => 2,
            Priority::DoubtfulKeepalive => 3,
            Priority::Command if self.command_streak < COMMAND_STREAK => 4,
            Priority::Extra(_) if self.extra_due <= now => 6,
            Priority::Status => 7,
            // Every scan that waited behind one probe goes before the next.
            Priority::Probe => return (7, ticket.since.max(self.probe_ended), Some(ticket.since)),
            Priority::Command => 8,
            Priority::Extra(_) => 9,
        };
        (class, ticket.since, None)
    }

    /// Accounts for a turn that has ended.
    pub fn charge(&mut self, priority: Priority, start: Instant, end: Instant) {
        match priority {
            Priority::Broadcast
            | Priority::FirstStop
            | Priority::DoubtfulFirstStop
            | Priority::Stop
            | Priority::DoubtfulStop => {}
            // Extra reads share what keepalives leave; otherwise the two could crowd out every scan.
            Priority::Keepalive(_) | Priority::DoubtfulKeepalive => self.extra_due += end - start,
            Priority::Command => self.command_streak = self.command_streak.saturating_add(1),
            Priority::Status => self.command_streak = 0,
            Priority::Probe => (self.probe_ended, self.command_streak) = (end, 0),
            // Time that nobody else wanted is free.
            Priority::Extra(parts) if self.extra_due <= start => {
                let saved_since = start.checked_sub(EXTRA_CREDIT).unwrap_or(start);
                self.extra_due = self.extra_due.max(saved_since) + (end - start) * parts;
            }
            Priority::Extra(_) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TURN: Duration = Duration::from_millis(10);

    impl WaitingJob for Ticket {
        fn ticket(&self, _: Instant) -> Option<Ticket> {
            Some(*self)
        }

        fn queue(&self) -> Option<Queue> {
            match self.priority {
                Priority::Status => Some(Queue::Scans),
                Priority::Extra(_) => Some(Queue::Extras),
                _ => None,
            }
        }

        fn is_urgent(&self) -> bool {
            false
        }
    }

    fn pick(scheduler: &Scheduler, now: Instant, tickets: &[Ticket]) -> Pick {
        scheduler.choose(now, tickets.iter().map(|ticket| (ticket as _, ticket.since)))
    }

    /// Which of these jobs, each always wanting another turn, gets each of so many turns.
    fn order(priorities: &[Priority], turns: usize) -> Vec<usize> {
        let mut now = Instant::now();
        let mut scheduler = Scheduler::new(now);
        let mut tickets: Vec<_> =
            priorities.iter().map(|&priority| Ticket { priority, since: now, not_before: now }).collect();
        let mut next = || {
            let Pick::Now(index, priority) = pick(&scheduler, now, &tickets) else {
                panic!("nothing picked")
            };
            scheduler.charge(priority, now, now + TURN);
            now += TURN;
            tickets[index].since = now;
            index
        };
        (0..turns).map(|_| next()).collect()
    }

    fn share(priorities: &[Priority], job: usize) -> usize {
        order(priorities, 1000).into_iter().filter(|&index| index == job).count()
    }

    #[test]
    fn a_stop_goes_before_everything() {
        let urgent = Priority::Keepalive(Instant::now());
        assert_eq!(share(&[Priority::Command, urgent, Priority::HALF, Priority::Stop], 3), 1000);
    }

    #[test]
    fn every_first_frame_of_a_stop_goes_before_any_confirmation_and_a_live_drives_goes_first() {
        let jobs = [
            Priority::Stop,
            Priority::DoubtfulStop,
            Priority::DoubtfulFirstStop,
            Priority::FirstStop,
            Priority::Broadcast,
        ];
        assert_eq!([5, 4, 3, 2].map(|count| order(&jobs[..count], 1)[0]), [4, 3, 2, 0]);
    }

    #[test]
    fn a_watchdog_goes_before_commands_only_when_it_must() {
        let relaxed = Priority::Keepalive(Instant::now() + TURN * 5 / 2);
        assert_eq!(order(&[Priority::Status, relaxed, Priority::Command], 4), [2, 2, 2, 1]);
    }

    #[test]
    fn a_flood_of_commands_leaves_status_a_fifth() {
        assert_eq!(share(&[Priority::Status, Priority::Command], 0), 200);
        assert_eq!(share(&[Priority::Status, Priority::Command, Priority::FIFTH], 0), 160);
    }

    #[test]
    fn extra_reads_get_their_share_of_a_full_line_and_all_of_an_idle_one() {
        assert_eq!(share(&[Priority::Status, Priority::FIFTH, Priority::FIFTH], 0), 800);
        assert_eq!(share(&[Priority::Status, Priority::HALF], 0), 500);
        assert_eq!(share(&[Priority::FIFTH], 0), 1000);
    }

    #[test]
    fn every_drive_is_scanned_between_two_probes() {
        let jobs = [Priority::Probe, Priority::Probe, Priority::Status, Priority::Status];
        let probes: Vec<bool> = order(&jobs, 9).into_iter().map(|index| index < 2).collect();
        assert_eq!(probes, [false, false, true].repeat(3));
    }

    #[test]
    fn a_drive_that_must_rest_is_waited_for() {
        let now = Instant::now();
        let resting = Ticket { priority: Priority::Stop, since: now, not_before: now + TURN };
        assert_eq!(pick(&Scheduler::new(now), now, &[resting]), Pick::NotBefore(now + TURN));
        assert_eq!(pick(&Scheduler::new(now), now, &[]), Pick::Nothing);
        let old = Ticket { priority: Priority::Status, ..resting };
        let young = Ticket { since: now + TURN, not_before: now, ..old };
        assert_eq!(pick(&Scheduler::new(now), now, &[old, young]), Pick::Now(1, Priority::Status));
    }
}
