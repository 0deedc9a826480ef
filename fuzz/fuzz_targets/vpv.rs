//! VPV replies and requests.
#![no_main]

use drivegate_fuzz::{find_frame, sealed};
use drivegate_vpv::PROTOCOL;
use drivegate_vpv::codec::{Expect, Reply, Request, match_reply};

libfuzzer_sys::fuzz_target!(|input: (u8, u8, u8, &[u8])| {
    let (kind, station, count, bytes) = input;
    let count = usize::from(count % 64) + 1;
    let expect = [Expect::Ack, Expect::Words(count), Expect::Bits(count)][usize::from(kind % 3)];
    for bytes in [bytes, &sealed(&PROTOCOL, bytes)] {
        let matcher = |bytes: &[u8]| match_reply(bytes, station, expect);
        if let Some(frame) = find_frame(&PROTOCOL, bytes, expect.frame_length().max(9), matcher) {
            assert_eq!(Reply::decode(frame).unwrap().1.encode(station), frame);
        }
        if let Ok((station, request)) = Request::decode(bytes) {
            assert_eq!(Request::decode(&request.encode(station).unwrap()).ok(), Some((station, request)));
        }
    }
});
