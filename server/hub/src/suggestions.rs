//! "Did you mean" for clients, rationed: a flood of misspelt names must not hold up the stop behind it.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// One suggestion is earned in this time, and this many can be saved up.
const EARNED_IN: Duration = Duration::from_millis(50);
const SAVED: u32 = 20;

/// As [`drivegate_core::text::suggestion`], or nothing while too many are being asked for.
pub fn suggestion<'a>(wrong: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    static PAID_UNTIL: Mutex<Option<Instant>> = Mutex::new(None);
    let (mut paid_until, now) = (PAID_UNTIL.lock(), Instant::now());
    let next = paid_until.map_or(now, |until| until.max(now)) + EARNED_IN;
    if next > now + EARNED_IN * SAVED {
        return String::new();
    }
    *paid_until = Some(next);
    drop(paid_until);
    drivegate_core::text::suggestion(wrong, candidates)
}
