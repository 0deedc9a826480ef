//! The bits of the control word and the status word.

/// The control word (7.1 and 8.1), which every request carries.
pub mod control {
    /// Low: cancels the job and releases the motor.
    pub const NO_RELEASE: u16 = 1 << 0;
    /// Low: cancels the job and brakes as hard as possible.
    pub const NO_QUICK_STOP: u16 = 1 << 1;
    /// Low: cancels the job and brakes on the ramp.
    pub const NO_RAMP_STOP: u16 = 1 << 2;
    /// None of the three stops: the drive is enabled.
    pub const OPERATE: u16 = NO_RELEASE | NO_QUICK_STOP | NO_RAMP_STOP;
    /// High: halts the move and keeps its target. Positioning mode only.
    pub const PAUSE: u16 = 1 << 3;
    /// Rising: starts a job.
    pub const START: u16 = 1 << 4;
    /// Rising: acknowledges the error, which leaves the drive switch-locked.
    pub const ACKNOWLEDGE: u16 = 1 << 5;
    /// High: inching 1, one step of the distance 0x24. Positioning mode only.
    pub const INCH: u16 = 1 << 6;
    /// High: inching 2, upwards. Positioning mode only.
    pub const JOG_UP: u16 = 1 << 7;
    /// High: inching 2, downwards. Positioning mode only.
    pub const JOG_DOWN: u16 = 1 << 8;
    /// Both directions of inching 2.
    pub const JOG: u16 = JOG_UP | JOG_DOWN;
}

/// The status word (7.2 and 8.2), which every reply carries.
pub mod status {
    /// The output stage has its supply.
    pub const SUPPLY: u16 = 1 << 0;
    /// Ready to travel.
    pub const READY: u16 = 1 << 1;
    /// Above the travel limits. Positioning mode only.
    pub const ABOVE_LIMIT: u16 = 1 << 2;
    /// Below the travel limits. Positioning mode only.
    pub const BELOW_LIMIT: u16 = 1 << 3;
    /// The shaft turns.
    pub const MOVING: u16 = 1 << 4;
    /// The target position, or in speed mode the target speed, is reached.
    pub const REACHED: u16 = 1 << 5;
    /// A job is under way.
    pub const JOB_ACTIVE: u16 = 1 << 6;
    /// An error is present.
    pub const FAULT: u16 = 1 << 7;
    /// Operation is enabled.
    pub const ENABLED: u16 = 1 << 8;
    /// Locked after an acknowledged error, until one of control bits 0 to 2 falls.
    pub const SWITCH_LOCK: u16 = 1 << 9;
    /// The job was taken; falls with control bit 4.
    pub const STARTED: u16 = 1 << 10;
    /// The battery is below 2.6 V.
    pub const BATTERY_LOW: u16 = 1 << 11;
    /// The motor current is at its limit.
    pub const CURRENT_LIMITED: u16 = 1 << 12;
    /// Either sign that the drive is not at rest: a paused or creeping job shows only the second.
    pub const BUSY: u16 = MOVING | JOB_ACTIVE;
}

/// A control word or a status word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Word(pub u16);

impl Word {
    /// Whether any of `bits` is set.
    pub fn any(self, bits: u16) -> bool {
        self.0 & bits != 0
    }

    /// Whether all of `bits` are set.
    pub fn all(self, bits: u16) -> bool {
        self.0 & bits == bits
    }
}
