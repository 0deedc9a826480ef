//! MQTT commands: a topic, a line feed and a payload.
#![no_main]

use drivegate::hub::Action;
use drivegate::mqtt::command::parse;
use drivegate_core::Value;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut parts = bytes.splitn(2, |&byte| byte == b'\n');
    let (topic, payload) = (String::from_utf8_lossy(parts.next().unwrap()), parts.next().unwrap_or_default());
    let Some(command) = parse(&topic, payload) else { return };
    assert!(topic.starts_with(&format!("{}/", command.device)));
    assert!(command.id.is_null() || command.id.is_string() || command.id.is_number());
    match command.action {
        Action::Malformed(_, why) | Action::MalformedCall(_, why) => return assert!(!why.message.is_empty()),
        Action::Set(_, Value::Float(number)) => assert!(number.is_finite()),
        _ => {}
    }
    // An object that lost its last byte on the way must not run.
    if let Some(cut) = payload.trim_ascii_end().strip_suffix(b"}") {
        assert!(matches!(
            parse(&topic, cut).unwrap().action,
            Action::Malformed(..) | Action::MalformedCall(..)
        ));
    }
});
