//! The codec and the simulator against the manual's own frames.
#![cfg(test)]

use std::sync::Arc;
use std::time::Duration;

use drivegate_c571s::codec::{Address, Axis, Datum, Entry, Refusal, Reply, Request, Speed, Status, describe};
use drivegate_c571s::{PROFILE, PROTOCOL};
use drivegate_core::{Match, Profile, Serial, Simulation, Simulator};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const fn x(entry: Entry) -> Address {
    Address { axis: Axis::X, entry }
}

const TARGET: Address = x(Entry::Target(3));
const Y_A4: Address = Address { axis: Axis::Y, entry: Entry::SCurve(0xA4) };
const AT_REST: Status = Status { op_mask: false, plc_has_control: true, mode: 1 };

/// Section 2-5, in an order that one controller can answer.
const MANUAL: [(Request, &str, &str, Reply); 9] = [
    (Request::Status, "@019180\r\n", "@00000101\r\n", Reply::Status(AT_REST)),
    (Request::TakeControl, "@019170\r\n", "@00\r\n", Reply::Done),
    (Request::Write(TARGET, Datum::Absolute(-8_388_607)), "@0191720003027FFFFF\r\n", "@00\r\n", Reply::Done),
    (
        Request::Read(TARGET),
        "@019181000300\r\n",
        "@000003027FFFFF\r\n",
        Reply::Datum(Datum::Absolute(-8_388_607)),
    ),
    (
        Request::Write(x(Entry::Setup(0xB0)), Datum::Number(5)),
        "@01917300B0000005\r\n",
        "@00\r\n",
        Reply::Done,
    ),
    (
        Request::Read(x(Entry::Setup(0xB0))),
        "@01918200B0\r\n",
        "@0000B0000005\r\n",
        Reply::Datum(Datum::Number(5)),
    ),
    (Request::Write(Y_A4, Datum::Number(65_535)), "@01917401A400FFFF\r\n", "@00\r\n", Reply::Done),
    (
        Request::Read(x(Entry::SCurve(0xA4))),
        "@01918300A4\r\n",
        "@0000A400FFFF\r\n",
        Reply::Datum(Datum::Number(65_535)),
    ),
    (Request::HandBack, "@019171\r\n", "@00\r\n", Reply::Done),
];

#[test]
fn the_manuals_frames_encode_and_decode() {
    for (request, sent, received, reply) in MANUAL {
        assert_eq!(request.encode().unwrap(), sent.as_bytes());
        assert_eq!(Request::decode(sent.as_bytes()), Some(request));
        assert_eq!(request.decode_reply(received.as_bytes()), Some(reply));
        assert_eq!(request.reply_len(), received.len());
        assert!(sent.len() + received.len() <= PROTOCOL.longest_exchange);
    }
}

#[test]
fn replies_match_a_byte_at_a_time_and_after_noise() {
    for (request, sent, received, _) in MANUAL {
        for end in 1..received.len() {
            assert_eq!(request.match_reply(&received.as_bytes()[..end]), Match::Incomplete);
        }
        let noise = format!("\0\n@0@@00\r{sent}");
        let line = format!("{noise}{received}@0");
        for start in 0..noise.len() {
            assert_eq!(request.match_reply(&line.as_bytes()[start..]), Match::No, "{line:?} at {start}");
        }
        assert_eq!(request.match_reply(&line.as_bytes()[noise.len()..]), Match::Reply(received.len()));
    }
}

#[test]
fn selectors_differ_between_read_and_write() {
    for (speed, read, write, reply) in [
        (Speed::Hspd, "@019181010901\r\n", "@019172010903001388\r\n", "@00010903001388\r\n"),
        (Speed::Scspd1, "@019181010902\r\n", "@019172010904001388\r\n", "@00010904001388\r\n"),
        (Speed::Scspd2, "@019181010903\r\n", "@019172010905001388\r\n", "@00010905001388\r\n"),
    ] {
        let (address, hz) = (Address { axis: Axis::Y, entry: Entry::Speed(9, speed) }, Datum::Number(5000));
        assert_eq!(Request::Read(address).encode().unwrap(), read.as_bytes());
        assert_eq!(Request::Write(address, hz).encode().unwrap(), write.as_bytes());
        assert_eq!(Request::Read(address).decode_reply(reply.as_bytes()), Some(Reply::Datum(hz)));
    }
    for (datum, frame) in [
        (Datum::Incremental(16), "@019172000300000010\r\n"),
        (Datum::Absolute(16), "@019172000301000010\r\n"),
        (Datum::Absolute(0), "@019172000301000000\r\n"),
        (Datum::Absolute(-16), "@019172000302000010\r\n"),
    ] {
        assert_eq!(Request::Write(TARGET, datum).encode().unwrap(), frame.as_bytes());
    }
}

