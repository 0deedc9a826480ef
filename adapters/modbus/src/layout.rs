//! Where a point lies, and how its value maps to words.

use drivegate_core::text::{from_words, to_words};
use drivegate_core::{
    Block, ByteOrder, Cause, DataType, Encoding, Fault, Point, Profile, Rate, Reading, Value,
};

use crate::codec::Table;

/// The point's table and addresses, if it is on the drive.
pub fn place(point: &Point) -> Option<(Table, Block)> {
    let start = point.at.filter(|_| point.rate != Rate::Gateway)?;
    let fits = start.checked_add(point.words.into())? <= 0x1_0000;
    Some((Table::from_name(&point.table).filter(|_| fits)?, Block { start, words: point.words.into() }))
}

/// Each of its addresses.
pub fn addresses(point: &Point) -> impl Iterator<Item = (Table, u32)> {
    place(point).into_iter().flat_map(|(table, span)| (span.start..span.end()).map(move |at| (table, at)))
}

/// Where a write to this address lands: a point's copy in RAM counts as the point.
pub fn stored_at(profile: &Profile, table: Table, at: u32) -> u32 {
    let mut in_ram = profile.details().filter(|(.., detail)| detail.ram_at == Some(at));
    in_ram
        .find_map(|(_, point, _)| place(point).filter(|(own, _)| *own == table))
        .map_or(at, |(_, span)| span.start)
}

/// The point's value that is nearest to a number which was worked out.
pub fn nearest(profile: &Profile, point: &Point, number: f64) -> Result<Value, Fault> {
    let rounded = match profile.detail_of(point).and_then(|detail| detail.conversion.as_ref()) {
        Some(conversion) => {
            conversion.decode(conversion.encode(&point.path, number, true)?).unwrap_or(number)
        }
        None if point.encoding == Encoding::F32 => number,
        None => {
            let product = (number / point.scale).round() * point.scale;
            format!("{product:.12e}").parse().unwrap_or(product)
        }
    };
    Ok(if point.data_type == DataType::Boolean { Value::Bool(number != 0.0) } else { Value::Float(rounded) })
}

/// How one drive orders bytes, where a point does not say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    /// Of 32-bit values; `None` until it has been detected.
    pub order: Option<ByteOrder>,
    /// Whether text has its first character in the low byte.
    pub swap_text: bool,
}

impl Layout {
    /// As the profile has it.
    pub fn of(profile: &Profile) -> Self {
        Self { order: Some(profile.registers.order), swap_text: false }
    }

    /// What the words of one of the profile's points mean.
    pub fn decode(self, profile: &Profile, point: &Point, words: &[u16]) -> Reading {
        if let Some(detail) = profile.detail_of(point).filter(|_| point.encoding != Encoding::Text) {
            let Some(natural) = self.reorder(point, words.to_vec()) else { return Reading::Bad };
            let bits = natural.into_iter().fold(0, |bits, word| bits << 16 | u64::from(word));
            if detail.no_reading.contains(&bits) {
                return Reading::Bad;
            } else if let Some(conversion) = &detail.conversion {
                let value = conversion.decode(bits).and_then(|number| detail.value_of(point, number));
                return value.map_or(Reading::Bad, Reading::Value);
            }
        }
        if point.encoding == Encoding::Text {
            let text = self.reorder(point, words.to_vec()).map(|words| from_words(&words));
            return text.map_or(Reading::Bad, |text| Reading::Value(text.as_str().into()));
        }
        match self.bits(point, words).map(|bits| point.decode(bits)) {
            Some(Value::Float(number)) if !number.is_finite() => Reading::Bad,
            Some(value) => Reading::Value(value),
            None => Reading::Bad,
        }
    }

    /// The words that make the point read `value`. A partial point needs the `present` words.
    pub fn encode(
        self,
        profile: &Profile,
        point: &Point,
        value: &Value,
        present: &[u16],
    ) -> Result<Vec<u16>, Fault> {
        if let Some(conversion) = profile.detail_of(point).and_then(|detail| detail.conversion.as_ref()) {
            let bits = conversion.encode(&point.path, value.as_f64().unwrap_or(f64::NAN), false)?;
            let words = (0..point.words).rev().map(|index| (bits >> (16 * index)) as u16).collect();
            return self.reorder(point, words).ok_or_else(unknown_order);
        }
        let words = match value.as_str() {
            Some(text) if point.encoding == Encoding::Text => to_words(text, point.words.into()),
            None if point.encoding == Encoding::Text => {
                return Err(Fault::Invalid(Cause::TypeMismatch, format!("{} takes text", point.path)));
            }
            _ => {
                let bits = point.encode(value, self.bits(point, present).unwrap_or(0))?;
                if point.words == 2 { vec![(bits >> 16) as u16, bits as u16] } else { vec![bits as u16] }
            }
        };
        self.reorder(point, words).ok_or_else(unknown_order)
    }

    /// The 32-bit number in two words.
    pub fn long(self, words: [u16; 2]) -> Result<i32, Fault> {
        Ok(join(arrange(self.order.ok_or_else(unknown_order)?, words)) as i32)
    }

    /// The two words of a 32-bit number.
    pub fn long_words(self, number: i32) -> Result<[u16; 2], Fault> {
        Ok(arrange(self.order.ok_or_else(unknown_order)?, [(number >> 16) as u16, number as u16]))
    }

    fn bits(self, point: &Point, words: &[u16]) -> Option<u32> {
        match *words {
            [word] if point.order.is_some_and(swaps_bytes) => Some(word.swap_bytes().into()),
            [word] => Some(word.into()),
            [first, second] => Some(join(arrange(point.order.or(self.order)?, [first, second]))),
            _ => None,
        }
    }

    /// Turns the wire's order into the natural one, or back.
    fn reorder(self, point: &Point, words: Vec<u16>) -> Option<Vec<u16>> {
        let is_text = point.encoding == Encoding::Text;
        Some(match words[..] {
            [first, second] if !is_text => arrange(point.order.or(self.order)?, [first, second]).to_vec(),
            [a, b, c, d] if !is_text => {
                let order = point.order.or(self.order)?;
                let halves = [arrange(order, [a, b]), arrange(order, [c, d])];
                if matches!(order, ByteOrder::Cdab | ByteOrder::Dcba) {
                    [halves[1], halves[0]]
                } else {
                    halves
                }
                .concat()
            }
            _ if point.order.map_or(is_text && self.swap_text, swaps_bytes) => {
                words.into_iter().map(u16::swap_bytes).collect()
            }
            _ => words,
        })
    }
}

fn swaps_bytes(order: ByteOrder) -> bool {
    matches!(order, ByteOrder::Badc | ByteOrder::Dcba)
}

/// Each order is its own inverse.
fn arrange(order: ByteOrder, [first, second]: [u16; 2]) -> [u16; 2] {
    match order {
        ByteOrder::Abcd => [first, second],
        ByteOrder::Cdab => [second, first],
        ByteOrder::Badc => [first.swap_bytes(), second.swap_bytes()],
        ByteOrder::Dcba => [second.swap_bytes(), first.swap_bytes()],
    }
}

fn join([high, low]: [u16; 2]) -> u32 {
    u32::from(high) << 16 | u32::from(low)
}

fn unknown_order() -> Fault {
    Fault::Refused("the drive's word order is not known, so no 32-bit value can be read or written".into())
}
