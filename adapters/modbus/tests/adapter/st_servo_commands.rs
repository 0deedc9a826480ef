//! The ST-Servo's commands, and the traps in its manual.

use drivegate_core::{Fault, Limits, Range, Stop, Value};
use drivegate_modbus::RTU;

use crate::rig::{Rig, SPEED_OR_TORQUE, Tamper, assert_refused, limited_st_servo, setup, st_servo};

const STOP: &str = "06 20 1E 00 09";
const PRESS_START: &str = "06 20 18 00 01";
const RELEASE_START: &str = "06 20 18 00 00";
const SERVO_ON: &str = "06 20 11 00 00";
const SERVO_OFF: &str = "06 20 11 00 01";
const CLEAR_DEVIATION: &str = "06 20 1E 00 08";

/// Step 1 moves on for ever, and PRGSEL0 is on IN7.
fn with_program() -> Rig {
    st_servo(&["0x0607 7", "0x9011 1000", "0x901B 1"])
}

#[test]
fn each_command_writes_what_section_12_1_13_says() {
    let cases: [(&str, &str, &[f64], &[&str]); 11] = [
        ("0x0503 0", "move_relative", &[-2.0], &["10 20 00 00 02 04 FF FF FF FE", "06 20 1E 00 00"]),
        ("0x0503 0", "move_absolute", &[65_537.0], &["10 20 02 00 02 04 00 01 00 01", "06 20 1E 00 01"]),
        ("0x0503 1", "search_torque_limit", &[-1.0], &["06 20 05 00 01", "06 20 1E 00 03"]),
        ("0x0503 0", "home", &[], &["06 20 1E 00 04"]),
        ("0x0503 0", "set_position", &[7.0], &["10 20 06 00 02 04 00 00 00 07", "06 20 1E 00 05"]),
        ("0x0503 0", "search_signal", &[9.0, 1.0], &["06 20 12 00 09", "06 20 13 00 00", "06 20 1E 00 06"]),
        ("0x0503 0", "clear_deviation", &[], &["06 20 1E 00 08"]),
        ("0x0506 1", "initialize", &[], &["06 20 1E 00 0B"]),
        ("0x0503 0", "jog", &[1.0], &["06 20 1E 00 0C"]),
        ("0x0503 0", "jog", &[-1.0], &["06 20 1E 00 0D"]),
        (
            SPEED_OR_TORQUE,
            "move_velocity",
            &[-300.0],
            &["06 20 04 00 01", "06 02 04 01 2C", "06 20 1F 00 64", "06 20 1E 00 02"],
        ),
    ];
    for (setting, name, arguments, writes) in cases {
        let rig = st_servo(&[setting]);
        rig.call(name, arguments).unwrap();
        assert_eq!(rig.writes(), writes, "{name}");
    }
}

#[test]
fn the_drives_refusal_of_an_action_is_passed_on() {
    assert_refused(st_servo(&[SPEED_OR_TORQUE]).call("home", &[]), "Wrong control mode (0x1023 = 5)");
    let rig = st_servo(&[]);
    rig.provoke("spin");
    assert_refused(rig.call("home", &[]), "while moving");
}

#[test]
fn the_speed_limit_lowers_a_move_and_refuses_what_it_cannot_lower() {
    let limits = Limits { position: None, speed: Some(Range::new(-50, 100)) };
    let limited = |settings: &[&str]| limited_st_servo(limits, settings);
    // 500 rpm on the coarsest encoder.
    let rig = limited(&["0x0802 800000"]);
    for (name, arguments, setting) in [("jog", &[1.0][..], "0x0802"), ("home", &[], "0x0901")] {
        assert_refused(rig.call(name, arguments), setting);
    }
    assert_eq!(rig.writes(), [""; 0]);
    assert!(rig.call("move_absolute", &[900_000.0]).unwrap().contains("lowered to 10 %"));
    rig.wait(5.0);
    assert_eq!(rig.number("status/speed"), 48.0);

    assert_refused(limited(&["0x0802 120000"]).call("jog", &[-1.0]), "75 rpm");
    limited(&["0x0802 120000"]).call("jog", &[1.0]).unwrap();
    assert_refused(limited(&["0x0802 120000", "0x010B 2"]).call("jog", &[1.0]), "150 rpm");
    assert_refused(limited(&["0x0800 200000", "0x0802 800000"]).call("move_relative", &[1.0]), "0x0800");
    assert_refused(limited(&[SPEED_OR_TORQUE, "0x0503 1", "0x0604 0"]).call("move_torque", &[5.0]), "0x0301");
}

