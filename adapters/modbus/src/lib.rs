//! Modbus RTU, ASCII and TCP: a codec, an adapter that any Modbus profile drives, and the ST-Servo NTL.

mod advice;
mod check;
pub mod codec;
mod device;
mod framer;
mod generic;
mod heartbeat;
mod layout;
mod listener;
mod planner;
mod recognition;
mod run_signals;
mod script;
mod simulator;
mod st_servo;
mod stop;

use std::time::Duration;

use drivegate_core::Parity::{self, Even, Odd};
use drivegate_core::{Class, Drive, Framing, OptionSpec, Protocol, Setup};

use codec::{Carrier, Mode};

/// The ST-Servo's factory setting comes first. The last four are for other makers' drives.
const BAUDS: &[u32] = &[19_200, 115_200, 9600, 38_400, 57_600, 4800, 230_400, 2400, 1200];

/// Modbus RTU.
pub static RTU: Protocol = Protocol {
    name: "modbus-rtu",
    framings: &[
        Framing::new(8, Parity::None, 1),
        Framing::new(8, Even, 1),
        Framing::new(8, Odd, 1),
        Framing::new(8, Parity::None, 2),
    ],
    ..SHARED
};

/// Modbus ASCII.
pub static ASCII: Protocol = Protocol {
    name: "modbus-ascii",
    gap: |serial| Mode::Ascii.gap(serial),
    longest_exchange: Mode::Ascii.longest_exchange(),
    drive: |setup| drive(Carrier::ASCII, setup),
    simulator: simulator::ascii,
    describe: |frame, is_request| codec::describe(Mode::Ascii, frame, is_request),
    ..SHARED
};

/// Modbus TCP.
pub static TCP: Protocol = Protocol {
    name: "modbus-tcp",
    addresses: 0..=255,
    // So fast that frames take no time. A line behind a bridge can state its own.
    bauds: &[4_000_000],
    framings: &[Framing::new(8, Parity::None, 1)],
    gap: |_| Duration::ZERO,
    longest_exchange: Carrier::Tcp.frame_len(6) + Carrier::Tcp.frame_len(254),
    drive: |setup| drive(Carrier::Tcp, setup),
    simulator: simulator::tcp,
    describe: |frame, is_request| codec::describe_carried(Carrier::Tcp, frame, is_request),
    ..SHARED
};

const SHARED: Protocol = Protocol {
    name: "modbus",
    family: "modbus",
    profiles: &include!(concat!(env!("OUT_DIR"), "/profiles.rs")),
    // The ST-Servo goes beyond the usual 247.
    addresses: 1..=255,
    first_address: 1,
    bauds: BAUDS,
    framings: &[
        Framing::new(8, Parity::None, 1),
        Framing::new(7, Even, 1),
        Framing::new(8, Even, 1),
        Framing::new(8, Odd, 1),
        Framing::new(7, Odd, 1),
        Framing::new(7, Parity::None, 1),
        Framing::new(7, Parity::None, 2),
        Framing::new(8, Parity::None, 2),
    ],
    has_factory_setting: true,
    gap: |serial| Mode::Rtu.gap(serial),
    silence_after_loss: Duration::ZERO,
    reset_frame: &[],
    longest_exchange: Mode::Rtu.longest_exchange(),
    own_bounds: &[],
    polling_hazard: None,
    line_options: &[],
    device_options: &[
        OptionSpec { name: device::VOLATILE_WRITES, needs: None },
        OptionSpec { name: drivegate_core::listening::HIGH_WORD_FIRST, needs: None },
        OptionSpec { name: heartbeat::AT_REST, needs: Some(Class::Motion) },
    ],
    check_profile: check::check_profile,
    drive: |setup| drive(Carrier::RTU, setup),
    simulator: simulator::rtu,
    describe: |frame, is_request| codec::describe(Mode::Rtu, frame, is_request),
};

fn drive(carrier: Carrier, setup: Setup) -> Box<dyn Drive> {
    if st_servo::serves(&setup.profile) {
        Box::new(st_servo::StServo::new(carrier, setup))
    } else {
        Box::new(generic::Generic::new(carrier, setup))
    }
}
