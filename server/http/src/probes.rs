//! `/metrics`, `/healthz` and `/readyz`.

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use drivegate_hub::Presence;

use crate::app::App;
use crate::auth::Reader;

pub fn routes() -> Router<App> {
    Router::new().route("/metrics", get(metrics)).route("/healthz", get("ok\n")).route("/readyz", get(ready))
}

async fn metrics(State(App { context, .. }): State<App>, _: Reader) -> Response {
    // A large site takes tens of milliseconds, which MQTT and OPC UA must not wait for.
    match tokio::task::spawn_blocking(move || context.hub.metrics().render(&context.hub.roster())).await {
        Ok(Ok(text)) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        _ => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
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
