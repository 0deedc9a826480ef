//! How long a request was under way. TCP delivers what it held through an outage, and a move that was asked
//! for a minute ago must not start now.
//!
//! The client's clock need not be right. Its timestamps show how much later than usual a request has come.

/// A delay of no more than this many seconds is taken for the network's and the client's usual jitter.
const JITTER: f64 = 1.0;
/// A lag of more than this many seconds is enough to put a command before a stop that it crossed.
const NOTICEABLE: f64 = 0.05;
/// What an outage held back comes in one burst. One lag for this many seconds is a clock that was set.
const SETTLING: f64 = 5.0;
/// How far two clocks may drift apart, in seconds a second.
const DRIFT: f64 = 1e-3;

/// A request's times in seconds, each from its own origin.
#[derive(Clone, Copy)]
pub struct Times {
    /// By the client's clock.
    pub sent: f64,
    /// By our steady clock, and by our wall clock. A lag counts only if both show it, so it does no harm when
    /// our wall clock is set, alone or together with the client's.
    pub steady: f64,
    pub wall: f64,
}

/// What a connection has learnt of its client's clock.
#[derive(Default)]
pub struct Lateness {
    last: Option<Times>,
    is_ticking: bool,
    /// The least lags seen, by the two clocks.
    usual: [f64; 2],
    /// Since when requests have been late by the same amount, and that amount.
    steady_lag: Option<(f64, f64)>,
    /// How much later than the promptest request the last one came, jitter and all.
    lag: f64,
}

impl Lateness {
    /// The seconds by which the last request came later than usual, where that is too little to call it late.
    pub fn slight_lag(&self) -> f64 {
        if self.lag > NOTICEABLE { self.lag } else { 0.0 }
    }

    /// The seconds by which this request is late; 0 when it is not, or when that cannot be told.
    pub fn of(&mut self, now: Times) -> f64 {
        let lags = [now.steady - now.sent, now.wall - now.sent];
        let last = self.last.replace(now);
        self.lag = 0.0;
        // Some clients put the same time in every request.
        self.is_ticking |= last.is_some_and(|last| last.sent != now.sent);
        let Some(last) = last.filter(|_| self.is_ticking) else {
            self.usual = lags;
            return 0.0;
        };
        let drift = DRIFT * (now.steady - last.steady);
        self.usual = [0, 1].map(|clock| lags[clock].min(self.usual[clock] + drift));
        let delay = (lags[0] - self.usual[0]).min(lags[1] - self.usual[1]);
        if delay <= JITTER {
            self.lag = delay;
        } else {
            self.steady_lag.take_if(|(_, lag)| (delay - *lag).abs() > JITTER);
            if now.steady - self.steady_lag.get_or_insert((now.steady, delay)).0 < SETTLING {
                return delay;
            }
        }
        // A clock that has been set starts afresh.
        for (usual, lag) in self.usual.iter_mut().zip(lags).filter(|(usual, lag)| lag - **usual > JITTER) {
            *usual = lag;
        }
        self.steady_lag = None;
        0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each request's lateness, in whole seconds, from its client's time, our steady time and our wall time.
    fn delays<const N: usize>(requests: [(i32, i32, i32); N]) -> [i32; N] {
        let mut lateness = Lateness::default();
        requests.map(|(sent, steady, wall)| {
            lateness.of(Times { sent: sent.into(), steady: steady.into(), wall: wall.into() }).round() as i32
        })
    }

    #[test]
    fn what_an_outage_held_back_is_late_and_what_follows_is_not() {
        let requests =
            [(500, 0, 0), (501, 30, 30), (501, 30, 30), (520, 30, 30), (531, 31, 31), (532, 60, 60)];
        assert_eq!(delays(requests), [0, 29, 29, 10, 0, 28]);
    }

    #[test]
    fn a_second_outage_straight_after_the_first_is_no_change_of_clock() {
        assert_eq!(delays([(0, 0, 0), (1, 1, 1), (2, 30, 30), (31, 50, 50)]), [0, 0, 28, 19]);
    }

    #[test]
    fn a_step_of_our_wall_clock_makes_nothing_late() {
        assert_eq!(delays([(0, 0, 0), (1, 1, 901), (2, 2, -900), (3, 3, 3)]), [0; 4]);
        assert_eq!(delays([(0, 0, 0), (-899, 1, -899), (-898, 2, -898), (-897, 13, -887)]), [0, 0, 0, 10]);
    }

    #[test]
    fn a_client_whose_clock_was_set_back_is_believed_after_a_while() {
        assert_eq!(
            delays([(0, 0, 0), (-59, 1, 1), (-57, 3, 3), (-53, 7, 7), (-52, 8, 8)]),
            [0, 60, 60, 0, 0]
        );
    }

    #[test]
    fn a_clock_that_stands_or_drifts_makes_nothing_late() {
        assert_eq!(delays([(0, 0, 0), (0, 10, 10), (0, 20, 20)]), [0; 3]);
        assert_eq!(delays([(0, 0, 0), (86_390, 86_400, 86_400)]), [0; 2]);
    }
}
