//! The lines and devices of one configuration.

use std::collections::HashMap;
use std::sync::Arc;

use crate::device::Device;
use crate::line::Line;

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
    /// The device with this name. This looks through them all; [`Hub::device`](crate::Hub::device) does not.
    pub fn device(&self, name: &str) -> Option<&Arc<Device>> {
        self.devices.iter().find(|device| device.name() == name)
    }

    pub(crate) fn by_name(&self) -> HashMap<String, Arc<Device>> {
        self.devices.iter().map(|device| (device.name().into(), device.clone())).collect()
    }
}
