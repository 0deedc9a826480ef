//! One drive whose points its profile describes, and single exchanges with it.

mod exchange;
mod held;
mod pings;
mod reading;
mod refusal;
mod starting;
mod wear;
mod witness;
mod words;
mod writing;

pub use self::exchange::{Device, Quirks, SideEffects};
pub use self::reading::version_number;
pub use self::refusal::Refusal;
pub use self::starting::is_blank;
pub use self::writing::{SLOW_REPLY, VOLATILE_WRITES, located};
