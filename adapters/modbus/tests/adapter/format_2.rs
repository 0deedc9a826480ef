//! What format 2 adds, frame by frame.

use drivegate_core::profile::{Expression, Input};
use drivegate_core::{Fault, Profile, Reading, Stop, Value};
use drivegate_modbus::RTU;

use crate::rig::{Rig, Tamper, assert_refused, setup};

const SAMPLE: &str = include_str!("../../../../tests/fixtures/profile-format-2.toml");

fn rig(registers: &str) -> Rig {
    let setup = setup(&format!("{SAMPLE}\n[registers]\n{registers}"));
    let rig = Rig::new(setup.clone(), setup.profile, false);
    rig.connect();
    rig
}

fn float(number: f64) -> Reading {
    Reading::Value(Value::Float(number))
}

#[test]
fn stored_numbers_become_their_values() {
    let rig = rig("");
    rig.tamper("03 00 00 00 02", Tamper::Answer("03 04 00 02 20 00"));
    rig.tamper(
        "03 00 00 00 09",
        Tamper::Answer("03 12 00 02 20 00 00 83 80 7B 00 00 00 01 00 00 00 02 00 0D"),
    );
    rig.scan().unwrap();
    let points = ["output_frequency", "temperature", "torque", "energy"];
    assert_eq!(
        points.map(|name| rig.reading(&format!("status/{name}"))),
        [-25.0, 25.5, -12.3, 4_294_967_298.0].map(float)
    );
    assert_eq!(rig.reading("alarms/text"), Reading::Value("Hot; Stalled; Bit 3".into()));
}

#[test]
fn no_reading_spoils_what_is_worked_out_from_it() {
    let rig = rig("");
    rig.provoke("set status/share 32768");
    rig.scan().unwrap();
    assert_eq!(
        ["status/share", "status/output_frequency"].map(|name| rig.reading(name)),
        [Reading::Bad, Reading::Bad]
    );
}

#[test]
fn a_parameter_is_coded_rounded_entered_and_not_written_twice() {
    let rig = rig("separate_writes = true");
    for _ in 0..2 {
        rig.write("parameters/year", Value::Int(2026)).unwrap();
    }
    assert_eq!(rig.writes(), ["06 00 11 20 26", "06 00 28 00 01"]);
    rig.write("parameters/ramp", Value::Float(1.26)).unwrap();
    assert_eq!(rig.writes()[0], "06 00 12 00 0D");
    rig.write("parameters/count", Value::Int(0x0102_0304)).unwrap();
    assert_eq!(rig.writes()[..2], ["06 00 14 01 02", "06 00 15 03 04"]);
}

#[test]
fn a_parameter_that_is_written_over_and_over_gives_one_warning() {
    let rig = rig("");
    (1..=30).for_each(|count| drop(rig.write("parameters/count", Value::Int(count)).unwrap()));
    assert_eq!(rig.log().iter().filter(|entry| entry.contains("wears out")).count(), 1);
}

#[test]
fn a_makers_exception_has_its_own_meaning() {
    let rig = rig("");
    rig.tamper("06", Tamper::Answer("86 05"));
    assert_refused(rig.write("parameters/year", Value::Int(1)), "the password is wrong");

    let setup = setup(&SAMPLE.replace("5 = \"the password", "10 = \"the password"));
    let rig = Rig::new(setup.clone(), setup.profile, false);
    rig.connect();
    rig.tamper("17", Tamper::Answer("97 0A"));
    assert_refused(rig.call("warn", &[]), "the password is wrong");
}

#[test]
fn steps_build_on_a_held_word_and_share_frames() {
    let rig = rig("");
    rig.call("move_frequency", &[-12.5]).unwrap();
    assert_eq!(rig.writes(), ["10 00 20 00 02 04 04 02 10 00"]);
    rig.stop(Stop::Ramp).unwrap();
    rig.call("jog", &[1.0]).unwrap();
    assert_eq!(rig.writes(), ["06 00 20 04 00", "06 00 20 04 01"]);
    rig.call("warn", &[]).unwrap();
    assert_eq!(rig.log(), ["0F 00 00 00 02 01 03", "17 00 01 00 01 00 21 00 01 02 00 07"]);
}

#[test]
fn a_heartbeat_that_has_lapsed_is_revived_only_by_a_new_run() {
    let rig = rig("[[commands]]\nname = \"enable\"\nsteps = [{ point = \"control/lamp\", value = true }]");
    rig.call("move_frequency", &[5.0]).unwrap();
    rig.writes();
    rig.beat();
    assert_eq!(rig.writes(), ["06 00 20 04 01"]);
    rig.wait(1.1);
    rig.beat();
    assert!(matches!(&rig.log()[..], [warning] if warning.contains("held up for too long")));
    rig.call("enable", &[]).unwrap();
    assert!(!rig.beats());
    rig.call("move_frequency", &[5.0]).unwrap();
    assert!(rig.beats());
}

