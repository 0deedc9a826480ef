//! Drives that mishear after a request which their neighbour has left unanswered. Pure.
//!
//! Such a drive takes our next request for the neighbour's reply: that request is *shadowed*. It may then be
//! out of frame until the line has been quiet for a while. Which drives do this is learnt from their losses.

/// The first losses of a shadowed drive do not count against it. After this many, it gets a pause.
const EXCUSED: u32 = 2;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Shadow {
    /// Requests lost in a row, from a shadowed one on.
    lost: u32,
    /// How often in a row it has needed a pause, with no shadowed request answered in between.
    relapses: u32,
    /// So many more shadowed requests get the pause beforehand. The next is a test without one.
    pauses: u32,
}

impl Shadow {
    pub fn answered(self, was_shadowed: bool) -> Self {
        match (self.lost >= EXCUSED, was_shadowed, self.pauses) {
            (true, ..) => {
                let relapses = (self.relapses + 1).min(4);
                Self { lost: 0, relapses, pauses: 4_u32.pow(relapses) }
            }
            (false, true, 0) => Self::default(),
            (false, _, pauses) => Self { lost: 0, pauses: pauses - u32::from(was_shadowed), ..self },
        }
    }

    /// The tries of a stop use up no excuse: they do not wait for the pause.
    pub fn lost(self, was_shadowed: bool, is_stop: bool) -> Self {
        let counts = (was_shadowed || self.lost > 0) && !(is_stop && self.lost >= EXCUSED);
        Self { lost: self.lost.saturating_add(counts.into()), ..self }
    }

    /// A search for the drive begins.
    pub fn afresh(self) -> Self {
        Self { lost: 0, ..self }
    }

    /// Whether its latest loss may be the shadow's doing.
    pub fn excuses_loss(self) -> bool {
        (1..=EXCUSED).contains(&self.lost)
    }

    /// Whether its next request must wait for a quiet line.
    pub fn needs_pause(self, is_shadowed: bool) -> bool {
        self.lost == EXCUSED || (self.pauses > 0 && is_shadowed)
    }

    /// The same for a stop, which is first tried at once.
    pub fn has_missed_stop(self) -> bool {
        self.pauses > 0 && self.excuses_loss()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drive_that_needed_a_pause_gets_it_beforehand_until_a_test_shows_otherwise() {
        let twice = Shadow::default().lost(true, false).lost(false, false);
        assert!(twice.excuses_loss() && twice.needs_pause(false) && !twice.lost(false, false).excuses_loss());
        let mut shadow = twice.answered(false);
        for _ in 0..4 {
            assert!(shadow.needs_pause(true) && !shadow.needs_pause(false));
            shadow = shadow.answered(true);
        }
        assert!(!shadow.needs_pause(true) && !shadow.answered(true).needs_pause(true));
        assert!(!Shadow::default().lost(false, false).excuses_loss());
    }
}
