//! The real line, in virtual time, against simulated drives.
//!
//! ```text
//! testkit::run(async {
//!     let mut rig = Rig::new(&PROTOCOL);
//!     let drive = rig.drive(1).await;                 // simulated, all classes allowed, online and swept
//!     assert_eq!(drive.call("enable", &[]).await.verdict, Verdict::Ok);
//!     rig.bus().mishaps.push_back(Mishap::LostReply); // or `sabotage`, to pick the request
//!     drive.until("status/enabled", Value::Bool(true)).await;
//! });
//! ```
#![expect(clippy::unwrap_used, clippy::panic, reason = "a test's helpers fail by panicking")]

mod device;
mod rig;

use std::time::Duration;

use drivegate_core::{Outcome, Verdict};
use tokio::task::LocalSet;
use tokio::time::{Instant, sleep};

pub use self::device::{Seen, TestDevice};
pub use self::rig::{Habits, Rig, Unobserved};
pub use crate::sim::{Bus, Heard, Mishap};

/// Runs a test on a paused clock: sleeps cost no real time.
pub fn run<T>(test: impl Future<Output = T>) -> T {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    LocalSet::new().block_on(&runtime, test)
}

/// Lets virtual time pass.
pub async fn wait(milliseconds: u64) {
    sleep(Duration::from_millis(milliseconds)).await;
}

/// Waits for a condition, for at most two virtual minutes.
pub async fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !condition() {
        assert!(Instant::now() < deadline, "never happened: {what}");
        wait(2).await;
    }
}

/// Asserts the verdict, and that the message has these words.
#[track_caller]
pub fn expect(outcome: Outcome, verdict: Verdict, words: &str) {
    assert!(outcome.verdict == verdict && outcome.message.contains(words), "{outcome}");
}
