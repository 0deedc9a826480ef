//! What the handlers share.

use std::sync::Arc;

use drivegate_hub::Device;

use crate::app::App;
use crate::problem::Problem;

pub type Answer = Result<axum::Json<serde_json::Value>, Problem>;

pub fn find_device(app: &App, name: &str) -> Result<Arc<Device>, Problem> {
    let roster = app.context.hub.roster();
    let names = roster.devices.iter().map(|device| device.name());
    roster.device(name).cloned().ok_or_else(|| Problem::unknown("device", name, names))
}
