//! Modbus on a serial line, as pure functions of bytes.
//!
//! A message is an address, a function code and data. A frame is a message with its check code,
//! in binary (RTU) or as hexadecimal text (ASCII).

mod describe;
mod frame;
mod query;

pub use describe::describe;
pub use frame::Mode;
pub use query::{Answer, Exception, Query, Table};
