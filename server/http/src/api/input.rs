//! A request's path, query and body, with refusals in the API's own shape.

use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{self, FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use serde::de::DeserializeOwned;

use crate::problem::Problem;

const BODY_BYTES: usize = 16 << 10;
/// A command is never late, so neither is its body.
const BODY_SECONDS: u64 = 2;

pub struct Path<T>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Path<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let path = extract::Path::from_request_parts(parts, state).await;
        path.map(|path| Self(path.0)).map_err(|error| Problem::invalid(error.body_text()))
    }
}

pub struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let query = extract::Query::try_from_uri(&parts.uri);
        query.map(|query| Self(query.0)).map_err(|error| Problem::invalid(error.body_text()))
    }
}

/// A body that is not declared to be anything but JSON.
#[derive(Default)]
pub struct Body<const BYTES: usize = BODY_BYTES, const SECONDS: u64 = BODY_SECONDS>(Bytes);

impl<const BYTES: usize, const SECONDS: u64> Body<BYTES, SECONDS> {
    /// An empty body stands for an empty object.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, String> {
        match self.0.trim_ascii() {
            [] => serde_json::from_slice(b"{}"),
            json @ [b'{', ..] => serde_json::from_slice(json),
            _ => return Err("the body must be a JSON object".into()),
        }
        .map_err(|error| {
            format!("the body is wrong: {}", error.to_string().chars().take(200).collect::<String>())
        })
    }
}

impl<S: Send + Sync, const BYTES: usize, const SECONDS: u64> FromRequest<S> for Body<BYTES, SECONDS> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        // Every HTML form declares another type, so this also stops a browser that sends no Origin.
        let declared =
            request.headers().get(header::CONTENT_TYPE).map(|value| value.to_str().unwrap_or_default());
        let essence = declared.and_then(|declared| declared.split(';').next());
        if essence.is_some_and(|essence| !essence.trim().eq_ignore_ascii_case("application/json")) {
            let problem = Problem::invalid("the Content-Type must be application/json");
            return Err(problem.with_status(StatusCode::UNSUPPORTED_MEDIA_TYPE));
        }
        let time = Duration::from_secs(SECONDS);
        match tokio::time::timeout(time, axum::body::to_bytes(request.into_body(), BYTES)).await {
            Ok(Ok(bytes)) => Ok(Self(bytes)),
            Ok(Err(_)) => {
                Err(Problem::invalid(format!("the body is cut short, or larger than {BYTES} bytes"))
                    .with_status(StatusCode::PAYLOAD_TOO_LARGE))
            }
            Err(_) => Err(Problem::invalid(format!("the body took longer than {time:?} to arrive"))),
        }
    }
}
