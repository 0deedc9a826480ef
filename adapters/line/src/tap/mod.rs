//! Listen-only lines, whose master is somebody else. Nothing here shares the scheduler's way to the wire.

mod doubts;
mod drive;
mod ears;
mod finder;
mod hearing;
mod orders;
mod rhythm;
mod task;

pub use self::ears::{Ears, Side};
pub use self::finder::{Exchange, Finder, Found};
pub use self::hearing::Hearing;
pub use self::task::{Tap, TapHandle};
