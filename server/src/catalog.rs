//! The one list of drive families. Nothing else in the server knows a drive by name.

use drivegate_core::Protocol;
use drivegate_hub::settings::Catalog;

/// Every protocol that a line can speak.
pub static PROTOCOLS: [&Protocol; 5] = [
    &drivegate_modbus::RTU,
    &drivegate_modbus::ASCII,
    &drivegate_vpv::PROTOCOL,
    &drivegate_sikonetz5::PROTOCOL,
    &drivegate_c571s::PROTOCOL,
];

/// The demo's lines: a profile, and the names of its devices.
pub const DEMO_LINES: [(&str, &[&str]); 4] = [
    ("st-servo-ntl", &["feeder", "conveyor"]),
    ("vpv", &["spindle"]),
    ("sna-ag05", &["guide"]),
    ("c-571s", &["table"]),
];

pub static CATALOG: Catalog = Catalog::new(&PROTOCOLS);
