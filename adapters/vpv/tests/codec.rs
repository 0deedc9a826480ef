//! The codec against the manual's worked frames (with their misprinted sums corrected), and against noise.

use drivegate_core::Match;
use drivegate_vpv::codec::Digits::{Four, Six};
use drivegate_vpv::codec::{
    Expect, Nak, Rejected, Reply, Request, SEQUENCE_RESET, Word, describe, match_reply, parse_bits,
    parse_words,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const FOUR_WORDS: &[u8] = b"\x020AFF7E4000057740001B\x034A\r\n";
const ACK_10: &[u8] = b"\x060AFF\r\n";

/// Station, request, its frame, reply, its frame.
type Example = (u8, Request, &'static [u8], Reply, &'static [u8]);

fn bits(digits: &str) -> Vec<bool> {
    digits.bytes().map(|digit| digit == b'1').collect()
}

#[rustfmt::skip]
fn examples() -> Vec<Example> {
    let four_words = Reply::words(&[0x7E40, 0x0005, 0x7740, 0x001B]);
    vec![
        // 2-5-1
        (10, Request::ReadWords(Four, Word::d(2), 4), b"\x050AFFWR0D00020440\r\n", four_words.clone(), FOUR_WORDS),
        // 2-5-2
        (10, Request::WriteWords(Four, Word::r(1146), vec![10_000, 0]), b"\x050AFFWW0R11460227100000E5\r\n", Reply::Ack, ACK_10),
        // 2-3-3
        (1, Request::WriteWords(Four, Word::d(0), vec![0, 0]), b"\x0501FFWW0D00000200000000B1\r\n", Reply::Ack, b"\x0601FF\r\n"),
        // 2-5-3
        (10, Request::Register(vec![Word::d(2), Word::d(3), Word::d(808)]), b"\x050AFFWM003D0002D0003D080855\r\n", Reply::Ack, ACK_10),
        // 2-5-4
        (10, Request::Monitor, b"\x050AFFMN0C8\r\n", Reply::words(&[0x7E40, 0x0005, 0x0C98]), b"\x020AFF7E4000050C98\x0389\r\n"),
        // 2-5-5
        (10, Request::ReadBits(0, 8), b"\x050AFFBR0X00000841\r\n", Reply::bits(&bits("10011000")), b"\x020AFF10011000\x0383\r\n"),
        // 2-5-6
        (10, Request::WriteBits(0, bits("1000")), b"\x050AFFBW0X000004100003\r\n", Reply::Ack, ACK_10),
        // 2-5-7
        (10, Request::ReadWords(Six, Word::d(2), 4), b"\x050AFFQR0D000002049A\r\n", four_words, FOUR_WORDS),
        // 2-5-8
        (10, Request::WriteWords(Six, Word::r(1146), vec![10_000, 0]), b"\x050AFFQW0R00114602271000003F\r\n", Reply::Ack, ACK_10),
    ]
}

#[test]
fn the_manuals_frames_encode_and_decode() {
    for (station, request, request_frame, reply, reply_frame) in examples() {
        assert_eq!(request.encode(station).unwrap(), request_frame, "{request:?}");
        assert_eq!(Request::decode(request_frame), Ok((station, request)));
        assert_eq!(reply.encode(station), reply_frame);
        assert_eq!(Reply::decode(reply_frame), Some((station, reply)));
    }
    assert_eq!(parse_words(b"7E400005"), Some(vec![0x7E40, 5]));
    assert_eq!(parse_bits(b"10011000"), Some(bits("10011000")));
    assert_eq!(SEQUENCE_RESET, b"\x04\r\n");
}

#[test]
fn replies_match_a_byte_at_a_time_and_after_noise() {
    for (station, request, _, _, frame) in examples() {
        let expect = request.expects(3);
        for length in 1..frame.len() {
            assert_eq!(match_reply(&frame[..length], station, expect), Match::Incomplete);
        }
        let noise = b"\xFF\x00\x020AF\x15\x06\r\n";
        let heard = [noise.as_slice(), frame, b"\x02junk"].concat();
        for offset in 0..noise.len() {
            assert_eq!(match_reply(&heard[offset..], station, expect), Match::No);
        }
        assert_eq!(match_reply(&heard[noise.len()..], station, expect), Match::Reply(frame.len()));
        assert_eq!(expect.frame_length(), frame.len());
    }
}

#[test]
fn a_wrong_sum_station_length_or_kind_is_no_reply() {
    // The manual prints this sum.
    assert_eq!(match_reply(b"\x020AFF7E4000057740001B\x035D\r\n", 10, Expect::Words(4)), Match::No);
    assert_eq!(match_reply(&FOUR_WORDS[..3], 11, Expect::Words(4)), Match::No);
    for expect in [Expect::Words(3), Expect::Words(5), Expect::Bits(16), Expect::Ack] {
        assert_eq!(match_reply(FOUR_WORDS, 10, expect), Match::No, "{expect:?}");
    }
    assert_eq!(match_reply(ACK_10, 10, Expect::Words(1)), Match::No);
    assert_eq!(match_reply(b"\x050AFFMN0C8\r\n", 10, Expect::Words(1)), Match::No);
    for (index, bit) in (0..FOUR_WORDS.len()).flat_map(|index| (0..8).map(move |bit| (index, bit))) {
        let mut damaged = FOUR_WORDS.to_vec();
        damaged[index] ^= 1 << bit;
        assert_eq!(match_reply(&damaged, 10, Expect::Words(4)), Match::No, "byte {index}, bit {bit}");
    }
}

#[test]
fn naks_are_line_errors_or_refusals() {
    // 2-3-3
    assert_eq!(Reply::decode(b"\x1501FF01\r\n"), Some((1, Reply::Nak(Nak(1)))));
    assert_eq!(Reply::Nak(Nak(1)).encode(1), b"\x1501FF01\r\n");
    let matched = |code: u8| match_reply(format!("\x1501FF0{code}\r\n").as_bytes(), 1, Expect::Words(2));
    for (code, word) in [(1, "parity"), (2, "sum"), (4, "framing"), (5, "overrun")] {
        assert!(matches!(matched(code), Match::Garbled(9, why) if why.contains(word)), "{code}");
    }
    for (code, word) in [(3, "protocol"), (6, "content"), (9, "does not list")] {
        assert_eq!(matched(code), Match::Refusal(9));
        assert!(Nak(code).meaning().contains(word));
    }
}

#[test]
fn word_numbers_are_decimal_and_counts_and_x_numbers_hexadecimal() {
    let body = |request: Request| {
        let frame = request.encode(247).unwrap();
        String::from_utf8(frame[1..frame.len() - 4].to_vec()).unwrap()
    };
    assert_eq!(body(Request::ReadWords(Four, Word::r(1402), 64)), "F7FFWR0R140240");
    assert_eq!(body(Request::WriteBits(30, bits("10"))), "F7FFBW0X001E0210");
    assert_eq!(body(Request::ReadBits(0, 256)), "F7FFBR0X000000");
}

#[test]
fn what_does_not_fit_a_frame_is_refused() {
    for request in [
        Request::ReadWords(Four, Word::d(0), 0),
        Request::ReadWords(Four, Word::d(0), 65),
        Request::ReadWords(Four, Word::d(10_000), 1),
        Request::WriteWords(Six, Word::r(1_000_000), vec![0]),
        Request::Register(vec![Word::d(0); 21]),
        Request::WriteBits(0, vec![false; 257]),
    ] {
        assert!(request.encode(1).is_err(), "{request:?}");
    }
    assert_eq!(Request::decode(b"\x050AFFWR0D00020441\r\n"), Err(Rejected::By(10, Nak::SUM)));
    assert_eq!(Request::decode(b"\x050AFFWR0D00024141\r\n"), Err(Rejected::By(10, Nak::CONTENT)));
    assert_eq!(Request::decode(b"\x050AFFNM0C8\r\n"), Err(Rejected::By(10, Nak::CONTENT)));
    assert_eq!(Request::decode(b"\x050AFFMN1C9\r\n"), Err(Rejected::By(10, Nak::PROTOCOL)));
}

#[test]
fn frames_are_described() {
    assert_eq!(describe(b"\x050AFFWR0D00020440\r\n", true), "station 10: read 4 words from D0002");
    assert_eq!(describe(b"\x050AFFBW0X000004100003\r\n", true), "station 10: write 1000 to X0000");
    assert_eq!(describe(FOUR_WORDS, false), "station 10: data 7E40 0005 7740 001B");
    assert_eq!(describe(b"\x1501FF02\r\n", false), "station 1: NAK 02 (sum check error)");
    assert_eq!(describe(SEQUENCE_RESET, true), "sequence reset");
}

fn any_request() -> impl Strategy<Value = Request> {
    use prop::collection::vec;
    let word = || (any::<bool>(), 0..10_000_u32).prop_map(|(r, n)| if r { Word::r(n) } else { Word::d(n) });
    let digits = || prop_oneof![Just(Four), Just(Six)];
    prop_oneof![
        (digits(), word(), 1..=64_usize).prop_map(|(d, w, n)| Request::ReadWords(d, w, n)),
        (digits(), word(), vec(any::<u16>(), 1..=64)).prop_map(|(d, w, v)| Request::WriteWords(d, w, v)),
        vec(word(), 1..=20).prop_map(Request::Register),
        (any::<u16>(), 1..=256_usize).prop_map(|(x, n)| Request::ReadBits(x, n)),
        (any::<u16>(), vec(any::<bool>(), 1..=256)).prop_map(|(x, v)| Request::WriteBits(x, v)),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(701), failure_persistence: None, ..Default::default() })]

    #[test]
    fn requests_survive_the_wire(station: u8, request in any_request()) {
        prop_assert_eq!(Request::decode(&request.encode(station).unwrap()), Ok((station, request)));
    }

    #[test]
    fn a_reply_matches_only_its_own_length(words in prop::collection::vec(any::<u16>(), 1..=64), asked in 1..=64_usize) {
        let frame = Reply::words(&words).encode(7);
        let expected = if asked == words.len() { Match::Reply(frame.len()) } else { Match::No };
        prop_assert_eq!(match_reply(&frame, 7, Expect::Words(asked)), expected);
    }

    #[test]
    fn a_request_with_one_changed_byte_is_never_taken(request in any_request(), at: prop::sample::Index, change in 1..=255_u8) {
        let mut frame = request.encode(7).unwrap();
        *at.get_mut(&mut frame) ^= change;
        prop_assert!(Request::decode(&frame).is_err());
        prop_assert!(!describe(&frame, true).is_empty());
    }
}
