//! Each refusal, as its exception and the reason in 0x1023.

use super::*;

fn refusal(request: &str) -> (u8, i16) {
    Bench::new().refusal(&bytes(request))
}

#[test]
fn an_unknown_function_outranks_everything() {
    for request in ["04 00 00 00 00", "2B 0E 01 00", "11"] {
        assert_eq!(refusal(request), (1, 4));
    }
    assert_eq!(Bench::new().ask(&bytes("83 00 00")), bytes("83 01"));
}

#[test]
fn a_missing_address_outranks_bad_data() {
    for request in ["03 01 14 00 01", "03 FF FF FF FF", "06 04 05 00 00", "10 04 04 00 02 04 FF FF 00 00"] {
        assert_eq!(refusal(request), (2, 3));
    }
}

#[test]
fn writing_status_or_reading_a_trigger() {
    for request in ["06 10 00 00 00", "03 20 1E 00 01", "03 20 1D 00 02", "03 99 99 00 01"] {
        assert_eq!(refusal(request), (2, 3));
    }
}

#[test]
fn a_bad_count_or_half_a_value() {
    assert_eq!(refusal("03 0F 00 00 3B"), (0, 0));
    let too_long = format!("10 0F 00 00 3A 74{}", " 00".repeat(116));
    for request in
        ["03 0F 00 00 3C", "03 0F 00 00 00", "10 01 00 00 02 02 00 00", "06 20 01 00 00", &too_long]
    {
        assert_eq!(refusal(request), (3, 4));
    }
}

#[test]
fn a_value_out_of_range_spoils_its_whole_request() {
    let mut bench = Bench::new();
    assert_eq!(bench.refusal(&bytes("10 01 0A 00 02 04 00 09 00 00")), (3, 2));
    assert_eq!(bench.read(0x010A), 4);
    assert_eq!(bench.try_write(0x0110, 1001), (3, 2));
    assert_eq!(bench.try_write(0x0600, -9), (3, 2));
    // Reads keep the reason, and the next write clears it.
    assert_eq!(bench.read(0x1023), 2);
    bench.write(0x0110, 1000);
    bench.write(0x0600, -8);
}

#[test]
fn only_live_writes_and_stops_while_moving() {
    let mut bench = Bench::new();
    bench.write(0x201E, 12);
    for (at, value) in [(0x2011, 1), (0x2014, 50), (0x9999, 0), (0x201E, 0), (0x201E, 12)] {
        assert_eq!(bench.try_write(at, value), (3, 1));
    }
    bench.write(0x010A, 9);
    bench.write(0x201E, 9);
}

#[test]
fn an_action_of_another_control_mode() {
    let mut bench = Bench::new();
    for action in [2, 3, 11] {
        assert_eq!(bench.try_write(0x201E, action), (3, 5));
    }
    bench.provoke("set 0x0502 4");
    for action in [0, 1, 3, 4, 5, 6, 12, 13] {
        assert_eq!(bench.try_write(0x201E, action), (3, 5));
    }
}

#[test]
fn motion_with_the_servo_off_by_command_or_by_wire() {
    let mut bench = Bench::new();
    bench.write(0x2011, 1);
    assert_eq!(bench.try_write(0x201E, 12), (3, 8));
    bench.provoke("input 1 on");
    bench.write(0x2011, 0);
    assert_eq!((bench.read(0x1022), bench.try_write(0x201E, 12)), (1, (3, 8)));
}

#[test]
fn motion_in_alarm_and_a_reset_with_the_servo_on() {
    let mut bench = Bench::new();
    bench.write(0x201E, 12);
    bench.provoke("alarm 3");
    assert_eq!([0x1000, 0x1005, 0x1006].map(|at| bench.read(at)), [2, 3, 0]);
    assert_eq!(bench.try_write(0x201E, 12), (3, 8));
    assert_eq!(bench.try_write(0x201E, 7), (3, 8));
    bench.write(0x2011, 1);
    bench.write(0x201E, 7);
    assert_eq!([0x1000, 0x1005].map(|at| bench.read(at)), [0, 0]);
}

#[test]
fn motion_before_initialization() {
    let mut bench = Bench::new();
    bench.provoke("set 0x0506 1");
    assert_eq!(bench.try_write(0x201E, 12), (3, 7));
    bench.write(0x201E, 11);
    bench.write(0x201E, 12);
}

#[test]
fn saving_a_power_cycle_parameter_frees_the_motor_until_one() {
    let mut bench = Bench::new();
    bench.write(0x010A, 9);
    bench.write(0x9999, 0);
    bench.write(0x0502, 4);
    assert_eq!((bench.read(0x1005), bench.try_write(0x201E, 2)), (0, (3, 5)));
    bench.write(0x9999, 0);
    assert_eq!([0x1005, 0x1022].map(|at| bench.read(at)), [99, 1]);
    for (at, value) in [(0x201E, 12), (0x201E, 7), (0x2011, 0)] {
        assert_eq!(bench.try_write(at, value), (3, 6));
    }
    bench.write(0x010A, 20);
    bench.provoke("power-cycle");
    bench.wait(3000);
    assert_eq!([0x1005, 0x1022, 0x010A].map(|at| bench.read(at)), [0, 0, 9]);
    bench.write(0x9999, 1);
    assert_eq!([0x1005, 0x010A, 0x0502].map(|at| bench.read(at)), [99, 4, 2]);
}

#[test]
fn provocations_that_make_no_sense() {
    for line in ["", "alarm x", "input 0 on", "input 9 on", "set 0x0502 6", "set 0x1000 0", "set 0x0801 1"] {
        let words: Vec<&str> = line.split_whitespace().collect();
        assert!(Bench::new().drive.provoke(&words, Duration::ZERO).is_err(), "{line}");
    }
}
