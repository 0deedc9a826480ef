//! `[mqtt]`.

use std::time::Duration;

use drivegate_core::text::quote;
use drivegate_hub::journal::Kind;
use drivegate_hub::settings::{DAY, Section, parse_size};
use drivegate_hub::users::Role;

use crate::connection::BrokerSettings;
use crate::pattern::{PathPattern, PointFilter};

const PREFIX_BYTES: usize = 200;

/// The MQTT client's settings.
#[derive(Clone, Debug, PartialEq)]
pub struct MqttSettings {
    /// The broker.
    pub broker: BrokerSettings,
    /// What its command topics may do.
    pub role: Role,
    /// The first levels of every topic.
    pub prefix: String,
    /// Whether the point topics and `online` are retained.
    pub retain: bool,
    /// Whether there are point topics.
    pub point_topics: bool,
    /// The points to publish.
    pub points: PointFilter,
    /// The least time between two values on the topic of a live point.
    pub min_interval: Duration,
    /// How far a value must move to go out at once. The first pattern that matches counts.
    deadbands: Vec<(PathPattern, f64)>,
    /// How long a value inside its deadband must stay the same to go out.
    pub settle: Duration,
    /// How often telemetry is taken; zero is never.
    pub telemetry_interval: Duration,
    /// The kinds of journal entry that become events.
    pub events: Vec<Kind>,
    /// The room in the outbox's file, in bytes.
    pub outbox_size: u64,
    /// How long a message may wait in memory for its write to the outbox.
    pub outbox_flush: Duration,
}

impl MqttSettings {
    /// Reads `[mqtt]`.
    pub fn read(mut section: Section<'_>) -> Option<Self> {
        let (zero, second) = (Duration::ZERO, Duration::from_secs(1));
        let broker = BrokerSettings::read(&mut section);
        let mut deadbands = Vec::new();
        section.each_entry("deadband", |pattern, band| {
            let band = band.text()?.parse().ok().filter(|band: &f64| band.is_finite() && *band >= 0.0);
            let band = band.ok_or_else(|| format!("{} needs a number from 0 up", quote(pattern)))?;
            deadbands.push((PathPattern::parse(pattern)?, band));
            Ok(())
        });
        let telemetry_interval = section.duration("telemetry_interval", zero..=DAY).unwrap_or(second);
        if !telemetry_interval.is_zero() && telemetry_interval < Duration::from_millis(10) {
            section.error("telemetry_interval", "is at least 10ms, or 0 for no telemetry");
        }
        Some(Self {
            role: section.parsed("role", str::parse).unwrap_or(Role::Viewer),
            prefix: section.parsed("prefix", parse_prefix).unwrap_or_else(|| "drivegate".into()),
            retain: section.flag("retain").unwrap_or(true),
            point_topics: section.flag("point_topics").unwrap_or(true),
            points: PointFilter::read(&mut section),
            min_interval: section.duration("min_interval", zero..=DAY).unwrap_or(zero),
            settle: section.duration("settle", zero..=DAY).unwrap_or(5 * second),
            events: section.list("events", str::parse).unwrap_or_else(|| Kind::ALL.into()),
            outbox_size: section.parsed("outbox_size", parse_size).unwrap_or(256 << 20),
            outbox_flush: section.duration("outbox_flush", zero..=600 * second).unwrap_or(second),
            broker: broker?,
            deadbands,
            telemetry_interval,
        })
    }

    /// All its deadbands, to tell whether they have changed.
    pub fn deadbands(&self) -> impl std::fmt::Debug {
        &self.deadbands
    }

    /// This point's deadband; zero when it has none.
    pub fn deadband(&self, device: &str, path: &str) -> f64 {
        self.deadbands
            .iter()
            .find(|(pattern, _)| pattern.matches(device, path))
            .map_or(0.0, |(_, band)| *band)
    }
}

fn parse_prefix(text: &str) -> Result<String, String> {
    let prefix = text.trim_end_matches('/');
    let is_wrong = |c: char| c.is_control() || "+#".contains(c);
    if prefix.is_empty() || prefix.len() > PREFIX_BYTES || prefix.contains(is_wrong) {
        return Err(format!(
            "{} cannot begin a topic; use 1 to {PREFIX_BYTES} bytes without + or #, as in \"plant/drives\"",
            quote(text)
        ));
    }
    Ok(prefix.into())
}
