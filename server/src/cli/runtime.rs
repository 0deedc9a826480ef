//! The async runtime that a command runs on.

use std::process::ExitCode;

/// Runs a command beside `workers` threads for its tasks. Lines and stores have threads of their own.
pub fn block_on(
    workers: usize,
    command: impl Future<Output = anyhow::Result<ExitCode>>,
) -> anyhow::Result<ExitCode> {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(workers).enable_all().build()?;
    let result = runtime.block_on(command);
    runtime.shutdown_background();
    result
}
