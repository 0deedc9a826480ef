//! The gateway, its lines and its devices: state, load, latency and errors.

use std::collections::HashMap;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use drivegate_hub::journal::ConditionKind;
use drivegate_hub::json::{from_value, timestamp};
use drivegate_hub::{Device, Level, Line, Presence, Roster};
use drivegate_line::ExchangeResult;
use serde_json::{Value as JsonValue, json};
use tokio::time::Instant;

use super::common::{Answer, find_device};
use super::conditions::{conditions, shelved};
use super::input::Path;
use super::values::by_path;
use crate::app::App;
use crate::auth::{Reader, Requester};

/// How long a single request measures load and rates.
const WINDOW: Duration = Duration::from_millis(500);
const SUMMARY: [&str; 10] = [
    "status/position",
    "status/axis_position",
    "status/speed",
    "status/output_frequency",
    "status/output_current",
    "status/enabled",
    "status/moving",
    "status/in_position",
    "status/fault",
    drivegate_core::profile::STOP_PENDING,
];

pub async fn session(State(app): State<App>, requester: Requester) -> Json<JsonValue> {
    Json(json!({
        "gateway": app.context.name.as_ref(),
        "user": requester.user,
        "role": requester.role.as_str(),
        "may_log_in": requester.may_log_in,
    }))
}

pub async fn site(State(app): State<App>, _: Reader) -> Json<JsonValue> {
    let mut meter = Meter::default();
    meter.advance(&app.context.hub.roster());
    tokio::time::sleep(WINDOW).await;
    Json(meter.report(&app))
}

pub async fn device(State(app): State<App>, _: Reader, Path(name): Path<String>) -> Answer {
    let device = find_device(&app, &name)?;
    Ok(Json(if device.options.is_group() {
        describe_group(&device)
    } else {
        describe_device(&app, &device, None)
    }))
}

pub fn state_and_reason(presence: Presence) -> (&'static str, Option<String>) {
    match presence {
        Presence::Unknown => ("connecting", None),
        Presence::Online => ("online", None),
        Presence::Offline(why) => ("offline", Some(why)),
    }
}

/// A device's counters at one moment.
#[derive(Clone, Copy, Default)]
struct Counts {
    requests: f64,
    errors: f64,
    replies: f64,
    reply_seconds: f64,
}

impl Counts {
    fn of(device: &Device) -> Self {
        let counters = &device.counters;
        let count = |result: ExchangeResult| counters.requests[result as usize].get() as f64;
        Self {
            requests: ExchangeResult::ALL.into_iter().map(count).sum(),
            errors: count(ExchangeResult::Timeout) + count(ExchangeResult::Corrupt),
            replies: counters.durations.get_sample_count() as f64,
            reply_seconds: counters.durations.get_sample_sum(),
        }
    }
}

/// Turns counters into rates, from one report to the next. Nothing is measured while nobody looks.
#[derive(Default)]
pub struct Meter {
    taken: Option<Instant>,
    busy: HashMap<String, f64>,
    counts: HashMap<String, Counts>,
}

impl Meter {
    /// Takes a reading, and returns the one before.
    fn advance(&mut self, roster: &Roster) -> Self {
        let now = Self {
            taken: Some(Instant::now()),
            busy: roster.lines.iter().map(|line| (line.config.name.clone(), line.busy_seconds())).collect(),
            counts: roster.devices.iter().map(|device| (device.name().into(), Counts::of(device))).collect(),
        };
        std::mem::replace(self, now)
    }

    /// The whole site. The first report has no rates.
    pub fn report(&mut self, app: &App) -> JsonValue {
        let (roster, journal) = (app.context.hub.roster(), &app.context.journal);
        let before = self.advance(&roster);
        let seconds = before.taken.map_or(0.0, |taken| taken.elapsed().as_secs_f64());
        let lines = roster.lines.iter().map(|line| {
            let busy = before.busy.get(&line.config.name).map(|busy| line.busy_seconds() - busy);
            describe_line(line, busy.and_then(|busy| ratio(busy, seconds)).map(|load| load.min(1.0)))
        });
        let (groups, drives): (Vec<_>, Vec<_>) =
            roster.devices.iter().partition(|device| device.options.is_group());
        let groups: Vec<_> = groups.into_iter().map(|group| describe_group(group)).collect();
        let devices = drives.into_iter().map(|device| {
            describe_device(app, device, before.counts.get(device.name()).map(|counts| (*counts, seconds)))
        });
        let faults = app.context.hub.metrics().stores().faults().into_iter();
        let mut report = json!({
        "name": app.context.name.as_ref(),
        "version": env!("CARGO_PKG_VERSION"),
        "timestamp": timestamp(chrono::Utc::now()),
        "uptime_seconds": app.started.elapsed().as_secs(),
        "journal": { "last_id": journal.last_id(), "fault": journal.fault().map(|why| why.0) },
        "failing_stores": faults.map(|(store, fault)| json!({ "store": store, "fault": fault })).collect::<JsonValue>(),
        });
        // `json!` would copy these.
        report["lines"] = lines.collect();
        report["devices"] = devices.collect();
        if !groups.is_empty() {
            report["groups"] = groups.into();
        }
        report
    }
}

