//! The journal, acknowledgements, and the history of values.

use std::ops::Bound;

use axum::Json;
use axum::extract::State;
use chrono::{DateTime, SecondsFormat, Utc};
use drivegate_core::Verdict;
use drivegate_core::text::{choose, comma_separated, quote};
use drivegate_hub::Sample;
use drivegate_hub::journal::{
    self, AcknowledgeError, ConditionKind, EntryId, PAGE_ROWS, PastValue, Span, ValueQuery, Values,
};
use drivegate_hub::json::{from_sample, timestamp};
use drivegate_hub::store::Unavailable;
use serde::Deserialize;
use serde_json::{Value as JsonValue, json};

use super::common::{Answer, find_device};
use super::input::{Body, Path, Query};
use crate::app::App;
use crate::auth::{Reader, User};
use crate::problem::Problem;

impl From<Unavailable> for Problem {
    fn from(why: Unavailable) -> Self {
        Self::new(Verdict::Offline, why.0)
    }
}

fn parse_time(name: &str, text: Option<String>) -> Result<Option<DateTime<Utc>>, Problem> {
    let parse = |text: String| {
        // An unescaped plus in a query arrives as a space.
        let time = DateTime::parse_from_rfc3339(&text)
            .or_else(|_| DateTime::parse_from_rfc3339(&text.replace(' ', "+")));
        time.map(|time| time.to_utc()).map_err(|_| {
            Problem::invalid(format!("{name} is a time such as 2030-01-31T08:00:00Z, not {}", quote(&text)))
        })
    };
    text.map(parse).transpose()
}

fn parse_span(from: Option<String>, to: Option<String>) -> Result<Span, Problem> {
    Ok((
        parse_time("from", from)?.map_or(Bound::Unbounded, Bound::Included),
        parse_time("to", to)?.map_or(Bound::Unbounded, Bound::Excluded),
    ))
}

fn check_limit(limit: usize) -> Result<usize, Problem> {
    let is_within = (1..=PAGE_ROWS).contains(&limit);
    is_within.then_some(limit).ok_or_else(|| Problem::invalid(format!("limit is from 1 to {PAGE_ROWS}")))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EntryOptions {
    device: Option<String>,
    #[serde(default)]
    kinds: String,
    from: Option<String>,
    to: Option<String>,
    #[serde(default)]
    oldest_first: bool,
    after: Option<EntryId>,
    limit: Option<usize>,
}

pub async fn entries(State(app): State<App>, _: Reader, Query(options): Query<EntryOptions>) -> Answer {
    let kinds = comma_separated(&options.kinds).map(str::parse);
    let query = journal::Query {
        span: parse_span(options.from, options.to)?,
        // It may have left the configuration, and still be in the journal.
        device: options.device,
        kinds: kinds.collect::<Result<_, String>>().map_err(Problem::invalid)?,
        newest_first: !options.oldest_first,
        after: options.after,
        limit: check_limit(options.limit.unwrap_or(100))?,
    };
    let page = app.context.journal.query(query).await?;
    let entries: JsonValue = page.entries.iter().map(|entry| entry.to_json()).collect();
    Ok(Json(json!({ "entries": entries, "next": page.next })))
}

/// A device's conditions that are active or not yet acknowledged.
pub fn conditions(app: &App, device: &str) -> JsonValue {
    let describe = |kind| {
        let condition = app.context.journal.condition(device, kind);
        condition.is_retained().then(|| {
            json!({
                "condition": journal::condition_name(kind),
                "active": condition.active,
                "acknowledged": condition.acknowledged,
                "code": condition.code,
                "text": condition.text,
                "entry": condition.raised_by,
                "timestamp": condition.time().map(timestamp),
            })
        })
    };
    ConditionKind::ALL.into_iter().filter_map(describe).collect()
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Acknowledgement {
    entry: Option<EntryId>,
    #[serde(default)]
    comment: String,
}

pub async fn acknowledge(
    State(app): State<App>,
    User(caller): User,
    Path((device, name)): Path<(String, String)>,
    body: Body,
) -> Answer {
    let Acknowledgement { entry, comment } = body.parse().map_err(Problem::invalid)?;
    let kind = choose(&name, ConditionKind::ALL, journal::condition_name).map_err(Problem::not_found)?;
    app.context.journal.acknowledge(&caller, &device, kind, entry, &comment).map_err(|error| {
        let message = error.to_string();
        match error {
            AcknowledgeError::Denied => Problem::denied(message),
            AcknowledgeError::UnknownDevice => Problem::not_found(message),
            AcknowledgeError::LongComment => Problem::invalid(message),
            AcknowledgeError::UnknownEntry | AcknowledgeError::AlreadyAcknowledged => {
                Problem::new(Verdict::Refused, message)
            }
        }
    })?;
    Ok(Json(
        json!({ "result": Verdict::Ok.as_str(), "message": format!("{device}'s {name} is acknowledged") }),
    ))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HistoryOptions {
    point: String,
    from: Option<String>,
    to: Option<String>,
    after: Option<String>,
    limit: Option<usize>,
}

pub async fn history(
    State(app): State<App>,
    _: Reader,
    Path(name): Path<String>,
    Query(options): Query<HistoryOptions>,
) -> Answer {
    let device = find_device(&app, &name)?;
    let points = &device.profile().points;
    let paths = points.iter().map(|point| &*point.path);
    let id = device
        .profile()
        .find(&options.point)
        .ok_or_else(|| Problem::unknown("point", &options.point, paths))?;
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
    let page = app.context.journal.values.read(&device, id, query).await?;
    let sample = |PastValue { time, value, quality }| {
        from_sample(&points[id], &Sample { value, quality, time: Some(time) })
    };
    Ok(Json(json!({
        "earlier": page.earlier.map(sample),
        "values": page.values.into_iter().map(sample).collect::<JsonValue>(),
        "next": page.next.map(|time| time.to_rfc3339_opts(SecondsFormat::Micros, true)),
    })))
}
