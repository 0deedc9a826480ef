//! The hub itself: the present roster, and who follows it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use chrono::Utc;
use drivegate_line::{DriveRecord, LineConfig};
use parking_lot::{Mutex, RwLock};
use tokio::sync::watch;

use crate::arrival::OtherStops;
use crate::changed::ChangedDevices;
use crate::device::{Device, Listener, Shared};
use crate::follower::Follower;
use crate::line::Line;
use crate::metrics::Metrics;
use crate::motion;
use crate::moves::Move;
use crate::request::Source;
use crate::roster::Roster;
use crate::samples::Presence;
use crate::settings::{DeviceOptions, DeviceSettings};

/// Every device's latest values, and the way to command it.
pub struct Hub {
    roster: watch::Sender<Arc<Roster>>,
    /// The roster's devices by name. It changes only while the roster is locked.
    devices: RwLock<HashMap<String, Arc<Device>>>,
    shared: Arc<Shared>,
    /// By port and address, for each drive that has been configured since the start.
    records: Mutex<BTreeMap<(String, u8), DriveRecord>>,
}

impl Hub {
    /// A hub with no lines.
    pub fn new() -> prometheus::Result<Self> {
        let shared = Shared {
            changed: watch::Sender::new(ChangedDevices::new()),
            listeners: RwLock::default(),
            metrics: Metrics::new()?,
            stops: Default::default(),
        };
        let (roster, devices, records) = Default::default();
        Ok(Self { roster, devices, shared: Arc::new(shared), records })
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
        self.devices.read().get(name).cloned()
    }

    /// Whether this command of this device is a stop or a quick stop.
    pub fn is_stop(&self, device: &str, command: &str) -> bool {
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

    /// A device that is not in the roster yet.
    pub(crate) fn new_device(
        &self,
        settings: DeviceSettings,
        options: DeviceOptions,
        line: Arc<Line>,
    ) -> Device {
        let polling = &settings.polling;
        // What is owed to a drive belongs to the port and the address, whatever a reload does to the names.
        let place = (line.config.port.to_string(), polling.setup.address);
        let record = self
            .records
            .lock()
            .entry(place)
            .or_insert_with(|| DriveRecord::new(polling.marks.clone()))
            .clone();
        let replaced = self.device(&polling.name);
        let device = Device::new(&self.shared, settings, options, line, record, replaced.as_deref());
        // No listener may hear of it yet: they go by its name, which its predecessor still has.
        let idle = motion::readings(&device, &Move::default());
        device.change(|samples| {
            idle.iter().for_each(|(id, reading)| _ = samples.read(*id, reading, Utc::now().into()))
        });
        device
    }

    /// The same for a group. It is on no line, so it has no metrics of one; `like` only fills that place.
    pub(crate) fn new_group(
        &self,
        settings: DeviceSettings,
        options: DeviceOptions,
        like: &LineConfig,
    ) -> Device {
        let line = Arc::new(Line::new(self.metrics(), LineConfig { name: String::new(), ..like.clone() }));
        let replaced = self.device(&settings.polling.name);
        let device =
            Device::new(&self.shared, settings, options, line, DriveRecord::new(None), replaced.as_deref());
        self.metrics().forget_line("");
        self.metrics().forget_device("", device.name());
        device.change(|samples| samples.set_presence(Presence::Online, device.profile(), true));
        device
    }

    /// Tells the interface `own` of the stops that come through the others.
    pub fn other_stops(&self, own: Source) -> OtherStops {
        OtherStops::new(self.shared.stops.subscribe(), own)
    }

    pub(crate) fn set_roster(&self, roster: Roster) {
        let (old, new) = (self.roster(), Arc::new(roster));
        self.roster.send_modify(|roster| {
            *self.devices.write() = new.by_name();
            *roster = new.clone();
        });
        for device in &old.devices {
            let line = &device.line().config.name;
            if self.device(device.name()).is_none_or(|successor| successor.line().config.name != *line) {
                self.metrics().forget_device(line, device.name());
            }
        }
        for name in old.lines.iter().map(|line| &line.config.name) {
            if new.lines.iter().all(|line| line.config.name != *name) {
                self.metrics().forget_line(name);
            }
        }
        self.shared.changed.send_modify(|_| ());
    }
}
