//! A drive's no to a write, and the fault that it becomes.

use drivegate_core::Fault;

use crate::codec::Exception;

pub struct Refusal {
    /// `None` if it echoed the write, or its code is the maker's own: then only its reason says no.
    pub(super) exception: Option<Exception>,
    pub reason: Option<(u16, String)>,
    /// It refused to give the rest of a partial point's register.
    pub(super) is_of_read: bool,
}

impl Refusal {
    /// Of a write that was echoed.
    pub fn after_echo(reason: (u16, String)) -> Self {
        Self { exception: None, reason: Some(reason), is_of_read: false }
    }

    pub fn into_fault(self, what: &str) -> Fault {
        let reason = self.reason.map(|(_, reason)| reason);
        let why: Vec<_> = reason.into_iter().chain(self.exception.map(|code| code.to_string())).collect();
        let part = if self.is_of_read { "to read the rest of " } else { "" };
        Fault::Refused(format!("the drive refused {part}{what}: {}", why.join("; ")))
    }

    /// A drive that is merely too busy for a stop has not refused it.
    pub fn into_stop_fault(self, what: &str) -> Fault {
        match self.exception.filter(|exception| exception.is_busy()) {
            Some(busy) => Fault::Unconfirmed(format!("the drive has not taken {what}: {busy}")),
            None => self.into_fault(what),
        }
    }
}
