//! One task a serial line: transports, timing and the scheduler, and simulated lines to run them against.

mod arbiter;
mod config;
mod device;
mod line;
mod observer;
mod port;
mod receiver;
mod schedule;
pub mod sim;
mod survey;
#[cfg(any(test, feature = "testkit"))]
pub mod testkit;
mod wire;

pub use config::{DeviceConfig, LineConfig, PortName};
pub use device::{DeviceHandle, JOG_LEASE, Order, QUEUE_LENGTH, QUEUE_TIME, Reply};
pub use line::Line;
pub use observer::{DeviceObserver, ExchangeResult, FrameKind, LineObserver};
pub use port::{Opener, Port};
pub use survey::Survey;
