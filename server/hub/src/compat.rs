//! What only programs written against the first release need.

use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::hub::Hub;
use crate::journal::{Journal, JournalSettings};

/// Stands for the whole configuration, which this crate cannot name.
pub trait JournalConfig: Sync {
    /// The `data_dir` and `[journal]`.
    fn journal_settings(&self) -> (&Path, &JournalSettings);
}

/// A caller may have relied on `&Arc<Config>` becoming `&Config`.
impl<T: Deref<Target: JournalConfig> + Sync> JournalConfig for T {
    fn journal_settings(&self) -> (&Path, &JournalSettings) {
        (**self).journal_settings()
    }
}

impl Journal {
    /// As [`Self::open`].
    pub async fn start(
        hub: &Arc<Hub>,
        config: &impl JournalConfig,
        stopping: &CancellationToken,
        tasks: &TaskTracker,
    ) -> anyhow::Result<Arc<Self>> {
        let (data_dir, settings) = config.journal_settings();
        Self::open(hub, data_dir, settings, stopping, tasks).await
    }
}
