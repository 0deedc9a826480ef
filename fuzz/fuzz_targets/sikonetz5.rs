//! SIKONETZ5 frames.
#![no_main]

use drivegate_fuzz::{find_frame, sealed};
use drivegate_sikonetz5::PROTOCOL;
use drivegate_sikonetz5::codec::{FRAME_LEN, Frame};

libfuzzer_sys::fuzz_target!(|input: ([u8; FRAME_LEN], &[u8])| {
    let Ok(request) = Frame::decode(&sealed(&PROTOCOL, &input.0)) else { return };
    for bytes in [input.1, &sealed(&PROTOCOL, input.1)] {
        if let Some(frame) = find_frame(&PROTOCOL, bytes, FRAME_LEN, |bytes| request.match_reply(bytes)) {
            let reply = Frame::decode(frame).unwrap();
            assert_eq!((reply.node, &reply.encode()[..]), (request.node, frame));
            assert!(reply.address == request.address || reply.refusal().is_some());
        }
    }
});
