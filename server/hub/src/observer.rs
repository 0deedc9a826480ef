//! What a device makes of its line's news.

use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use drivegate_core::listening::Told;
use drivegate_core::profile::STOP_PENDING;
use drivegate_core::{Advice, Fault, Outcome, Point, PointId, Reading, Value, Verdict};
use drivegate_line::{DeviceObserver, ExchangeResult, FrameKind, Order};
use tokio::time::Instant;

use crate::device::Device;
use crate::motion;
use crate::progress::swept_points;
use crate::request::{Audit, Caller};
use crate::samples::Presence;

/// Where reading has side effects, the adapter runs this command, and it is the only sweep.
fn is_own_sweep(device: &Device, order: &Order) -> bool {
    matches!(order, Order::Call(index, _) if Some(*index) == device.profile().command("read_parameters"))
}

impl DeviceObserver for Device {
    fn readings(&self, readings: &[(PointId, Reading)], time: SystemTime) {
        self.store(&motion::with_axis_position(self, readings), time.into(), Point::is_readable);
        self.authors.lock().have_been_read(readings);
        self.sweeps.lock().count(readings);
    }

    fn latest(&self, point: PointId) -> Option<Value> {
        self.samples.lock().good(point)
    }

    fn presence(&self, state: Result<(), &str>) {
        let presence = state.map_or_else(|why| Presence::Offline(why.into()), |()| Presence::Online);
        self.opening.set_online(state.is_ok());
        state.err().inspect(|why| motion::lose(self, why));
        if state.is_err() {
            self.sweeps.lock().end_sweep();
        }
        let (is_news, changed) = self.change(|samples| {
            samples.set_presence(presence.clone(), self.profile(), !self.line.options.listen_only)
        });
        self.tell_changed(&changed);
        if is_news {
            self.tell(|listener| listener.presence(self, &presence));
        }
    }

    fn exchanged(&self, result: ExchangeResult, time: Duration) {
        self.counters.requests[result as usize].inc();
        if matches!(result, ExchangeResult::Ok | ExchangeResult::Refused) {
            self.counters.durations.observe(time.as_secs_f64());
        }
    }

    fn trouble(&self, advice: Option<&Advice>) {
        *self.trouble.lock() = advice.map(|advice| format!("many replies are lost. {advice}"));
    }

    fn stop_pending(&self, is_pending: bool) {
        self.is_stop_pending.store(is_pending, Ordering::Relaxed);
        if let Some(point) = self.profile().by_path(STOP_PENDING) {
            self.keep(&[(point, Reading::Value(Value::Bool(is_pending)))]);
        }
    }

    fn scanned(&self, began: Instant) {
        motion::judge(self, began);
        self.scans.fetch_add(1, Ordering::Relaxed);
    }

    fn awaits_end(&self) -> bool {
        self.moves.lock().running.as_ref().is_some_and(|running| !running.is_paused)
    }

    fn is_being_set(&self) -> bool {
        self.is_being_set.load(Ordering::Relaxed)
    }

    fn sweeping(&self, parameters: &[PointId], is_asked_for: bool) {
        self.sweeps.lock().begin_sweep(parameters.iter().copied(), is_asked_for);
    }

    fn swept(&self) {
        self.sweeps.lock().end_sweep();
        self.tell(|listener| listener.swept(self));
    }

    fn needs_scan(&self, order: &Order) -> bool {
        motion::is_relative(self, order)
    }

    fn begin(&self, order: Order) -> Result<Order, Fault> {
        if is_own_sweep(self, &order) {
            self.sweeping(&swept_points(self.profile()), true);
        }
        motion::begin(self, order)
    }

    fn end(&self, order: &Order, outcome: &Outcome) {
        motion::end(self, order, outcome.verdict);
        if is_own_sweep(self, order) {
            self.sweeps.lock().end_sweep();
            if outcome.verdict == Verdict::Ok {
                self.swept();
            }
        }
    }

    fn overheard(&self, told: &Told, outcome: &Outcome) {
        let (caller, what) = (Caller::line(), told.what.clone());
        if let Some((point, value)) = told.write.clone() {
            let mut authors = self.authors.lock();
            let number = authors.begin(self.profile(), &Order::Write(point, value), &caller, &what);
            number.into_iter().for_each(|number| authors.end(self.profile(), number, outcome.verdict));
        }
        self.audit(&Audit {
            device: self.name().into(),
            caller,
            what,
            outcome: outcome.clone(),
            time: chrono::Utc::now(),
        });
    }

    fn overrun(&self) {
        self.counters.overruns.inc();
    }

    fn frame(&self, kind: FrameKind, bytes: Option<&[u8]>) {
        self.opening.record(self.name(), kind, bytes);
        self.line.record(self.name(), kind, bytes);
    }
}
