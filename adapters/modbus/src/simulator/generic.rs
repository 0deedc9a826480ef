//! A simulated drive for a user's profile: memory with the profile's addresses and defaults, and no motor.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use drivegate_core::text::quote;
use drivegate_core::{ByteOrder, DataType, Point, Profile, Simulation, Simulator, Value};

use super::framing::{BROADCAST, Framer};
use crate::codec::Table;
use crate::layout::{Layout, place};

const ILLEGAL_FUNCTION: u8 = 1;
const ILLEGAL_ADDRESS: u8 = 2;
const ILLEGAL_VALUE: u8 = 3;
const KNOWN: &str = "this drive knows: alarm CODE, work, rest, power-cycle, set POINT VALUE";

#[derive(Default)]
struct Cell {
    word: u16,
    writable: bool,
}

pub struct Slave {
    profile: Arc<Profile>,
    address: u8,
    framer: Framer,
    layout: Layout,
    cells: BTreeMap<(Table, u32), Cell>,
    working: bool,
}

impl Slave {
    pub fn new(simulation: &Simulation, framer: Framer) -> Self {
        let order = match (simulation.profile.registers.order, simulation.swap_words) {
            (order, false) => order,
            (ByteOrder::Abcd, true) => ByteOrder::Cdab,
            (ByteOrder::Cdab, true) => ByteOrder::Abcd,
            (ByteOrder::Badc, true) => ByteOrder::Dcba,
            (ByteOrder::Dcba, true) => ByteOrder::Badc,
        };
        let mut slave = Self {
            profile: simulation.profile.clone(),
            address: simulation.address,
            framer,
            layout: Layout { order: Some(order), swap_text: false },
            cells: BTreeMap::new(),
            working: false,
        };
        slave.power_up();
        slave
    }

    fn power_up(&mut self) {
        (self.cells, self.working) = (BTreeMap::new(), false);
        for point in &self.profile.clone().points {
            let Some((table, span)) = place(point) else { continue };
            for address in span.start..span.end() {
                self.cells.entry((table, address)).or_default().writable |= point.access.is_some();
            }
            if let Some(default) = &point.default {
                // A default that cannot be stored belongs to a view of another point.
                self.store(point, default).ok();
            }
        }
    }

    fn store(&mut self, point: &Point, value: &Value) -> Result<(), String> {
        let (table, span) = place(point).ok_or_else(|| format!("{} is not on the drive", point.path))?;
        let cells = (table, span.start)..(table, span.end());
        let present: Vec<u16> = self.cells.range(cells.clone()).map(|(_, cell)| cell.word).collect();
        let words = self.layout.encode(point, value, &present).map_err(|fault| fault.to_string())?;
        self.cells.range_mut(cells).zip(words).for_each(|((_, cell), word)| cell.word = word);
        Ok(())
    }

    fn set(&mut self, name: &str, text: &str) -> Result<(), String> {
        let profile = self.profile.clone();
        let point = profile.point(name).ok_or_else(|| format!("the profile has no point {}", quote(name)))?;
        let value = match text {
            _ if point.data_type == DataType::String => text.into(),
            "true" | "false" => Value::Bool(text == "true"),
            _ => Value::Float(text.parse().map_err(|_| format!("{} is not a number", quote(text)))?),
        };
        self.store(point, &value)
    }

    /// Sweeps the position between 0 and 10000, and back.
    fn animate(&mut self, now: Duration) {
        let phase = (now.as_millis() % 20_000) as i64;
        let speed: i64 = i64::from(self.working) * if phase < 10_000 { 60 } else { -60 };
        let position = self.working.then(|| ("status/position", 10_000 - (phase - 10_000).abs()));
        for (path, value) in
            position.into_iter().chain([("status/speed", speed), ("status/moving", speed.abs() / 60)])
        {
            // A profile need not have these points.
            self.set(path, &value.to_string()).ok();
        }
    }

    /// The data of the reply, or an exception code.
    fn answer(&mut self, function: u8, data: &[u8]) -> Result<Vec<u8>, u8> {
        let table = match function {
            1 | 5 | 15 => Table::Coil,
            2 => Table::Discrete,
            3 | 16 => Table::Holding,
            6 if !self.profile.registers.always_write_multiple => Table::Holding,
            4 => Table::Input,
            _ => return Err(ILLEGAL_FUNCTION),
        };
        let &[a, b, c, d, ref rest @ ..] = data else { return Err(ILLEGAL_VALUE) };
        let (start, second) = (u32::from(u16::from_be_bytes([a, b])), u16::from_be_bytes([c, d]));
        let items = match (function, rest) {
            (1..=4, []) => return self.read(table, start, second),
            (5, []) if matches!(second, 0 | 0xFF00) => vec![second >> 15],
            (6, []) => vec![second],
            (15 | 16, [length, items @ ..])
                if second > 0 && [usize::from(*length), items.len()] == [table.data_len(second); 2] =>
            {
                table.unpack(items, second)
            }
            _ => return Err(ILLEGAL_VALUE),
        };
        let cells = (table, start)..(table, start + items.len() as u32);
        if self.cells.range(cells.clone()).filter(|(_, cell)| cell.writable).count() != items.len() {
            return Err(ILLEGAL_ADDRESS);
        }
        self.cells.range_mut(cells).zip(items).for_each(|((_, cell), word)| cell.word = word);
        Ok(vec![a, b, c, d])
    }

    fn read(&self, table: Table, start: u32, count: u16) -> Result<Vec<u8>, u8> {
        let registers = &self.profile.registers;
        if count == 0 || table.data_len(count) > usize::from(registers.max_read.min(125)) * 2 {
            return Err(ILLEGAL_VALUE);
        }
        let item = |address| match self.cells.get(&(table, address)) {
            Some(cell) => Ok(cell.word),
            None if registers.bridge_holes && address != start => Ok(0),
            None => Err(ILLEGAL_ADDRESS),
        };
        let data = table.pack(&(start..start + u32::from(count)).map(item).collect::<Result<Vec<_>, _>>()?);
        Ok([&[data.len() as u8], &data[..]].concat())
    }
}

impl Simulator for Slave {
    fn hear(&mut self, bytes: &[u8], now: Duration) -> Vec<u8> {
        let mut sent = Vec::new();
        for message in self.framer.push(bytes, self.address, now) {
            let [to, function, ref data @ ..] = message[..] else { continue };
            if self.working {
                self.animate(now);
            }
            let reply = match self.answer(function, data) {
                Ok(data) => [&[to, function], &data[..]].concat(),
                Err(code) => vec![to, function | 0x80, code],
            };
            if to != BROADCAST {
                self.framer.wrap(&reply, &mut sent);
            }
        }
        sent
    }

    fn provoke(&mut self, words: &[&str], now: Duration) -> Result<(), String> {
        match *words {
            ["alarm", code] => self.set("alarms/code", code)?,
            ["set", name, value] => self.set(name, value)?,
            [word @ ("work" | "rest")] => {
                self.working = word == "work";
                self.animate(now);
            }
            ["power-cycle"] => self.power_up(),
            _ => return Err(KNOWN.into()),
        }
        Ok(())
    }
}