#[test]
fn a_relative_move_is_never_resent() {
    let rig = st_servo(&[]);
    rig.tamper("06 20 1E", Tamper::LoseReply);
    assert!(matches!(rig.call("move_relative", &[10.0]), Err(Fault::Unconfirmed(_))));
    assert_eq!(rig.writes().len(), 2);
    rig.wait(5.0);
    assert_eq!(rig.number("status/position"), 10.0);

    // With its distance in doubt, it is not started at all.
    rig.tamper("10 20 00", Tamper::LoseReply);
    assert!(matches!(rig.call("move_relative", &[10.0]), Err(Fault::Silent(_))));
    assert_eq!(rig.writes().len(), 1);
}

#[test]
fn a_relative_move_is_checked_from_a_fresh_position() {
    let rig = limited_st_servo(Limits { position: Some(Range::new(0, 1000)), speed: None }, &[]);
    rig.scan().unwrap();
    rig.call("move_relative", &[600.0]).unwrap();
    rig.log();
    assert_refused(rig.call("move_relative", &[600.0]), "moving");
    rig.wait(5.0);
    assert!(matches!(rig.call("move_relative", &[401.0]), Err(Fault::Invalid(..))));
    assert!(rig.writes().is_empty());
    rig.call("move_relative", &[400.0]).unwrap();
}

#[test]
fn a_stop_goes_first_then_releases_start_and_stops_again() {
    for (how, action) in [(Stop::Ramp, STOP), (Stop::Jog, STOP), (Stop::Quick, "06 20 1E 00 0A")] {
        let rig = with_program();
        rig.call("start_program", &[1.0]).unwrap();
        rig.log();
        rig.stop(how).unwrap();
        assert_eq!(rig.log(), [action, RELEASE_START, action, "03 10 23 00 01"]);
        rig.stop(how).unwrap();
        assert_eq!(rig.writes(), [action]);
    }
}

#[test]
fn a_stop_needs_no_connect_and_is_ok_only_when_it_counted() {
    let setup = setup(RTU.profiles[0]);
    let rig = Rig::new(setup.clone(), setup.profile, true);
    rig.provoke("spin");
    rig.stop(Stop::Quick).unwrap();
    assert_eq!(rig.number("status/moving"), 0.0);
    rig.tamper(STOP, Tamper::Answer("86 03"));
    assert_eq!(rig.stop(Stop::Ramp).unwrap(), "the motor is at rest");
    rig.provoke("spin");
    assert_refused(rig.stop(Stop::Ramp), "exception 03");
    rig.tamper("03 20 15", Tamper::LoseReply);
    assert!(rig.stop(Stop::Quick).unwrap_err().is_loss());
}

#[test]
fn start_is_released_and_the_servo_goes_off_where_the_pseudo_inputs_cannot_be_read() {
    let rig = with_program();
    rig.call("start_program", &[1.0]).unwrap();
    rig.tamper("03 20 15", Tamper::Answer("83 02"));
    rig.log();
    rig.call("disable", &[]).unwrap();
    assert_eq!(rig.writes(), [STOP, RELEASE_START, STOP, SERVO_OFF]);
}

#[test]
fn a_stop_leaves_an_inverted_start_alone() {
    let rig = st_servo(&["0x0515 1", "0x0602 -3"]);
    rig.write("control/pseudo_inputs/in3", Value::Bool(true)).unwrap();
    rig.log();
    rig.stop(Stop::Ramp).unwrap();
    assert_eq!(rig.writes(), [STOP]);
}

#[test]
fn disable_waits_for_the_ramp() {
    let rig = st_servo(&["0x0804 20000"]);
    rig.call("jog", &[1.0]).unwrap();
    rig.wait(30.0);
    rig.log();
    rig.call("disable", &[]).unwrap();
    assert_eq!(rig.writes(), [STOP, SERVO_OFF]);
    assert_eq!(rig.number("status/enabled"), 0.0);
}

