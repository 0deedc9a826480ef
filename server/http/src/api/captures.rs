//! The flight recorder's captures, and recordings on demand.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use drivegate_core::Verdict;
use drivegate_hub::captures::{About, Capture};
use serde::Deserialize;
use serde_json::json;

use super::common::{Answer, CSV, Format, download, find_device, find_point};
use super::input::{Body, Path, Query};
use crate::app::App;
use crate::auth::Reader;
use crate::problem::Problem;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Options {
    #[serde(default)]
    format: Format,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Order {
    points: Vec<String>,
    seconds: f64,
}

pub async fn list(State(app): State<App>, _: Reader, Path(name): Path<String>) -> Answer {
    let captures = app.context.journal.captures.list(&name).await;
    // A device that has left the configuration keeps its captures.
    if captures.is_empty() {
        find_device(&app, &name)?;
    }
    Ok(Json(json!({ "captures": captures.iter().map(About::to_json).collect::<Vec<_>>() })))
}

pub async fn read(
    State(app): State<App>,
    _: Reader,
    Path((name, id)): Path<(String, String)>,
    Query(options): Query<Options>,
) -> Result<Response, Problem> {
    let unknown = || Problem::unknown("capture of this device", &id, []);
    let capture = app.context.journal.captures.get(&name, id.parse().map_err(|_| unknown())?).await?;
    give(capture.ok_or_else(unknown)?, options.format).await
}

pub async fn record(
    State(app): State<App>,
    Reader(requester): Reader,
    Path(name): Path<String>,
    Query(options): Query<Options>,
    body: Body,
) -> Result<Response, Problem> {
    let (device, order) = (find_device(&app, &name)?, body.parse::<Order>().map_err(Problem::invalid)?);
    let (profile, mut points) = (device.profile(), Vec::new());
    for name in &order.points {
        let id = find_point(profile, name)?;
        points.extend((!points.contains(&id)).then_some(id));
    }
    // Only a user's recording is kept, so that nobody without a name can wear the disk.
    let caller = requester.user.is_some().then(|| requester.caller());
    let length = Duration::try_from_secs_f64(order.seconds).unwrap_or_default();
    give(app.context.journal.record_capture(&device, caller.as_ref(), &points, length).await?, options.format)
        .await
}

/// A capture can have 100,000 values, and a stop must not wait for their formatting.
async fn give(capture: Arc<Capture>, format: Format) -> Result<Response, Problem> {
    let answer = tokio::task::spawn_blocking(move || match format {
        Format::Json => Json(capture.to_json()).into_response(),
        Format::Csv => {
            download(CSV, &format!("{}-{}.csv", capture.about.device, capture.about.id), capture.to_csv())
        }
    });
    answer.await.map_err(|_| Problem::new(Verdict::Unknown, "the gateway is stopping"))
}
