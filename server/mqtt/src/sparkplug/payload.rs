//! The part of Sparkplug B's protobuf schema that an edge node needs, and the values in it.

use drivegate_core::{DataType, Value};
use prost::{Message, Oneof};

/// The specification's numbers for data types.
pub mod types {
    pub const INT8: u32 = 1;
    pub const INT16: u32 = 2;
    pub const INT32: u32 = 3;
    pub const INT64: u32 = 4;
    pub const UINT8: u32 = 5;
    pub const UINT16: u32 = 6;
    pub const UINT32: u32 = 7;
    pub const UINT64: u32 = 8;
    pub const FLOAT: u32 = 9;
    pub const DOUBLE: u32 = 10;
    pub const BOOLEAN: u32 = 11;
    pub const STRING: u32 = 12;
    pub const DATE_TIME: u32 = 13;
    pub const TEXT: u32 = 14;
}
use types::*;

#[derive(Clone, PartialEq, Message)]
pub struct Payload {
    #[prost(uint64, optional, tag = "1")]
    pub timestamp: Option<u64>,
    #[prost(message, repeated, tag = "2")]
    pub metrics: Vec<Metric>,
    #[prost(uint64, optional, tag = "3")]
    pub seq: Option<u64>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Metric {
    #[prost(string, optional, tag = "1")]
    pub name: Option<String>,
    #[prost(uint64, optional, tag = "2")]
    pub alias: Option<u64>,
    #[prost(uint64, optional, tag = "3")]
    pub timestamp: Option<u64>,
    #[prost(uint32, optional, tag = "4")]
    pub datatype: Option<u32>,
    #[prost(bool, optional, tag = "5")]
    pub is_historical: Option<bool>,
    #[prost(bool, optional, tag = "7")]
    pub is_null: Option<bool>,
    #[prost(message, optional, tag = "9")]
    pub properties: Option<Properties>,
    #[prost(oneof = "Field", tags = "10, 11, 12, 13, 14, 15")]
    pub value: Option<Field>,
}

/// The field that holds a metric's value. Signed numbers are in two's complement.
#[derive(Clone, PartialEq, Oneof)]
pub enum Field {
    #[prost(uint32, tag = "10")]
    Int(u32),
    #[prost(uint64, tag = "11")]
    Long(u64),
    #[prost(float, tag = "12")]
    Float(f32),
    #[prost(double, tag = "13")]
    Double(f64),
    #[prost(bool, tag = "14")]
    Boolean(bool),
    #[prost(string, tag = "15")]
    Text(String),
}

#[derive(Clone, PartialEq, Message)]
pub struct Properties {
    #[prost(string, repeated, tag = "1")]
    keys: Vec<String>,
    #[prost(message, repeated, tag = "2")]
    values: Vec<Property>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Property {
    #[prost(uint32, optional, tag = "1")]
    datatype: Option<u32>,
    #[prost(uint32, optional, tag = "3")]
    int: Option<u32>,
    #[prost(bool, optional, tag = "7")]
    boolean: Option<bool>,
    #[prost(string, optional, tag = "8")]
    text: Option<String>,
}

impl From<u32> for Property {
    fn from(number: u32) -> Self {
        Self { datatype: Some(INT32), int: Some(number), ..Self::default() }
    }
}

impl From<bool> for Property {
    fn from(flag: bool) -> Self {
        Self { datatype: Some(BOOLEAN), boolean: Some(flag), ..Self::default() }
    }
}

impl From<&str> for Property {
    fn from(text: &str) -> Self {
        Self { datatype: Some(STRING), text: Some(text.into()), ..Self::default() }
    }
}

/// Milliseconds since 1970.
pub fn millis(time: chrono::DateTime<chrono::Utc>) -> u64 {
    time.timestamp_millis().try_into().unwrap_or(0)
}

/// The type that a point is published as. Hosts disagree on negative Int8 and Int16, and on UInt32.
pub fn published_type(data_type: DataType) -> u32 {
    match data_type {
        DataType::Boolean => BOOLEAN,
        DataType::Int16 | DataType::UInt16 | DataType::Int32 => INT32,
        DataType::UInt32 => INT64,
        DataType::Double => DOUBLE,
        DataType::String => STRING,
        DataType::DateTime => DATE_TIME,
    }
}

impl Metric {
    /// A metric with neither name nor alias.
    pub fn new(datatype: u32, value: Option<&Value>, timestamp: u64) -> Self {
        let value = value.and_then(|value| match (datatype, value) {
            (INT32, _) => value.as_i64().map(|number| Field::Int(number as u32)),
            (INT64, _) => value.as_i64().map(|number| Field::Long(number as u64)),
            (DOUBLE, _) => value.as_f64().map(Field::Double),
            (BOOLEAN, _) => value.as_i64().map(|number| Field::Boolean(number != 0)),
            (DATE_TIME, Value::Time(micros)) => u64::try_from(micros / 1000).ok().map(Field::Long),
            _ => value.as_str().map(|text| Field::Text(text.into())),
        });
        let is_null = value.is_none().then_some(true);
        Self { datatype: Some(datatype), timestamp: Some(timestamp), is_null, value, ..Self::default() }
    }

