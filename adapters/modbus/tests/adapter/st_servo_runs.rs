//! The ST-Servo in speed and torque control.

use drivegate_core::{Fault, Stop, Value};

use crate::rig::{Rig, SPEED_OR_TORQUE, Tamper, assert_refused, st_servo};

#[test]
fn a_refused_run_leaves_the_set_points_as_they_were() {
    let set_points = |rig: &Rig| ["0x0204", "0x0300", "0x2004", "0x201F"].map(|name| rig.number(name));
    let unready = st_servo(&[SPEED_OR_TORQUE]);
    unready.call("disable", &[]).unwrap();
    unready.log();
    for (rig, why) in [(st_servo(&[]), "wrong control mode"), (unready, "call enable")] {
        assert_refused(rig.call("move_velocity", &[-5.0]), why);
        assert_eq!(rig.writes(), [""; 0]);
    }
    let rig = st_servo(&[SPEED_OR_TORQUE]);
    rig.write("0x201F", Value::Int(40)).unwrap();
    let before = set_points(&rig);
    rig.tamper("06 20 1E", Tamper::Answer("86 03"));
    assert_refused(rig.call("move_velocity", &[-5.0]), "exception 03");
    assert_eq!(set_points(&rig), before);
    rig.tamper("06 02 04 00 00", Tamper::Answer("86 03"));
    assert_refused(rig.call("move_velocity", &[-5.0]), "may have changed: 0x0204 (was 0)");
}

#[test]
fn a_run_is_refused_where_the_drive_would_do_something_else() {
    for (provocation, name, wanted) in [
        ("input 5 on", "move_velocity", "torque control"),
        ("set 0x0503 1", "move_velocity", "torque control"),
        ("rest", "move_torque", "speed control"),
        // With CONT_MODE still assigned, the manual leaves the mode open.
        ("set 0x0503 1", "move_torque", "speed control"),
        ("set 0x0205 1", "move_velocity", "0x0205"),
        ("input 6 on", "move_velocity", "direction input IN6"),
        ("set 0x0605 -6", "move_velocity", "direction input IN6"),
    ] {
        let rig = st_servo(&[SPEED_OR_TORQUE]);
        rig.provoke(provocation);
        assert_refused(rig.call(name, &[10.0]), wanted);
        assert!(rig.writes().is_empty());
    }
    for speed in [1.5, 70_000.0] {
        let rig = st_servo(&[SPEED_OR_TORQUE]);
        assert!(matches!(rig.call("move_velocity", &[speed]), Err(Fault::Invalid(..))));
        assert!(rig.log().is_empty());
    }
}

#[test]
fn a_run_changes_while_it_lasts_and_turns_round_at_the_lower_speed() {
    let rig = st_servo(&[SPEED_OR_TORQUE]);
    rig.write("control/run_speed", Value::Int(50)).unwrap();
    for (speed, first) in [(1000.0, "06 20 04 00 00"), (-10.0, "06 02 04 00 0A"), (2000.0, "06 20 04 00 00")]
    {
        rig.log();
        rig.call("move_velocity", &[speed]).unwrap();
        assert_eq!(rig.writes()[0], first);
        rig.wait(2.0);
        assert_eq!(rig.number("status/speed"), speed);
    }
    // The drive refuses action 2 on the way down just as it does during a run.
    rig.stop(Stop::Ramp).unwrap();
    rig.scan().unwrap();
    assert_refused(rig.call("move_velocity", &[5.0]), "slowing down");
    rig.wait(2.0);
    rig.call("move_velocity", &[5.0]).unwrap();
    rig.call("move_velocity", &[6.0]).unwrap();
}

#[test]
fn a_motor_that_is_not_in_a_run_does_not_pass_for_one() {
    let ends: [fn(&Rig); 2] = [
        |rig| drop(rig.write("control/action", Value::Int(9)).unwrap()),
        |rig| drop(rig.call("stop_program", &[]).unwrap()),
    ];
    for end in ends {
        let rig = st_servo(&[SPEED_OR_TORQUE, "0x0204 2000"]);
        rig.write("control/pseudo_inputs/in3", Value::Bool(true)).unwrap();
        rig.wait(2.0);
        end(&rig);
        assert_refused(rig.call("move_velocity", &[5.0]), "slowing down");
    }

    // With CONT_MODE assigned and off, only an accepted run shows that 0x0503 has chosen speed control.
    let rig = st_servo(&["0x0502 0", "0x0503 1"]);
    rig.provoke("spin");
    assert_refused(rig.call("move_velocity", &[5.0]), "perhaps in position control");
    assert!(rig.writes().is_empty());
    rig.provoke("rest");
    for speed in [5.0, 60.0] {
        rig.call("move_velocity", &[speed]).unwrap();
        rig.wait(1.0);
        rig.scan().unwrap();
        assert_eq!(rig.number("status/speed"), speed);
    }
}

