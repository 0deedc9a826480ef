//! An OPC UA server without its nodes: secure channels, sessions and subscriptions. It knows no drive.
//!
//! A request goes from `listener` through `connection` and `channel` to `services`. Those answer what concerns
//! sessions and subscriptions, and hand the rest to [`client::NodeServices`]. Subscriptions see the nodes through
//! [`application::AddressSpace`].

pub mod admission;
pub mod aggregate;
pub mod application;
pub mod channel;
pub mod client;
mod connection;
pub mod decoding;
mod discovery;
pub mod event;
pub mod filter;
pub mod heavy;
mod like;
pub mod limits;
pub mod listener;
pub mod message;
pub mod requests;
pub mod server;
pub mod services;
pub mod session;
pub mod subscription;
pub mod values;
