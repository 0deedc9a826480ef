//! The services of sessions and subscriptions (OPC 10000-4, clause 5).

mod dispatch;
mod items;
mod subscriptions;

pub use self::dispatch::{Stack, serve};
