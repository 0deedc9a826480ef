//! The search for a reply among noise and echoes. Where the bytes are parted must not matter.
#![no_main]

#[expect(dead_code, reason = "the line uses the rest")]
#[path = "../../adapters/line/src/receiver.rs"]
mod receiver;

use drivegate_core::{Effect, Match, Request};
use drivegate_modbus::codec::{Mode, Query, Table};
use receiver::{Echo, Receiver};

libfuzzer_sys::fuzz_target!(|input: (bool, Option<bool>, u8, &[u8])| {
    let (writes, configured, piece, recipe) = input;
    let (query, effect, reply) = match writes {
        true => (Query::WriteRegister(1, 2), Effect::Write, Mode::Rtu.wrap(&[1, 6, 0, 1, 0, 2])),
        false => (Query::Read(Table::Holding, 1, 1), Effect::Read, Mode::Rtu.wrap(&[1, 3, 2, 0, 7])),
    };
    let (frame, refusal) = (Mode::Rtu.request(1, &query), Mode::Rtu.wrap(&[1, query.function() | 0x80, 2]));
    let part = |&byte: &u8| match byte {
        0xD0..=0xFF => {
            let whole = [&frame, &reply, &refusal][usize::from(byte / 16 - 13)];
            whole[..whole.len().min(usize::from(byte % 16))].to_vec()
        }
        _ => vec![byte],
    };
    let heard: Vec<u8> = recipe.iter().flat_map(part).collect();
    let matcher = |bytes: &[u8]| Mode::Rtu.recognise(1, &query, bytes);
    let request = Request::new(&frame, effect, reply.len(), &matcher);
    let receive = |piece: usize| {
        let (mut receiver, mut echo) = (Receiver::new(&request), Echo::new(configured));
        let answer = heard.chunks(piece).find_map(|bytes| receiver.push(bytes, &mut echo));
        answer.or_else(|| receiver.finish(&mut echo))
    };
    let answer = receive(1);
    assert_eq!(answer, receive(usize::from(piece) + 1));
    if let Some(answer) = answer {
        assert!(matches!(matcher(answer.bytes()), Match::Reply(_) | Match::Refusal(_)));
        let copies = heard.windows(frame.len()).filter(|window| *window == frame).count();
        assert!(answer.bytes() != frame || configured == Some(false) || copies >= 2, "an echo passed");
    }
});
