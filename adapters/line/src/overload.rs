//! Says once that a line cannot keep its devices' rates, and once that it can again.

use std::cell::Cell;
use std::time::Duration;

/// Seconds in a row with a late scan before the line counts as overloaded.
const ONSET: u32 = 3;
/// Seconds in a row without one before it no longer does.
const RECOVERY: u32 = 30;

#[derive(Default)]
pub struct Overload {
    overrun: Cell<bool>,
    /// Counts down the seconds since a first sweep last had its half of the wire.
    halved: Cell<u8>,
    reported: Cell<bool>,
    /// Seconds in a row that disagree with `reported`.
    contrary: Cell<u32>,
}

impl Overload {
    /// A scan took longer than its period. Beside a first sweep, up to twice as long is no overload.
    pub fn note_overrun(&self, took: Duration, period: Duration) {
        self.overrun.update(|overrun| overrun || self.halved.get() == 0 || took > 2 * period);
    }

    pub fn note_first_sweep(&self) {
        self.halved.set(2);
    }

    /// Called each second.
    pub fn review(&self, line: &str) {
        let overrun = self.overrun.take();
        self.halved.update(|seconds| seconds.saturating_sub(1));
        self.contrary.set(if overrun == self.reported.get() { 0 } else { self.contrary.get() + 1 });
        if self.contrary.get() < if overrun { ONSET } else { RECOVERY } {
            return;
        }
        self.contrary.set(0);
        self.reported.set(overrun);
        if overrun {
            tracing::warn!(
                line,
                "the line is overloaded, so all its drives are polled more slowly than asked; \
                 raise `baud`, `poll` or `poll_moving`, or split the line"
            );
        } else {
            tracing::info!(line, "the line keeps its poll rates again");
        }
    }
}
