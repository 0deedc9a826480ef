//! C-571S replies and requests.
#![no_main]

use drivegate_c571s::PROTOCOL;
use drivegate_c571s::codec::{Address, Request};
use drivegate_fuzz::find_frame;

libfuzzer_sys::fuzz_target!(|input: (u8, &[u8])| {
    let (choice, bytes) = input;
    let read = Address::all().filter(|address| address.has_read()).map(Request::Read);
    let request = [Request::Status, Request::TakeControl].into_iter().chain(read).nth(choice.into());
    let request = request.unwrap_or(Request::HandBack);
    let spelt = format!("@{}\r\n", drivegate_core::text::hex(bytes).replace(' ', ""));
    for bytes in [bytes, spelt.as_bytes()] {
        let matcher = |bytes: &[u8]| request.match_reply(bytes);
        if let Some(frame) = find_frame(&PROTOCOL, bytes, request.reply_len(), matcher) {
            assert!(request.decode_reply(frame).is_some());
        }
        if let Some((request, Ok(frame))) = Request::decode(bytes).map(|request| (request, request.encode()))
        {
            assert_eq!(Request::decode(&frame), Some(request));
        }
    }
});