#[test]
fn volatile_writes_hold_for_a_heartbeat_too() {
    let point = r#"{ path = "control/life", at = 48, ram_at = 0x8030, type = "u16", rate = "never", access = "raw" },"#;
    let text = SAMPLE.replacen("points = [\n", &format!("points = [\n{point}"), 1);
    let mut setup = setup(&text.replace(r#"points = ["control/word"]"#, r#"points = ["control/life"]"#));
    setup.options.0.insert("volatile_writes", true);
    let rig = Rig::new(setup.clone(), setup.profile, false);
    rig.connect();
    rig.write("control/life", Value::Int(7)).unwrap();
    rig.call("move_frequency", &[12.5]).unwrap();
    assert_eq!(rig.writes()[0], "06 80 30 00 07");
    rig.beat();
    assert_eq!(rig.writes(), ["06 80 30 00 07"]);
}

#[test]
fn one_coil_can_need_function_15_and_reads_a_fixed_length() {
    let rig = rig("always_write_coils = true\nread_length = 4");
    rig.write("control/horn", Value::Bool(true)).unwrap();
    assert_eq!(rig.writes(), ["0F 00 01 00 01 01 01"]);
    rig.scan().unwrap();
    assert!(rig.log().iter().all(|frame| frame.ends_with("00 04")));
}

#[test]
fn a_refusal_or_a_wrong_value_writes_nothing() {
    let rig = rig("");
    assert!(matches!(rig.call("move_frequency", &[201.0]), Err(Fault::Invalid(..))));
    rig.provoke("alarm 3");
    assert_refused(rig.call("move_frequency", &[5.0]), "the drive has a fault");
    assert_eq!(rig.writes(), [""; 0]);
}

#[test]
fn a_run_signal_that_the_drive_ignores_is_taken_back() {
    let rig = rig("");
    rig.tamper("10", Tamper::Answer("10 00 20 00 02"));
    assert_refused(rig.call("move_frequency", &[5.0]), "the drive did not start");
    assert_eq!(rig.writes().last().unwrap(), "06 00 20 04 00");
}

#[test]
fn a_wrong_profile_is_refused_with_its_cause() {
    let stop = r#"steps = [{ point = "control/word", value = 0x0400 }]"#;
    for (old, new, why) in [
        (
            stop,
            r#"steps = [{ point = "control/forward", value = false }]"#,
            "leaves set the run signal in control/backward",
        ),
        (stop, r#"steps = [{ point = "control/word", value = 0, if = "status/moving" }]"#, "sent blind"),
        (
            r#"name = "jog""#,
            "name = \"enable\"\nsteps = [{ point = \"control/word\", value = 1 }]\n[[commands]]\nname = \"jog\"",
            "must start nothing",
        ),
        (
            r#"name = "jog""#,
            "name = \"reset_fault\"\nsteps = [{ point = \"control/word\", expr = \"status/word\" }]\n[[commands]]\nname = \"jog\"",
            "must start nothing",
        ),
        (r#", runs = "value""#, "", "sets no run signal"),
        ("held = 0x0400", "held = 0x0401", "run signal"),
        ("rated / 16384\" }", "rated/16384\" }", "spaces around"),
        ("status/reverse ?", "status/revers ?", "status/reverse"),
        ("within_ms = 500", "within_ms = 50000", "10s"),
        ("run = \"ready\"", "run = \"redy\"", "ready"),
        ("at = 33", "at = 34", "a run of"),
        ("at = 33", "at = 33, ram_at = 0x8021", "a frame of its own"),
    ] {
        assert!(SAMPLE.contains(old), "{old}");
        let error = Profile::parse(&SAMPLE.replace(old, new))
            .and_then(|profile| (RTU.check_profile)(&profile))
            .unwrap_err();
        assert!(error.contains(why), "{new}: {error}");
    }
}

#[test]
fn format_1_refuses_the_later_keys() {
    let head = SAMPLE.split("[[commands]]").next().unwrap().replace("format = 2", "format = 1");
    assert!(Profile::parse(&head).unwrap_err().contains("write format = 2"));
}

#[test]
fn expressions_bind_and_fail_as_documented() {
    let parse = |text: &str| Expression::parse(text, &|_| Ok(Input::Local(0)));
    for (text, value) in [
        ("x & 0x0F == 6", Some(1.0)),
        ("1 + 2 * 3 << 1 | 1", Some(15.0)),
        ("x < 0 ? 1 : x < 30 ? 2 : 3", Some(2.0)),
        ("0.1 * 3", Some(0.3)),
        ("max(-x, round(-2.5)) + abs(-x) % 5", Some(-1.0)),
        ("!x || x / 0", None),
        ("x || x / 0", Some(1.0)),
    ] {
        assert_eq!(parse(text).unwrap().evaluate(&|_| Some(22.0)), value, "{text}");
    }
    for text in [
        "",
        "1 +",
        "x = 1",
        "(1",
        "sin(x)",
        "1 2",
        "1e999",
        &"(".repeat(400),
        &"-".repeat(400),
        &"1+".repeat(400),
    ] {
        assert!(parse(text).is_err(), "{text}");
    }
}

#[test]
fn every_built_in_profile_is_sound_and_states_its_evidence() {
    for text in &RTU.profiles[1..] {
        let profile = Profile::parse(text).unwrap();
        assert_eq!((RTU.check_profile)(&profile), Ok(()), "{}", profile.name);
        assert!(
            profile.traits.evidence.ends_with("has not met hardware.") && !profile.traits.setup.is_empty()
        );
        assert!(["enable", "stop", "reset_fault"].iter().all(|name| profile.command(name).is_some()));
    }
}
