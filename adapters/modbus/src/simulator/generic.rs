//! A simulated drive for a user's profile: memory with the profile's addresses and defaults. It has a
//! motor if the profile has a `[simulation]`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use drivegate_core::profile::{Expression, Input};
use drivegate_core::text::quote;
use drivegate_core::{
    Block, ByteOrder, DataType, Point, PointId, Profile, Reading, Simulation, Simulator, Value, parse_whole,
};

use super::framing::{BROADCAST, Framer};
use super::motor::Motor;
use crate::codec::Table;
use crate::layout::{Layout, nearest, place, stored_at};
use crate::run_signals::is_run;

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
    motor: Motor,
    /// What each write-only point was last given, since its register may read as something else.
    told: BTreeMap<PointId, f64>,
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
            motor: Motor::default(),
            told: BTreeMap::new(),
        };
        slave.power_up();
        slave
    }

    fn power_up(&mut self) {
        (self.cells, self.working, self.motor, self.told) = Default::default();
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
        self.show(|_| true);
    }

    fn words(&self, point: &Point) -> Option<Vec<u16>> {
        let (table, span) = place(point)?;
        Some(self.cells.range((table, span.start)..(table, span.end())).map(|(_, cell)| cell.word).collect())
    }

    fn number(&self, point: &Point) -> Option<f64> {
        let Reading::Value(value) = self.layout.decode(&self.profile, point, &self.words(point)?) else {
            return None;
        };
        value.as_f64()
    }

    fn evaluate(&self, expression: &Expression) -> Option<f64> {
        expression.evaluate(&|input| match input {
            Input::Point(id) if self.profile.points.get(id)?.is_readable() => {
                self.number(self.profile.points.get(id)?)
            }
            Input::Point(id) => Some(self.told.get(&id).copied().unwrap_or(0.0)),
            Input::Local(index) => self.motor.locals().get(index).copied(),
            _ => None,
        })
    }

    /// Gives these points their `simulated` values.
    fn show(&mut self, is_wanted: impl Fn(&Point) -> bool) {
        let profile = self.profile.clone();
        for (_, point, detail) in profile.details().filter(|(_, point, _)| is_wanted(point)) {
            let number = detail.simulated.as_ref().and_then(|shown| self.evaluate(shown));
            if let Some(value) = number.and_then(|number| nearest(&profile, point, number).ok()) {
                // A value that does not fit stays as it was.
                self.store(point, &value).ok();
            }
        }
    }

    fn turn(&mut self, now: Duration) {
        let Some(simulated) = &self.profile.traits.simulated else { return };
        let at_work = 35.0 + 10.0 * (now.as_secs_f64() / 3.0).sin();
        self.motor
            .turn(if self.working { at_work } else { self.evaluate(&simulated.demand).unwrap_or(0.0) }, now);
        self.show(|point| point.access.is_none());
    }

    /// Acts on a write to these addresses.
    fn obey(&mut self, table: Table, written: Block) {
        let profile = self.profile.clone();
        let Some(simulated) = &profile.traits.simulated else { return };
        let is_hit =
            |point: &Point| place(point).is_some_and(|(own, span)| own == table && span.overlaps(written));
        for (id, point) in
            profile.points.iter().enumerate().filter(|(_, point)| !point.is_readable() && is_hit(point))
        {
            self.told.extend(self.number(point).map(|number| (id, number)));
        }
        let is_reset = |reset: &Expression| {
            reset.points().iter().any(|&id| is_hit(&profile.points[id]))
                && self.evaluate(reset).is_some_and(|is_true| is_true != 0.0)
        };
        if simulated.reset.as_ref().is_some_and(is_reset) {
            self.motor.fault = 0.0;
        }
        let signals = profile.details().filter(|(_, point, detail)| detail.runs.is_some() && is_hit(point));
        if let Some(runs) = signals
            .map(|(_, point, _)| self.words(point).is_some_and(|words| is_run(&profile, point, &words)))
            .max()
        {
            (self.working, self.motor.is_on) = (false, runs && self.motor.fault == 0.0);
            self.motor.goal = simulated.goal.as_ref().and_then(|goal| self.evaluate(goal));
        }
    }

    fn store(&mut self, point: &Point, value: &Value) -> Result<(), String> {
        let (table, span) = place(point).ok_or_else(|| format!("{} is not on the drive", point.path))?;
        let cells = (table, span.start)..(table, span.end());
        let present: Vec<u16> = self.cells.range(cells.clone()).map(|(_, cell)| cell.word).collect();
        let words =
            self.layout.encode(&self.profile, point, value, &present).map_err(|fault| fault.to_string())?;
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
        if self.profile.traits.simulated.is_some() {
            return self.turn(now);
        }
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
        if let (23, [a, b, c, d, write @ ..]) = (function, data) {
            self.answer(16, write)?;
            return self.answer(3, &[*a, *b, *c, *d]);
        } else if let (43, Some([vendor, product])) =
            (function, self.profile.traits.recognition.as_ref().and_then(|scan| scan.names.as_ref()))
        {
            let objects = (0..)
                .zip([vendor.as_str(), product, "1"])
                .map(|(id, text)| [&[id, text.len() as u8], text.as_bytes()].concat());
            return Ok([14, 1, 1, 0, 0, 3].into_iter().chain(objects.flatten()).collect());
        }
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
        let written = Block { start: stored_at(&self.profile, table, start), words: items.len() as u32 };
        let cells = (table, written.start)..(table, written.end());
        if self.cells.range(cells.clone()).filter(|(_, cell)| cell.writable).count() != items.len() {
            return Err(ILLEGAL_ADDRESS);
        }
        self.cells.range_mut(cells).zip(items).for_each(|((_, cell), word)| cell.word = word);
        self.obey(table, written);
        Ok(vec![a, b, c, d])
    }

    fn read(&self, table: Table, start: u32, count: u16) -> Result<Vec<u8>, u8> {
        let registers = &self.profile.registers;
        if count == 0 || table.data_len(count) > usize::from(registers.max_read.min(125)) * 2 {
            return Err(ILLEGAL_VALUE);
        }
        let item = |address| match self.cells.get(&(table, address)) {
            Some(cell) => Ok(cell.word),
            None if (registers.bridge_holes || self.profile.traits.habits.read_length.is_some())
                && address != start =>
            {
                Ok(0)
            }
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
            if self.working || self.profile.traits.simulated.is_some() {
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
            ["alarm", code] if self.profile.traits.simulated.is_some() => {
                self.motor.trip(
                    parse_whole::<u32>(code).ok_or_else(|| format!("{} is not a code", quote(code)))?.into(),
                );
                self.working = false;
            }
            ["alarm", code] => self.set("alarms/code", code)?,
            ["set", name, value] => self.set(name, value)?,
            [word @ ("work" | "rest")] => {
                self.animate(now);
                self.working = word == "work";
                (self.motor.is_on, self.motor.goal) = (self.working && self.motor.fault == 0.0, None);
                self.animate(now);
            }
            ["power-cycle"] => self.power_up(),
            _ => return Err(KNOWN.into()),
        }
        Ok(())
    }
}
