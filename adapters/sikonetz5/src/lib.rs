//! SIKO's SNA-AG05 and SNA-AG06 actuators on SIKONETZ5: codec, adapter, profile and simulated drive.
//!
//! Section numbers in comments are those of the Japanese user manual.

mod address;
pub mod codec;
mod drive;
mod gear;
mod simulator;
pub mod words;

use std::time::Duration;

use drivegate_core::{Framing, Parity, Protocol};

/// The protocol `sikonetz5`.
pub static PROTOCOL: Protocol = Protocol {
    name: "sikonetz5",
    family: "sikonetz5",
    profiles: &[include_str!("../profiles/sna-ag05.toml")],
    addresses: 0..=31,
    first_address: 1,
    bauds: &[57_600, 19_200, 115_200],
    framings: &[Framing::new(8, Parity::None, 1)],
    has_factory_setting: true,
    // The manual asks for no gap; one character lets the drive's transmitter let go of the wire.
    gap: |serial| serial.wire_time(1),
    silence_after_loss: Duration::from_millis(30),
    reset_frame: &[],
    longest_exchange: 2 * codec::FRAME_LEN,
    own_bounds: &[],
    polling_hazard: Some(
        "polling is never passive: every frame carries a control word, which releases a motor that was \
         holding until `enable`, and starts the drive's bus watchdog",
    ),
    line_options: &[],
    device_options: &[],
    check_profile: drive::check_profile,
    drive: |setup| Box::new(drive::Actuator::new(setup)),
    simulator: |simulation| Box::new(simulator::SimulatedActuator::new(simulation)),
    describe: codec::describe,
};
