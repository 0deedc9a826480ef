//! Who is asking: HTTP Basic, or nobody.

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderValue, header};
use base64::prelude::{BASE64_STANDARD, Engine};
use drivegate_core::Verdict;
use drivegate_hub::users::{LoginFailure, Purpose, Role};
use drivegate_hub::{Caller, Source};

use crate::app::App;
use crate::connections::Peer;
use crate::problem::Problem;

/// Anyone. Wrong credentials are refused, and never taken for none.
#[derive(Clone)]
pub struct Requester {
    pub user: Option<String>,
    pub role: Role,
    pub may_log_in: bool,
}

/// Someone who may read.
pub struct Reader(pub Requester);

/// Someone with a name. What they may do is for the hub to say.
pub struct User(pub Caller);

impl Requester {
    pub fn caller(&self) -> Caller {
        let user = self.user.clone().unwrap_or_else(|| "anonymous".into());
        Caller { source: Source::Http, user, role: self.role }
    }

    /// A reload can take the right away while a stream runs.
    pub fn may_still_read(&self, app: &App) -> bool {
        self.user.as_ref().is_none_or(|name| app.context.users.role(name) >= Role::Viewer)
    }
}

fn credentials(header: &HeaderValue, peer: Peer) -> Result<(String, String), Problem> {
    if !peer.is_private() {
        return Err(Problem::denied(
            "a password is taken only over TLS or from the gateway's own machine; set `certificate` and \
             `private_key` in [http], or use an SSH tunnel",
        ));
    }
    let parse = || {
        let (_, encoded) = header
            .to_str()
            .ok()?
            .split_once(' ')
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))?;
        let decoded = String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()?;
        decoded.split_once(':').map(|(name, password)| (name.into(), password.into()))
    };
    parse().ok_or_else(|| Problem::unauthorized("the Authorization header is not HTTP Basic in UTF-8"))
}

impl FromRequestParts<App> for Requester {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Problem> {
        let peer = *parts.extensions.get::<Peer>().ok_or_else(|| Problem::denied("the peer is unknown"))?;
        let Some(header) = parts.headers.get(header::AUTHORIZATION) else {
            return Ok(Self { user: None, role: app.anonymous, may_log_in: peer.is_private() });
        };
        let (name, password) = credentials(header, peer)?;
        let purpose = parts.extensions.get().copied().unwrap_or(Purpose::Ordinary);
        match app.context.users.try_log_in(&name, &password, purpose).await {
            Ok(role) => Ok(Self { user: Some(name), role, may_log_in: true }),
            Err(LoginFailure::Busy) => {
                Err(Problem::new(Verdict::Busy, "too many logins wait to be checked; try again"))
            }
            Err(LoginFailure::Wrong) => {
                let detail = format!("wrong user name or password, from {}", peer.address);
                app.context.journal.record_failed_login(Source::Http, &name, &detail);
                Err(Problem::unauthorized("the user name or the password is wrong"))
            }
        }
    }
}

impl FromRequestParts<App> for Reader {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Problem> {
        match Requester::from_request_parts(parts, app).await? {
            requester if requester.role >= Role::Viewer => Ok(Self(requester)),
            Requester { user: None, .. } => {
                Err(Problem::unauthorized("this gateway needs a user, even to read"))
            }
            _ => Err(Problem::denied("reading needs the role viewer, and the caller's is none")),
        }
    }
}

impl FromRequestParts<App> for User {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Problem> {
        match Requester::from_request_parts(parts, app).await? {
            Requester { user: None, .. } => Err(Problem::unauthorized("a write or a command needs a user")),
            requester => Ok(Self(requester.caller())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_in_the_clear_is_taken_only_from_loopback() {
        // RFC 7617's example.
        let header = HeaderValue::from_static("Basic dGVzdDoxMjPCow==");
        let from = |address: &str, is_tls| {
            credentials(&header, Peer { address: address.parse().unwrap(), is_tls }).ok()
        };
        for (address, is_tls) in
            [("127.0.0.1", false), ("::1", false), ("::ffff:127.0.0.1", false), ("192.0.2.7", true)]
        {
            assert_eq!(from(address, is_tls), Some(("test".into(), "123£".into())));
        }
        for address in ["192.0.2.7", "::ffff:192.0.2.7", "fe80::1"] {
            assert_eq!(from(address, false), None);
        }
    }
}
