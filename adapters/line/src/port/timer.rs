//! A timer fine enough for the gap between frames. Tokio's own overshoots by an eighth of a fast exchange.

#[cfg(target_os = "linux")]
use tokio::net::unix::pipe::Receiver;
use tokio::time::Instant;

/// Falls back on Tokio's timer where the system has no finer one.
pub struct Timer {
    #[cfg(target_os = "linux")]
    fine: Option<Receiver>,
}

impl Timer {
    /// A timer on Tokio's clock, which tests can pause.
    pub fn coarse() -> Self {
        Self {
            #[cfg(target_os = "linux")]
            fine: None,
        }
    }

    #[cfg(not(target_os = "linux"))]
    pub fn fine() -> Self {
        Self::coarse()
    }

    #[cfg(target_os = "linux")]
    pub fn fine() -> Self {
        use rustix::time::{TimerfdClockId, TimerfdFlags, timerfd_create};
        let timer = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC);
        // A pipe's receiver is Tokio's safe way to wait on any readable descriptor.
        let watch = |fd| Receiver::from_owned_fd_unchecked(fd).ok();
        timer.ok().and_then(watch).map_or_else(Self::coarse, |fd| Self { fine: Some(fd) })
    }

    pub async fn until(&self, deadline: Instant) {
        #[cfg(target_os = "linux")]
        if let Some(fd) = &self.fine {
            let _ = fine_sleep(fd, deadline).await;
        }
        if Instant::now() < deadline {
            tokio::time::sleep_until(deadline).await;
        }
    }
}

#[cfg(target_os = "linux")]
async fn fine_sleep(fd: &Receiver, deadline: Instant) -> std::io::Result<()> {
    use rustix::time::{Itimerspec, TimerfdTimerFlags, Timespec, timerfd_settime};
    let left = deadline.saturating_duration_since(Instant::now());
    if left.is_zero() {
        return Ok(());
    }
    let it_value = Timespec::try_from(left).map_err(std::io::Error::other)?;
    // Setting the timer also clears its count, so it never needs to be read.
    timerfd_settime(
        fd,
        TimerfdTimerFlags::empty(),
        &Itimerspec { it_interval: Timespec::default(), it_value },
    )?;
    while Instant::now() < deadline {
        fd.readable().await?;
        let _ = fd.try_io(|| Err::<(), _>(std::io::ErrorKind::WouldBlock.into()));
    }
    Ok(())
}
