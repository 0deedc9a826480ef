//! Values by index, in 9 bytes each where an `Option<Value>` takes 24. A large site has millions.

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

#[derive(Clone)]
pub struct PackedValues {
    kinds: Vec<Kind>,
    bits: Vec<u64>,
    texts: BTreeMap<usize, Arc<str>>,
}

impl PackedValues {
    /// So many places, all empty.
    pub fn new(count: usize) -> Self {
        Self { kinds: vec![Kind::None; count], bits: vec![0; count], texts: BTreeMap::new() }
    }

    pub fn get(&self, index: usize) -> Option<Value> {
        let bits = *self.bits.get(index)?;
        Some(match self.kinds[index] {
            Kind::None => return None,
            Kind::Bool => Value::Bool(bits != 0),
            Kind::Int => Value::Int(bits.cast_signed()),
            Kind::Float => Value::Float(f64::from_bits(bits)),
            Kind::Text => Value::Text(self.texts.get(&index)?.clone()),
            Kind::Time => Value::Time(bits.cast_signed()),
        })
    }

    /// Gives the value that was there.
    pub fn replace(&mut self, index: usize, value: Option<&Value>) -> Option<Value> {
        let old = self.get(index);
        (self.kinds[index], self.bits[index]) = match value {
            None => (Kind::None, 0),
            Some(&Value::Bool(flag)) => (Kind::Bool, flag.into()),
            Some(Value::Int(number)) => (Kind::Int, number.cast_unsigned()),
            Some(Value::Float(number)) => (Kind::Float, number.to_bits()),
            Some(Value::Time(micros)) => (Kind::Time, micros.cast_unsigned()),
            Some(Value::Text(text)) => {
                self.texts.insert(index, text.clone());
                (Kind::Text, 0)
            }
        };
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
}
