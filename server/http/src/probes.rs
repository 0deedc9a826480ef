//! `/metrics`, `/healthz` and `/readyz`.

use std::convert::Infallible;

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use drivegate_hub::{PointValues, Presence};
use futures::{StreamExt, stream};

use crate::app::App;
use crate::auth::Reader;

pub fn routes() -> Router<App> {
    Router::new().route("/metrics", get(metrics)).route("/healthz", get("ok\n")).route("/readyz", get(ready))
}

async fn metrics(State(App { context, .. }): State<App>, _: Reader) -> Response {
    let values = PointValues::of(context.hub.roster().devices.clone());
    // A large site takes tens of milliseconds, which MQTT and OPC UA must not wait for.
    let counting =
        tokio::task::spawn_blocking(move || context.hub.metrics().render_counts(&context.hub.roster()));
    let Ok(Ok(counts)) = counting.await else { return StatusCode::INTERNAL_SERVER_ERROR.into_response() };
    let pieces = stream::iter([counts].into_iter().chain(values)).then(async |piece| {
        tokio::task::yield_now().await;
        Ok::<_, Infallible>(piece)
    });
    ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], Body::from_stream(pieces)).into_response()
}

/// Ready once every drive has had its first try. A silent drive or an absent broker is news for the
/// clients, and no reason to keep them away.
async fn ready(State(App { context, .. }): State<App>) -> (StatusCode, &'static str) {
    let is_untried = context.hub.roster().devices.iter().any(|device| device.presence() == Presence::Unknown);
    match *context.running.borrow() {
        true if !is_untried => (StatusCode::OK, "ready\n"),
        true => (StatusCode::SERVICE_UNAVAILABLE, "looking for the drives\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "starting or stopping\n"),
    }
}
