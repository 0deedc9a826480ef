//! Framing and addressing. The check codes were worked out apart from this code, by 13-4-4 and 13-5-4.

use super::*;

const READ_ZONE: &str = "01 03 01 0A 00 01 A5 F4";
const ZONE_IS_4: &str = "01 03 02 00 04 B9 87";

#[test]
fn rtu_reads_and_writes() {
    let mut bench = Bench::new();
    assert_eq!(bench.hear(READ_ZONE), ZONE_IS_4);
    assert_eq!(bench.hear("01 06 01 0A 00 09 68 32"), "01 06 01 0A 00 09 68 32");
    assert_eq!(bench.hear("01 10 01 08 00 02 04 00 01 00 02 2F 98"), "01 10 01 08 00 02 C1 F6");
    assert_eq!(bench.hear("01 03 01 08 00 03 85 F5"), "01 03 06 00 01 00 02 00 09 7D 73");
    assert_eq!(bench.hear("01 03 00 00 00 01 84 0A"), "01 83 02 C0 F1");
}

#[test]
fn ascii_has_the_lrc_of_the_manuals_examples() {
    let mut drive = crate::simulator::ascii(&simulation());
    let mut hear = |text: &str| String::from_utf8(drive.hear(text.as_bytes(), Duration::ZERO)).unwrap();
    // A sum of 0x153 counts as 0x53, and an LRC of 0x12 goes as "1", "2".
    assert_eq!(hear(":0106051731FFAD\r\n"), ":0106051731FFAD\r\n");
    assert!(hear(":010310D0000A12\r\n").starts_with(":01031453544D3432"));
    for ignored in [":010310D0000A13\r\n", ":020310D0000A11\r\n", "010310D0000A12\r\n", ":010310D0000A12\n"] {
        assert_eq!(hear(ignored), "");
    }
    assert_eq!(hear(":0103:01030A0400"), "");
    assert_eq!(hear("01ED\r\n"), ":0103020000FA\r\n");
    assert_eq!(hear(":0103FC\r\n"), ":01830379\r\n");
}

#[test]
fn a_request_is_found_after_other_traffic_in_pieces_of_any_size() {
    for before in [
        "",
        "FF",
        "01",
        "07 03 F0",
        "01 10 20 00 00 20 40",
        "01 03 01 0A 00 01 00 00",
        "02 03 10 00 00 01 80 F9 02 03 02 01 03 BD D5",
        "02 10 01 08 00 02 04 01 06 01 10 11 7C 02 90 03 FC 01",
    ] {
        let traffic = bytes(&format!("{before} {READ_ZONE}"));
        for size in 1..=traffic.len() {
            let mut drive = Bench::new().drive;
            let sent: Vec<u8> =
                traffic.chunks(size).flat_map(|piece| drive.hear(piece, Duration::ZERO)).collect();
            assert_eq!(sent, bytes(ZONE_IS_4), "after {before}, in pieces of {size}");
        }
    }
}

#[test]
fn silence_drops_a_partial_frame() {
    let mut bench = Bench::new();
    for (pause, reply) in [(19, ZONE_IS_4), (20, "")] {
        bench.hear(&READ_ZONE[..8]);
        bench.wait(pause);
        assert_eq!(bench.hear(&READ_ZONE[8..]), reply);
    }
}

#[test]
fn broadcasts_are_obeyed_only_when_enabled_and_never_answered() {
    let mut bench = Bench::new();
    for (enabled, zone) in [(0, 4), (1, 9)] {
        bench.write(0x0A03, enabled);
        assert_eq!(bench.hear("00 06 01 0A 00 09 69 E3"), "");
        assert_eq!(bench.read(0x010A), zone);
    }
}

#[test]
fn words_come_in_either_order_and_holes_read_as_zero() {
    assert_eq!(Bench::new().ask(&bytes("03 08 0B 00 02")), bytes("03 04 00 00 00 01"));
    let mut bench = Bench::with(&Simulation { swap_words: true, ..simulation() });
    assert_eq!(bench.ask(&bytes("03 08 0B 00 02")), bytes("03 04 00 01 00 00"));
    assert_eq!(bench.refusal(&bytes("10 08 0B 00 02 04 00 07 00 00")), (0, 0));
    assert_eq!(bench.ask(&bytes("03 04 04 00 03")), bytes("03 06 00 64 00 00 00 01"));
    assert_eq!(&bench.ask(&bytes("03 10 E0 00 07"))[2..], b"ST-Servo NTL\0\0");
    assert_eq!([0x10F0, 0x0A00, 0x0A04, 0x1026].map(|at| bench.read(at)), [100, 4, 1, -1]);
}

#[test]
fn line_settings_apply_after_a_power_cycle() {
    let mut last = Bench::with(&Simulation { address: 255, ..simulation() });
    assert_eq!(last.hear("FF 03 0A 05 00 01 82 0D"), "FF 03 02 00 EF D0 1C");

    let mut bench = Bench::new();
    bench.write(0x0A05, 1);
    bench.write(0x9999, 0);
    bench.provoke("power-cycle");
    bench.wait(2999);
    assert_eq!(bench.hear("02 03 01 0A 00 01 A5 C7"), "");
    bench.wait(1);
    assert_eq!(bench.hear(READ_ZONE), "");
    assert_eq!(bench.hear("02 03 01 0A 00 01 A5 C7"), "02 03 02 00 04 FD 87");
    bench.provoke("set 0x0A00 0");
    assert_eq!(bench.hear("02 03 01 0A 00 01 A5 C7"), "");
}

#[test]
fn no_bytes_and_no_values_make_it_panic() {
    let mut state = 1_u64;
    let mut random = move || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize
    };
    let (mut bench, mut ascii) = (Bench::new(), crate::simulator::ascii(&simulation()));
    for _ in 0..20_000 {
        let noise: Vec<u8> =
            (0..random() % 12).map(|_| b"\x00\x01\x03\x10\xFF:01\r\n"[random() % 10]).collect();
        bench.drive.hear(&noise, bench.now);
        ascii.hear(&noise, bench.now);
        bench.wait(20 + (random() % 3000) as u64);

        let point = &PROFILE.points[random() % PROFILE.points.len()];
        let at = (point.at.unwrap_or(0) as u16).to_be_bytes();
        let value = [0, 1, 2, 5, 0x7FFF_FFFF, 0x8000_0000, u32::MAX][random() % 7].to_be_bytes();
        let request = match random() % 6 {
            0 => [&[3], &at[..], &value[2..]].concat(),
            1 => [&[6], &at[..], &value[2..]].concat(),
            2 => [&[16], &at[..], &[0, 2, 4], &value].concat(),
            3 => vec![6, 0x20, 0x1E, 0, (random() % 15) as u8],
            4 => vec![6, 0x20, 0x15, 0, random() as u8],
            _ => bytes("03 10 00 00 27"),
        };
        assert!(!bench.ask(&request).is_empty());
        if bench.read(0x1005) != 0 || random() % 500 == 0 {
            bench = Bench::new();
        }
    }
}
