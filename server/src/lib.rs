//! The gateway: its configuration, the hub that holds every value and checks every command, and the
//! interfaces around it. The `drivegate` binary is [`cli::main`].

pub mod adapters;
pub mod backup;
pub mod cli;
pub mod config;
pub mod gateway;
pub mod http;
pub mod hub;
pub mod import;
pub mod journal;
pub mod json;
pub mod metrics;
pub mod mqtt;
mod notices;
pub mod opcua;
pub mod outbox;
pub mod scan;
pub mod sparkplug;
pub mod store;
pub mod tls;
pub mod users;
