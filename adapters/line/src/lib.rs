//! One task a serial line: transports, timing and the scheduler, and simulated lines to run them against.

mod arbiter;
mod backlog;
mod config;
mod device;
mod diagnosis;
mod line;
mod observer;
mod order;
mod other_master;
mod overload;
mod port;
mod receiver;
mod schedule;
pub mod sim;
mod sleepers;
mod stamp;
mod survey;
pub mod tap;
#[cfg(any(test, feature = "testkit"))]
pub mod testkit;
mod threads;
mod wire;

pub use config::{DeviceConfig, LineConfig, LineOptions, PortName, Timing};
pub use device::{
    DeviceHandle, DriveRecord, JOG_AGE, JOG_LEASE, QUEUE_LENGTH, QUEUE_TIME, Sighting, starts_motion,
    unkept_limits,
};
pub use line::{Line, Visitor};
pub use observer::{DeviceObserver, ExchangeResult, FrameKind, LineObserver};
pub use order::{Order, Reply};
pub use port::{Opener, Port, Uart, UartErrors};
pub use stamp::Stamp;
pub use survey::Survey;
