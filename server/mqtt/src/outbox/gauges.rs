//! An outbox's metrics.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use drivegate_hub::metrics::Metrics;
use prometheus::{IntCounter, IntCounterVec, IntGauge, Opts, PullingGauge};

pub struct Gauges {
    pub up: IntGauge,
    pub depth: IntGauge,
    pub bytes: IntGauge,
    /// 0 when it is empty.
    pub oldest_micros: Arc<AtomicI64>,
    /// Telemetry, and events.
    pub dropped: [IntCounter; 2],
}

impl Gauges {
    pub fn new(outbox: &str, metrics: &Metrics) -> prometheus::Result<Self> {
        let name = |end| format!("drivegate_{outbox}_{end}");
        let gauge = |end, help| metrics.add(IntGauge::new(name(end), help));
        let oldest_micros = Arc::<AtomicI64>::default();
        let oldest = oldest_micros.clone();
        let age = move || match oldest.load(Ordering::Relaxed) {
            0 => 0.0,
            micros => chrono::Utc::now().timestamp_micros().saturating_sub(micros).max(0) as f64 / 1e6,
        };
        metrics.add(PullingGauge::new(
            name("oldest_age_seconds"),
            "The oldest message's age",
            Box::new(age),
        ))?;
        let dropped = Opts::new(name("dropped_total"), "Messages that found no room");
        let dropped = metrics.add(IntCounterVec::new(dropped, &["kind"]))?;
        Ok(Self {
            up: gauge("up", "Whether the file is being written")?,
            depth: gauge("messages", "Messages that the broker has not acknowledged")?,
            bytes: gauge("bytes", "The room that is used in the file")?,
            dropped: ["telemetry", "event"].map(|kind| dropped.with_label_values(&[kind])),
            oldest_micros,
        })
    }
}
