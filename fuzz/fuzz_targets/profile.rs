//! A user's profile: its encoding, its parser, and all that an adapter then does with it.
#![no_main]

use std::sync::Arc;

use drivegate_core::Profile;
use drivegate_core::text::decode_file;
use drivegate_fuzz::PROTOCOLS;
use drivegate_fuzz::session::Session;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(profile) = decode_file(bytes).and_then(|file| Profile::parse(&file.text)) else { return };
    let protocol = PROTOCOLS.into_iter().find(|protocol| protocol.family == profile.protocol);
    let Some(protocol) = protocol.filter(|protocol| (protocol.check_profile)(&profile).is_ok()) else {
        return;
    };
    let jobs = (0..profile.points.len().min(16)).flat_map(|index| (0..5).map(move |kind| (kind, index, 1)));
    Session::new(protocol, Arc::new(profile), Vec::new()).run(jobs);
});
