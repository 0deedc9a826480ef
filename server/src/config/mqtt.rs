//! `[mqtt]`.

use super::Section;
use crate::users::Role;

/// The MQTT client's settings.
#[derive(Clone, Debug, PartialEq)]
pub struct MqttSettings {
    /// The broker.
    pub url: String,
    /// The broker's password for this gateway.
    pub password: Option<String>,
    /// What its command topics may do.
    pub role: Role,
    /// The first levels of every topic.
    pub prefix: String,
}

pub fn read(section: &mut Section<'_>) -> Option<MqttSettings> {
    let url = section.require("url", "\"mqtt://broker:1883\"").text("url");
    let password = section.verbatim("password");
    let role = section.parsed("role", str::parse).unwrap_or(Role::Viewer);
    let prefix = section.text("prefix").unwrap_or_else(|| "drivegate".into());
    Some(MqttSettings { url: url?, password, role, prefix })
}
