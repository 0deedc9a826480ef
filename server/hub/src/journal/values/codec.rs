//! Values as bytes, each written as its difference from the one before. Most take two to four bytes.
//!
//! A value is a tag, the time unless it is exactly a second after the last, and then the number or the text. The
//! tag's bits are, from the lowest: quality (2), form (3), decimal places (2), and whether the time is left out.

use drivegate_core::{Quality, Value};

use super::sampler::PastValue;
use crate::journal::entry::from_micros;

/// A quality is stored as its place here.
pub const QUALITIES: [Quality; 4] = [Quality::Good, Quality::Bad, Quality::Waiting, Quality::Unsupported];
const SECOND: i64 = 1_000_000;
const SCALES: [f64; 4] = [1.0, 10.0, 100.0, 1000.0];

const NONE: u8 = 0;
const WHOLE: u8 = 1;
const DECIMAL: u8 = 2;
const SINGLE: u8 = 3;
const DOUBLE: u8 = 4;
const TEXT: u8 = 5;

/// What the next value is told apart from. Flags and times come back as whole numbers.
#[derive(Default)]
pub struct Codec {
    time: i64,
    number: i64,
    places: u8,
}

/// Seven bits a byte, with the sign in the lowest.
pub fn put_number(bytes: &mut Vec<u8>, number: i64) {
    let mut rest = ((number << 1) ^ (number >> 63)) as u64;
    while rest >= 0x80 {
        bytes.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    bytes.push(rest as u8);
}

pub fn take_number(bytes: &mut &[u8]) -> Option<i64> {
    let length = bytes.iter().take(10).position(|byte| byte & 0x80 == 0)? + 1;
    let folded =
        bytes.split_off(..length)?.iter().rev().fold(0, |sum: u64, byte| sum << 7 | u64::from(byte & 0x7F));
    Some((folded >> 1) as i64 ^ -((folded & 1) as i64))
}

impl Codec {
    pub fn put(&mut self, bytes: &mut Vec<u8>, past: &PastValue) {
        let (tag_at, time) = (bytes.len(), past.time.timestamp_micros());
        bytes.push(0);
        let step = time.wrapping_sub(std::mem::replace(&mut self.time, time));
        if step != SECOND {
            put_number(bytes, step);
        }
        let form = match past.value {
            None => NONE,
            Some(Value::Bool(flag)) => self.put_step(bytes, flag.into(), WHOLE),
            Some(Value::Int(number) | Value::Time(number)) => self.put_step(bytes, number, WHOLE),
            Some(Value::Float(number)) => self.put_float(bytes, number),
            Some(Value::Text(ref text)) => {
                put_number(bytes, text.len() as i64);
                bytes.extend(text.bytes());
                TEXT
            }
        };
        let quality = QUALITIES.iter().position(|quality| *quality == past.quality).unwrap_or(1) as u8;
        bytes[tag_at] = quality | form << 2 | self.places << 5 | u8::from(step == SECOND) << 7;
    }

    fn put_step(&mut self, bytes: &mut Vec<u8>, number: i64, form: u8) -> u8 {
        put_number(bytes, number.wrapping_sub(std::mem::replace(&mut self.number, number)));
        form
    }

    fn put_float(&mut self, bytes: &mut Vec<u8>, number: f64) -> u8 {
        for places in [self.places, 0, 1, 2, 3] {
            let scale = SCALES[usize::from(places)];
            let scaled = (number * scale).round() as i64;
            if (scaled as f64 / scale).to_bits() == number.to_bits() {
                self.places = places;
                return self.put_step(bytes, scaled, DECIMAL);
            }
        }
        if f64::from(number as f32) == number {
            bytes.extend((number as f32).to_le_bytes());
            return SINGLE;
        }
        bytes.extend(number.to_le_bytes());
        DOUBLE
    }

    /// `None` at the end, and for what is no value.
    pub fn take(&mut self, bytes: &mut &[u8]) -> Option<PastValue> {
        let tag = *bytes.split_off_first()?;
        self.time = self.time.wrapping_add(if tag >> 7 == 1 { SECOND } else { take_number(bytes)? });
        let value = match tag >> 2 & 7 {
            NONE => None,
            form @ (WHOLE | DECIMAL) => {
                self.number = self.number.wrapping_add(take_number(bytes)?);
                let decimal = self.number as f64 / SCALES[usize::from(tag >> 5 & 3)];
                Some(if form == WHOLE { Value::Int(self.number) } else { Value::Float(decimal) })
            }
            SINGLE => Some(Value::Float(f32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?).into())),
            DOUBLE => Some(Value::Float(f64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?))),
            TEXT => {
                let length = usize::try_from(take_number(bytes)?).ok()?;
                Some(str::from_utf8(bytes.split_off(..length)?).ok()?.into())
            }
            _ => return None,
        };
        Some(PastValue { time: from_micros(self.time), value, quality: QUALITIES[usize::from(tag & 3)] })
    }
}

/// SQLite does not notice a changed byte, and here one would change every value after it.
pub fn checksum(series: i64, bytes: &[u8]) -> i64 {
    static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI);
    let mut digest = CRC.digest();
    digest.update(&series.to_le_bytes());
    digest.update(bytes);
    digest.finalize().into()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn values() -> impl Strategy<Value = Option<Value>> {
        prop::option::of(prop_oneof![
            any::<i64>().prop_map(Value::Int),
            any::<f64>().prop_map(Value::Float),
            any::<f32>().prop_map(|single| Value::Float(single.into())),
            (any::<i32>(), 0..4_usize)
                .prop_map(|(number, places)| Value::Float(f64::from(number) / SCALES[places])),
            ".*".prop_map(|text: String| text.as_str().into()),
        ])
    }

    proptest! {
        #[test]
        fn every_value_comes_back_exactly(made in prop::collection::vec((prop_oneof![Just(SECOND), -1_000_000_000..1_000_000_000_i64], values(), 0..4_usize), 0..30)) {
            let (mut time, mut bytes, mut codec) = (1 << 50, Vec::new(), Codec::default());
            let mut given = Vec::new();
            for (step, value, quality) in made {
                time += step;
                given.push(PastValue { time: from_micros(time), value, quality: QUALITIES[quality] });
                codec.put(&mut bytes, &given[given.len() - 1]);
            }
            let (mut codec, mut rest) = (Codec::default(), &bytes[..]);
            prop_assert_eq!(std::iter::from_fn(|| codec.take(&mut rest)).collect::<Vec<_>>(), given);
        }

        #[test]
        fn any_bytes_end(bytes: Vec<u8>) {
            let (mut codec, mut rest) = (Codec::default(), &bytes[..]);
            prop_assert!(std::iter::from_fn(|| codec.take(&mut rest)).count() <= bytes.len());
        }
    }
}
