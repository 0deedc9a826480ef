//! The least that a program must do to poll lines of eight ST-Servos and tell a broker: it shows how much of a
//! figure is the machine's. It checks no reply, decodes nothing, has no timeout and takes no command.
//!
//! Usage: `floor BROKER_ADDRESS PORT...`, where each port is a terminal in raw mode.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread;
use std::time::Duration;

/// Modbus's silence, less the 50 µs by which Linux may put a sleeper off.
const GAP: Duration = Duration::from_micros(1700);
const REPLY_BYTES: usize = 83;
/// MQTT 3.1.1, a clean session, no keep-alive and no client id.
const CONNECT: &[u8] = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00";

fn scan_request(address: u8) -> Vec<u8> {
    let message = [address, 0x03, 0x10, 0x00, 0x00, 0x27];
    let crc = message.iter().fold(0xFFFF_u16, |crc, &byte| {
        (0..8).fold(crc ^ u16::from(byte), |crc, _| crc >> 1 ^ if crc & 1 == 1 { 0xA001 } else { 0 })
    });
    [&message[..], &crc.to_le_bytes()].concat()
}

fn poll(mut port: File, replies: &SyncSender<[u8; REPLY_BYTES]>) -> io::Result<()> {
    let (requests, mut reply) = ((1..=8).map(scan_request).collect::<Vec<_>>(), [0; REPLY_BYTES]);
    for request in requests.iter().cycle() {
        port.write_all(request)?;
        port.read_exact(&mut reply)?;
        replies.send(reply).map_err(io::Error::other)?;
        thread::sleep(GAP);
    }
    Ok(())
}

fn main() -> io::Result<()> {
    let mut arguments = std::env::args().skip(1);
    let mut broker = TcpStream::connect(arguments.next().unwrap_or_default())?;
    broker.set_nodelay(true)?;
    broker.write_all(CONNECT)?;
    // As in the gateway, a line's thread never waits for the broker itself.
    let (sender, replies) = sync_channel(1024);
    for path in arguments {
        let (port, sender) = (File::options().read(true).write(true).open(path)?, sender.clone());
        thread::spawn(move || poll(port, &sender));
    }
    for reply in replies {
        broker.write_all(&[&[0x30, REPLY_BYTES as u8 + 3, 0, 1, b'x'], &reply[..]].concat())?;
    }
    Ok(())
}
