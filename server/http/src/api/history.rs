//! The history of values.

use std::num::NonZeroU32;

use axum::Json;
use axum::extract::State;
use chrono::SecondsFormat;
use drivegate_core::PointId;
use drivegate_hub::journal::{PAGE_ROWS, PastValue, ValuePage, ValueQuery, Values};
use drivegate_hub::json::from_sample;
use drivegate_hub::{Device, Sample};
use serde::Deserialize;
use serde_json::{Value as JsonValue, json};

use super::bounds::{check_limit, parse_span, parse_time};
use super::common::{Answer, find_device, find_point};
use super::input::{Path, Query};
use super::thinning::thin;
use crate::app::App;
use crate::auth::Reader;
use crate::problem::Problem;

/// The most pages that one request thins.
const THINNED_PAGES: usize = 50;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Options {
    point: String,
    from: Option<String>,
    to: Option<String>,
    after: Option<String>,
    limit: Option<usize>,
    step_ms: Option<NonZeroU32>,
}

pub async fn read(
    State(app): State<App>,
    _: Reader,
    Path(name): Path<String>,
    Query(options): Query<Options>,
) -> Answer {
    let device = find_device(&app, &name)?;
    let (points, id) = (&device.profile().points, find_point(device.profile(), &options.point)?);
    if !Values::keeps(&device, id) {
        return Err(Problem::not_found(
            "history is kept only of status points, on a device that sets `history`",
        ));
    }
    let query = ValueQuery {
        span: parse_span(options.from, options.to)?,
        after: parse_time("after", options.after)?,
        limit: check_limit(options.limit.unwrap_or(1000))?,
        newest_first: false,
        bounds: true,
    };
    let page = match options.step_ms {
        Some(step) => thinned(&app, &device, id, query, step).await?,
        None => app.context.journal.values.read(&device, id, query).await?,
    };
    let sample = |PastValue { time, value, quality }| {
        from_sample(&points[id], &Sample { value, quality, time: Some(time) })
    };
    Ok(Json(json!({
        "earlier": page.earlier.map(sample),
        "values": page.values.into_iter().map(sample).collect::<JsonValue>(),
        "next": page.next.map(|time| time.to_rfc3339_opts(SecondsFormat::Micros, true)),
    })))
}

/// Reads on until it has kept `limit` values. It ends at the end of a page, so it can have more.
async fn thinned(
    app: &App,
    device: &Device,
    id: PointId,
    query: ValueQuery,
    step_ms: NonZeroU32,
) -> Result<ValuePage, Problem> {
    let mut kept = ValuePage { next: query.after, ..ValuePage::default() };
    for _ in 0..THINNED_PAGES {
        let whole = ValueQuery { after: kept.next, limit: PAGE_ROWS, ..query.clone() };
        let page = app.context.journal.values.read(device, id, whole).await?;
        kept.values.extend(thin(&page.values, i64::from(step_ms.get()) * 1000));
        (kept.earlier, kept.next) = (page.earlier, page.next);
        if kept.next.is_none() || kept.values.len() >= query.limit {
            break;
        }
    }
    Ok(kept)
}
