//! Reads a message on a command topic. Pure: it knows no device, clock or broker.

use chrono::{DateTime, Utc};
use drivegate_core::text::quote;
use drivegate_core::{Cause, Outcome};
use drivegate_hub::Action;
use drivegate_hub::json::{Members, to_value};
use serde_json::Value as Json;

use crate::connection::PAYLOAD_BYTES;

/// A message on `DEVICE/set/PATH` or `DEVICE/call/COMMAND`.
#[derive(Clone, Debug, PartialEq)]
pub struct Command {
    /// The device that its topic names.
    pub device: String,
    /// What it asks for, or why that cannot be read.
    pub action: Action,
    /// Its `id`, which is text or a number, or else null.
    pub id: Json,
    /// When it must no longer run.
    pub expires: Option<DateTime<Utc>>,
}

/// Reads a message whose `topic` is given without `PREFIX/NAME/`. `None` if that is no command topic.
pub fn parse(topic: &str, payload: &[u8]) -> Option<Command> {
    let mut levels = topic.splitn(3, '/');
    let (device, verb, name) = (levels.next()?, levels.next()?, levels.next().unwrap_or(""));
    let is_call = match verb {
        "set" => false,
        "call" => true,
        _ => return None,
    };
    let (mut id, mut expires) = (Json::Null, None);
    let action = read_body(payload).and_then(|mut body| {
        if let Body::Object(Members(fields)) = &mut body {
            id = read_id(take(fields, "id")?)?;
            expires = read_expires(take(fields, "expires")?)?;
        }
        if is_call { read_call(name.into(), body) } else { read_set(name.into(), body) }
    });
    let malformed = if is_call { Action::MalformedCall } else { Action::Malformed };
    let action = action.unwrap_or_else(|why| malformed(name.into(), Outcome::invalid(Cause::Other, why)));
    Some(Command { device: device.into(), action, id, expires })
}

enum Body {
    Empty,
    Bare(Json),
    Object(Members),
}

fn read_body(payload: &[u8]) -> Result<Body, String> {
    if payload.len() > PAYLOAD_BYTES {
        return Err(format!("a command has at most {} KiB", PAYLOAD_BYTES >> 10));
    }
    let text = payload.strip_prefix("\u{feff}".as_bytes()).unwrap_or(payload).trim_ascii();
    let body = match text.first() {
        None => Ok(Body::Empty),
        Some(b'{') => serde_json::from_slice(text).map(Body::Object),
        Some(_) => serde_json::from_slice(text).map(Body::Bare),
    };
    body.map_err(|error| format!("the payload is not JSON: {error}"))
}

fn take(fields: &mut Vec<(String, Json)>, name: &str) -> Result<Option<Json>, String> {
    let mut found: Vec<_> = fields.extract_if(.., |(key, _)| key == name).collect();
    if found.len() > 1 {
        return Err(format!("{name} is given twice"));
    }
    Ok(found.pop().map(|(_, value)| value))
}

fn read_id(id: Option<Json>) -> Result<Json, String> {
    match id.unwrap_or_default() {
        id @ (Json::Null | Json::String(_) | Json::Number(_)) => Ok(id),
        _ => Err("id is text or a number".into()),
    }
}

fn read_expires(expires: Option<Json>) -> Result<Option<DateTime<Utc>>, String> {
    let Some(expires) = expires.filter(|expires| !expires.is_null()) else { return Ok(None) };
    match expires.as_str().map(DateTime::parse_from_rfc3339) {
        Some(Ok(time)) => Ok(Some(time.to_utc())),
        _ => Err("expires is an RFC 3339 time with its zone, such as \"2030-01-31T12:00:00Z\"".into()),
    }
}

fn read_set(path: String, body: Body) -> Result<Action, String> {
    let usage = "set takes a JSON value, or {\"value\": ...}";
    let value = match body {
        Body::Empty => None,
        Body::Bare(value) => Some(value),
        Body::Object(Members(mut fields)) => {
            let value = take(&mut fields, "value")?;
            if let Some((key, _)) = fields.first() {
                return Err(format!("{usage} with id and expires, but no {}", quote(key)));
            }
            value
        }
    };
    Ok(Action::Set(path, to_value(&value.ok_or(usage)?)?))
}

fn read_call(name: String, body: Body) -> Result<Action, String> {
    let members = match body {
        Body::Empty => Members::default(),
        Body::Object(members) => members,
        Body::Bare(_) => {
            return Err("a call takes an empty payload, or an object with its arguments by name".into());
        }
    };
    Ok(Action::Call(name, members.into_arguments()?))
}

#[cfg(test)]
mod tests {
    use drivegate_core::Value;
    use drivegate_hub::Arguments;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn action(topic: &str, payload: &str) -> Option<Action> {
        parse(topic, payload.as_bytes()).map(|command| command.action)
    }

    #[test]
    fn zero_and_false_are_values() {
        let set = |value| Some(Action::Set("a/b".into(), value));
        assert_eq!(action("d/set/a/b", "0"), set(Value::Int(0)));
        assert_eq!(action("d/set/a/b", "\u{feff} {\"value\": false}\r\n"), set(Value::Bool(false)));
        assert_eq!(action("d/set/a/b", "\"\""), set("".into()));
    }

    #[test]
    fn a_call_has_its_id_and_expiry_apart_from_its_arguments() {
        let payload = br#"{"id": 7, "position": -5, "expires": "1970-01-01T09:00:01+09:00"}"#;
        let arguments = Arguments::Named(vec![("position".into(), Value::Int(-5))]);
        let expected = Command {
            device: "set".into(),
            action: Action::Call("move".into(), arguments),
            id: 7.into(),
            expires: DateTime::from_timestamp(1, 0),
        };
        assert_eq!(parse("set/call/move", payload), Some(expected));
    }

    #[test]
    fn the_gateways_own_topics_are_no_commands() {
        for topic in ["online", "d/online", "d/reply", "set/status/speed", "call/reply", "d/control/set/x"] {
            assert_eq!(action(topic, "1"), None, "{topic}");
        }
    }

    #[test]
    fn what_is_unclear_is_malformed() {
        let padded = format!("1{}", " ".repeat(PAYLOAD_BYTES));
        let deep = "[".repeat(10_000);
        let sets = ["", "null", "on", "NaN", "1e999", "1 2", "[1]", "{}", "{\"value\":1}}", &padded, &deep];
        let objects = [
            r#"{"value": 1, "value": 2}"#,
            r#"{"value": 1, "quality": "good"}"#,
            r#"{"value": 1, "id": []}"#,
            r#"{"value": 1, "expires": "2030-01-31T12:00:00"}"#,
        ];
        for payload in sets.into_iter().chain(objects) {
            assert!(matches!(action("d/set/p", payload), Some(Action::Malformed(..))), "{payload:.40}");
        }
        for payload in ["false", "0", "null", "{\"position\": null}"] {
            assert!(matches!(action("d/call/home", payload), Some(Action::MalformedCall(..))), "{payload}");
        }
        assert_eq!(action("d/set/p", &padded[..PAYLOAD_BYTES]), Some(Action::Set("p".into(), Value::Int(1))));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_cut_object_never_runs(value: i32, id in "[a-z]{0,8}", cut in 1..12_usize) {
            let whole = serde_json::json!({ "id": id, "value": value }).to_string();
            prop_assert_eq!(action("d/set/p", &whole), Some(Action::Set("p".into(), Value::Int(value.into()))));
            prop_assert!(matches!(action("d/set/p", &whole[..whole.len() - cut]), Some(Action::Malformed(..))));
        }
    }
}
