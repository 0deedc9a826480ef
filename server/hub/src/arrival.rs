//! How a command came: its stamp, and what its transport can and cannot tell.

use std::time::Duration;

use drivegate_line::Stamp;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::Instant;

use crate::request::Source;

/// The kernel counts in ticks of up to this length.
const TICK: Duration = Duration::from_millis(10);

/// What an interface knows of a command before it has read it.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    /// Its order and its age.
    pub stamp: Stamp,
    /// Why no jog is taken this way, if its age cannot be known closely enough.
    pub no_jog: Option<&'static str>,
}

impl Arrival {
    /// For a command that nothing has held up.
    pub fn now() -> Self {
        Self { stamp: Stamp::now(), no_jog: None }
    }

    /// For a command that is known to have been held up for this long.
    pub fn delayed(self, delay: Duration) -> Self {
        let start = Instant::now().checked_sub(delay).filter(|_| !delay.is_zero());
        Self { stamp: start.map_or(self.stamp, |start| self.stamp.held_up_since(start)), ..self }
    }
}

/// How long, at the least, the bytes just read had lain in the socket, as they do while the process is frozen.
pub fn time_in_socket(socket: &TcpStream) -> Duration {
    Some(since_last_data(socket).saturating_sub(TICK)).filter(|&time| time > TICK).unwrap_or_default()
}

#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "TCP_INFO has no safe wrapper")]
fn since_last_data(socket: &TcpStream) -> Duration {
    use std::os::fd::AsRawFd;

    /// The place of `tcpi_last_data_recv` in `struct tcp_info`, in words.
    const LAST_DATA_RECEIVED: usize = 13;
    let mut info = [0_u32; LAST_DATA_RECEIVED + 1];
    let mut length = size_of_val(&info) as libc::socklen_t;
    // SAFETY: the kernel writes at most `length` bytes to `info`, and leaves it zero if the call fails.
    unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_TCP,
            libc::TCP_INFO,
            info.as_mut_ptr().cast(),
            &mut length,
        )
    };
    Duration::from_millis(info[LAST_DATA_RECEIVED].into())
}

#[cfg(not(target_os = "linux"))]
fn since_last_data(_: &TcpStream) -> Duration {
    Duration::ZERO
}

/// Tells an interface of the stops that come through the others, which its own commands may be older than.
pub struct OtherStops {
    counts: watch::Receiver<[u64; Source::ALL.len()]>,
    own: Source,
    seen: u64,
}

fn others(counts: &[u64; Source::ALL.len()], own: Source) -> u64 {
    counts.iter().sum::<u64>() - counts[own as usize]
}

impl OtherStops {
    pub(super) fn new(counts: watch::Receiver<[u64; Source::ALL.len()]>, own: Source) -> Self {
        let seen = others(&counts.borrow(), own);
        Self { counts, own, seen }
    }

    /// Whether one has come that [`Self::next`] has not told of. It then will not.
    pub fn take(&mut self) -> bool {
        let count = others(&self.counts.borrow(), self.own);
        std::mem::replace(&mut self.seen, count) != count
    }

    /// Waits for the next. Safe to cancel.
    pub async fn next(&mut self) {
        let (own, seen) = (self.own, self.seen);
        let count = self
            .counts
            .wait_for(|counts| others(counts, own) != seen)
            .await
            .map(|counts| others(&counts, own));
        match count {
            Ok(count) => self.seen = count,
            Err(_) => std::future::pending().await,
        }
    }
}