/// To three decimals; none when a reload has reset a counter, or there is nothing to divide by.
fn ratio(amount: f64, per: f64) -> Option<f64> {
    (amount >= 0.0 && per > 0.0).then(|| (amount / per * 1e3).round() / 1e3)
}

fn describe_group(group: &Device) -> JsonValue {
    let (profile, values) = (group.profile(), group.samples(|_| true));
    json!({ "name": group.name(), "profile": profile.name, "devices": group.options.members, "labels": group.options.labels, "values": by_path(profile, values) })
}

fn describe_line(line: &Line, load: Option<f64>) -> JsonValue {
    let (config, fault) = (&line.config, line.fault());
    json!({
        "name": config.name,
        "port": config.port.to_string(),
        "protocol": config.protocol.name,
        "baud": config.serial.baud,
        "framing": config.serial.framing.to_string(),
        "state": if fault.is_none() { "up" } else { "down" },
        "reason": fault.or_else(|| line.has_another_master().then(|| "another master is sending on it".into())),
        "another_master": line.has_another_master(),
    "listen_only": line.options.listen_only,
        "load": load,
        "uart_errors": line.uart_errors().map(|errors| JsonValue::from_iter(errors.named())),
    })
}

/// Without earlier counts and their age there are no rates, and the latency is the mean since the start.
fn describe_device(app: &App, device: &Device, before: Option<(Counts, f64)>) -> JsonValue {
    let (profile, now) = (device.profile(), Counts::of(device));
    let (earlier, seconds) = before.unwrap_or_default();
    let latency = ratio((now.reply_seconds - earlier.reply_seconds) * 1e3, now.replies - earlier.replies)
        .or_else(|| ratio(now.reply_seconds * 1e3, now.replies));
    let (state, reason) = state_and_reason(device.presence());
    let requests =
        ExchangeResult::ALL.map(|result| (result.as_str(), device.counters.requests[result as usize].get()));
    let alarm =
        |level| device.last_known_alarm(level).map(|alarm| json!({ "code": alarm.code, "text": alarm.text }));
    let good = |path: &Option<String>| device.sample(profile.by_path(path.as_ref()?)?).good().map(from_value);
    let summary = SUMMARY.iter().filter_map(|path| profile.by_path(path)).map(|id| (id, device.sample(id)));
    let states = ConditionKind::ALL.map(|kind| app.context.journal.condition_state(device.name(), kind));
    let mut described = json!({
    "name": device.name(),
    "line": device.line().config.name,
    "address": device.setup().address,
    "profile": profile.name,
    "title": profile.title,
    "allow": device.setup().allow.iter().map(|class| class.as_str()).collect::<JsonValue>(),
    "has_history": device.history().is_some(),
    "state": state,
    "reason": reason,
    "trouble": device.trouble(),
    "identity": {
        "manufacturer": profile.manufacturer,
        "model": good(&profile.nameplate.model),
        "serial_number": good(&profile.nameplate.serial_number),
        "software_revision": good(&profile.nameplate.software_revision),
        "hardware_revision": good(&profile.nameplate.hardware_revision),
    },
    "alarm": alarm(Level::Alarm),
    "warning": alarm(Level::Warning),
    "conditions": conditions(&states),
    "usage": app.context.journal.usage(device.name()).map(|(usage, shows_motion)| json!({
        "running_seconds": shows_motion.then(|| usage.running_seconds.round()),
        "starts": shows_motion.then_some(usage.starts),
        "trips": usage.trips,
    })),
    "latency_ms": latency,
    "requests_per_second": ratio(now.requests - earlier.requests, seconds),
    "errors_per_second": ratio(now.errors - earlier.errors, seconds),
    "requests": JsonValue::from_iter(requests),
    "overruns": device.counters.overruns.get(),
    });
    described["values"] = by_path(profile, summary);
    if !device.options.labels.is_empty() {
        described["labels"] = json!(device.options.labels);
    }
    if let Some(progress) = super::backup::progress(device) {
        described["progress"] = progress;
    }
    if let Some(axis) = &device.options.axis {
        described["axis"] =
            json!({ "unit": axis.unit, "counts_per_unit": axis.counts_per_unit, "zero": axis.zero });
    }
    let shelved = shelved(&states);
    if !shelved.is_empty() {
        described["shelved"] = shelved.into();
    }
    if device.is_replaced() {
        described["replaced"] = true.into();
    }
    described
}
