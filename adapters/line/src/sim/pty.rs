//! A pseudo-terminal that a master opens as its serial port.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{OptionalActions, ioctl_tiocnxcl, tcgetattr, tcsetattr};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::Receiver;

pub struct Pty {
    ours: Receiver,
    /// Kept open, so that ours does not hang up between two masters.
    theirs: File,
    /// The name to open: the link, if there is one.
    pub path: PathBuf,
    is_link: bool,
}

impl Pty {
    pub fn open(link: Option<&Path>) -> io::Result<Self> {
        let ours = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY)?;
        rustix::io::fcntl_setfd(&ours, rustix::io::FdFlags::CLOEXEC)?;
        grantpt(&ours)?;
        unlockpt(&ours)?;
        rustix::fs::fcntl_setfl(&ours, OFlags::NONBLOCK)?;
        let mut path = PathBuf::from(ptsname(&ours, Vec::new())?.to_string_lossy().as_ref());
        let theirs = rustix::fs::open(&path, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())?;
        let mut settings = tcgetattr(&theirs)?;
        settings.make_raw();
        tcsetattr(&theirs, OptionalActions::Now, &settings)?;
        if let Some(link) = link {
            // Only a link is replaced, never a user's file or a real port.
            if link.is_symlink() {
                fs::remove_file(link)?;
            }
            std::os::unix::fs::symlink(&path, link)?;
            path = link.into();
        }
        let ours = Receiver::from_owned_fd_unchecked(ours)?;
        Ok(Self { ours, theirs: theirs.into(), path, is_link: link.is_some() })
    }

    pub async fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.ours.read(buffer).await
    }

    /// Bytes that nobody reads are lost, as on a wire.
    pub fn write(&self, bytes: &[u8]) {
        let _ = rustix::io::write(&self.ours, bytes);
    }

    /// A real port loses its exclusive flag when its killed user's files close; ours is still open.
    pub fn release(&self) {
        let _ = ioctl_tiocnxcl(&self.theirs);
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        if self.is_link {
            let _ = fs::remove_file(&self.path);
        }
    }
}
