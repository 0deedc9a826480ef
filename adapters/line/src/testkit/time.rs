//! Running and waiting in virtual time.

use std::time::Duration;

use tokio::task::LocalSet;
use tokio::time::{Instant, sleep};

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
