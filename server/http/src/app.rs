//! What every handler is given.

use std::sync::Arc;

use drivegate_hub::Context;
use drivegate_hub::users::Role;
use tokio::sync::Semaphore;
use tokio::time::Instant;

use crate::hosts::Hosts;
use crate::process::Process;

/// The most streams at once. Well below the limit of connections, so that commands still get in.
pub const STREAMS: usize = 64;

#[derive(Clone)]
pub struct App {
    pub context: Context,
    pub process: Process,
    pub anonymous: Role,
    pub hosts: Arc<Hosts>,
    pub streams: Arc<Semaphore>,
    pub detached_stops: Arc<Semaphore>,
    pub started: Instant,
}
