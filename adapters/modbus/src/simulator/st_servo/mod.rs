//! A simulated ST-Servo NTL. It follows the manual, and shares no code with the adapter.
//!
//! The motor has no load and no following error. Gains, gearing and the S-curve are stored but do nothing.

mod actions;
mod address;
mod drive;
mod memory;
mod path;
mod request;
mod sequence;
mod status;
#[cfg(test)]
mod tests;

use std::time::Duration;

use drivegate_core::{Parity, Simulation, Simulator, parse_whole};

use self::drive::Drive;
use self::memory::Memory;
use super::framing::{BROADCAST, Framer};

/// How long the drive is silent after power-up (chapter 9).
const BOOT: Duration = Duration::from_secs(3);
const AUTOMATIC_PROTOCOL: i64 = 2;
const KNOWN: &str = "an ST-Servo knows: alarm CODE, work, spin, rest, turn PULSES, power-cycle, \
                     input N on|off (N from 1 to 8), set 0xADDRESS VALUE";

/// A drive's place on the line.
pub struct Station {
    drive: Drive,
    framer: Framer,
    id_switch: u8,
    /// The settings that match the line, each with its address.
    line: [(u16, i64); 4],
    /// `None` while the drive's settings do not match the line.
    address: Option<u8>,
    awake_at: Duration,
}

impl Station {
    pub fn new(simulation: &Simulation, framer: Framer) -> Self {
        let serial = simulation.serial;
        let slower_rates = [9600, 19_200, 38_400, 57_600].into_iter().filter(|&baud| baud < serial.baud);
        let parity = match serial.framing.parity {
            Parity::None => 0,
            Parity::Even => 1,
            Parity::Odd => 2,
        };
        let line = [
            (address::BAUD_RATE, slower_rates.count() as i64),
            (address::DATA_BITS, i64::from(serial.framing.data_bits == 7)),
            (address::PARITY, parity),
            (address::PROTOCOL, i64::from(framer.is_rtu())),
        ];
        let id = simulation.address.saturating_sub(1);
        let id_switch = id.min(15);
        let mut memory = Memory::new(&simulation.profile, simulation.swap_words);
        for (at, value) in line.into_iter().chain([(address::ID_OFFSET, i64::from(id - id_switch))]) {
            memory.install(at, value);
        }
        let drive = Drive::new(memory, 0, 0.0);
        let mut station = Self { drive, framer, id_switch, line, address: None, awake_at: Duration::ZERO };
        station.tune_in();
        station
    }

    fn tune_in(&mut self) {
        let memory = &self.drive.memory;
        let matches = self.line.iter().all(|&(at, wanted)| match (at, memory.get(at)) {
            (address::PROTOCOL, AUTOMATIC_PROTOCOL) => true,
            (address::DATA_BITS, _) if self.framer.is_rtu() => true,
            (_, setting) => setting == wanted,
        });
        let address = i64::from(self.id_switch) + memory.get(address::ID_OFFSET) + 1;
        self.address = u8::try_from(address).ok().filter(|_| matches);
    }

    fn set(&mut self, at: &str, value: &str) -> Result<(), String> {
        let (at, value) = parse_whole(at).zip(parse_whole(value)).ok_or(KNOWN)?;
        let item = self.drive.memory.item(at).filter(|item| item.at == at && item.is_parameter());
        if !item.ok_or_else(|| format!("no parameter begins at {at:#06X}"))?.holds(value) {
            return Err(format!("{value} is out of range for {at:#06X}"));
        }
        self.drive.memory.install(at, value);
        Ok(())
    }
}

impl Simulator for Station {
    fn hear(&mut self, bytes: &[u8], now: Duration) -> Vec<u8> {
        let mut sent = Vec::new();
        let Some(own) = self.address.filter(|_| now >= self.awake_at) else { return sent };
        for message in self.framer.push(bytes, own, now) {
            let [to, function, ref data @ ..] = message[..] else { continue };
            self.drive.advance(now.as_secs_f64());
            if to == BROADCAST {
                self.drive.obey_broadcast(function, data);
            } else {
                let mut reply = vec![own];
                reply.extend(self.drive.answer(function, data));
                self.framer.wrap(&reply, &mut sent);
            }
        }
        sent
    }

    fn provoke(&mut self, words: &[&str], now: Duration) -> Result<(), String> {
        self.drive.advance(now.as_secs_f64());
        match *words {
            ["alarm", code] => self.drive.alarm = code.parse().map_err(|_| KNOWN)?,
            ["work" | "spin"] if !self.drive.is_ready() => {
                return Err("it cannot move: its servo is off, or it is in alarm".into());
            }
            ["work"] => self.drive.work(),
            ["spin"] => self.drive.spin(),
            ["turn", _] if self.drive.is_ready() => return Err("its servo holds the shaft".into()),
            ["turn", pulses] => self.drive.deviation += i64::from(pulses.parse::<i32>().map_err(|_| KNOWN)?),
            ["rest"] => self.drive.stop_dead(),
            ["power-cycle"] => {
                self.awake_at = now.saturating_add(BOOT);
                self.framer.clear();
                self.drive.power_cycle(self.awake_at.as_secs_f64());
            }
            ["input", number, state @ ("on" | "off")] => {
                let number = number.parse::<u8>().ok().filter(|n| (1..=8).contains(n)).ok_or(KNOWN)?;
                let bit = 1 << (number - 1);
                self.drive.wired = self.drive.wired & !bit | if state == "on" { bit } else { 0 };
            }
            ["set", at, value] => self.set(at, value)?,
            _ => return Err(KNOWN.into()),
        }
        self.drive.react();
        self.tune_in();
        Ok(())
    }
}
