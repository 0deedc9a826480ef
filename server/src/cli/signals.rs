//! The signals that steer a long-running command.

use std::io;

#[cfg(unix)]
use tokio::signal::unix::{self, SignalKind};

#[derive(PartialEq, Eq)]
pub enum Signal {
    /// SIGTERM or Ctrl-C.
    Stop,
    /// SIGHUP.
    #[cfg_attr(not(unix), expect(dead_code, reason = "only Unix has it"))]
    Reload,
}

/// Catches signals from its creation on.
#[cfg(unix)]
pub struct Signals([unix::Signal; 3]);

#[cfg(unix)]
impl Signals {
    pub fn new() -> io::Result<Self> {
        // Once caught, it stays caught: a limit on file sizes is then a write error, like a full disk.
        drop(unix::signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
        let (interrupt, terminate) = (SignalKind::interrupt(), SignalKind::terminate());
        Ok(Self([unix::signal(interrupt)?, unix::signal(terminate)?, unix::signal(SignalKind::hangup())?]))
    }

    pub async fn next(&mut self) -> Signal {
        let [interrupt, terminate, hangup] = &mut self.0;
        tokio::select! {
            biased;
            _ = interrupt.recv() => Signal::Stop,
            _ = terminate.recv() => Signal::Stop,
            _ = hangup.recv() => Signal::Reload,
        }
    }

    /// Waits for [`Signal::Stop`]. A reload that is asked for meanwhile is kept.
    pub async fn stop(&mut self) {
        let [interrupt, terminate, _] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}

#[cfg(not(unix))]
pub struct Signals;

#[cfg(not(unix))]
impl Signals {
    pub fn new() -> io::Result<Self> {
        Ok(Self)
    }

    pub async fn next(&mut self) -> Signal {
        self.stop().await;
        Signal::Stop
    }

    pub async fn stop(&mut self) {
        let _ = tokio::signal::ctrl_c().await;
    }
}

/// Whether this is a shell's background job, which a signal suspends if it reads its terminal.
#[cfg(unix)]
pub fn is_in_background(terminal: impl std::os::fd::AsFd) -> bool {
    rustix::termios::tcgetpgrp(terminal).is_ok_and(|front| front != rustix::process::getpgrp())
}

#[cfg(not(unix))]
pub fn is_in_background<T>(_: T) -> bool {
    false
}
