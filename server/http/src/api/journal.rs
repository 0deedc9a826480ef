//! The journal: a page of it as JSON, or all that matches as CSV.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use drivegate_core::text::comma_separated;
use drivegate_hub::journal::{self, EntryId, Search, csv_header, csv_rows};
use drivegate_hub::store::Unavailable;
use futures::{StreamExt, stream};
use serde::Deserialize;
use serde_json::{Value as JsonValue, json};

use super::bounds::{check_limit, parse_span};
use super::common::{CSV, Format, download};
use super::input::Query;
use crate::app::App;
use crate::auth::Reader;
use crate::problem::Problem;

/// How many entries an export holds in memory at a time.
const EXPORT_PAGE: usize = 1000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Options {
    device: Option<String>,
    #[serde(default, alias = "kind")]
    kinds: String,
    user: Option<String>,
    parameter: Option<String>,
    text: Option<String>,
    from: Option<String>,
    to: Option<String>,
    #[serde(default)]
    oldest_first: bool,
    after: Option<EntryId>,
    limit: Option<usize>,
    #[serde(default)]
    format: Format,
}

pub async fn entries(
    State(app): State<App>,
    _: Reader,
    Query(options): Query<Options>,
) -> Result<Response, Problem> {
    let kinds = comma_separated(&options.kinds).map(str::parse);
    let usual_limit = if options.format == Format::Csv { EXPORT_PAGE } else { 100 };
    let search = Search {
        kinds: kinds.collect::<Result<_, String>>().map_err(Problem::invalid)?,
        user: options.user,
        parameter: options
            .parameter
            .map(|name| path_of(&app, options.device.as_deref(), name))
            .transpose()?,
        text: options.text,
        query: journal::Query {
            span: parse_span(options.from, options.to)?,
            // It may have left the configuration, and still be in the journal.
            device: options.device,
            kinds: Vec::new(),
            newest_first: !options.oldest_first,
            after: options.after,
            limit: check_limit(options.limit.unwrap_or(usual_limit))?,
        },
    };
    let (entries, next) = page(&app, search.clone()).await?;
    if options.format == Format::Json {
        return Ok(Json(json!({ "entries": entries, "next": next })).into_response());
    }
    // A page that cannot be read breaks the connection, so a part never passes for the whole.
    let rest = stream::try_unfold(next.filter(|_| options.limit.is_none()), move |after| {
        let (app, mut search) = (app.clone(), search.clone());
        search.query.after = after;
        async move {
            if after.is_none() {
                return Ok::<_, Unavailable>(None);
            }
            page(&app, search).await.map(|(entries, next)| Some((csv_rows(&entries), next)))
        }
    });
    let first = csv_header() + &csv_rows(&entries);
    Ok(download(CSV, "journal.csv", Body::from_stream(stream::iter([Ok(first)]).chain(rest))))
}

async fn page(app: &App, search: Search) -> Result<(Vec<JsonValue>, Option<EntryId>), Unavailable> {
    let page = app.context.journal.search(search).await?;
    let captures = app.context.journal.captures.by_entry();
    let entries = page.entries.iter().map(|entry| {
        let mut object = entry.to_json();
        object.extend(captures.get(&entry.id).map(|&capture| ("capture".into(), capture.into())));
        object.into()
    });
    Ok((entries.collect(), page.next))
}

/// The journal knows points by their paths, so a ref must mean one path on all the devices in question.
fn path_of(app: &App, device: Option<&str>, name: String) -> Result<String, Problem> {
    if name.contains('/') {
        return Ok(name);
    }
    let roster = app.context.hub.roster();
    let devices = roster.devices.iter().filter(|each| device.is_none_or(|name| each.name() == name));
    let mut paths = devices.filter_map(|device| Some(&device.profile().point(&name)?.path));
    let path = paths.next().ok_or_else(|| Problem::unknown("point", &name, []))?;
    match paths.find(|&other| other != path) {
        Some(other) => {
            Err(Problem::invalid(format!("that ref is both {path} and {other}; give a device or a path")))
        }
        None => Ok(path.clone()),
    }
}
