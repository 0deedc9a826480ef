//! `[opcua]`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use drivegate_core::text::quote;
use drivegate_hub::settings::{Section, parse_listen};
use drivegate_hub::users::Role;
use tracing::warn;

use crate::pki::Own;

/// The OPC UA server's settings.
#[derive(Clone, Debug, PartialEq)]
pub struct OpcUaSettings {
    /// Where it listens.
    pub listen: SocketAddr,
    /// Whether it also offers the unencrypted endpoint.
    pub allow_insecure: bool,
    /// The role of a session with no user.
    pub anonymous: Role,
    /// Names and addresses to put in the certificate that the gateway makes, beside this machine's own.
    pub hostnames: Vec<String>,
    /// The files of the user's own certificate and key.
    pub own_certificate: Option<(PathBuf, PathBuf)>,
}

impl OpcUaSettings {
    /// Reads `[opcua]`.
    pub fn read(mut section: Section<'_>) -> Self {
        Self {
            listen: section.parsed("listen", parse_listen).unwrap_or((Ipv4Addr::UNSPECIFIED, 4840).into()),
            allow_insecure: section.flag("allow_insecure").unwrap_or(false),
            anonymous: section.parsed("anonymous", str::parse).unwrap_or(Role::None),
            hostnames: section.list("hostnames", parse_host).unwrap_or_default(),
            own_certificate: own_certificate(&mut section),
        }
    }
}

fn parse_host(host: &str) -> Result<String, String> {
    let is_name = host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    match is_name && (1..=253).contains(&host.len()) || host.parse::<IpAddr>().is_ok() {
        true => Ok(host.into()),
        false => {
            Err(format!("{} is not a host name or an IP address; leave out any scheme or port", quote(host)))
        }
    }
}

fn own_certificate(section: &mut Section<'_>) -> Option<(PathBuf, PathBuf)> {
    if section.has("certificate") || section.has("private_key") {
        section.require("certificate", "\"server.der\"").require("private_key", "\"server.key\"");
    }
    let (certificate, key) = section.path("certificate").zip(section.path("private_key"))?;
    if let Err(problem) = Own::load(&certificate, &key) {
        section.error("certificate", problem);
    }
    Some((certificate, key))
}

impl Own {
    /// The user's own certificate, or the one that an earlier start made; `None` at the first start.
    pub fn find(settings: &OpcUaSettings, data_dir: &Path) -> Result<Option<Self>, String> {
        if let Some((certificate, key)) = &settings.own_certificate {
            return Self::load(certificate, key).map(Some);
        }
        let (certificate_path, key_path) = Self::paths(data_dir);
        if !certificate_path.exists() {
            return Ok(None);
        }
        let mend = format!("remove {} to have a new one made", certificate_path.display());
        let own = Self::load(&certificate_path, &key_path)?;
        for host in settings.hostnames.iter().filter(|host| own.certificate.is_hostname_valid(host).is_err())
        {
            warn!("the OPC UA certificate does not name {host}; {mend}");
        }
        Ok(Some(own))
    }
}