#[test]
fn torque_is_in_tenths_of_a_percent() {
    let rig = st_servo(&[SPEED_OR_TORQUE, "0x0604 0", "0x0503 1"]);
    rig.call("move_torque", &[-12.5]).unwrap();
    assert_eq!(rig.writes(), ["06 20 04 00 01", "06 03 00 00 7D", "06 20 20 00 64", "06 20 1E 00 02"]);
}

#[test]
fn a_setting_that_awaits_its_power_cycle_is_not_relied_on() {
    let rig = st_servo(&["0x0502 1", "0x0604 0", "0x0503 1"]);
    rig.write("0x0502", Value::Int(0)).unwrap();
    assert_refused(rig.call("move_velocity", &[10.0]), "0x0502, which has changed");
    rig.write("0x0502", Value::Int(1)).unwrap();
    rig.call("move_torque", &[10.0]).unwrap();
}

#[test]
fn a_setting_still_awaits_its_power_cycle_after_a_reconnect() {
    let rig = st_servo(&["0x0502 1", "0x0604 0", "0x0503 1"]);
    rig.call("save_parameters", &[]).unwrap();
    rig.write("0x0502", Value::Int(0)).unwrap();
    rig.log();
    rig.connect();
    assert_refused(rig.call("move_velocity", &[10.0]), "0x0502, which has changed");
    rig.tamper("06 99 99", Tamper::LoseReply);
    rig.call("save_parameters", &[]).unwrap_err();
    rig.provoke("power-cycle");
    rig.wait(4.0);
    rig.log();
    rig.connect();
    rig.call("move_velocity", &[10.0]).unwrap();
}

#[test]
fn the_direction_is_not_relied_on_while_start_is_active() {
    let rig = st_servo(&[SPEED_OR_TORQUE, "0x0204 100"]);
    rig.write("control/direction", Value::Int(1)).unwrap();
    rig.provoke("input 3 on");
    rig.wait(2.0);
    assert_eq!(rig.number("status/speed"), 100.0);
    rig.log();
    for speed in [-50.0, 50.0] {
        assert_refused(rig.call("move_velocity", &[speed]), "only with START at 0");
    }
    assert_refused(rig.write("control/direction", Value::Int(1)), "START input IN3");
    assert!(rig.writes().is_empty());
    rig.write("control/direction", Value::Int(0)).unwrap();
    assert_refused(rig.call("move_velocity", &[-50.0]), "only with START at 0");
    rig.call("move_velocity", &[50.0]).unwrap();

    rig.provoke("input 3 off");
    rig.wait(2.0);
    rig.call("move_velocity", &[-50.0]).unwrap();
    rig.wait(2.0);
    assert_eq!(rig.number("status/speed"), -50.0);
}

#[test]
fn the_run_signal_goes_by_the_settings_in_effect() {
    let signal = |rig: &Rig| rig.number("control/run_signal") == 1.0;
    let rig = st_servo(&[]);
    rig.provoke("input 3 on");
    rig.write("0x0502", Value::Int(4)).ok();
    assert!(!signal(&rig), "position control has no set point");

    let rig = st_servo(&[SPEED_OR_TORQUE]);
    assert!(!signal(&rig));
    rig.write("0x0602", Value::Int(8)).unwrap();
    rig.provoke("input 3 on");
    rig.stop(Stop::Quick).unwrap();
    assert!(signal(&rig), "START is on IN3 until the power cycle");
    rig.call("disable", &[]).unwrap();
    assert!(!signal(&rig));

    // A run at 0 rpm, on a drive that shows it as rest.
    let rig = st_servo(&[SPEED_OR_TORQUE]);
    rig.call("move_velocity", &[0.0]).unwrap();
    rig.provoke("rest");
    assert!(signal(&rig));
    rig.stop(Stop::Ramp).unwrap();
    assert!(!signal(&rig));
}
