//! The HTTP server.

mod probes;

use std::net::SocketAddr;

use anyhow::Context as _;
use tokio::net::TcpListener;

use crate::config::HttpSettings;
use crate::gateway::Context;

/// Starts to serve, and returns the address.
pub async fn start(context: &Context, settings: &HttpSettings) -> anyhow::Result<SocketAddr> {
    let listener = TcpListener::bind(settings.listen)
        .await
        .with_context(|| format!("cannot listen on {}", settings.listen))?;
    let address = listener.local_addr()?;
    let routes = probes::routes().with_state(context.clone());
    tokio::spawn(axum::serve(listener, routes).into_future());
    tracing::info!(%address, "HTTP is listening");
    Ok(address)
}