#[test]
fn enable_never_starts_the_motor() {
    let rig = st_servo(&[SPEED_OR_TORQUE, "0x0204 100"]);
    rig.call("disable", &[]).unwrap();
    rig.provoke("input 3 on");
    rig.log();
    assert_refused(rig.call("enable", &[]), "START input IN3 is active");
    assert!(rig.writes().is_empty());
    rig.provoke("input 3 off");
    rig.write("control/pseudo_inputs/in3", Value::Bool(true)).unwrap();
    rig.log();
    rig.call("enable", &[]).unwrap();
    assert_eq!(rig.writes(), [RELEASE_START, SERVO_ON]);
    assert_eq!([rig.number("status/enabled"), rig.number("status/moving")], [1.0, 0.0]);
}

#[test]
fn enable_does_not_pull_a_turned_shaft_back() {
    let turned = |keep_deviation: &str| {
        let rig = st_servo(&[keep_deviation]);
        rig.call("disable", &[]).unwrap();
        rig.provoke("turn -5000");
        rig.log();
        rig
    };
    // What the drive does when it is merely switched on.
    let rig = turned("0x0107 1");
    rig.write("control/servo", Value::Int(0)).unwrap();
    assert_eq!(rig.number("status/position"), 0.0);

    for (setting, writes) in [("0x0107 1", &[CLEAR_DEVIATION, SERVO_ON][..]), ("0x0107 0", &[SERVO_ON])] {
        let rig = turned(setting);
        rig.call("enable", &[]).unwrap();
        assert_eq!(rig.writes(), writes);
        assert_eq!([rig.number("status/enabled"), rig.number("status/position")], [1.0, -5000.0]);
    }

    let rig = turned("0x0107 1");
    rig.tamper(CLEAR_DEVIATION, Tamper::Answer("86 03"));
    assert_refused(rig.call("enable", &[]), "would jump");
    assert_eq!(rig.writes(), [CLEAR_DEVIATION]);
}

#[test]
fn an_enable_that_a_wire_overrides_is_refused_and_does_not_happen_later() {
    let rig = st_servo(&[]);
    rig.call("disable", &[]).unwrap();
    rig.provoke("input 1 on");
    assert_refused(rig.call("enable", &[]), "SERVO_ON input");
    rig.provoke("input 1 off");
    assert_eq!(rig.number("status/enabled"), 0.0);
}

#[test]
fn reset_fault_switches_the_servo_off_and_leaves_it_off() {
    let rig = with_program();
    assert_eq!(rig.call("reset_fault", &[]).unwrap(), "there is no alarm");
    assert!(rig.writes().is_empty());
    rig.call("start_program", &[1.0]).unwrap();
    rig.provoke("alarm 2");
    rig.log();
    assert_refused(rig.call("enable", &[]), "Deviation counter full");
    rig.call("reset_fault", &[]).unwrap();
    assert_eq!(rig.writes(), [RELEASE_START, SERVO_OFF, "06 20 1E 00 07"]);
    assert_eq!(["alarms/code", "status/enabled"].map(|name| rig.number(name)), [0.0, 0.0]);

    rig.provoke("alarm 5");
    rig.tamper("06 20 1E 00 07", Tamper::Answer("06 20 1E 00 07"));
    assert_refused(rig.call("reset_fault", &[]), "alarm 5 (Overvoltage) is still present");
}

#[test]
fn a_stop_releases_the_old_start_input_until_the_power_cycle_even_after_a_reconnect() {
    for reconnects in [false, true] {
        let rig = with_program();
        rig.call("start_program", &[0.0]).unwrap();
        rig.wait(1.0);
        rig.write("0x0602", Value::Int(8)).unwrap();
        rig.log();
        if reconnects {
            rig.connect();
        }
        rig.stop(Stop::Ramp).unwrap();
        assert_eq!(rig.writes(), [STOP, RELEASE_START, STOP]);
    }
}

