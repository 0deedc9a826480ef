//! The control word that the gateway holds for one drive, as a pure state machine.

use crate::words::control::*;
use crate::words::{Word, status};

/// A brake is held for this many replies at rest, in case a status word lags behind a start.
const REPLIES_AT_REST: u8 = 2;

/// Which of the two stops that keep the motor powered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Brake {
    Ramp,
    Hard,
}

/// The default is the word 0: released.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Control {
    /// A client enabled the drive, and nothing has taken that back.
    pub enabled: bool,
    /// Bits 0 to 2 are high only so that their fall can clear the switch-lock.
    raised: bool,
    brake: Option<Brake>,
    replies_at_rest: u8,
    /// Bits 3 to 8.
    signals: u16,
    /// The drive has shown that it took the latest inch or jog.
    pub taken: bool,
    /// Motion was told to end, and the drive has not yet been seen at rest.
    pub slowing: bool,
}

impl Control {
    pub fn word(self) -> Word {
        Word(match self.brake {
            Some(Brake::Ramp) => OPERATE & !NO_RAMP_STOP,
            Some(Brake::Hard) => OPERATE & !NO_QUICK_STOP,
            None if self.enabled || self.raised => OPERATE | self.signals,
            None => 0,
        })
    }

    pub fn is_braking(self) -> bool {
        self.brake.is_some()
    }

    pub fn enable(self) -> Self {
        Self { enabled: true, ..self }
    }

    /// The motor is released once it is at rest.
    pub fn disable(self) -> Self {
        Self { enabled: false, ..self.stop(Brake::Ramp) }
    }

    /// The first half of clearing the switch-lock; going back to the default is the second.
    pub fn raised() -> Self {
        Self { raised: true, ..Self::default() }
    }

    pub fn acknowledge(self) -> Self {
        Self { signals: if self.raised { ACKNOWLEDGE } else { 0 }, ..self }
    }

    /// Sets a bit that starts or holds motion. It does nothing unless the drive may move, so that
    /// no such bit can lie in wait for a later `enable`.
    pub fn set(self, signal: u16) -> Self {
        if !self.enabled || self.is_braking() {
            return self;
        }
        Self { signals: self.signals | signal, taken: false, ..self }
    }

    pub fn clear(self, signals: u16) -> Self {
        let slowing = self.slowing || self.signals & signals & (JOG | INCH) != 0;
        Self { signals: self.signals & !signals, slowing, ..self }
    }

    /// Never powers a released motor, and never softens a hard stop.
    pub fn stop(self, brake: Brake) -> Self {
        if !self.enabled && !self.is_braking() {
            return Self::default();
        }
        Self { enabled: self.enabled, brake: self.brake.max(Some(brake)), slowing: true, ..Self::default() }
    }

    /// The state after the drive answered this state's word with `reply`.
    pub fn after(mut self, reply: Word) -> Self {
        let cannot_run = reply.any(status::FAULT | status::SWITCH_LOCK) || !reply.any(status::SUPPLY);
        if cannot_run && self.enabled {
            // Whatever ends that state must not find an enable or a jog waiting.
            return if reply.any(status::MOVING) {
                self.stop(Brake::Hard).disable()
            } else {
                Self::default()
            };
        }
        if reply.any(status::BUSY) {
            return Self {
                taken: self.taken || self.signals & (JOG | INCH) != 0,
                replies_at_rest: 0,
                ..self
            };
        }
        if self.taken {
            self.signals &= !INCH;
        }
        self.replies_at_rest = (self.replies_at_rest + 1).min(REPLIES_AT_REST);
        self.brake = self.brake.filter(|_| self.replies_at_rest < REPLIES_AT_REST);
        Self { slowing: false, ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RESTING: Word = Word(0x0101);
    const MOVING: Word = Word(0x0151);

    fn enabled() -> Control {
        Control::default().enable()
    }

    #[test]
    fn a_stop_never_powers_a_released_motor() {
        assert_eq!(Control::default().stop(Brake::Ramp).word(), Word(0));
        assert_eq!(Control::raised().acknowledge().stop(Brake::Hard).word(), Word(0));
    }

    #[test]
    fn a_stop_is_held_until_the_drive_rests_and_leaves_no_signal() {
        let stopping = enabled().set(JOG_UP | PAUSE | START).stop(Brake::Ramp).after(MOVING);
        assert_eq!(stopping.after(RESTING).after(MOVING).after(RESTING).word(), Word(0x0003));
        assert_eq!(stopping.after(RESTING).after(RESTING).word(), Word(0x0007));
        assert_eq!(stopping.disable().after(RESTING).after(RESTING).word(), Word(0));
        assert_eq!(stopping.stop(Brake::Hard).stop(Brake::Ramp).word(), Word(0x0005));
    }

    #[test]
    fn no_signal_waits_for_an_enable_or_the_end_of_a_stop() {
        assert_eq!(Control::default().set(START).enable().word(), Word(0x0007));
        let stopped = enabled().stop(Brake::Ramp).set(JOG_UP).after(RESTING).after(RESTING);
        assert_eq!(stopped.word(), Word(0x0007));
    }

    #[test]
    fn a_fault_a_lock_or_a_lost_supply_takes_the_enable_back() {
        for reply in [0x0081, 0x0201, 0x0000] {
            assert_eq!(enabled().set(JOG_DOWN).after(Word(reply)).word(), Word(0));
        }
        let braking = enabled().set(JOG_DOWN).after(Word(0x0091));
        assert_eq!((braking.word(), braking.enabled), (Word(0x0005), false));
    }

    #[test]
    fn the_inch_bit_falls_only_after_the_step_was_seen_to_run() {
        let inching = enabled().set(INCH).after(RESTING);
        assert_eq!(inching.after(MOVING).word(), Word(0x0047));
        assert_eq!(inching.after(MOVING).after(RESTING).word(), Word(0x0007));
    }
}
