//! How fast to send, and what the broker's answers to pings say about the link. It is told the time.
//!
//! A broker answers a ping after it has read all that came before, and the answer arrives before all that
//! it sends later. So pings tell how much of ours still waits in the network, and how old a message can be.

use std::collections::VecDeque;
use std::time::Duration;

use drivegate_line::{JOG_AGE, Stamp};
use tokio::time::Instant;

/// The bounds of how many bytes may be on their way. Whatever is urgent waits behind no more than that.
const SMALLEST_WINDOW: u64 = 2 << 10;
const LARGEST_WINDOW: u64 = 64 << 10;
/// The window shrinks when it delays a ping by more than this and one round trip.
const QUEUE_DELAY: Duration = Duration::from_millis(50);
/// How far a capped sender may catch up after a timer that was late.
const CATCH_UP: Duration = Duration::from_millis(20);

/// A ping that takes this much longer than two round trips shows a stall.
const STALL: Duration = Duration::from_millis(100);

struct Ping {
    time: Instant,
    /// How many bytes had been sent by then.
    mark: u64,
}

pub struct Pace {
    ping_interval: Duration,
    pings: VecDeque<Ping>,
    last_ping: Ping,
    /// The last ping that was answered.
    answered: Ping,
    /// When a ping followed a stop that came some other way, until it is answered.
    after_stop: Option<Instant>,
    sent: u64,
    window: u64,
    has_filled_window: bool,
    best_round_trip: Duration,
    /// The time that each publish uses up, under a cap.
    spacing: Duration,
    next_publish: Instant,
}

impl Pace {
    /// `began` is when CONNECT was sent, and `now` when it was answered.
    pub fn new(began: Instant, now: Instant, ping_interval: Duration, rate: Option<u32>) -> Self {
        Self {
            ping_interval,
            pings: VecDeque::new(),
            last_ping: Ping { time: began, mark: 0 },
            answered: Ping { time: began, mark: 0 },
            after_stop: None,
            sent: 0,
            window: 2 * SMALLEST_WINDOW,
            has_filled_window: false,
            best_round_trip: now - began,
            spacing: rate.map_or(Duration::ZERO, |rate| (Duration::from_secs(1) + 2 * CATCH_UP) / rate),
            next_publish: now,
        }
    }

    pub fn published(&mut self, bytes: usize, now: Instant) {
        self.sent += bytes as u64;
        self.has_filled_window |= !self.is_window_open();
        self.next_publish = self.next_publish.max(now.checked_sub(CATCH_UP).unwrap_or(now)) + self.spacing;
        // A burst of replies must not silence everything else for long after it.
        self.next_publish = self.next_publish.min(now + Duration::from_secs(1) + self.spacing);
    }

    pub fn is_window_open(&self) -> bool {
        self.sent - self.answered.mark < self.window
    }

    /// When the cap allows the next publish.
    pub fn next_publish(&self) -> Instant {
        self.next_publish
    }

    /// When a ping is due at the latest.
    pub fn next_ping(&self) -> Instant {
        self.last_ping.time + self.ping_interval
    }

    /// Whether to send a ping now. It is then taken as sent.
    pub fn take_ping(&mut self, now: Instant) -> bool {
        let is_due = now >= self.next_ping() || self.sent - self.last_ping.mark >= self.window / 2;
        if is_due {
            self.pinged(now);
        }
        is_due
    }

    /// Notes a ping, and returns how many now await their answers.
    pub fn pinged(&mut self, now: Instant) -> usize {
        self.last_ping = Ping { time: now, mark: self.sent };
        self.pings.push_back(Ping { time: now, mark: self.sent });
        self.pings.len()
    }

    pub fn ping_answered(&mut self, now: Instant) {
        let Some(ping) = self.pings.pop_front() else { return };
        let round_trip = now - ping.time;
        self.best_round_trip = self.best_round_trip.min(round_trip);
        if round_trip > 2 * self.best_round_trip + QUEUE_DELAY {
            self.window = (self.window / 2).max(SMALLEST_WINDOW);
        } else if self.has_filled_window {
            self.window = (self.window + self.window / 4).min(LARGEST_WINDOW);
        }
        self.has_filled_window = false;
        self.after_stop.take_if(|time| *time <= ping.time);
        self.answered = ping;
    }

    /// When the oldest ping that has no answer was sent.
    pub fn waiting_since(&self) -> Option<Instant> {
        self.pings.front().map(|ping| ping.time)
    }

    /// The longest that a message which is read now can have been on its way from the broker.
    pub fn greatest_age(&self, now: Instant) -> Duration {
        now - self.answered.time
    }

    /// Whether to ping now, after a stop that came some other way: all that arrives before the answer may
    /// have been sent before that stop. The ping is then taken as sent.
    pub fn take_ping_after_stop(&mut self, now: Instant) -> bool {
        let is_due = self.after_stop.is_none();
        if is_due {
            self.after_stop = Some(now);
            self.pinged(now);
        }
        is_due
    }

    /// The stamp of a message that is read now.
    pub fn stamp(&self, now: Instant) -> Stamp {
        let is_stalled =
            self.waiting_since().is_some_and(|since| now - since > 2 * self.best_round_trip + STALL);
        if is_stalled || self.after_stop.is_some() {
            Stamp::now().held_up_since(self.answered.time)
        } else {
            Stamp::now().no_earlier_than(self.answered.time)
        }
    }

    /// Whether pings come often enough to show that a jog is young.
    pub fn can_time_jogs(&self) -> bool {
        self.ping_interval <= JOG_AGE * 3 / 4
    }
}
