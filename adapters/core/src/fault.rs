//! Why a job on a line ended early, sorted by what the caller does next.

use std::fmt;

use crate::outcome::{Cause, Outcome, Verdict};

/// The failure of an exchange or of a whole job.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// A read got no usable reply, or a request could not be sent. Trying again is harmless.
    #[error("{0}")]
    Silent(String),
    /// A write went out and no usable reply came: it may or may not have happened.
    #[error("{0}")]
    Unconfirmed(String),
    /// The drive answered no, or its state forbids the job.
    #[error("{0}")]
    Refused(String),
    /// The request is wrong in a way that only the drive's present settings show.
    #[error("{1}")]
    Invalid(Cause, String),
    /// The device's configuration forbids the job in the drive's present state.
    #[error("{0}")]
    Denied(String),
    /// The port is closed or the drive went offline; this request was not sent.
    #[error("{0}")]
    Offline(String),
    /// A stop overtook the job.
    #[error("{0}")]
    Aborted(&'static str),
    /// The device's polling is ending. Unlike a stop, that ends nothing which the job has begun.
    #[error("the gateway is shutting down or reloading")]
    Closing,
    /// The job had grown too old for this request, which was not sent.
    #[error("it could not be sent in time, so it was dropped")]
    Expired,
}

impl Fault {
    /// Whether the wire lost the request or its reply.
    pub fn is_loss(&self) -> bool {
        matches!(self, Self::Silent(_) | Self::Unconfirmed(_))
    }

    /// A value that the drive cannot take.
    pub fn out_of_range(why: impl Into<String>) -> Self {
        Self::Invalid(Cause::OutOfRange, why.into())
    }

    /// For any failure to confirm a step that took effect, such as its read-back: the result is then
    /// `unknown`, never one that tells the client that nothing happened.
    pub fn unconfirmed(why: impl fmt::Display) -> Self {
        Self::Unconfirmed(format!("sent, but not confirmed: {why}"))
    }

    /// For a further step of a job that has had an effect: silence, age or a shutdown is `unknown`,
    /// but a refusal or a stop still says why the job ended.
    pub fn after_effect(self) -> Self {
        match self {
            Self::Silent(why) | Self::Offline(why) => Self::unconfirmed(why),
            Self::Closing | Self::Expired => Self::unconfirmed(self),
            other => other,
        }
    }

    /// For a write that starts nothing by itself: if its reply is lost, the command has still not run.
    pub fn before_effect(self) -> Self {
        match self {
            Self::Unconfirmed(why) => Self::Silent(why),
            other => other,
        }
    }
}

/// Ends a job with [`Fault::Refused`].
pub fn refuse<T>(why: impl Into<String>) -> Result<T, Fault> {
    Err(Fault::Refused(why.into()))
}

impl From<Fault> for Outcome {
    fn from(fault: Fault) -> Self {
        let message = fault.to_string();
        match fault {
            Fault::Silent(_) | Fault::Offline(_) => {
                Self::new(Verdict::Offline, format!("not carried out: {message}"))
            }
            Fault::Unconfirmed(_) => Self::new(Verdict::Unknown, message),
            Fault::Refused(_) | Fault::Aborted(_) | Fault::Closing => Self::new(Verdict::Refused, message),
            Fault::Invalid(cause, _) => Self::invalid(cause, message),
            Fault::Denied(_) => Self::new(Verdict::Denied, message),
            Fault::Expired => Self::new(Verdict::Expired, message),
        }
    }
}

impl From<Outcome> for Fault {
    /// Carries a failed value check out of a job.
    fn from(outcome: Outcome) -> Self {
        Self::Invalid(outcome.cause, outcome.message)
    }
}
