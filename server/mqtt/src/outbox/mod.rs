//! Messages that must outlast an outage, a restart and a crash, in an SQLite file under `data_dir`.
//!
//! A message is numbered in the `spool`, and handed out from there. It goes on to the file only if the broker is
//! slow to take it, which spares the card. No crash leaves a gap in the numbers or uses one twice. Only the writer's
//! thread waits for the disk.

mod backlog;
mod drain;
mod gauges;
mod handle;
mod message;
mod queue;
mod spool;
mod table;
#[cfg(test)]
mod tests;
mod writer;

use drivegate_hub::store::Schema;

pub use self::drain::Drain;
pub use self::handle::Outbox;
pub use self::message::{Limits, Record, Stored};

/// The schema of an outbox whose file is `NAME.sqlite`, and whose metrics begin with `drivegate_NAME_`.
pub const fn schema(name: &'static str) -> Schema {
    Schema { name, steps: table::STEPS }
}
