//! Keeps other sites' pages out.

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;
use drivegate_core::text::quote;

use crate::app::App;
use crate::problem::Problem;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

/// A header that is not text counts as present and wrong.
fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

pub async fn known_host(State(app): State<App>, request: Request, next: Next) -> Result<Response, Problem> {
    let host = text(request.headers(), "host").unwrap_or_default();
    if !app.hosts.include(host) {
        let message = format!(
            "this gateway is not called {}; use its address, or add the name to `hosts` in [http]",
            quote(host)
        );
        return Err(Problem::denied(message).with_status(StatusCode::MISDIRECTED_REQUEST));
    }
    Ok(next.run(request).await)
}

pub async fn same_origin(request: Request, next: Next) -> Result<Response, Problem> {
    if is_foreign(request.headers()) {
        return Err(Problem::denied("a page from another origin may not use this API"));
    }
    Ok(next.run(request).await)
}

fn is_foreign(headers: &HeaderMap) -> bool {
    let host = text(headers, "host").unwrap_or_default();
    let is_own =
        |origin: &str| origin.split_once("://").is_some_and(|(_, own)| own.eq_ignore_ascii_case(host));
    text(headers, "origin").is_some_and(|origin| !is_own(origin))
        || text(headers, "sec-fetch-site").is_some_and(|site| !matches!(site, "same-origin" | "none"))
}

pub async fn harden(mut response: Response) -> Response {
    let headers = response.headers_mut();
    for (name, value) in [
        ("content-security-policy", POLICY),
        ("x-content-type-options", "nosniff"),
        ("referrer-policy", "same-origin"),
        ("cross-origin-opener-policy", "same-origin"),
        ("cross-origin-resource-policy", "same-origin"),
    ] {
        headers.insert(name, HeaderValue::from_static(value));
    }
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
