//! A device's conditions, and their acknowledgement.

use axum::Json;
use axum::extract::State;
use drivegate_core::Verdict;
use drivegate_core::text::choose;
use drivegate_hub::journal;
use drivegate_hub::journal::{AcknowledgeError, ConditionKind, EntryId};
use drivegate_hub::json::timestamp;
use serde::Deserialize;
use serde_json::{Value as JsonValue, json};

use super::common::Answer;
use super::input::{Body, Path};
use crate::app::App;
use crate::auth::User;
use crate::problem::Problem;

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
