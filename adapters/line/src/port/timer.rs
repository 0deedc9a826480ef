//! A timer fine enough for the gap between frames. Tokio's own overshoots by an eighth of a fast exchange.

use tokio::time::Instant;

/// Falls back on Tokio's timer where the system has no finer one.
pub struct Timer {
    #[cfg(target_os = "linux")]
    fine: Option<fine::FineTimer>,
}

impl Timer {
    /// A timer on Tokio's clock, which tests can pause.
    pub fn coarse() -> Self {
        Self {
            #[cfg(target_os = "linux")]
            fine: None,
        }
    }

    pub fn fine() -> Self {
        Self {
            #[cfg(target_os = "linux")]
            fine: fine::FineTimer::new(),
        }
    }

    /// Never returns early.
    pub async fn until(&self, deadline: Instant) {
        #[cfg(target_os = "linux")]
        if let Some(fine) = &self.fine {
            let _ = fine.until(deadline).await;
        }
        if Instant::now() < deadline {
            tokio::time::sleep_until(deadline).await;
        }
    }
}

#[cfg(target_os = "linux")]
mod fine {
    use std::cell::Cell;
    use std::io;
    use std::time::Duration;

    use rustix::time::{
        Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create,
        timerfd_settime,
    };
    use tokio::net::unix::pipe::Receiver;
    use tokio::time::Instant;

    /// The longest that it ever spins.
    const LONGEST_LEAD: Duration = Duration::from_micros(150);
    const LEAD_STEP: Duration = Duration::from_micros(2);
    /// The lead settles where so many wake-ups come late for each that comes early.
    const LATE_PER_EARLY: u32 = 3;

    pub struct FineTimer {
        /// A pipe's receiver is Tokio's safe way to wait on any readable descriptor.
        fd: Receiver,
        /// Waking an idle core costs over 1% of a fast exchange, so the timer is set that much earlier.
        lead: Cell<Duration>,
    }

    impl FineTimer {
        pub fn new() -> Option<Self> {
            let fd =
                timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC);
            Some(Self { fd: Receiver::from_owned_fd_unchecked(fd.ok()?).ok()?, lead: Cell::default() })
        }

        pub async fn until(&self, deadline: Instant) -> io::Result<()> {
            let (now, lead) = (Instant::now(), self.lead.get());
            let left = deadline.saturating_duration_since(now).saturating_sub(lead);
            if !left.is_zero() {
                let it_value = Timespec::try_from(left).map_err(io::Error::other)?;
                // Setting the timer also clears its count, so it never needs to be read.
                let setting = Itimerspec { it_interval: Timespec::default(), it_value };
                timerfd_settime(&self.fd, TimerfdTimerFlags::empty(), &setting)?;
                while Instant::now() < now + left {
                    self.fd.readable().await?;
                    let _ = self.fd.try_io(|| Err::<(), _>(io::ErrorKind::WouldBlock.into()));
                }
                // One that is very late has waited for a busy core. No lead helps there, and spinning takes time from others.
                self.lead.set(if !(deadline..deadline + LONGEST_LEAD).contains(&Instant::now()) {
                    lead.saturating_sub(LEAD_STEP * LATE_PER_EARLY)
                } else {
                    LONGEST_LEAD.min(lead + LEAD_STEP)
                });
            }
            while Instant::now() < deadline {
                std::hint::spin_loop();
            }
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test]
    async fn never_returns_early_whatever_lead_it_has_learnt() {
        let timer = Timer::fine();
        for step in 0..300 {
            let deadline = Instant::now() + Duration::from_micros(step % 5 * 100);
            timer.until(deadline).await;
            assert!(Instant::now() >= deadline);
        }
    }
}
