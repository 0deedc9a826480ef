//! The names that clients may call the gateway by.

use std::net::IpAddr;

use axum::http::uri::Authority;

/// The names that this server answers to. Another site can point its own name at this address, which
/// makes its pages of the same origin; it cannot do that with an address or with one of these.
pub struct Hosts(Vec<String>);

impl Hosts {
    pub fn new(configured: &[String]) -> Self {
        let own = machine_name().into_iter().flat_map(|name| [format!("{name}.local"), name]);
        Self(configured.iter().cloned().chain(own).chain(["localhost".into()]).collect())
    }

    pub fn include(&self, host: &str) -> bool {
        host.parse::<Authority>().is_ok_and(|authority| {
            let name = authority.host().trim_end_matches('.');
            name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
                || self.0.iter().any(|known| known.eq_ignore_ascii_case(name))
        })
    }
}

#[cfg(unix)]
pub fn machine_name() -> Option<String> {
    rustix::system::uname().nodename().to_str().ok().map(String::from)
}

#[cfg(not(unix))]
pub fn machine_name() -> Option<String> {
    std::env::var("COMPUTERNAME").ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_and_listed_names_are_hosts() {
        let hosts = Hosts::new(&["cell.example.com".into()]);
        for host in ["127.0.0.1:9840", "[::1]:9840", "10.1.2.3", "LOCALHOST:1", "Cell.example.com.:443"] {
            assert!(hosts.include(host), "{host}");
        }
        for host in ["", "?", "example.com", "localhost.example.com", "127.0.0.1.example.com", "localhost@x"]
        {
            assert!(!hosts.include(host), "{host}");
        }
    }
}
