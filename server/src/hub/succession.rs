//! Passes a stop that comes during a reload on to the device that takes over the name.

use std::sync::{Arc, Weak};

use drivegate_core::CommandKind;
use drivegate_line::Order;
use parking_lot::Mutex;

use super::Device;

/// What all the devices that bear one name, one after the other, share.
#[derive(Default)]
pub struct Succession(Mutex<State>);

#[derive(Default)]
struct State {
    /// The last that began to be polled.
    latest: Weak<Device>,
    missed: Vec<CommandKind>,
}

impl Succession {
    /// For a stop that was sent to a device which is closing, or is not polled yet.
    pub fn pass_on(&self, kind: CommandKind) {
        let mut state = self.0.lock();
        match state.latest.upgrade().filter(|device| !device.is_closing()) {
            Some(device) => send(&device, kind),
            None if state.missed.contains(&kind) => {}
            None => state.missed.push(kind),
        }
    }

    /// The device is now polled.
    pub fn begin(&self, device: &Arc<Device>) {
        let mut state = self.0.lock();
        state.latest = Arc::downgrade(device);
        state.missed.drain(..).for_each(|kind| send(device, kind));
    }
}

fn send(device: &Device, kind: CommandKind) {
    let command = device.profile().commands.iter().position(|command| command.kind == kind);
    if let Some((handle, command)) = device.handle.get().zip(command) {
        handle.submit(Order::Call(command, Vec::new()), None, Box::new(drop));
    }
}
