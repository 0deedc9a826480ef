//! Server-sent events: what every stream shares.

use std::convert::Infallible;
use std::time::Duration;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use drivegate_core::Verdict;
use futures::StreamExt;
use serde_json::Value as JsonValue;
use tokio::time::{Interval, MissedTickBehavior};

use crate::app::{App, STREAMS};
use crate::auth::Requester;
use crate::problem::Problem;

/// Makes a stream's events. It is asked only when the client has taken the last ones, so nothing queues.
pub trait Feed: Send + 'static {
    /// Waits for events, and gives them as [`event`] spells them; `None` ends the stream. It must give
    /// something at each [`heartbeat`].
    fn next(&mut self) -> impl Future<Output = Option<String>> + Send;
}

pub fn event(name: &str, data: &JsonValue) -> String {
    // `Display` would pass each token through a formatter, and a large site's status has a hundred thousand.
    format!("event: {name}\ndata: {}\n\n", serde_json::to_string(data).unwrap_or_default())
}

/// Ticks at once and then each second, which lets a client tell a quiet site from a lost connection.
pub fn heartbeat() -> Interval {
    let mut interval = tokio::time::interval(Duration::from_secs(1));
    interval.set_missed_tick_behavior(MissedTickBehavior::Delay);
    interval
}

pub fn respond(app: App, requester: Requester, feed: impl Feed) -> Result<Response, Problem> {
    let Ok(place) = app.streams.clone().try_acquire_owned() else {
        return Err(Problem::new(Verdict::Busy, format!("{STREAMS} streams are open already")));
    };
    let stopping = app.context.stopping.clone().cancelled_owned();
    let events = futures::stream::unfold((feed, app, requester, place), |mut state| async move {
        let (feed, app, requester, _) = &mut state;
        let events = feed.next().await.filter(|_| requester.may_still_read(app))?;
        Some((Ok::<_, Infallible>(events), state))
    });
    // The second keeps nginx from holding events back.
    let headers = [(header::CONTENT_TYPE.as_str(), "text/event-stream"), ("x-accel-buffering", "no")];
    Ok((headers, Body::from_stream(events.take_until(stopping))).into_response())
}