#[test]
fn a_reply_that_does_not_echo_the_request_is_no_reply() {
    let hspd = Request::Read(x(Entry::Speed(3, Speed::Hspd)));
    let (target, b0) = (Request::Read(TARGET), Request::Read(x(Entry::Setup(0xB0))));
    for (request, reply, fault) in [
        (target, "@000103027FFFFF\r\n", "axis"),
        (target, "@000004027FFFFF\r\n", "index"),
        (target, "@00000303001388\r\n", "kind"),
        (target, "@000003027FFFF\r\n", "short"),
        (target, "@000003027FFFFFF\r\n", "long"),
        (target, "@000003027FFGFF\r\n", "digit"),
        (target, "@00000302800000\r\n", "magnitude"),
        (target, "@00\r\n", "no data"),
        (hspd, "@00000301001388\r\n", "the read's numbering"),
        (hspd, "@00000304001388\r\n", "another speed"),
        (b0, "@0001B0000005\r\n", "axis"),
        (b0, "@0000B1000005\r\n", "number"),
        (Request::Status, "@00000201\r\n", "control"),
        (Request::Status, "@00000103\r\n", "mode"),
        (Request::TakeControl, "@00000101\r\n", "a status"),
        (Request::TakeControl, "@0A\r\n", "unlisted result"),
    ] {
        assert_eq!(request.match_reply(reply.as_bytes()), Match::No, "{fault}");
    }
}

#[test]
fn every_result_code_is_a_refusal_with_its_meaning() {
    let codes = ["01", "02", "03", "04", "05", "06", "07", "08", "09", "A0"];
    let words = [
        "address",
        "type",
        "undefined",
        "moving",
        "axis",
        "number",
        "selector",
        "range",
        "format",
        "80 bytes",
    ];
    for ((code, word), refusal) in codes.into_iter().zip(words).zip(Refusal::ALL) {
        let frame = format!("@{code}\r\n").into_bytes();
        for (request, ..) in MANUAL {
            assert_eq!(request.match_reply(&frame), Match::Refusal(5));
            assert_eq!(request.decode_reply(&frame), Some(Reply::Refused(refusal)));
        }
        let text = describe(&frame, false);
        assert!(text.contains(code) && text.contains(word), "{text}");
    }
}

#[test]
fn what_the_protocol_cannot_express_has_no_frame() {
    for request in [
        Request::Write(TARGET, Datum::Incremental(0x80_0000)),
        Request::Write(TARGET, Datum::Absolute(i32::MIN)),
        Request::Write(TARGET, Datum::Number(1)),
        Request::Write(x(Entry::Target(8)), Datum::Absolute(1)),
        Request::Write(x(Entry::Setup(0xA0)), Datum::Number(0x100_0000)),
        Request::Write(x(Entry::Setup(0xF0)), Datum::Number(0)),
        Request::Read(x(Entry::SCurve(3))),
    ] {
        assert!(request.encode().is_err(), "{request}");
    }
}

#[test]
fn frames_are_described() {
    assert_eq!(describe(b"@0191720003027FFFFF\r\n", true), "write X.INDEX03.TARGET = absolute -8388607");
    assert_eq!(describe(b"@00000101\r\n", false), "OP.MASK off, PLC in control, mode OP1");
    assert_eq!(describe(b"@00010903001388\r\n", false), "Y.SENSOR.HSPD = 5000");
    assert_eq!(describe(b"@0000B0000005\r\n", false), "X data B0 = 5");
}

fn simulator() -> Box<dyn Simulator> {
    let serial = Serial { baud: 57_600, framing: "7O1".parse().unwrap() };
    let profile = Arc::new(Profile::parse(PROFILE).unwrap());
    (PROTOCOL.simulator)(&Simulation { profile, address: 1, serial, swap_words: false })
}

