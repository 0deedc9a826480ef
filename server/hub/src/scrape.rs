//! The metrics that show a state, which are worked out from the roster at each scrape.

use prometheus::{GaugeVec, Opts, Registry, TextEncoder};

use crate::alarm::Level;
use crate::metrics::{Metrics, registered};
use crate::roster::Roster;

impl Metrics {
    /// Everything, in Prometheus's text format.
    pub fn render(&self, roster: &Roster) -> prometheus::Result<String> {
        let mut families = self.registry.gather();
        families.extend(states(roster)?.gather());
        TextEncoder::new().encode_to_string(&families)
    }
}

fn states(roster: &Roster) -> prometheus::Result<Registry> {
    let registry = Registry::new();
    let gauges = |name, help, labels| registered(&registry, GaugeVec::new(Opts::new(name, help), labels));
    let line_up = gauges("drivegate_line_up", "Whether the port is open", &["line"])?;
    let device_up = gauges("drivegate_device_up", "Whether the drive answers", &["line", "device"])?;
    let alarm = gauges("drivegate_alarm_active", "Whether the drive has an alarm", &["line", "device"])?;
    let another_master =
        gauges("drivegate_line_another_master", "Whether another master is sending on the line", &["line"])?;
    let stop_pending =
        gauges("drivegate_stop_pending", "Whether a stop is not confirmed", &["line", "device"])?;
    let values = gauges("drivegate_point_value", "A good status value", &["device", "point"])?;
    for line in &roster.lines {
        line_up.with_label_values(&[&line.config.name]).set(line.fault().is_none().into());
        another_master.with_label_values(&[&line.config.name]).set(line.has_another_master().into());
    }
    for device in &roster.devices {
        let labels = [device.line().config.name.as_str(), device.name()];
        device_up.with_label_values(&labels).set(device.is_online().into());
        stop_pending.with_label_values(&labels).set(device.is_stop_pending().into());
        alarm.with_label_values(&labels).set(device.last_known_alarm(Level::Alarm).is_some().into());
        for (point, value) in device.good_status(|_| true) {
            if let Some(number) = value.as_f64() {
                values.with_label_values(&[device.name(), &point.path]).set(number);
            }
        }
    }
    Ok(registry)
}
