//! The simulated drive, seen from the line. Addresses are spelled out, as the manual has them.

mod frames;
mod motion;
mod refusals;

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use crc::{CRC_16_MODBUS, Crc};
use drivegate_core::{Profile, Serial, Simulation, Simulator};

static PROFILE: LazyLock<Arc<Profile>> = LazyLock::new(|| {
    Arc::new(Profile::parse(include_str!("../../../../profiles/st-servo-ntl.toml")).unwrap())
});

fn simulation() -> Simulation {
    let serial = Serial { baud: 115_200, framing: "8N1".parse().unwrap() };
    Simulation { profile: PROFILE.clone(), address: 1, serial, swap_words: false }
}

fn bytes(hex: &str) -> Vec<u8> {
    hex.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

/// A master, and an RTU drive at address 1.
struct Bench {
    drive: Box<dyn Simulator>,
    now: Duration,
}

impl Bench {
    fn new() -> Self {
        Self::with(&simulation())
    }

    fn with(simulation: &Simulation) -> Self {
        Self { drive: crate::simulator::rtu(simulation), now: Duration::ZERO }
    }

    fn wait(&mut self, milliseconds: u64) {
        self.now += Duration::from_millis(milliseconds);
    }

    fn provoke(&mut self, line: &str) {
        self.drive.provoke(&line.split(' ').collect::<Vec<_>>(), self.now).unwrap();
    }

    fn hear(&mut self, hex: &str) -> String {
        drivegate_core::text::hex(&self.drive.hear(&bytes(hex), self.now))
    }

    /// Sends a function code and its data, and returns those of the reply.
    fn ask(&mut self, request: &[u8]) -> Vec<u8> {
        let mut frame = [&[1], request].concat();
        frame.extend(Crc::<u16>::new(&CRC_16_MODBUS).checksum(&frame).to_le_bytes());
        let reply = self.drive.hear(&frame, self.now);
        reply.get(1..reply.len().saturating_sub(2)).unwrap_or_default().to_vec()
    }

    fn read(&mut self, at: u16) -> i16 {
        let reply = self.ask(&[&[3], &at.to_be_bytes()[..], &[0, 1]].concat());
        i16::from_be_bytes(reply[2..].try_into().unwrap())
    }

    fn position(&mut self) -> i32 {
        i32::from_be_bytes(self.ask(&bytes("03 10 20 00 02"))[2..].try_into().unwrap())
    }

    /// The exception and 0x1023 after a request, or zeros.
    fn refusal(&mut self, request: &[u8]) -> (u8, i16) {
        let reply = self.ask(request);
        (if reply[0] < 0x80 { 0 } else { reply[1] }, self.read(0x1023))
    }

    fn try_write(&mut self, at: u16, value: i16) -> (u8, i16) {
        self.refusal(&[&[6], &at.to_be_bytes()[..], &value.to_be_bytes()].concat())
    }

    #[track_caller]
    fn write(&mut self, at: u16, value: i16) {
        assert_eq!(self.try_write(at, value), (0, 0));
    }

    #[track_caller]
    fn write_long(&mut self, at: u16, value: i32) {
        let request = [&[16], &at.to_be_bytes()[..], &[0, 2, 4], &value.to_be_bytes()].concat();
        assert_eq!(self.refusal(&request), (0, 0));
    }
}
