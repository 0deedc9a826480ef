//! Warnings that a client can cause at will, kept from flooding the log.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const QUIET: Duration = Duration::from_secs(60);
/// The most different warnings within [`QUIET`].
const MOST: usize = 100;

/// What has been said lately.
#[derive(Default)]
pub struct Notices(Mutex<HashMap<String, Instant>>);

impl Notices {
    /// Whether something may be said about `subject` now. If so, it counts as said.
    pub fn is_due(&self, subject: &str) -> bool {
        let mut said = self.0.lock();
        said.retain(|_, at| at.elapsed() < QUIET);
        let is_due = said.len() < MOST && !said.contains_key(subject);
        if is_due {
            said.insert(subject.into(), Instant::now());
        }
        is_due
    }

    /// Logs `warning`, unless it was logged lately.
    pub fn warn(&self, warning: String) {
        if self.is_due(&warning) {
            tracing::warn!("{warning}");
        }
    }
}