fn converse(simulator: &mut dyn Simulator, exchanges: &[(&str, &str)]) {
    for (sent, expected) in exchanges {
        let line = format!("noise{sent}\r\n");
        let reply: Vec<u8> = line.bytes().flat_map(|byte| simulator.hear(&[byte], Duration::ZERO)).collect();
        assert_eq!(String::from_utf8(reply).unwrap(), format!("{expected}\r\n"), "{sent}");
    }
}

#[test]
fn the_simulator_gives_the_manuals_replies() {
    let mut simulator = simulator();
    simulator.provoke(&["set", "X.S.A4", "65535"], Duration::ZERO).unwrap();
    converse(&mut *simulator, &MANUAL.map(|(_, sent, received, _)| (sent.trim_end(), received.trim_end())));
}

#[test]
fn the_simulator_refuses_as_the_manual_says() {
    let mut simulator = simulator();
    let (longest, too_long) = (format!("@019180{}", "0".repeat(70)), format!("@019180{}", "0".repeat(71)));
    #[rustfmt::skip]
    converse(&mut *simulator, &[
        ("@029180", "@01"), ("@019280", "@02"), ("@019184", "@03"), (&longest, "@09"), (&too_long, "@A0"),
        ("@019171", "@04"), ("@01918200B0", "@04"), ("@019170", "@00"), ("@019170", "@04"),
        ("@019180", "@00000001"), ("@01918202B0", "@05"), ("@019181000800", "@06"), ("@01918200D0", "@06"),
        ("@0191830003", "@06"), ("@019181000004", "@07"), ("@019172000006000001", "@07"),
        ("@019172000000800000", "@08"), ("@019172000003000000", "@08"), ("@01917300B0000009", "@08"),
        ("@01917200AL02000010", "@00"), ("@019181000700", "@00000702000010"),
    ]);
    simulator.provoke(&["move"], Duration::ZERO).unwrap();
    converse(&mut *simulator, &[("@019171", "@04"), ("@01918200B0", "@04"), ("@019180", "@00000001")]);
    simulator.provoke(&["power-cycle"], Duration::ZERO).unwrap();
    converse(&mut *simulator, &[("@019180", "@00000101")]);
    assert!(simulator.provoke(&["alarm", "1"], Duration::ZERO).unwrap_err().contains("power-cycle"));
}

#[test]
fn a_working_plc_shows_in_the_status_and_still_gives_up_control() {
    let mut simulator = simulator();
    simulator.provoke(&["work"], Duration::ZERO).unwrap();
    assert_eq!(simulator.hear(b"@019180\r\n@019170\r\n", Duration::from_secs(6)), b"@00010101\r\n@00\r\n");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(571), failure_persistence: None, ..Default::default() })]

    #[test]
    fn writes_survive_encoding(
        address in prop::sample::select(Address::all().collect::<Vec<_>>()),
        number in -8_388_607..=8_388_607_i32,
    ) {
        let datum = match address.entry {
            Entry::Target(_) => Datum::Absolute(number),
            _ => Datum::Number(number.unsigned_abs()),
        };
        let request = Request::Write(address, datum);
        prop_assert_eq!(Request::decode(&request.encode().unwrap()), Some(request));
    }

    #[test]
    fn a_damaged_reply_matches_only_where_it_decodes(row in 0..9_usize, place in 0..17_usize, byte: u8) {
        let (request, _, received, reply) = MANUAL[row];
        let mut damaged = received.as_bytes().to_vec();
        damaged[place % received.len()] = byte;
        describe(&damaged, false);
        if let Match::Reply(len) | Match::Refusal(len) = request.match_reply(&damaged) {
            let decoded = request.decode_reply(&damaged[..len]).unwrap();
            prop_assert_eq!(decoded == reply, damaged == received.as_bytes());
        }
    }

    #[test]
    fn the_simulator_answers_any_request_with_one_frame(code in "7[0-4]|8[0-3]", rest in "[0-2AFL]{0,12}") {
        let mut simulator = simulator();
        simulator.hear(b"@019170\r\n", Duration::ZERO);
        let reply = simulator.hear(format!("@0191{code}{rest}\r\n").as_bytes(), Duration::ZERO);
        prop_assert_ne!(describe(&reply, false), describe(b"", false));
    }
}
