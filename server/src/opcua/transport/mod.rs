//! The port that clients connect to: connections, secure channels, and which certificates may open one.

mod channel;
mod connection;
mod handshake;
mod lateness;
mod message;
mod unseal;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use opcua::core::comms::tcp_types::ErrorMessage;
use opcua::crypto::{SecurityPolicy, X509};
use opcua::types::StatusCode;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;
use tracing::{debug, warn};

use self::channel::{Channel, Closed};
use self::connection::Connection;
pub use self::connection::Link;
pub use self::handshake::{NONCE_BYTES, POLICIES, mode_of};
pub use self::message::{Answer, Body, Form, Reply, context};
pub use self::unseal::decrypt_rsa;
use super::pki::{Standing, thumbprint};
use super::{Server, limits};

/// How long a peer gets to take the reason for which it is dropped.
const FAREWELL: Duration = Duration::from_millis(500);

/// Serves every client that connects.
pub async fn serve(server: Arc<Server>, listener: TcpListener) {
    let (places, farewells) = (Arc::new(Semaphore::new(limits::CONNECTIONS)), Arc::new(Semaphore::new(16)));
    loop {
        let (stream, peer) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                server.notices.warn(format!("cannot accept an OPC UA connection: {error}"));
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        if let Ok(place) = places.clone().try_acquire_owned() {
            server.context.tasks.spawn(connection(server.clone(), stream, peer, place));
        } else if let Ok(place) = farewells.clone().try_acquire_owned() {
            let reason = format!("the limit of {} connections is reached", limits::CONNECTIONS);
            server.notices.warn(format!("refusing OPC UA clients: {reason}"));
            tokio::spawn(async move {
                let _place = place;
                if let Ok(client) = Channel::new(stream) {
                    dismiss(client, Closed::new(StatusCode::BadTcpServerTooBusy, reason)).await;
                }
            });
        }
    }
}

async fn connection(server: Arc<Server>, stream: TcpStream, peer: SocketAddr, _place: OwnedSemaphorePermit) {
    let Ok(mut client) = Channel::new(stream) else { return };
    let opening = timeout(limits::LOGIN_TIME, Connection::open(&server, &mut client, peer));
    let closed = match server.context.stopping.run_until_cancelled(opening).await {
        Some(Ok(Ok(connection))) => connection.run().await,
        Some(Ok(Err(closed))) => closed,
        Some(Err(_)) => Closed::new(StatusCode::BadTimeout, "no secure channel was opened in time"),
        None => return,
    };
    match closed.status {
        // The first two are no faults, and `admit` has told of the third.
        StatusCode::BadConnectionClosed
        | StatusCode::BadServerHalted
        | StatusCode::BadCertificateUntrusted => {
            debug!(%peer, "an OPC UA connection ends: {}", closed.reason);
        }
        _ => {
            server.notices.warn(format!("closed an OPC UA connection from {}: {}", peer.ip(), closed.reason))
        }
    }
    dismiss(client, closed).await;
}

async fn dismiss(mut client: Channel, closed: Closed) {
    if closed.status == StatusCode::BadConnectionClosed {
        return;
    }
    let farewell = async {
        client.send_plain(&ErrorMessage::new(closed.status, &closed.reason))?;
        client.finish().await
    };
    // The peer may be gone already, and nothing is left to do about that.
    let _ = timeout(FAREWELL, farewell).await;
}

/// Lets in a client whose certificate is trusted and sound, and gives the file that says so.
/// An unknown certificate is held.
async fn admit(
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
