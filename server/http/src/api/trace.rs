//! A line's frames, in hex and in words.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use chrono::SecondsFormat;
use drivegate_core::text::hex;
use drivegate_hub::{Device, Frame, Line, Roster};
use drivegate_line::FrameKind;
use serde::Deserialize;
use serde_json::json;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::watch;
use tokio::time::{Instant, Interval};

use super::common::{find_device, find_line};
use super::events::{Feed, event, heartbeat, respond};
use super::input::{Path, Query};
use crate::app::App;
use crate::auth::Reader;
use crate::problem::Problem;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Options {
    device: Option<String>,
    #[serde(default)]
    from_connect: bool,
}

pub async fn stream(
    State(app): State<App>,
    Reader(requester): Reader,
    Path(name): Path<String>,
    Query(Options { device, from_connect }): Query<Options>,
) -> Result<Response, Problem> {
    let mut roster = app.context.hub.watch_roster();
    let present = roster.borrow_and_update().clone();
    let line = find_line(&present, &name)?;
    if let Some(device) = &device
        && find_device(&app, device)?.line().config.name != name
    {
        return Err(Problem::not_found(format!("{device} is not on the line {name}")));
    }
    let is_wanted = |each: &&Arc<Device>| {
        from_connect
            && Arc::ptr_eq(each.line(), &line)
            && device.as_ref().is_none_or(|name| name == each.name())
    };
    let mut openings: Vec<_> =
        present.devices.iter().filter(is_wanted).flat_map(|each| each.opening_frames()).collect();
    openings.sort_by_key(|frame| frame.instant);
    let trace = Trace {
        openings: openings.into_iter(),
        frames: line.trace(),
        line,
        roster,
        device,
        previous: None,
        heartbeat: heartbeat(),
    };
    respond(app, requester, trace)
}

struct Trace {
    line: Arc<Line>,
    openings: std::vec::IntoIter<Arc<Frame>>,
    frames: Receiver<Arc<Frame>>,
    roster: watch::Receiver<Arc<Roster>>,
    device: Option<String>,
    /// The line's last frame, whichever device it was for.
    previous: Option<Instant>,
    heartbeat: Interval,
}

impl Feed for Trace {
    async fn next(&mut self) -> Option<String> {
        if let Some(frame) = self.openings.next() {
            return Some(describe(&self.line, &frame, None));
        }
        loop {
            tokio::select! {
                _ = self.heartbeat.tick() => return Some(event("heartbeat", &json!({}))),
                changed = self.roster.changed() => {
                    changed.ok()?;
                    let line = find_line(&self.roster.borrow_and_update(), &self.line.config.name).ok()?;
                    if !Arc::ptr_eq(&line, &self.line) {
                        (self.frames, self.line, self.previous) = (line.trace(), line, None);
                    }
                }
                frame = self.frames.recv() => match frame {
                    Ok(frame) => {
                        let previous = self.previous.replace(frame.instant);
                        if self.device.as_ref().is_none_or(|device| *device == frame.device) {
                            return Some(describe(&self.line, &frame, previous));
                        }
                    }
                    Err(RecvError::Lagged(frames)) => {
                        self.previous = None;
                        return Some(event("skipped", &json!({ "frames": frames })));
                    }
                    Err(RecvError::Closed) => return None,
                },
            }
        }
    }
}

fn describe(line: &Line, frame: &Frame, previous: Option<Instant>) -> String {
    let text = match (frame.bytes.as_deref(), frame.kind) {
        (None, _) => "(secret)".into(),
        (Some([]), FrameKind::Lost) => "no reply".into(),
        (Some(bytes), FrameKind::Lost) => {
            format!("not the reply: {}", (line.config.protocol.describe)(bytes, false))
        }
        (Some(bytes), kind) => (line.config.protocol.describe)(bytes, kind == FrameKind::Request),
    };
    let data = json!({
        "timestamp": frame.time.to_rfc3339_opts(SecondsFormat::Micros, true),
        "delta_ms": previous.map(|previous| frame.instant.duration_since(previous).as_micros() as f64 / 1e3),
        "device": frame.device,
        "kind": frame.kind.as_str(),
        "hex": frame.bytes.as_deref().map(hex),
        "text": text,
    });
    event("frame", &data)
}
