//! The flight recorder: the scans around each trip, and recordings on demand. `docs/captures.md` describes them.

mod capture;
mod keeping;
mod on_demand;
mod recorder;
mod saving;
mod table;

pub use self::capture::{About, Capture};
pub use self::recorder::Captures;
pub(crate) use self::recorder::Trigger;
