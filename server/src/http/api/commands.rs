//! Writes and calls, handed to the hub.

use std::time::Duration;

use axum::Json;
use axum::extract::{FromRequestParts, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use drivegate_core::{Cause, Outcome, Verdict};
use drivegate_line::QUEUE_TIME;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value as JsonValue;
use tokio::time::Instant;

use super::input::{Body, Path};
use super::{App, Problem};
use crate::http::auth::User;
use crate::http::problem::status_of;
use crate::hub::{Action, Arguments, Caller, Request};
use crate::json::{Members, reply, to_value};

type Reply = Result<(StatusCode, Json<JsonValue>), Problem>;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Order {
    value: Option<JsonValue>,
    arguments: Option<Given>,
    id: Option<String>,
    timeout_ms: Option<u32>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Given {
    InOrder(Vec<JsonValue>),
    ByName(Members),
    Other(IgnoredAny),
}

/// When the header had arrived. Checking the password and reading the body count against the time limit.
pub struct Arrival(Instant);

impl FromRequestParts<App> for Arrival {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(_: &mut Parts, _: &App) -> Result<Self, Self::Rejection> {
        Ok(Self(Instant::now()))
    }
}

pub async fn set(
    arrival: Arrival,
    State(app): State<App>,
    User(caller): User,
    Path((device, point)): Path<(String, String)>,
    body: Body,
) -> Reply {
    let (order, action) = interpret(
        &body,
        |why| Action::Malformed(point.clone(), why),
        |order| match (&order.value, &order.arguments) {
            (Some(value), None) => Ok(Action::Set(point.clone(), to_value(value)?)),
            _ => Err("a write takes a `value`, and no `arguments`".into()),
        },
    );
    submit(&app, &caller, &device, arrival, order, action).await
}

pub async fn call(
    arrival: Arrival,
    State(app): State<App>,
    User(caller): User,
    Path((device, command)): Path<(String, String)>,
    body: Result<Body, Problem>,
) -> Reply {
    let is_stop = || app.context.hub.device(&device).is_some_and(|device| device.profile().is_stop(&command));
    let body = match body {
        // A stop counts even if its body is too large, or never comes.
        Err(_) if is_stop() => Body::default(),
        body => body?,
    };
    let call = |order: &mut Order| Ok(Action::Call(command.clone(), arguments(order)?));
    let (order, action) = interpret(&body, |why| Action::MalformedCall(command.clone(), why), call);
    submit(&app, &caller, &device, arrival, order, action).await
}

fn arguments(order: &mut Order) -> Result<Arguments, String> {
    match order.arguments.take() {
        _ if order.value.is_some() => Err("a command takes `arguments`, and no `value`".into()),
        None => Ok(Arguments::Positional(Vec::new())),
        Some(Given::InOrder(values)) => {
            values.iter().map(to_value).collect::<Result<_, _>>().map(Arguments::Positional)
        }
        Some(Given::ByName(members)) => members.into_arguments(),
        Some(Given::Other(_)) => Err("`arguments` is an object or an array".into()),
    }
}

/// What cannot be understood goes to the hub too, to be audited and counted.
fn interpret(
    body: &Body,
    malformed: impl Fn(Outcome) -> Action,
    action: impl Fn(&mut Order) -> Result<Action, String>,
) -> (Order, Action) {
    let malformed = |why| malformed(Outcome::invalid(Cause::Other, why));
    match body.parse() {
        Ok(mut order) => {
            let action = action(&mut order).unwrap_or_else(malformed);
            (order, action)
        }
        Err(why) => (Order::default(), malformed(why)),
    }
}

async fn submit(
    app: &App,
    caller: &Caller,
    device: &str,
    arrival: Arrival,
    order: Order,
    action: Action,
) -> Reply {
    let limit = order.timeout_ms.map_or(QUEUE_TIME, |millis| Duration::from_millis(millis.into()));
    let time_left = Some(limit.saturating_sub(arrival.0.elapsed()));
    let mut outcome =
        app.context.hub.submit(caller, device, Request { action, id: order.id.clone(), time_left }).await;
    if outcome.verdict == Verdict::Expired && time_left == Some(Duration::ZERO) {
        outcome.message = format!("its {limit:?} had passed before it could be queued");
    }
    Ok((status_of(&outcome), Json(reply(order.id, &outcome))))
}
