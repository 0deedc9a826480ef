//! The middle of the gateway. Lines put their readings in, interfaces take the latest out, and every
//! command goes back through [`Hub::submit`].

mod alarm;
mod arrival;
mod check;
mod command;
mod device;
mod follower;
mod line;
mod recent;
mod samples;
mod suggestions;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;

use drivegate_core::PointId;
use drivegate_line::{DeviceConfig, DriveRecord, PortName};
use parking_lot::{Mutex, RwLock};
use tokio::sync::watch;

pub use alarm::{Alarm, AlarmState, CONDITION_PATHS, Level};
pub(crate) use arrival::{Arrival, OtherStops, time_in_socket};
pub use command::{Action, Arguments, Audit, Caller, Pending, Request, Source};
pub use device::Device;
pub use follower::{Changes, Follower, Update};
pub use line::{Frame, Line};
pub use recent::ID_BYTES;
pub use samples::{LastResult, Presence, Sample};
pub(crate) use suggestions::suggestion;

use crate::metrics::Metrics;

/// The lines and devices, in the configuration's order. A reload makes a new one, in which a device that
/// was not touched is the same `Arc`.
#[derive(Default)]
pub struct Roster {
    /// The lines.
    pub lines: Vec<Arc<Line>>,
    /// The devices.
    pub devices: Vec<Arc<Device>>,
}

impl Roster {
    /// The device with this name.
    pub fn device(&self, name: &str) -> Option<&Arc<Device>> {
        self.devices.iter().find(|device| device.name() == name)
    }
}

/// Hears of everything as it happens, where a [`Follower`] may skip. Its methods run on a line's thread
/// and must return at once.
pub trait Listener: Send + Sync {
    /// These points have a new value or quality.
    fn changed(&self, _device: &Device, _points: &[PointId]) {}

    /// The drive has connected or gone silent.
    fn presence(&self, _device: &Device, _presence: &Presence) {}

    /// A command has its result.
    fn commanded(&self, _audit: &Audit) {}
}

/// What devices share with the hub.
struct Shared {
    changed: watch::Sender<()>,
    listeners: RwLock<Vec<Arc<dyn Listener>>>,
    metrics: Metrics,
}

impl Shared {
    fn tell(&self, news: impl Fn(&dyn Listener)) {
        self.listeners.read_recursive().iter().for_each(|listener| news(&**listener));
    }
}

/// Every device's latest values, and the way to command it.
pub struct Hub {
    roster: watch::Sender<Arc<Roster>>,
    shared: Arc<Shared>,
    /// By port and address, for each drive that has been configured since the start.
    records: Mutex<BTreeMap<(String, u8), DriveRecord>>,
    /// The count of stops from each source.
    stops: watch::Sender<[u64; Source::ALL.len()]>,
}

impl Hub {
    /// A hub with no lines.
    pub fn new() -> prometheus::Result<Self> {
        let shared = Shared {
            changed: watch::Sender::new(()),
            listeners: RwLock::default(),
            metrics: Metrics::new()?,
        };
        let (roster, records, stops) = Default::default();
        Ok(Self { roster, shared: Arc::new(shared), records, stops })
    }

    /// The present lines and devices.
    pub fn roster(&self) -> Arc<Roster> {
        self.roster.borrow().clone()
    }

    /// Tells of each new roster.
    pub fn watch_roster(&self) -> watch::Receiver<Arc<Roster>> {
        self.roster.subscribe()
    }

    /// The device with this name.
    pub fn device(&self, name: &str) -> Option<Arc<Device>> {
        self.roster.borrow().device(name).cloned()
    }

    /// Whether this command of this device is a stop or a quick stop.
    pub(crate) fn is_stop(&self, device: &str, command: &str) -> bool {
        self.device(device).is_some_and(|device| device.profile().is_stop(command))
    }

    /// Follows every device from its present state on.
    pub fn follow(&self) -> Follower {
        Follower::new(self.roster.subscribe(), self.shared.changed.subscribe())
    }

    /// Adds a listener. One that is added before the lines start misses nothing.
    pub fn listen(&self, listener: Arc<dyn Listener>) {
        self.shared.listeners.write().push(listener);
    }

    /// The metrics.
    pub fn metrics(&self) -> &Metrics {
        &self.shared.metrics
    }

    /// What is owed to a drive. It belongs to the port and the address, whatever a reload does to the names.
    fn record(&self, port: &PortName, device: &DeviceConfig) -> DriveRecord {
        let mut records = self.records.lock();
        let record = records.entry((port.to_string(), device.setup.address));
        record.or_insert_with(|| DriveRecord::new(device.marks.clone())).clone()
    }

    pub(crate) fn other_stops(&self, own: Source) -> OtherStops {
        OtherStops::new(self.stops.subscribe(), own)
    }

    pub(crate) fn set_roster(&self, roster: Roster) {
        let new = Arc::new(roster);
        let old = self.roster.send_replace(new.clone());
        for device in &old.devices {
            let line = &device.line().config.name;
            if new.device(device.name()).is_none_or(|successor| successor.line().config.name != *line) {
                self.metrics().forget_device(line, device.name());
            }
        }
        for name in old.lines.iter().map(|line| &line.config.name) {
            if new.lines.iter().all(|line| line.config.name != *name) {
                self.metrics().forget_line(name);
            }
        }
        self.shared.changed.send_replace(());
    }
}
