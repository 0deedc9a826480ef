//! The console's files, built into the binary. `build.rs` makes the script and the style sheet.

use axum::Router;
use axum::http::header;
use axum::routing::get;

use crate::app::App;

const SCRIPT: &str = include_str!(concat!(env!("OUT_DIR"), "/console.js"));
const SHEET: &str = include_str!(concat!(env!("OUT_DIR"), "/console.css"));

pub fn routes() -> Router<App> {
    let file =
        |media_type: &'static str, text: &'static str| get(([(header::CONTENT_TYPE, media_type)], text));
    Router::new()
        .route("/", file("text/html; charset=utf-8", include_str!("../console/index.html")))
        .route("/console/icon.svg", file("image/svg+xml", include_str!("../console/icon.svg")))
        .route("/console/console.css", file("text/css; charset=utf-8", SHEET))
        .route("/console/console.js", file("text/javascript; charset=utf-8", SCRIPT))
}
