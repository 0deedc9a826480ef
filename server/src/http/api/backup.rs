//! A backup file, freshly read.

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};

use super::input::Path;
use super::{App, Problem, find_device};
use crate::backup::Backup;
use crate::http::auth::Reader;

pub async fn download(
    State(app): State<App>,
    Reader(visitor): Reader,
    Path(name): Path<String>,
) -> Result<Response, Problem> {
    let device = find_device(&app, &name)?;
    let backup = Backup::take(&app.context.hub, &visitor.caller(), &device).await?;
    let name: String = url::form_urlencoded::byte_serialize(name.as_bytes()).collect();
    let file = format!("{name}-{}.toml", chrono::Utc::now().format("%Y%m%dT%H%M%SZ"));
    let headers = [
        (header::CONTENT_TYPE, "application/toml".into()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename*=UTF-8''{file}")),
    ];
    Ok((headers, backup.to_text(device.profile())).into_response())
}
