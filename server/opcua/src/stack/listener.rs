//! The port that clients connect to, and how their connections begin and end.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use opcua::core::comms::tcp_types::ErrorMessage;
use opcua::types::StatusCode;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;
use tracing::debug;

use super::channel::{Channel, Closed};
use super::connection::Connection;
use super::limits;
use super::services::Stack;

/// How long a peer gets to take the reason for which it is dropped.
const CLOSING_TIME: Duration = Duration::from_millis(500);

/// Serves every client that connects.
pub async fn serve(stack: Stack, listener: TcpListener) {
    let server = &stack.server;
    let (places, refusals) = (Arc::new(Semaphore::new(limits::CONNECTIONS)), Arc::new(Semaphore::new(16)));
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
            server.tasks.spawn(connection(stack.clone(), stream, peer, place));
        } else if let Ok(place) = refusals.clone().try_acquire_owned() {
            let reason = format!("the limit of {} connections is reached", limits::CONNECTIONS);
            server.notices.warn(format!("refusing OPC UA clients: {reason}"));
            tokio::spawn(async move {
                let _place = place;
                if let Ok(client) = Channel::new(stream) {
                    close_with_error(client, Closed::new(StatusCode::BadTcpServerTooBusy, reason)).await;
                }
            });
        }
    }
}

async fn connection(stack: Stack, stream: TcpStream, peer: SocketAddr, _place: OwnedSemaphorePermit) {
    let server = &stack.server;
    let Ok(mut client) = Channel::new(stream) else { return };
    let opening = timeout(limits::LOGIN_TIME, Connection::open(&stack, &mut client, peer));
    let closed = match server.stopping.run_until_cancelled(opening).await {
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
    close_with_error(client, closed).await;
}

async fn close_with_error(mut client: Channel, closed: Closed) {
    if closed.status == StatusCode::BadConnectionClosed {
        return;
    }
    let closing = async {
        client.send_plain(&ErrorMessage::new(closed.status, &closed.reason))?;
        client.finish().await
    };
    // The peer may be gone already, and nothing is left to do about that.
    let _ = timeout(CLOSING_TIME, closing).await;
}
