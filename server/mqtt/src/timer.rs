//! Waiting for a time that may not be set.

use tokio::time::Instant;

/// Sleeps for ever if there is no such time.
pub(crate) async fn sleep_until(time: Option<Instant>) {
    match time {
        Some(time) => tokio::time::sleep_until(time).await,
        None => std::future::pending().await,
    }
}
