//! Functions 03, 06 and 16, and their exceptions (13-3). Of several faults, the lowest exception wins.

use super::address::*;
use super::drive::{Drive, POWER_CYCLE_ALARM, Reason};

const READ: u8 = 0x03;
const WRITE_ONE: u8 = 0x06;
const WRITE_MANY: u8 = 0x10;

// The manual's tables disagree. These fit its lowest limit: 120 bytes of data (13-2).
const MOST_READ: u16 = 59;
const MOST_WRITTEN: u16 = 57;

impl Drive {
    /// Carries out a request, and returns the function code and the data of the reply.
    pub fn answer(&mut self, function: u8, data: &[u8]) -> Vec<u8> {
        if function != READ {
            self.error = None;
        }
        let result = match (function, data) {
            (READ, &[a, b, c, d]) => self.read(word(a, b), word(c, d)),
            (WRITE_ONE, &[a, b, ref value @ ..]) => {
                self.write(word(a, b), 1, value, true).map(|()| data.to_vec())
            }
            (WRITE_MANY, &[a, b, c, d, length, ref values @ ..]) => {
                let well_formed = usize::from(length) == values.len();
                self.write(word(a, b), word(c, d), values, well_formed).map(|()| vec![a, b, c, d])
            }
            _ => Err(Reason::Format),
        };
        let reason = match result {
            Ok(reply) => return [&[function], &reply[..]].concat(),
            Err(reason) => reason,
        };
        self.error = Some(reason);
        let exception = match (function, reason) {
            (_, Reason::Address) => 2,
            (READ | WRITE_ONE | WRITE_MANY, _) => 3,
            _ => 1,
        };
        vec![function | 0x80, exception]
    }

    pub fn obey_broadcast(&mut self, function: u8, data: &[u8]) {
        if self.memory.get(OBEY_BROADCASTS) == 1 && matches!(function, WRITE_ONE | WRITE_MANY) {
            self.answer(function, data);
        }
    }

    fn read(&mut self, start: u16, count: u16) -> Result<Vec<u8>, Reason> {
        let items = self.memory.span(start, count.max(1));
        if self.memory.item(start).is_none() || items.iter().any(|item| !item.readable) {
            return Err(Reason::Address);
        }
        if !(1..=MOST_READ).contains(&count) {
            return Err(Reason::Format);
        }
        if (STATE..=LAST_STEP).contains(&start) {
            self.publish_status();
        }
        let mut reply = vec![count as u8 * 2];
        reply.extend(self.memory.read(start, count).into_iter().flat_map(u16::to_be_bytes));
        Ok(reply)
    }

    fn write(&mut self, start: u16, count: u16, bytes: &[u8], well_formed: bool) -> Result<(), Reason> {
        let is_writable = |offset| {
            start.checked_add(offset).and_then(|at| self.memory.item(at)).is_some_and(|item| item.writable)
        };
        if !(0..count.max(1)).all(is_writable) {
            return Err(Reason::Address);
        }
        let items = self.memory.span(start, count);
        // The manual gives half of a two-word value no meaning, so nothing may rely on it.
        let whole = items.iter().map(|item| item.words).sum::<u16>() == count;
        let counted = (1..=MOST_WRITTEN).contains(&count) && bytes.len() == usize::from(count) * 2;
        if !(well_formed && whole && counted) {
            return Err(Reason::Format);
        }
        if self.is_busy() && items.iter().any(|item| !item.live) {
            return Err(Reason::Moving);
        }
        let mut words = bytes.as_chunks().0.iter().map(|&pair| u16::from_be_bytes(pair));
        let values = items.iter().map(|item| {
            let value = self.memory.decode(item, &mut words);
            if item.holds(value) { Ok((item.at, value)) } else { Err(Reason::Range) }
        });
        let values: Vec<_> = values.collect::<Result<_, _>>()?;
        let result = values.into_iter().try_for_each(|(at, value)| self.store(at, value));
        self.react();
        result
    }

    fn store(&mut self, at: u16, value: i64) -> Result<(), Reason> {
        match at {
            ACTION => {
                // Earlier words of the same request count.
                self.react();
                self.act(value)?;
            }
            SAVE => {
                if self.memory.save(value == 1) {
                    self.alarm = POWER_CYCLE_ALARM;
                }
            }
            SERVO if value == 0 && self.alarm == POWER_CYCLE_ALARM => return Err(Reason::PowerCycle),
            OUTPUTS | PSEUDO_INPUTS => self.memory.set_ports(at, value as u8),
            _ => match [OUTPUTS, PSEUDO_INPUTS].into_iter().find(|&all| (all + 1..=all + 8).contains(&at)) {
                Some(all) => self.memory.set_port(all, at - all - 1, value == 1),
                None => self.memory.set(at, value),
            },
        }
        Ok(())
    }
}

fn word(high: u8, low: u8) -> u16 {
    u16::from_be_bytes([high, low])
}