    pub fn named(self, name: &str) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    pub fn add_property(&mut self, key: &str, value: impl Into<Property>) {
        let properties = self.properties.get_or_insert_default();
        properties.keys.push(key.into());
        properties.values.push(value.into());
    }

    /// A command's value, in any form that hosts use. `born_as` is the type in the birth, which counts when
    /// the command names none.
    pub fn commanded_value(&self, born_as: u32) -> Result<Value, String> {
        let field = self.value.as_ref().filter(|_| !self.is_null());
        let field = field.ok_or("a value must be a number, a Boolean or text, and not null")?;
        let datatype = self.datatype.filter(|&datatype| datatype != 0).unwrap_or(match field {
            Field::Int(_) if born_as == INT64 => UINT32,
            Field::Int(_) => INT32,
            Field::Long(_) => INT64,
            Field::Float(_) | Field::Double(_) => DOUBLE,
            Field::Boolean(_) => BOOLEAN,
            Field::Text(_) => STRING,
        });
        let value = match (datatype, field) {
            (INT8..=UINT64, &Field::Int(bits)) => integer(datatype, bits.into(), 32).map(Value::Int),
            (INT8..=UINT64, &Field::Long(bits)) => integer(datatype, bits, 64).map(Value::Int),
            // The shortest decimal of the single is the number that was meant.
            (FLOAT | DOUBLE, Field::Float(single)) => single.to_string().parse().ok().map(Value::Float),
            (FLOAT | DOUBLE, &Field::Double(number)) => Some(Value::Float(number)),
            (BOOLEAN, &Field::Boolean(flag)) => Some(Value::Bool(flag)),
            (STRING | TEXT, Field::Text(text)) => Some(text.as_str().into()),
            _ => None,
        };
        value.ok_or_else(|| format!("the value does not fit its data type, number {datatype}"))
    }
}

/// The number in a field of `field_bits`. A negative one may fill the type's own width, or the field's.
fn integer(datatype: u32, bits: u64, field_bits: u32) -> Option<i64> {
    let width = match datatype {
        INT8 | UINT8 => 8,
        INT16 | UINT16 => 16,
        INT32 | UINT32 => 32,
        _ => 64,
    };
    let fits = bits.checked_shr(width).is_none_or(|rest| rest == 0);
    let signed = |width: u32| (bits << (64 - width)) as i64 >> (64 - width);
    match datatype {
        UINT8 | UINT16 | UINT32 | UINT64 => i64::try_from(bits).ok().filter(|_| fits),
        // With the top bit set, nothing tells whether it is large or negative.
        _ if field_bits < width => Some(signed(field_bits)).filter(|&number| number >= 0),
        _ if fits => Some(signed(width)),
        _ => Some(signed(field_bits)).filter(|&number| number == signed(width)),
    }
}

pub const REBIRTH: &str = "Node Control/Rebirth";
#[cfg(test)]
mod tests {
    use super::*;

    fn commanded(datatype: Option<u32>, field: Field, born_as: u32) -> Option<Value> {
        Metric { datatype, value: Some(field), ..Metric::default() }.commanded_value(born_as).ok()
    }

    #[test]
    fn integers_are_taken_in_every_form_and_never_cut() {
        use Field::{Int, Long};
        for (datatype, field, number) in [
            (INT8, Int(0xFB), Some(-5)),
            (INT8, Int(0xFFFF_FFFB), Some(-5)),
            (INT8, Int(300), None),
            (INT16, Int(0xFFFB), Some(-5)),
            (INT16, Int(0xFFFF_FFFB), Some(-5)),
            (INT16, Int(0x1_0005), None),
            (INT32, Int(0x8000_0000), Some(-(1 << 31))),
            (INT32, Long(u64::MAX), Some(-1)),
            (INT32, Long(1 << 32), None),
            (INT64, Long(u64::MAX - 4), Some(-5)),
            (INT64, Int(7), Some(7)),
            (INT64, Int(u32::MAX), None),
            (UINT8, Int(256), None),
            (UINT16, Int(0xFFFB), Some(65_531)),
            (UINT32, Int(u32::MAX), Some(4_294_967_295)),
            (UINT32, Long(u32::MAX.into()), Some(4_294_967_295)),
            (UINT64, Long(u64::MAX), None),
            (BOOLEAN, Int(1), None),
        ] {
            assert_eq!(
                commanded(Some(datatype), field.clone(), INT32),
                number.map(Value::Int),
                "{datatype} {field:?}"
            );
        }
    }

    #[test]
    fn tck_id_payloads_metric_datatype_not_req() {
        assert_eq!(commanded(None, Field::Int(u32::MAX), INT32), Some(Value::Int(-1)));
        assert_eq!(commanded(None, Field::Int(u32::MAX), INT64), Some(Value::Int(4_294_967_295)));
        assert_eq!(commanded(None, Field::Float(5.1), DOUBLE), Some(Value::Float(5.1)));
    }

    proptest::proptest! {
        #[test]
        fn no_bytes_make_it_panic(bytes: Vec<u8>, datatype in 0..20_u32, bits: u64) {
            let _ = Payload::decode(&bytes[..]);
            commanded(Some(datatype), Field::Long(bits), INT32);
            commanded(Some(datatype), Field::Int(bits as u32), INT32);
        }
    }
}
