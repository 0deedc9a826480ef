//! The HTTP server: probes, metrics, the JSON API and the console. See `docs/http-api.md`.

mod api;
mod auth;
mod connections;
mod console;
mod guard;
mod probes;
mod problem;
mod socket;

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Context as _;
use axum::Router;
use axum::http::StatusCode;
use axum::middleware::{from_fn, from_fn_with_state, map_response};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::Instant;

use self::problem::Problem;
use crate::config::HttpSettings;
use crate::gateway::Context;
use crate::users::Role;

/// The most streams at once. Well below the limit of connections, so that commands still get in.
const STREAMS: usize = 64;
/// The most stops that outlive their connections while they wait for a login or a drive.
const DETACHED_STOPS: usize = 4096;

/// What every handler is given.
#[derive(Clone)]
struct App {
    context: Context,
    anonymous: Role,
    hosts: Arc<guard::Hosts>,
    streams: Arc<Semaphore>,
    detached_stops: Arc<Semaphore>,
    started: Instant,
}

/// Starts to serve, and returns the address.
pub async fn start(context: &Context, settings: &HttpSettings) -> anyhow::Result<SocketAddr> {
    let listener = TcpListener::bind(settings.listen)
        .await
        .with_context(|| format!("cannot listen on {}", settings.listen))?;
    let address = listener.local_addr()?;
    let tls = settings.tls.as_ref().map(|tls| tls.server.clone().into());
    tracing::info!(%address, tls = tls.is_some(), "HTTP is listening");
    context.tasks.spawn(connections::accept(listener, tls, routes(context, settings), context.clone()));
    Ok(address)
}

fn routes(context: &Context, settings: &HttpSettings) -> Router {
    let app = App {
        context: context.clone(),
        anonymous: settings.anonymous,
        hosts: Arc::new(guard::Hosts::new(&settings.hosts)),
        streams: Arc::new(Semaphore::new(STREAMS)),
        detached_stops: Arc::new(Semaphore::new(DETACHED_STOPS)),
        started: Instant::now(),
    };
    api::routes()
        .layer(from_fn(guard::same_origin))
        // Any site may link to the console.
        .merge(console::routes())
        .layer(from_fn_with_state(app.clone(), guard::known_host))
        // Scrapers and orchestrators use names that nobody would think to list.
        .merge(probes::routes())
        .fallback(async || Problem::not_found("there is no such path; /api/v1/openapi.json lists them"))
        .method_not_allowed_fallback(async || {
            Problem::invalid("this path takes another method").with_status(StatusCode::METHOD_NOT_ALLOWED)
        })
        .layer(map_response(guard::harden))
        .with_state(app)
}
