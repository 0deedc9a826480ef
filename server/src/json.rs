//! Values and times as JSON, the same on every interface.

use chrono::{DateTime, SecondsFormat, Utc};
use drivegate_core::{Point, Value};
use serde_json::{Map, Value as Json, json};

use crate::hub::Sample;

/// RFC 3339, in UTC, to the millisecond.
pub fn timestamp(time: DateTime<Utc>) -> String {
    time.to_rfc3339_opts(SecondsFormat::Millis, true)
}

/// A value as JSON. JSON has no NaN or infinity, so those are `null`.
pub fn from_value(value: &Value) -> Json {
    match value {
        Value::Bool(flag) => json!(flag),
        Value::Int(number) => json!(number),
        Value::Float(number) => json!(number),
        Value::Text(text) => json!(&**text),
        Value::Time(micros) => json!(DateTime::from_timestamp_micros(*micros).map(timestamp)),
    }
}

/// A client's JSON as a value.
pub fn to_value(json: &Json) -> Result<Value, String> {
    let value = match json {
        Json::Bool(flag) => Some(Value::Bool(*flag)),
        Json::Number(number) => number.as_i64().map(Value::Int).or(number.as_f64().map(Value::Float)),
        Json::String(text) => Some(text.as_str().into()),
        Json::Null | Json::Array(_) | Json::Object(_) => None,
    };
    value.ok_or_else(|| "a value must be a number, true, false or text".into())
}

/// `value`, `quality` and `timestamp`, with `unit` and `text` where the point has them.
/// A point that has never been read is stamped with the present time.
pub fn from_sample(point: &Point, sample: &Sample) -> Map<String, Json> {
    let mut object = Map::new();
    object.insert("value".into(), sample.value.as_ref().map_or(Json::Null, from_value));
    object.insert("quality".into(), sample.quality.as_str().into());
    object.insert("timestamp".into(), timestamp(sample.time.unwrap_or_else(Utc::now)).into());
    if let Some(unit) = &point.unit {
        object.insert("unit".into(), unit.as_str().into());
    }
    if let Some(name) = sample.value.as_ref().and_then(|value| point.name_of(value)) {
        object.insert("text".into(), name.into());
    }
    object
}
