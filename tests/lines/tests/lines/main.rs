//! The line with every protocol: faults, scheduling, the safety rules and real ports.
#![expect(clippy::unwrap_used, reason = "a test's helpers fail by panicking")]

mod diagnosis;
mod faults;
mod gate;
mod jogs;
mod kit;
mod limits;
mod listening;
mod log;
mod mixed;
mod odd_drives;
mod overhearing;
mod ports;
mod presence;
mod safety;
mod scheduling;
mod site;
mod soak;
mod stops;
mod transactions;
mod true_values;
mod truth;
