//! `[http]`.

use std::net::{Ipv4Addr, SocketAddr};

use super::Section;
use super::units::parse_listen;
use crate::users::Role;

/// The HTTP server's settings.
#[derive(Clone, Debug, PartialEq)]
pub struct HttpSettings {
    /// Where it listens.
    pub listen: SocketAddr,
    /// The role of a request with no user.
    pub anonymous: Role,
}

pub fn read(section: &mut Section<'_>) -> HttpSettings {
    HttpSettings {
        listen: section.parsed("listen", parse_listen).unwrap_or((Ipv4Addr::LOCALHOST, 9840).into()),
        anonymous: section.parsed("anonymous", str::parse).unwrap_or(Role::Viewer),
    }
}
