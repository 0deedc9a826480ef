//! The codec against frames that pymodbus 3.16.3 built, and against damage.

use std::time::Duration;

use drivegate_core::{Match, Serial};
use drivegate_modbus::codec::{Answer, Exception, Mode, Query, Table, describe};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const MODES: [Mode; 2] = [Mode::Rtu, Mode::Ascii];
const BITS: [u16; 10] = [1, 0, 1, 1, 0, 0, 1, 1, 1, 0];

struct Exchange {
    mode: Mode,
    query: Query<'static>,
    request: Vec<u8>,
    reply: Vec<u8>,
    answer: Answer,
}

fn bytes(hex: &str) -> Vec<u8> {
    hex.split(' ').filter_map(|byte| u8::from_str_radix(byte, 16).ok()).collect()
}

/// All with the slave at address 17.
fn exchanges() -> Vec<Exchange> {
    let rows: [(Query, Answer, [&str; 2], [&str; 2]); 9] = [
        (
            Query::Read(Table::Coil, 19, 10),
            Ok(BITS.into()),
            ["11 01 00 13 00 0A 4F 58", "11 01 02 CD 01 ED 6F"],
            [":11010013000AD1\r\n", ":110102CD011E\r\n"],
        ),
        (
            Query::Read(Table::Discrete, 196, 10),
            Ok(BITS.into()),
            ["11 02 00 C4 00 0A BB 60", "11 02 02 CD 01 ED 2B"],
            [":110200C4000A1F\r\n", ":110202CD011D\r\n"],
        ),
        (
            Query::Read(Table::Holding, 107, 3),
            Ok(vec![555, 0, 100]),
            ["11 03 00 6B 00 03 76 87", "11 03 06 02 2B 00 00 00 64 C8 BA"],
            [":1103006B00037E\r\n", ":110306022B0000006455\r\n"],
        ),
        (
            Query::Read(Table::Input, 8, 1),
            Ok(vec![10]),
            ["11 04 00 08 00 01 B2 98", "11 04 02 00 0A F8 F4"],
            [":110400080001E2\r\n", ":110402000ADF\r\n"],
        ),
        (Query::WriteCoil(172, true), Ok(vec![]), ["11 05 00 AC FF 00 4E 8B"; 2], [":110500ACFF003F\r\n"; 2]),
        (Query::WriteRegister(1, 3), Ok(vec![]), ["11 06 00 01 00 03 9A 9B"; 2], [":110600010003E5\r\n"; 2]),
        (
            Query::WriteCoils(19, &BITS),
            Ok(vec![]),
            ["11 0F 00 13 00 0A 02 CD 01 BF 0B", "11 0F 00 13 00 0A 26 99"],
            [":110F0013000A02CD01F3\r\n", ":110F0013000AC3\r\n"],
        ),
        (
            Query::WriteRegisters(1, &[10, 258]),
            Ok(vec![]),
            ["11 10 00 01 00 02 04 00 0A 01 02 C6 F0", "11 10 00 01 00 02 12 98"],
            [":11100001000204000A0102CB\r\n", ":111000010002DC\r\n"],
        ),
        (
            Query::Read(Table::Holding, 0, 1),
            Err(Exception(2)),
            ["11 03 00 00 00 01 86 9A", "11 83 02 C1 34"],
            [":110300000001EB\r\n", ":1183026A\r\n"],
        ),
    ];
    let both = rows.into_iter().flat_map(|(query, answer, rtu, ascii)| {
        [(Mode::Rtu, rtu.map(bytes)), (Mode::Ascii, ascii.map(Vec::from))]
            .map(|(mode, [request, reply])| Exchange { mode, query, request, reply, answer: answer.clone() })
    });
    both.collect()
}

#[test]
fn every_function_matches_the_literal_frames() {
    for Exchange { mode, query, request, reply, answer } in exchanges() {
        assert_eq!(mode.request(17, &query), request);
        assert!(answer.is_err() || mode.reply_len(&query) == reply.len());
        assert_eq!(mode.answer(17, &query, &reply), Some(answer));
    }
}

