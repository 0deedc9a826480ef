//! What a client is told about its command.

use std::fmt;

/// The public result of a write or a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The drive accepted it.
    Ok,
    /// The request itself is wrong; nothing was written.
    Invalid,
    /// The device's `allow` or the caller's role forbids it.
    Denied,
    /// The drive is not answering; the command was not carried out.
    Offline,
    /// The drive's queue is full.
    Busy,
    /// It waited too long and was dropped.
    Expired,
    /// The drive, or its present state, does not permit it.
    Refused,
    /// It was sent, but its reply was lost.
    Unknown,
}

impl Verdict {
    /// Every result.
    pub const ALL: [Self; 8] = [
        Self::Ok,
        Self::Invalid,
        Self::Denied,
        Self::Offline,
        Self::Busy,
        Self::Expired,
        Self::Refused,
        Self::Unknown,
    ];

    /// The public name.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Invalid => "invalid",
            Self::Denied => "denied",
            Self::Offline => "offline",
            Self::Busy => "busy",
            Self::Expired => "expired",
            Self::Refused => "refused",
            Self::Unknown => "unknown",
        }
    }
}

/// Why a request is invalid, for interfaces that have a status code for each cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Cause {
    Other,
    UnknownName,
    NotWritable,
    TypeMismatch,
    OutOfRange,
    MissingArgument,
    ExtraArgument,
}

/// A result with a message that names its cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    /// The result.
    pub verdict: Verdict,
    /// Refines [`Verdict::Invalid`].
    pub cause: Cause,
    /// For people.
    pub message: String,
}

impl Outcome {
    /// Any result.
    pub fn new(verdict: Verdict, message: impl Into<String>) -> Self {
        Self { verdict, cause: Cause::Other, message: message.into() }
    }

    /// An `invalid` result.
    pub fn invalid(cause: Cause, message: impl Into<String>) -> Self {
        Self { verdict: Verdict::Invalid, cause, message: message.into() }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.verdict.as_str(), self.message)
    }
}
