//! What the handlers share.

use std::sync::Arc;

use axum::http::header;
use axum::response::{IntoResponse, Response};
use drivegate_core::{PointId, Profile};
use drivegate_hub::{Device, Line, Roster};
use serde::Deserialize;

use crate::app::App;
use crate::problem::Problem;

pub type Answer = Result<axum::Json<serde_json::Value>, Problem>;

pub fn find_device(app: &App, name: &str) -> Result<Arc<Device>, Problem> {
    let roster = app.context.hub.roster();
    let names = roster.devices.iter().map(|device| device.name());
    roster.device(name).cloned().ok_or_else(|| Problem::unknown("device", name, names))
}

pub fn find_line(roster: &Roster, name: &str) -> Result<Arc<Line>, Problem> {
    let line = roster.lines.iter().find(|line| line.config.name == name).cloned();
    line.ok_or_else(|| Problem::unknown("line", name, roster.lines.iter().map(|line| &*line.config.name)))
}

pub fn find_point(profile: &Profile, name: &str) -> Result<PointId, Problem> {
    let paths = profile.points.iter().map(|point| &*point.path);
    profile.find(name).ok_or_else(|| Problem::unknown("point", name, paths))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NoArguments {}

pub const CSV: &str = "text/csv; charset=utf-8";

/// The form in which an answer is wanted.
#[derive(Clone, Copy, Default, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Json,
    Csv,
}

/// An answer that a browser saves as a file.
pub fn download(content_type: &str, file: &str, body: impl IntoResponse) -> Response {
    let file: String = url::form_urlencoded::byte_serialize(file.as_bytes()).collect();
    let headers = [
        (header::CONTENT_TYPE, content_type.into()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename*=UTF-8''{file}")),
    ];
    (headers, body).into_response()
}
