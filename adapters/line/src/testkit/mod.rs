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
mod time;

use drivegate_core::{Outcome, Verdict};

pub use self::device::{Seen, TestDevice};
pub use self::rig::{Habits, Rig, Unobserved};
pub use self::time::{eventually, run, wait};
pub use crate::sim::{Bus, Heard, Mishap};

/// Asserts the verdict, and that the message has these words.
#[track_caller]
pub fn expect(outcome: Outcome, verdict: Verdict, words: &str) {
    assert!(outcome.verdict == verdict && outcome.message.contains(words), "{outcome}");
}
