//! Standard error that cannot hold up its writer. Lines and interfaces log from their own threads, so a
//! paused terminal or a stuck log collector would otherwise keep a stop from going out.

use std::io::{self, Write};
use std::time::Duration;

use parking_lot::Mutex;

/// How long a reader that has kept up so far is waited for.
const PATIENCE: Duration = Duration::from_millis(10);
/// A pipe that has room takes this much without blocking.
const PIECE: usize = 4096;

/// Takes whole lines. It drops those for which there is no room, and says how many once there is.
pub struct Unwaiting {
    notice: fn(u64) -> String,
    loss: Mutex<Loss>,
}

#[derive(Default)]
struct Loss {
    lines: u64,
    /// The start of a dropped line did go out.
    is_torn: bool,
}

impl Unwaiting {
    /// `notice` makes the line that says how many were dropped.
    pub fn new(notice: fn(u64) -> String) -> Self {
        Self { notice, loss: Mutex::default() }
    }
}

impl Write for &Unwaiting {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut loss = self.loss.lock();
        if loss.lines > 0 && has_room(Duration::ZERO) {
            let Loss { lines, is_torn } = std::mem::take(&mut *loss);
            io::stderr()
                .write_all(["\n".repeat(is_torn.into()), (self.notice)(lines)].concat().as_bytes())?;
        }
        for (index, piece) in line.chunks(PIECE).enumerate() {
            if loss.lines > 0 || !has_room(PATIENCE) {
                loss.lines += 1;
                loss.is_torn |= index > 0;
                break;
            }
            io::stderr().write_all(piece)?;
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Whether a short write would not block, after waiting at most this long.
#[cfg(unix)]
pub fn has_room(patience: Duration) -> bool {
    use rustix::event::{PollFd, PollFlags, poll};
    let (stderr, patience) = (io::stderr(), patience.try_into().unwrap_or_default());
    let mut watched = [PollFd::new(&stderr, PollFlags::OUT)];
    rustix::io::retry_on_intr(|| poll(&mut watched, Some(&patience))) != Ok(0)
}

#[cfg(not(unix))]
pub fn has_room(_: Duration) -> bool {
    true
}
