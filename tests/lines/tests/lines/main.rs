//! The line with every protocol: faults, scheduling, the safety rules and real ports.
#![expect(clippy::unwrap_used, reason = "a test's helpers fail by panicking")]

mod faults;
mod kit;
mod log;
mod ports;
mod presence;
mod safety;
mod scheduling;
mod site;
mod soak;
mod truth;
