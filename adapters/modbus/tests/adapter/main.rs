//! The adapters, exchange by exchange.

#![expect(clippy::unwrap_used, clippy::panic, reason = "a test's helper fails by panicking")]

mod format_2;
mod generic;
mod rig;
mod st_servo_commands;
mod st_servo_points;
mod st_servo_runs;
