//! First contact: verifying a drive, and scanning a running line for further ones.

use axum::Json;
use axum::extract::State;
use drivegate_core::Verdict;
use drivegate_hub::json::from_value;
use drivegate_line::Sighting;
use serde::Deserialize;
use serde_json::{Value as JsonValue, json};

use super::common::{Answer, NoArguments, find_device, find_line};
use super::input::{Body, Path};
use crate::app::App;
use crate::auth::{Reader, User};
use crate::problem::Problem;

pub async fn verify(State(app): State<App>, _: Reader, Path(name): Path<String>, body: Body) -> Answer {
    let NoArguments {} = body.parse().map_err(Problem::invalid)?;
    Ok(Json(drivegate_hub::verify::verify(&*find_device(&app, &name)?).await?))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Search {
    addresses: Option<Vec<u8>>,
    #[serde(default)]
    include: Vec<String>,
}

pub async fn scan(
    State(app): State<App>,
    User(caller): User,
    Path(name): Path<String>,
    body: Body,
) -> Answer {
    let (line, search) =
        (find_line(&app.context.hub.roster(), &name)?, body.parse::<Search>().map_err(Problem::invalid)?);
    let catalog = app
        .process
        .catalog
        .ok_or_else(|| Problem::new(Verdict::Refused, "this gateway has no profiles to try"))?;
    let addresses = search.addresses.unwrap_or_else(|| (0..=u8::MAX).collect());
    let takes_hazard = search.include.iter().any(|name| name == line.config.protocol.name);
    let found = app.context.hub.search(&caller, &line, catalog, &addresses, takes_hazard).await?;
    Ok(Json(json!({ "found": found.iter().map(describe).collect::<JsonValue>() })))
}

fn describe((address, Sighting { model, scan_time, .. }): &(u8, Sighting)) -> JsonValue {
    let identity =
        model.iter().flat_map(|(_, identity)| identity).map(|(label, value)| (*label, from_value(value)));
    json!({
        "address": address,
        "profile": model.as_ref().map(|(profile, _)| &profile.name),
        "identity": identity.collect::<JsonValue>(),
        "scan_ms": scan_time.as_micros() as f64 / 1e3,
    })
}
