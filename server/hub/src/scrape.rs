//! The metrics that show a state, which are worked out from the roster at each scrape.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::fmt::Write;
use std::sync::Arc;

use drivegate_line::UartErrors;
use prometheus::{GaugeVec, IntCounterVec, Opts, Registry, TextEncoder};

use crate::alarm::{Alarm, Level};
use crate::device::Device;
use crate::metrics::{Metrics, registered};
use crate::roster::Roster;

impl Metrics {
    /// Everything, in Prometheus's text format.
    pub fn render(&self, roster: &Roster) -> prometheus::Result<String> {
        Ok(self.render_counts(roster)? + &PointValues::of(roster.devices.clone()).collect::<String>())
    }

    /// All but the [`PointValues`].
    pub fn render_counts(&self, roster: &Roster) -> prometheus::Result<String> {
        self.stores().scrape();
        // One part at a time, since on a large site each takes megabytes until it is text.
        let mut text = TextEncoder::new().encode_to_string(&self.registry.gather())?;
        TextEncoder::new().encode_utf8(&states(roster)?.gather(), &mut text)?;
        for scraper in self.scrapers.lock().iter() {
            let own = Registry::new();
            scraper(&own)?;
            TextEncoder::new().encode_utf8(&own.gather(), &mut text)?;
        }
        Ok(text)
    }
}

/// The text of `drivegate_point_value`, a device at a time. It is most of a scrape, and on a large site too much to
/// hold at once.
pub struct PointValues {
    head: &'static str,
    devices: std::vec::IntoIter<Arc<Device>>,
}

impl PointValues {
    /// Each device's values are read when its turn comes.
    pub fn of(devices: Vec<Arc<Device>>) -> Self {
        let head = "# HELP drivegate_point_value A good status value\n# TYPE drivegate_point_value gauge\n";
        Self { head, devices: devices.into_iter() }
    }
}

impl Iterator for PointValues {
    type Item = String;

    fn next(&mut self) -> Option<String> {
        let (device, mut text) = (self.devices.next()?, String::new());
        for (point, value) in device.good_status(|_| true) {
            if let Some(number) = value.as_f64() {
                let (head, name, path) =
                    (std::mem::take(&mut self.head), escaped(device.name()), escaped(&point.path));
                let _ = writeln!(
                    text,
                    "{head}drivegate_point_value{{device=\"{name}\",point=\"{path}\"}} {number}"
                );
            }
        }
        Some(text)
    }
}

fn escaped(label: &str) -> Cow<'_, str> {
    match label.contains(['\\', '"', '\n']) {
        true => label.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n").into(),
        false => label.into(),
    }
}

fn states(roster: &Roster) -> prometheus::Result<Registry> {
    let registry = Registry::new();
    let gauges = |name: &str, help: &str, labels: &[&str]| {
        registered(&registry, GaugeVec::new(Opts::new(name, help), labels))
    };
    let line_up = gauges("drivegate_line_up", "Whether the port is open", &["line"])?;
    let device_up = gauges("drivegate_device_up", "Whether the drive answers", &["line", "device"])?;
    let alarm = gauges("drivegate_alarm_active", "Whether the drive has an alarm", &["line", "device"])?;
    let warning = gauges("drivegate_warning_active", "Whether the drive has a warning", &["line", "device"])?;
    let described = gauges(
        "drivegate_alarm_info",
        "The present alarm or warning",
        &["line", "device", "level", "code", "text"],
    )?;
    let another_master =
        gauges("drivegate_line_another_master", "Whether another master is sending on the line", &["line"])?;
    let stop_pending =
        gauges("drivegate_stop_pending", "Whether a stop is not confirmed", &["line", "device"])?;
    let replaced = gauges(
        "drivegate_drive_replaced",
        "Whether another drive, or one at its factory values, answers",
        &["line", "device"],
    )?;

    let own: BTreeSet<_> = roster.devices.iter().flat_map(|device| device.options.labels.keys()).collect();
    let names: Vec<_> =
        ["line", "device", "profile"].into_iter().chain(own.iter().map(|name| name.as_str())).collect();
    let info = gauges("drivegate_device_info", "A device's profile and labels", &names)?;
    let uart = Opts::new("drivegate_line_uart_errors_total", "Characters that the UART could not receive");
    let uart = registered(&registry, IntCounterVec::new(uart, &["line", "kind"]))?;
    for line in &roster.lines {
        for (kind, count) in line.uart_errors().into_iter().flat_map(UartErrors::named) {
            uart.with_label_values(&[&line.config.name, kind]).inc_by(count.into());
        }
        line_up.with_label_values(&[&line.config.name]).set(line.fault().is_none().into());
        another_master.with_label_values(&[&line.config.name]).set(line.has_another_master().into());
    }
    for device in roster.devices.iter().filter(|device| !device.options.is_group()) {
        let labels = [device.line().config.name.as_str(), device.name()];
        let values_of_own =
            own.iter().map(|name| device.options.labels.get(*name).map_or("", String::as_str));
        let all: Vec<_> =
            labels.into_iter().chain([device.profile().name.as_str()]).chain(values_of_own).collect();
        info.with_label_values(&all).set(1.0);
        device_up.with_label_values(&labels).set(device.is_online().into());
        replaced.with_label_values(&labels).set(device.is_replaced().into());
        stop_pending.with_label_values(&labels).set(device.is_stop_pending().into());
        for (level, name, active) in [(Level::Alarm, "alarm", &alarm), (Level::Warning, "warning", &warning)]
        {
            let present = device.last_known_alarm(level);
            active.with_label_values(&labels).set(present.is_some().into());
            if let Some(Alarm { code, text }) = present {
                described.with_label_values(&[labels[0], labels[1], name, &code.to_string(), &text]).set(1.0);
            }
        }
    }
    Ok(registry)
}
