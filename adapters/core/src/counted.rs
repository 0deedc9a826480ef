//! Counting what is under way.

use std::cell::Cell;

/// Adds one to a count for as long as it lives, also in a job that is dropped half done.
pub struct Counted<'a>(&'a Cell<u32>);

impl<'a> Counted<'a> {
    /// Adds the one.
    pub fn new(count: &'a Cell<u32>) -> Self {
        count.set(count.get() + 1);
        Self(count)
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.0.set(self.0.get() - 1);
    }
}
