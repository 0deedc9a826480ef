//! A gateway must not linger half dead, so a panic on any thread or in any task ends the process.

use std::time::Duration;

/// The report may be stuck behind a log that nobody reads.
const REPORT_TIME: Duration = Duration::from_secs(1);

pub fn ends_the_process() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let _ = std::thread::Builder::new().spawn(|| {
            std::thread::sleep(REPORT_TIME);
            std::process::abort();
        });
        super::logging::finish();
        report(panic);
        std::process::abort();
    }));
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::Command;

    const IS_VICTIM: &str = "PANIC_IN_A_TASK";

    /// It runs itself as a child, in which a task panics. Tokio alone would carry on.
    #[tokio::test]
    async fn a_panic_in_a_task_is_reported_and_ends_the_process() {
        if std::env::var_os(IS_VICTIM).is_some() {
            super::ends_the_process();
            let _ = tokio::spawn(async { panic!("on purpose") }).await;
            return;
        }
        let (name, folder) =
            (std::thread::current().name().unwrap().to_owned(), tempfile::tempdir().unwrap());
        let mut child = Command::new(std::env::current_exe().unwrap());
        child.args(["--exact", &name, "--nocapture"]).env(IS_VICTIM, "yes").current_dir(folder.path());
        let output = child.output().unwrap();
        assert_eq!(output.status.signal(), Some(rustix::process::Signal::ABORT.as_raw()));
        assert!(String::from_utf8_lossy(&output.stderr).contains("on purpose"));
    }
}
