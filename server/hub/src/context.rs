//! What an interface is handed.

use std::path::Path;
use std::sync::Arc;

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::hub::Hub;
use crate::journal::Journal;
use crate::users::Users;

/// All that an interface knows of the gateway, beside its own settings.
#[derive(Clone)]
pub struct Context {
    /// The gateway's name.
    pub name: Arc<str>,
    /// Where stores and certificates are kept.
    pub data_dir: Arc<Path>,
    /// Values and commands.
    pub hub: Arc<Hub>,
    /// What has happened, and the state of each alarm.
    pub journal: Arc<Journal>,
    /// Who may log in.
    pub users: Arc<Users>,
    /// Cancelled at shutdown, once the drives are stopped and every command has its result.
    pub stopping: CancellationToken,
    /// The tasks that a shutdown waits for, briefly.
    pub tasks: TaskTracker,
    /// True from the end of the start until the shutdown begins.
    pub running: watch::Receiver<bool>,
}
