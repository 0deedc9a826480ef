//! A refusal, in the same shape as a command's result.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use drivegate_core::text::quote;
use drivegate_core::{Cause, Outcome, Verdict};
use drivegate_hub::store::Unavailable;
use drivegate_hub::suggestion;
use serde_json::json;

/// Why a request was not served.
#[derive(Debug)]
pub struct Problem {
    status: StatusCode,
    outcome: Outcome,
}

/// None of these is 408, which browsers answer by sending the request again.
pub fn status_of(outcome: &Outcome) -> StatusCode {
    match outcome.verdict {
        Verdict::Ok => StatusCode::OK,
        Verdict::Invalid if outcome.cause == Cause::UnknownName => StatusCode::NOT_FOUND,
        Verdict::Invalid => StatusCode::BAD_REQUEST,
        Verdict::Denied => StatusCode::FORBIDDEN,
        Verdict::Offline => StatusCode::SERVICE_UNAVAILABLE,
        Verdict::Busy => StatusCode::TOO_MANY_REQUESTS,
        Verdict::Expired => StatusCode::GATEWAY_TIMEOUT,
        Verdict::Refused => StatusCode::CONFLICT,
        Verdict::Unknown => StatusCode::BAD_GATEWAY,
    }
}

impl Problem {
    pub fn new(verdict: Verdict, message: impl Into<String>) -> Self {
        Outcome::new(verdict, message).into()
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(Verdict::Invalid, message)
    }

    pub fn denied(message: impl Into<String>) -> Self {
        Self::new(Verdict::Denied, message)
    }

    pub fn not_found(message: impl Into<String>) -> Self {
        Outcome::invalid(Cause::UnknownName, message).into()
    }

    /// There is no device, line or point with this name.
    pub fn unknown<'a>(kind: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        Self::not_found(format!("no {kind} is called {}{}", quote(name), suggestion(name, known)))
    }

    pub fn unauthorized(message: impl Into<String>) -> Self {
        Self::denied(message).with_status(StatusCode::UNAUTHORIZED)
    }

    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }
}

impl From<Outcome> for Problem {
    fn from(outcome: Outcome) -> Self {
        Self { status: status_of(&outcome), outcome }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let body = json!({ "result": self.outcome.verdict.as_str(), "message": self.outcome.message });
        let mut response = (self.status, Json(body)).into_response();
        if self.status == StatusCode::UNAUTHORIZED {
            let challenge = HeaderValue::from_static("Basic realm=\"drivegate\", charset=\"UTF-8\"");
            response.headers_mut().insert(header::WWW_AUTHENTICATE, challenge);
        }
        response
    }
}

impl From<Unavailable> for Problem {
    fn from(why: Unavailable) -> Self {
        Self::new(Verdict::Offline, why.0)
    }
}
