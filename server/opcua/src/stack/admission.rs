//! Which certificates may open a secure channel.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use opcua::crypto::{SecurityPolicy, X509};
use opcua::types::StatusCode;
use tracing::warn;

use super::channel::Closed;
use super::server::Server;
use crate::pki::{Standing, thumbprint};

/// Lets in a client whose certificate is trusted and sound, and gives the file that says so.
/// An unknown certificate is held.
pub async fn admit(
    server: &Arc<Server>,
    certificate: &X509,
    policy: SecurityPolicy,
    peer: SocketAddr,
) -> Result<PathBuf, Closed> {
    let (print, subject) =
        (thumbprint(certificate), drivegate_core::text::quote(&certificate.subject_name()));
    let refuse = |status, problem: &str| Closed::new(status, format!("the certificate {subject} {problem}"));
    if !certificate.key_length().is_ok_and(|bits| policy.is_valid_keylength(bits)) {
        return Err(refuse(
            StatusCode::BadCertificatePolicyCheckFailed,
            "needs an RSA key of 2048 to 4096 bits",
        ));
    }
    let (owner, presented) = (server.clone(), certificate.clone());
    let look_up = tokio::task::spawn_blocking(move || {
        let entry = owner.trust.find(&presented).next();
        entry.ok_or_else(|| owner.trust.hold(&presented))
    });
    let entry =
        look_up.await.map_err(|_| Closed::new(StatusCode::BadInternalError, "cannot check certificates"))?;
    match entry {
        Ok(entry) if entry.standing == Standing::Trusted => match certificate
            .is_time_valid(&chrono::Utc::now())
        {
            Ok(()) => Ok(entry.path),
            Err(_) => Err(refuse(StatusCode::BadCertificateTimeInvalid, "has expired, or is not valid yet")),
        },
        Ok(entry) if entry.standing == Standing::Rejected => {
            Err(Closed::new(StatusCode::BadCertificateUntrusted, "the client's certificate was rejected"))
        }
        Err(Err(error)) => Err(refuse(
            StatusCode::BadSecurityChecksFailed,
            &format!("is unknown, and cannot be held for a decision: {error}"),
        )),
        Ok(_) | Err(Ok(())) => {
            if server.notices.is_due(&print) {
                warn!(
                    "refused the OPC UA client {subject} at {}: its certificate is not trusted yet. If the client \
                     shows the same thumbprint, run: drivegate cert trust {print} --data-dir {}",
                    peer.ip(),
                    server.trust.shown_data_dir()
                );
            }
            let reason =
                format!("the certificate is held; on the gateway, run: drivegate cert trust {print}");
            Err(Closed::new(StatusCode::BadCertificateUntrusted, reason))
        }
    }
}
