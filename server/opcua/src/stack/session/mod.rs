//! Sessions: who is behind each, and the task that keeps its time.

pub mod activation;
mod continuations;
mod login;
mod state;
mod table;

pub use self::continuations::Continuations;
pub use self::state::Session;
pub use self::table::Sessions;
