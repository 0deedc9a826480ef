//! Roles, and the classes of command that each may give.

use std::str::FromStr;

use drivegate_core::Class;
use drivegate_core::text::choose;

/// What a caller may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// Nothing.
    None,
    /// Read.
    Viewer,
    /// Also `motion`, and acknowledging alarms.
    Operator,
    /// Also `parameters` and `raw`.
    Engineer,
}

impl Role {
    /// Every role.
    pub const ALL: [Self; 4] = [Self::None, Self::Viewer, Self::Operator, Self::Engineer];

    /// The public name.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Viewer => "viewer",
            Self::Operator => "operator",
            Self::Engineer => "engineer",
        }
    }

    /// The least role that may do something of this class; `None` is reading.
    pub fn needed_for(class: Option<Class>) -> Self {
        match class {
            None => Self::Viewer,
            Some(Class::Motion) => Self::Operator,
            Some(Class::Parameters | Class::Raw) => Self::Engineer,
        }
    }
}

impl FromStr for Role {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        choose(name, Self::ALL, Self::as_str)
    }
}
