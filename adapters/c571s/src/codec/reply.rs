//! What the controller answers (manual 2-4 and 2-5).

use std::fmt;

use super::address::Datum;

/// A result code other than 00; the value is the code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "`meaning` explains each")]
pub enum Refusal {
    SlaveAddress = 0x01,
    SlaveType = 0x02,
    UndefinedRequest = 0x03,
    WrongState = 0x04,
    Axis = 0x05,
    Number = 0x06,
    Selector = 0x07,
    Data = 0x08,
    Format = 0x09,
    TooLong = 0xA0,
}

impl Refusal {
    /// Every one in the manual.
    pub const ALL: [Self; 10] = [
        Self::SlaveAddress,
        Self::SlaveType,
        Self::UndefinedRequest,
        Self::WrongState,
        Self::Axis,
        Self::Number,
        Self::Selector,
        Self::Data,
        Self::Format,
        Self::TooLong,
    ];

    /// The refusal with this result code.
    pub fn from_code(code: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|&refusal| refusal as u8 == code)
    }

    /// What it means.
    pub fn meaning(self) -> &'static str {
        match self {
            Self::SlaveAddress => "wrong slave address",
            Self::SlaveType => "wrong slave type",
            Self::UndefinedRequest => "undefined request",
            Self::WrongState => "not allowed now: an axis is moving, or the other side has control",
            Self::Axis => "no such axis",
            Self::Number => "no such index or data number",
            Self::Selector => "no such data selector",
            Self::Data => "the value is out of range",
            Self::Format => "wrong request format",
            Self::TooLong => "the request was 80 bytes or longer",
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "result {:02X} ({})", *self as u8, self.meaning())
    }
}

/// The reply to code 80.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    /// Whether OP.MASK is on.
    pub op_mask: bool,
    /// Whether the PLC has control, rather than RS-232.
    pub plc_has_control: bool,
    /// The operation mode, 0 to 2.
    pub mode: u8,
}

impl Status {
    pub(super) fn from_fields(fields: &[u8]) -> Option<Self> {
        let &[mask @ 0..=1, control @ 0..=1, mode @ 0..=2] = fields else { return None };
        Some(Self { op_mask: mask == 1, plc_has_control: control == 1, mode })
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mask = if self.op_mask { "on" } else { "off" };
        let master = if self.plc_has_control { "PLC" } else { "RS-232" };
        write!(f, "OP.MASK {mask}, {master} in control, mode OP{}", self.mode)
    }
}

/// A checked reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reply {
    /// A write or a change of control was carried out.
    Done,
    /// The status.
    Status(Status),
    /// The value that was asked for.
    Datum(Datum),
    /// The request was not carried out.
    Refused(Refusal),
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Done => f.write_str("done"),
            Self::Status(status) => status.fmt(f),
            Self::Datum(datum) => datum.fmt(f),
            Self::Refused(refusal) => refusal.fmt(f),
        }
    }
}
