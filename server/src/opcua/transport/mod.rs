//! The port that clients connect to, and how their connections begin and end.

mod admission;
mod channel;
mod connection;
mod handshake;
mod lateness;
mod message;
mod unseal;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use opcua::core::comms::tcp_types::ErrorMessage;
use opcua::types::StatusCode;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;
use tracing::debug;

use self::channel::{Channel, Closed};
use self::connection::Connection;
pub use self::connection::Link;
pub use self::handshake::{NONCE_BYTES, POLICIES, mode_of};
pub use self::message::{Answer, Body, Form, Reply, context};
pub use self::unseal::decrypt_rsa;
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
