//! Sparkplug commands, and the host's STATE.
#![no_main]

#[path = "../../server/mqtt/src/sparkplug/host.rs"]
mod host;
#[expect(dead_code, reason = "the edge node uses the rest")]
#[path = "../../server/mqtt/src/sparkplug/payload.rs"]
mod payload;

use prost::Message;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut host = host::Host::default();
    assert!(host.hear(bytes).is_ok() || !host.is_online);
    for metric in payload::Payload::decode(bytes).unwrap_or_default().metrics {
        for born_as in [payload::types::INT32, payload::types::INT64] {
            assert!(metric.commanded_value(born_as).is_err() || !metric.is_null());
        }
    }
});
