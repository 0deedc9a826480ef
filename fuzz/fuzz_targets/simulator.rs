//! The simulated drives' request parsers, and the words that provoke them.
#![no_main]

use std::time::Duration;

use drivegate_fuzz::{pick, sealed, simulator};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [choice, input @ ..] = input else { return };
    let (protocol, profile) = pick(*choice);
    let (mut drive, mut now) = (simulator(protocol, profile), Duration::ZERO);
    for piece in input.split(|&byte| byte == b'|').take(16) {
        let [kind, bytes @ ..] = piece else { continue };
        now += Duration::from_millis((kind / 4).into());
        match kind % 4 {
            0 => drop(drive.hear(bytes, now)),
            1 => drop(drive.provoke(&String::from_utf8_lossy(bytes).split(' ').collect::<Vec<_>>(), now)),
            _ => drop(drive.hear(&sealed(protocol, bytes), now)),
        }
    }
});
