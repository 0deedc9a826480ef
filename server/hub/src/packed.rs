//! Values by index, most in 5 bytes where an `Option<Value>` takes 24. A large site has millions.

use std::collections::BTreeMap;
use std::sync::Arc;

use drivegate_core::Value;

#[derive(Clone, Copy)]
enum Kind {
    None,
    Bool,
    Int,
    Float,
    Text,
    Time,
}

/// Numbers of 64 bits. Nearly all that a drive holds fit 31, and take 4 bytes.
#[derive(Clone)]
struct Numbers {
    /// An even cell is twice its number. An odd one has a place in `large`, which it keeps from then on.
    cells: Vec<i32>,
    large: Vec<i64>,
}

impl Numbers {
    fn get(&self, index: usize) -> i64 {
        let cell = self.cells[index];
        if cell & 1 == 0 { (cell >> 1).into() } else { self.large[(cell >> 1) as usize] }
    }

    fn set(&mut self, index: usize, number: i64) {
        let cell = &mut self.cells[index];
        if *cell & 1 == 1 {
            self.large[(*cell >> 1) as usize] = number;
        } else if let Some(twice) = i32::try_from(number).ok().and_then(|small| small.checked_mul(2)) {
            *cell = twice;
        } else {
            *cell = (self.large.len() as i32) << 1 | 1;
            self.large.push(number);
        }
    }
}

#[derive(Clone)]
pub struct PackedValues {
    kinds: Vec<Kind>,
    numbers: Numbers,
    texts: BTreeMap<usize, Arc<str>>,
}

impl PackedValues {
    /// So many places, all empty.
    pub fn new(count: usize) -> Self {
        let numbers = Numbers { cells: vec![0; count], large: Vec::new() };
        Self { kinds: vec![Kind::None; count], numbers, texts: BTreeMap::new() }
    }

    pub fn get(&self, index: usize) -> Option<Value> {
        let (kind, number) = (self.kinds.get(index)?, self.numbers.get(index));
        Some(match kind {
            Kind::None => return None,
            Kind::Bool => Value::Bool(number != 0),
            Kind::Int => Value::Int(number),
            Kind::Float => Value::Float(f64::from_bits(number.cast_unsigned())),
            Kind::Text => Value::Text(self.texts.get(&index)?.clone()),
            Kind::Time => Value::Time(number),
        })
    }

    /// Gives the value that was there.
    pub fn replace(&mut self, index: usize, value: Option<&Value>) -> Option<Value> {
        let old = self.get(index);
        let (kind, number) = match value {
            None => (Kind::None, 0),
            Some(&Value::Bool(flag)) => (Kind::Bool, flag.into()),
            Some(&Value::Int(number)) => (Kind::Int, number),
            Some(Value::Float(number)) => (Kind::Float, number.to_bits().cast_signed()),
            Some(&Value::Time(micros)) => (Kind::Time, micros),
            Some(Value::Text(text)) => {
                self.texts.insert(index, text.clone());
                (Kind::Text, 0)
            }
        };
        self.kinds[index] = kind;
        self.numbers.set(index, number);
        old
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_value_comes_back_as_it_went_in() {
        let all = [
            Value::Bool(true),
            Value::Int(i64::MIN),
            "text".into(),
            Value::Float(-0.1),
            "".into(),
            Value::Time(-1),
        ];
        let (mut packed, mut before) = (PackedValues::new(2), None);
        for value in all.map(Some).into_iter().chain([None]) {
            assert_eq!(packed.replace(1, value.as_ref()), before);
            assert_eq!([0, 1, 2].map(|index| packed.get(index)), [None, value.clone(), None]);
            before = value;
        }
    }

    #[test]
    fn neighbours_keep_their_own_numbers_through_every_change_of_size() {
        let edges = (0..63).flat_map(|bit| [-1, 0, 1].map(|step| (1_i64 << bit) + step));
        let edges: Vec<_> = edges.flat_map(|number| [number, -number]).chain([i64::MIN, i64::MAX]).collect();
        let mut packed = PackedValues::new(edges.len());
        for shift in 0..edges.len() {
            let wanted = || edges.iter().cycle().skip(shift).map(|&number| Value::Int(number));
            (0..edges.len())
                .zip(wanted())
                .for_each(|(index, value)| drop(packed.replace(index, Some(&value))));
            (0..edges.len())
                .zip(wanted())
                .for_each(|(index, value)| assert_eq!(packed.get(index), Some(value)));
        }
        assert_eq!(packed.numbers.large.len(), edges.len());
    }
}
