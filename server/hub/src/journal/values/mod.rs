//! The history of status values, for devices that set `history`. It has a file and a thread of its own, so
//! that it can neither crowd out the journal nor hold it up.

mod codec;
mod history;
mod prune;
mod query;
mod sampler;
mod select;
mod table;
mod writer;

pub use self::history::{Values, history_bytes_a_day};
pub use self::query::{ValuePage, ValueQuery};
pub use self::sampler::PastValue;