#[test]
fn a_program_is_selected_and_held_through_the_pseudo_inputs() {
    let rig = with_program();
    rig.call("start_program", &[0.0]).unwrap();
    assert_eq!(rig.writes(), [PRESS_START]);
    rig.wait(1.0);
    rig.call("start_program", &[1.0]).unwrap();
    assert_eq!(rig.writes(), [RELEASE_START, "06 20 1C 00 01", PRESS_START]);
    rig.wait(10.0);
    assert_eq!(["status/program_step", "status/moving"].map(|name| rig.number(name)), [1.0, 1.0]);
    assert_refused(rig.call("start_program", &[0.0]), "moving");
    rig.call("stop_program", &[]).unwrap();
    assert_eq!(rig.writes(), [RELEASE_START]);
    rig.provoke("input 3 on");
    assert_refused(rig.call("stop_program", &[]), "held by its wire");
}

#[test]
fn a_program_that_cannot_be_selected_says_what_to_set() {
    for (provocation, step, wanted) in [
        ("rest", 7.0, "PRGSEL1 (0x0608) and PRGSEL2 (0x0609)"),
        ("set 0x0602 0", 0.0, "set 0x0602"),
        ("set 0x0502 0", 0.0, "0x0502 = 2"),
        ("set 0x0607 1", 1.0, "both 0x0607 and 0x0600"),
        ("set 0x0604 3", 0.0, "both 0x0602 and 0x0604"),
        ("input 7 on", 0.0, "IN7 does not follow"),
        ("input 1 on", 0.0, "servo is off"),
        ("alarm 1", 0.0, "alarm 1"),
    ] {
        let rig = with_program();
        rig.provoke(provocation);
        assert_refused(rig.call("start_program", &[step]), wanted);
        assert!(rig.writes().is_empty(), "{provocation}");
    }
}

#[test]
fn a_program_that_the_drive_does_not_start_is_not_left_armed() {
    let rig = st_servo(&["0x0506 1"]);
    assert_refused(rig.call("start_program", &[0.0]), "Initialization not finished");
    assert_eq!(rig.writes(), [PRESS_START, RELEASE_START]);
}

#[test]
fn an_action_that_is_only_echoed_is_not_ok() {
    let echoing = |settings: &[&str]| {
        let rig = st_servo(settings);
        rig.tamper("06 20 1E", Tamper::Echo);
        rig
    };
    let rig = echoing(&[SPEED_OR_TORQUE]);
    for (name, arguments) in [("home", &[][..]), ("jog", &[1.0]), ("move_absolute", &[5.0])] {
        assert_refused(rig.call(name, arguments), "Wrong control mode (0x1023 = 5)");
    }
    assert_refused(rig.write("control/action", Value::Int(4)), "0x1023 = 5");
    // A run that is under way refuses action 2, and follows its set point all the same.
    rig.call("move_velocity", &[5.0]).unwrap();
    rig.call("move_velocity", &[6.0]).unwrap();

    let rig = echoing(&[SPEED_OR_TORQUE, "0x0506 1"]);
    assert_refused(rig.call("move_velocity", &[5.0]), "Initialization not finished");
    assert_eq!(rig.number("0x0204"), 0.0);
}

#[test]
fn an_action_whose_error_status_cannot_be_read_is_unknown() {
    for tamper in [Tamper::LoseReply, Tamper::Answer("83 02")] {
        let rig = st_servo(&[]);
        rig.tamper("03 10 23", tamper);
        assert!(matches!(rig.call("home", &[]), Err(Fault::Unconfirmed(_))));
        assert_eq!(rig.writes(), ["06 20 1E 00 04"]);
    }
}

#[test]
fn a_stop_that_is_only_echoed_is_confirmed_by_rest_alone() {
    for answer in ["03 02 00 05", "83 02"] {
        let rig = st_servo(&[]);
        rig.provoke("spin");
        rig.tamper(STOP, Tamper::Answer(STOP));
        rig.tamper("03 10 23", Tamper::Answer(answer));
        assert_refused(rig.stop(Stop::Ramp), "0x1023");
        rig.provoke("rest");
        assert_eq!(rig.stop(Stop::Ramp).unwrap(), "the motor is at rest");
    }
}
