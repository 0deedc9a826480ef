//! Values in engineering units, their types and their quality.

use std::fmt;
use std::sync::Arc;

use serde::Deserialize;

use crate::outcome::{Cause, Outcome};

/// A point's or an argument's value, in engineering units.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// A flag.
    Bool(bool),
    /// A whole number of any width.
    Int(i64),
    /// A scaled or floating-point number.
    Float(f64),
    /// Text.
    Text(Arc<str>),
    /// Microseconds since the Unix epoch.
    Time(i64),
}

impl Value {
    /// The value as a number; a flag is 0 or 1.
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::Bool(flag) => Some(f64::from(u8::from(flag))),
            Self::Int(number) => Some(number as f64),
            Self::Float(number) => Some(number),
            Self::Text(_) | Self::Time(_) => None,
        }
    }

    /// The value as a whole number, if it is one; a flag is 0 or 1.
    pub fn as_i64(&self) -> Option<i64> {
        match *self {
            Self::Bool(flag) => Some(i64::from(flag)),
            Self::Int(number) => Some(number),
            Self::Float(number) if number.fract() == 0.0 && number.abs() < 9e15 => Some(number as i64),
            _ => None,
        }
    }

    /// The value as text, if it is text.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(flag) => flag.fmt(f),
            Self::Int(number) | Self::Time(number) => number.fmt(f),
            Self::Float(number) if number.abs() >= 1e16 => write!(f, "{number:e}"),
            Self::Float(number) => number.fmt(f),
            Self::Text(text) => f.write_str(&crate::text::quote(text)),
        }
    }
}

/// The number that text such as `0x010A` stands for, in any letter case.
pub fn hex_number(text: &str) -> Option<u32> {
    crate::text::parse_hex(text.to_ascii_uppercase().strip_prefix("0X")?.as_bytes())
}

/// A whole number as people write it: in decimal, or in hexadecimal after `0x`.
pub fn parse_whole<T: TryFrom<i64>>(text: &str) -> Option<T> {
    T::try_from(hex_number(text).map(i64::from).or_else(|| text.parse().ok())?).ok()
}

/// The type that clients see. The names are OPC UA's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[expect(missing_docs, reason = "the names say it all")]
pub enum DataType {
    Boolean,
    Int16,
    UInt16,
    Int32,
    UInt32,
    Double,
    String,
    DateTime,
}

impl DataType {
    /// The values that an integer type holds.
    pub fn integer_range(self) -> Option<Range> {
        match self {
            Self::Int16 => Some(Range::new(i16::MIN, i16::MAX)),
            Self::UInt16 => Some(Range::new(0, u16::MAX)),
            Self::Int32 => Some(Range::new(i32::MIN, i32::MAX)),
            Self::UInt32 => Some(Range::new(0, u32::MAX)),
            _ => None,
        }
    }

    /// Whether values of this type are numbers.
    pub fn is_number(self) -> bool {
        self == Self::Double || self.integer_range().is_some()
    }

    /// Converts a client's value to this type, if nothing is lost. `name` is for the message.
    pub fn accept(self, name: &str, value: &Value) -> Result<Value, Outcome> {
        let mismatch = |wanted: &str| {
            Outcome::invalid(Cause::TypeMismatch, format!("{name} takes {wanted}, not {value}"))
        };
        let number = match *value {
            Value::Float(number) if !number.is_finite() => {
                return Err(Outcome::invalid(Cause::OutOfRange, format!("{name} cannot be {number}")));
            }
            Value::Int(_) | Value::Float(_) => value.as_f64(),
            _ => None,
        };
        match (self, self.integer_range()) {
            (_, Some(range)) => {
                let whole = number.filter(|n| n.fract() == 0.0).ok_or_else(|| mismatch("a whole number"))?;
                range.check(name, whole)?;
                Ok(Value::Int(whole as i64))
            }
            (Self::Double, _) => number.map(Value::Float).ok_or_else(|| mismatch("a number")),
            (Self::Boolean, _) => match value.as_i64() {
                Some(bit @ (0 | 1)) => Ok(Value::Bool(bit == 1)),
                _ => Err(mismatch("true or false")),
            },
            (Self::String, _) if value.as_str().is_some() => Ok(value.clone()),
            (Self::String, _) => Err(mismatch("text")),
            _ => Err(mismatch("a time")),
        }
    }
}

impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// How far a point's value can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quality {
    /// From a checked reply of a drive that still answers.
    Good,
    /// The drive is silent; the value is the last one known.
    Bad,
    /// Not read yet.
    Waiting,
    /// This drive does not give the value.
    Unsupported,
}

impl Quality {
    /// The public name.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Bad => "bad",
            Self::Waiting => "waiting",
            Self::Unsupported => "unsupported",
        }
    }
}

/// A closed interval, in engineering units.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(from = "[f64; 2]")]
pub struct Range {
    /// The lowest value allowed.
    pub min: f64,
    /// The highest value allowed.
    pub max: f64,
}

impl Range {
    /// The interval from `min` to `max`.
    pub fn new(min: impl Into<f64>, max: impl Into<f64>) -> Self {
        Self { min: min.into(), max: max.into() }
    }

    /// Whether `number` lies within.
    pub fn contains(self, number: f64) -> bool {
        self.min <= number && number <= self.max
    }

    /// The part that also lies within `other`; it may be empty.
    pub fn narrowed(self, other: Self) -> Self {
        Self { min: self.min.max(other.min), max: self.max.min(other.max) }
    }

    /// Whether no number lies within.
    pub fn is_empty(self) -> bool {
        !self.contains(self.min)
    }

    /// Refuses a number outside the interval. `name` is for the message.
    pub fn check(self, name: &str, number: f64) -> Result<(), Outcome> {
        if self.contains(number) {
            return Ok(());
        }
        let message = format!("{} is out of range for {name}: {self}", Value::Float(number));
        Err(Outcome::invalid(Cause::OutOfRange, message))
    }
}

impl From<[f64; 2]> for Range {
    fn from([min, max]: [f64; 2]) -> Self {
        Self { min, max }
    }
}

impl fmt::Display for Range {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} to {}", Value::Float(self.min), Value::Float(self.max))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_convert_only_without_loss() {
        let cause = |kind: DataType, value| kind.accept("x", &value).unwrap_err().cause;
        assert_eq!(DataType::Int32.accept("x", &Value::Float(-5.0)), Ok(Value::Int(-5)));
        assert_eq!(DataType::Double.accept("x", &Value::Int(0)), Ok(Value::Float(0.0)));
        assert_eq!(DataType::Boolean.accept("x", &Value::Int(0)), Ok(Value::Bool(false)));
        assert_eq!(cause(DataType::Int32, Value::Float(5.5)), Cause::TypeMismatch);
        assert_eq!(cause(DataType::Int32, Value::Bool(true)), Cause::TypeMismatch);
        assert_eq!(cause(DataType::Int32, "5".into()), Cause::TypeMismatch);
        assert_eq!(cause(DataType::Boolean, Value::Int(2)), Cause::TypeMismatch);
        assert_eq!(cause(DataType::Int32, Value::Int(1 << 31)), Cause::OutOfRange);
        assert_eq!(cause(DataType::UInt16, Value::Int(-1)), Cause::OutOfRange);
        assert_eq!(cause(DataType::Double, Value::Float(f64::NAN)), Cause::OutOfRange);
    }
}