#[test]
fn a_reply_is_incomplete_until_its_last_byte_and_ignores_what_follows() {
    for Exchange { mode, query, reply, answer, .. } in exchanges() {
        for length in 1..reply.len() {
            assert_eq!(mode.recognise(17, &query, &reply[..length]), Match::Incomplete);
        }
        let whole = if answer.is_ok() { Match::Reply(reply.len()) } else { Match::Refusal(reply.len()) };
        assert_eq!(mode.recognise(17, &query, &[&reply[..], b"\0noise"].concat()), whole);
    }
}

#[test]
fn a_reply_to_anything_else_is_not_taken() {
    for one in exchanges() {
        assert_eq!(one.mode.recognise(18, &one.query, &one.reply[..3]), Match::No);
        for other in exchanges().iter().filter(|other| other.query != one.query && other.answer.is_ok()) {
            assert_eq!(one.mode.recognise(17, &one.query, &other.reply), Match::No);
        }
    }
    let written = bytes("11 06 00 01 00 03 9A 9B");
    assert_eq!(Mode::Rtu.recognise(17, &Query::WriteRegister(1, 4), &written), Match::No);
    assert_eq!(Mode::Rtu.recognise(17, &Query::WriteRegister(2, 3), &written), Match::No);
}

#[test]
fn no_flipped_bit_changes_an_answer() {
    for Exchange { mode, query, reply, answer, .. } in exchanges() {
        for bit in 0..reply.len() * 8 {
            let mut damaged = reply.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            let only_the_case = mode == Mode::Ascii && damaged.eq_ignore_ascii_case(&reply);
            assert_eq!(mode.answer(17, &query, &damaged), only_the_case.then(|| answer.clone()));
        }
    }
}

#[test]
fn the_rtu_gap_is_fixed_above_19200_baud() {
    let gap = |baud, framing: &str| Mode::Rtu.gap(Serial { baud, framing: framing.parse().unwrap() });
    assert_eq!([gap(9600, "8E1"), gap(19_200, "8N1")].map(|gap| gap.as_micros()), [4010, 1822]);
    assert_eq!([gap(38_400, "8N1"), gap(115_200, "8E1")], [Duration::from_micros(1750); 2]);
}

#[test]
fn frames_are_described() {
    let words = |e: &Exchange| [describe(e.mode, &e.request, true), describe(e.mode, &e.reply, false)];
    let all: Vec<_> = exchanges().iter().map(words).collect();
    assert!(all.chunks(2).all(|modes| modes[0] == modes[1]));
    assert_eq!(
        all[4],
        ["to 17: read 3 holding registers at 0x006B", "from 17: 3 holding registers: 022B 0000 0064"]
    );
    assert_eq!(all[8], ["to 17: write coil 0x00AC = 1", "from 17: wrote coil 0x00AC = 1"]);
    assert_eq!(all[14][0], "to 17: write 2 holding registers at 0x0001: 000A 0102");
    assert_eq!(all[16][1], "from 17: function 03 refused: exception 02, illegal data address");
    assert_eq!(describe(Mode::Rtu, &bytes("11 83 02 C1 35"), false), "not a frame, or a wrong CRC");
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_reply_is_found_after_noise(
        address in 1..=255_u8,
        words in prop::collection::vec(any::<u16>(), 1..=125),
        noise in prop::collection::vec(any::<u8>(), 0..40),
    ) {
        let query = Query::Read(Table::Input, 7, words.len() as u16);
        let mut message = vec![address, 4, words.len() as u8 * 2];
        message.extend(words.iter().flat_map(|word| word.to_be_bytes()));
        for mode in MODES {
            let heard = [noise.clone(), mode.wrap(&message)].concat();
            let first = (0..heard.len()).find_map(|start| mode.answer(address, &query, &heard[start..]));
            prop_assert_eq!(first, Some(Ok(words.clone())));
        }
    }

    #[test]
    fn any_message_survives_framing_and_can_be_described(
        function in prop_oneof![0..20_u8, any::<u8>()],
        data in prop::collection::vec(any::<u8>(), 0..12),
    ) {
        let message = [&[9, function], &data[..]].concat();
        for mode in MODES {
            let frame = mode.wrap(&message);
            prop_assert_eq!(mode.message(&frame), Some(message.clone()));
            prop_assert!(describe(mode, &frame, true).starts_with("to 9: "));
            prop_assert!(describe(mode, &frame, false).starts_with("from 9: "));
            prop_assert!(!describe(mode, &data, false).is_empty());
        }
    }
}
