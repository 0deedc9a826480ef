//! `[opcua]`.

use std::net::{Ipv4Addr, SocketAddr};

use super::Section;
use super::units::parse_listen;
use crate::users::Role;

/// The OPC UA server's settings.
#[derive(Clone, Debug, PartialEq)]
pub struct OpcUaSettings {
    /// Where it listens.
    pub listen: SocketAddr,
    /// Whether it also offers the unencrypted endpoint.
    pub allow_insecure: bool,
    /// The role of a session with no user.
    pub anonymous: Role,
}

pub fn read(section: &mut Section<'_>) -> OpcUaSettings {
    OpcUaSettings {
        listen: section.parsed("listen", parse_listen).unwrap_or((Ipv4Addr::UNSPECIFIED, 4840).into()),
        allow_insecure: section.flag("allow_insecure").unwrap_or(false),
        anonymous: section.parsed("anonymous", str::parse).unwrap_or(Role::None),
    }
}
