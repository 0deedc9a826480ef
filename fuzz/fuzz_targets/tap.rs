//! Any pieces of bytes, at any times, on a listen-only line.

#![no_main]

use std::time::Duration;

use drivegate_core::Setup;
use drivegate_fuzz::{pick, sealed, serial};
use drivegate_line::tap::{Finder, Found, Side};
use drivegate_line::{LineConfig, PortName};

libfuzzer_sys::fuzz_target!(|input: (u8, bool, Vec<(u8, Vec<u8>)>)| {
    let (choice, has_two_ports, pieces) = input;
    let (protocol, profile) = pick(choice);
    let Some((framer, mut decoder)) =
        (protocol.drive)(Setup::read_only(profile, 1, serial(protocol))).listener()
    else {
        return;
    };
    let config = LineConfig::new("tap", PortName::Tcp(String::new()), protocol, serial(protocol));
    let (mut finder, mut now, mut given, mut found) =
        (Finder::new(framer, &config, has_two_ports), Duration::ZERO, 0, Vec::new());
    for (how, bytes) in pieces {
        let bytes = if how & 1 == 0 { sealed(protocol, &bytes) } else { bytes };
        let side = if has_two_ports && how & 2 == 0 { Side::Replies } else { Side::Main };
        (now, given) = (now + Duration::from_millis(u64::from(how >> 2) * 3), given + bytes.len());
        found.extend(finder.hear(side, &bytes, now));
    }
    found.extend(finder.wait(now + Duration::from_secs(9)));
    let length = |found| match found {
        Found::Stray(bytes) => {
            decoder.hear_stray(&bytes);
            bytes.len()
        }
        Found::Exchange(exchange) => {
            exchange.decode(&mut *decoder);
            decoder.decode(&exchange.request, exchange.reply.as_deref());
            exchange.request.len() + exchange.reply.map_or(0, |reply| reply.len())
        }
    };
    assert_eq!(found.into_iter().map(length).sum::<usize>(), given, "each byte is accounted for once");
});
