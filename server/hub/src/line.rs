//! A line's state and its frame trace.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use chrono::{DateTime, Utc};
use drivegate_line::{FrameKind, LineConfig, LineObserver};
use parking_lot::Mutex;
use prometheus::Counter;
use tokio::sync::broadcast;
use tokio::time::Instant;

use crate::metrics::Metrics;

/// How far a reader of the trace may lag before it loses frames.
const TRACE_FRAMES: usize = 512;

/// A piece of a line's traffic.
#[derive(Clone, Debug)]
pub struct Frame {
    /// The device whose exchange it belongs to.
    pub device: String,
    /// What it is.
    pub kind: FrameKind,
    /// Its bytes; `None` when they are secret.
    pub bytes: Option<Vec<u8>>,
    /// When it was sent or received.
    pub time: DateTime<Utc>,
    /// The same on the monotonic clock, for intervals.
    pub instant: Instant,
}

/// A line, as interfaces see it.
pub struct Line {
    /// Its settings.
    pub config: LineConfig,
    fault: Mutex<Option<String>>,
    has_another_master: AtomicBool,
    busy: Counter,
    trace: broadcast::Sender<Arc<Frame>>,
}

impl Line {
    pub(crate) fn new(metrics: &Metrics, config: LineConfig) -> Self {
        Self {
            fault: Mutex::new(Some("the port has not been opened yet".into())),
            has_another_master: AtomicBool::new(false),
            busy: metrics.line(&config.name),
            trace: broadcast::Sender::new(TRACE_FRAMES),
            config,
        }
    }

    /// Why the port is closed; `None` while it is open.
    pub fn fault(&self) -> Option<String> {
        self.fault.lock().clone()
    }

    /// Whether requests that the gateway did not send have lately been heard on it.
    pub fn has_another_master(&self) -> bool {
        self.has_another_master.load(Ordering::Relaxed)
    }

    /// How long the wire has been in use, in all.
    pub fn busy_seconds(&self) -> f64 {
        self.busy.get()
    }

    /// Its frames from now on. Nothing is kept while nobody looks.
    pub fn trace(&self) -> broadcast::Receiver<Arc<Frame>> {
        self.trace.subscribe()
    }

    pub(super) fn record(&self, device: &str, kind: FrameKind, bytes: Option<&[u8]>) {
        if self.trace.receiver_count() > 0 {
            let (device, bytes) = (device.into(), bytes.map(Vec::from));
            let frame = Frame { device, kind, bytes, time: Utc::now(), instant: Instant::now() };
            let _ = self.trace.send(Arc::new(frame));
        }
    }
}

impl LineObserver for Line {
    fn port(&self, state: Result<(), &str>) {
        *self.fault.lock() = state.err().map(String::from);
    }

    fn another_master(&self, is_present: bool) {
        self.has_another_master.store(is_present, Ordering::Relaxed);
    }

    fn busy(&self, time: Duration) {
        self.busy.inc_by(time.as_secs_f64());
    }
}
