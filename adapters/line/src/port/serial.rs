//! Serial ports.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll};

use drivegate_core::{Parity, Serial};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_serial::{ClearBuffer, DataBits, SerialPort, SerialPortBuilder, SerialStream, StopBits};

use crate::config::LineConfig;

pub struct SerialLine(SerialStream);

pub fn open(path: &Path, config: &LineConfig) -> Result<SerialLine, String> {
    let stream = SerialStream::open(&settings(path, config.serial)).map_err(|error| explain(path, &error))?;
    #[cfg(target_os = "linux")]
    {
        if config.rs485 {
            super::ioctl::enable_rs485(&stream).map_err(|error| {
                format!("{} has no RS-485 mode ({error}); remove `rs485` from the line", path.display())
            })?;
        }
        if config.low_latency
            && let Err(error) = super::ioctl::enable_low_latency(&stream)
        {
            tracing::debug!(line = config.name, %error, "the port has no low-latency flag");
        }
    }
    #[cfg(not(target_os = "linux"))]
    if config.rs485 {
        return Err("`rs485` works only on Linux".into());
    }
    Ok(SerialLine(stream))
}

fn settings(path: &Path, serial: Serial) -> SerialPortBuilder {
    tokio_serial::new(path.to_string_lossy(), serial.baud)
        .data_bits(if serial.framing.data_bits == 7 { DataBits::Seven } else { DataBits::Eight })
        .stop_bits(if serial.framing.stop_bits == 2 { StopBits::Two } else { StopBits::One })
        .parity(match serial.framing.parity {
            Parity::None => tokio_serial::Parity::None,
            Parity::Even => tokio_serial::Parity::Even,
            Parity::Odd => tokio_serial::Parity::Odd,
        })
}

fn explain(path: &Path, error: &tokio_serial::Error) -> String {
    let mend = match error.kind {
        tokio_serial::ErrorKind::Io(ErrorKind::NotFound) => {
            "; is the adapter plugged in? `drivegate scan` lists the ports"
        }
        tokio_serial::ErrorKind::Io(ErrorKind::PermissionDenied) => {
            "; add this user to the port's group, usually `dialout`, and log in again"
        }
        tokio_serial::ErrorKind::NoDevice => "; does another program have it open?",
        _ => "",
    };
    format!("cannot open {}: {error}{mend}", path.display())
}

impl Drop for SerialLine {
    fn drop(&mut self) {
        // Closing would otherwise wait for stuck output, and then send it late.
        let _ = self.0.clear(ClearBuffer::Output);
    }
}

impl AsyncRead for SerialLine {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buf)
    }
}

impl AsyncWrite for SerialLine {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, buf)
    }

    /// The port's own flush blocks the thread, and nothing is buffered here.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A pseudo-terminal ignores framing, so no test on one could show this.
    #[test]
    fn asks_for_the_configured_framing() {
        let ask = |framing: &str| {
            settings(Path::new("p"), Serial { baud: 9600, framing: framing.parse().unwrap() })
        };
        let plain = || tokio_serial::new("p", 9600);
        assert_eq!(ask("8N1"), plain());
        assert_eq!(ask("7O1"), plain().data_bits(DataBits::Seven).parity(tokio_serial::Parity::Odd));
        assert_eq!(ask("8E2"), plain().stop_bits(StopBits::Two).parity(tokio_serial::Parity::Even));
    }

    #[test]
    fn a_forbidden_port_names_the_group() {
        let denied = tokio_serial::Error::from(io::Error::from(ErrorKind::PermissionDenied));
        assert!(explain(Path::new("/dev/ttyUSB0"), &denied).contains("dialout"));
    }
}
