//! A user's own profile.

use drivegate_core::{Fault, Range, Reading, Stop, Value};

use crate::rig::{Rig, Tamper, assert_refused, setup};

fn profile(points: &str, rest: &str) -> String {
    format!("format = 1\nname = \"mine\"\nprotocol = \"modbus\"\npoints = [\n{points}\n]\n{rest}")
}

fn rig(points: &str, rest: &str) -> Rig {
    let setup = setup(&profile(points, rest));
    Rig::new(setup.clone(), setup.profile, false)
}

/// A word at each address, that holds its address.
fn words(addresses: impl IntoIterator<Item = u16>) -> String {
    let point = |at| format!("{{ path = \"status/w{at}\", at = {at}, type = \"u16\", default = {at} }},\n");
    addresses.into_iter().map(point).collect()
}

#[test]
fn each_table_has_its_own_function() {
    let rig = rig(
        r#"{ path = "status/h", at = 5, type = "i16" },
           { path = "status/i", at = 5, type = "u16", table = "input", scale = 0.1 },
           { path = "status/c", at = 5, type = "bool", table = "coil", access = "motion" },
           { path = "status/d0", at = 5, type = "bool", table = "discrete" },
           { path = "status/d1", at = 6, type = "bool", table = "discrete" }"#,
        "",
    );
    ["set status/h -2", "set status/i 5.1", "set status/d1 true"].iter().for_each(|line| rig.provoke(line));
    rig.scan().unwrap();
    assert_eq!(rig.log(), ["03 00 05 00 01", "04 00 05 00 01", "01 00 05 00 01", "02 00 05 00 02"]);
    let all = ["h", "i", "c", "d0", "d1"].map(|name| rig.reading(&format!("status/{name}")));
    let wanted =
        [Value::Int(-2), Value::Float(5.1), Value::Bool(false), Value::Bool(false), Value::Bool(true)];
    assert_eq!(all, wanted.map(Reading::Value));
    rig.write("status/c", Value::Bool(true)).unwrap();
    assert_eq!(rig.log(), ["05 00 05 FF 00", "01 00 05 00 01"]);
}

#[test]
fn the_four_byte_orders() {
    // 0x4048F5C3 is 3.14 as a float.
    for (order, bytes, answer) in [
        ("ABCD", "40 48 F5 C3", "03 04 40 48 F5 C3"),
        ("CDAB", "F5 C3 40 48", "03 04 F5 C3 40 48"),
        ("BADC", "48 40 C3 F5", "03 04 48 40 C3 F5"),
        ("DCBA", "C3 F5 48 40", "03 04 C3 F5 48 40"),
    ] {
        let points = r#"{ path = "parameters/float", at = 0, type = "f32", access = "parameters" },
               { path = "parameters/long", at = 2, type = "u32", access = "parameters" },
               { path = "parameters/own", at = 4, type = "u32", order = "ABCD", access = "parameters" }"#;
        let rig = rig(points, &format!("registers.order = \"{order}\""));
        rig.write("parameters/long", Value::Int(0x4048_F5C3)).unwrap();
        rig.write("parameters/own", Value::Int(0x0102_0304)).unwrap();
        assert_eq!(rig.writes(), [&format!("10 00 02 00 02 04 {bytes}"), "10 00 04 00 02 04 01 02 03 04"]);
        rig.tamper("03 00 00", Tamper::Answer(answer));
        assert_eq!(rig.number("parameters/float").to_string(), "3.14");
    }
}

#[test]
fn a_float_is_read_back_at_its_own_precision_and_nan_is_bad() {
    let rig = rig(r#"{ path = "status/f", at = 0, type = "f32", access = "parameters" }"#, "");
    rig.write("status/f", Value::Float(0.123_456_789_012)).unwrap();
    rig.tamper("03", Tamper::Answer("03 04 7F C0 00 00"));
    rig.scan().unwrap();
    assert_eq!(rig.reading("status/f"), Reading::Bad);
}

#[test]
fn part_of_a_register_is_read_changed_and_written() {
    let rig = rig(
        r#"{ path = "parameters/word", at = 1, type = "u16", default = 0xF00F },
           { path = "parameters/field", at = 1, type = "u16", bits = [4, 6], access = "parameters" }"#,
        "registers.always_write_multiple = true",
    );
    rig.write("parameters/field", Value::Int(5)).unwrap();
    assert_eq!(rig.log(), ["03 00 01 00 01", "10 00 01 00 01 02 F0 5F", "03 00 01 00 01"]);
    assert_eq!(rig.reading("parameters/word"), Reading::Value(Value::Int(0xF05F)));
}

#[test]
fn holes_are_bridged_only_when_allowed_cheap_and_free_of_triggers() {
    let points = words([0, 1, 4, 8, 100])
        + r#"{ path = "control/key", at = 6, type = "u16", access = "raw", flags = ["secret"] }"#;
    let strict = rig(&points, "");
    strict.scan().unwrap();
    assert_eq!(strict.log(), ["03 00 00 00 02", "03 00 04 00 01", "03 00 08 00 01", "03 00 64 00 01"]);
    let bridged = rig(&points, "registers.bridge_holes = true");
    bridged.scan().unwrap();
    assert_eq!(bridged.log(), ["03 00 00 00 05", "03 00 08 00 01", "03 00 64 00 01"]);
    assert!(!bridged.write("control/key", Value::Int(4711)).unwrap().contains("4711"));
    assert_eq!(bridged.log(), ["secret"]);
}

#[test]
fn a_block_refused_across_a_hole_is_split_for_good() {
    let points = words((0..20).chain(22..25));
    let actual = setup(&profile(&points, "")).profile;
    let rig = Rig::new(setup(&profile(&points, "registers.bridge_holes = true")), actual, false);
    rig.scan().unwrap();
    assert_eq!(rig.log(), ["03 00 00 00 19", "03 00 00 00 14", "03 00 16 00 03"]);
    assert_eq!(rig.reading("status/w24"), Reading::Value(Value::Int(24)));
    rig.connect();
    rig.wait(3600.0);
    rig.scan().unwrap();
    assert_eq!(rig.log(), ["03 00 00 00 14", "03 00 16 00 03"]);
}

#[test]
fn a_missing_register_is_unsupported_and_its_neighbours_stay_good() {
    for missing in 0..12 {
        let actual = setup(&profile(&words((0..12).filter(|&at| at != missing)), "")).profile;
        let rig = Rig::new(setup(&profile(&words(0..12), "")), actual, false);
        rig.scan().unwrap();
        for at in 0..12 {
            let wanted =
                if at == missing { Reading::Unsupported } else { Reading::Value(Value::Int(at.into())) };
            assert_eq!(rig.reading(&format!("status/w{at}")), wanted);
        }
        rig.log();
        rig.scan().unwrap();
        assert_eq!(rig.log().len(), if missing % 11 == 0 { 1 } else { 2 });
    }
}

#[test]
fn a_passing_refusal_passes() {
    let rig = rig(&words(0..2), "");
    rig.tamper("03", Tamper::Answer("83 06"));
    rig.scan().unwrap();
    assert_eq!((rig.log().len(), rig.reading("status/w0")), (1, Reading::Bad));

    rig.tampers.replace(vec![("03", Tamper::Answer("83 02"))]);
    rig.scan().unwrap();
    // With nothing left to read, a scan must still notice silence, here from behind a gateway.
    rig.tampers.replace(vec![("03", Tamper::Answer("83 0B"))]);
    assert!(matches!(rig.scan(), Err(Fault::Silent(_))));
    rig.tampers.take();
    rig.wait(60.0);
    rig.scan().unwrap();
    assert_eq!(rig.reading("status/w1"), Reading::Value(Value::Int(1)));
}

const AXIS: &str = r#"
    { path = "status/position", at = 0, type = "i32", table = "input" },
    { path = "control/target", at = 1, type = "i16", range = [-500, 500], bound = "position", access = "raw" },
    { path = "control/run", at = 2, type = "u16", rate = "never", access = "raw" }"#;
const COMMANDS: &str = r#"commands = [
    { name = "stop", writes = [{ point = "control/run", value = 0 }, { point = "control/target", value = 0 }] },
    { name = "jog", writes = [{ point = "control/run", value = 1 }, { point = "control/target", arg = "direction" }] },
    { name = "move_relative", writes = [{ point = "control/run", value = 2 }, { point = "control/target", arg = "distance" }] },
    { name = "go", access = "motion", args = [{ name = "to", type = "int32" }], writes = [{ point = "control/target", arg = "to" }] },
]"#;

#[test]
fn a_command_is_its_writes_all_checked_first_and_none_resent() {
    let rig = rig(AXIS, COMMANDS);
    assert!(matches!(rig.call("move_relative", &[501.0]), Err(Fault::Invalid(..))));
    assert!(rig.log().is_empty());
    rig.call("move_relative", &[-1.0]).unwrap();
    assert_eq!(rig.log(), ["06 00 02 00 02", "06 00 01 FF FF"]);
    rig.tamper("06 00 02", Tamper::LoseReply);
    assert!(matches!(rig.call("move_relative", &[1.0]), Err(Fault::Unconfirmed(_))));
    assert_eq!(rig.log(), ["06 00 02 00 02"]);
    rig.tamper("06 00 01", Tamper::Answer("86 05"));
    assert!(matches!(rig.call("go", &[1.0]), Err(Fault::Unconfirmed(_))));
}

#[test]
fn limits_bound_a_users_commands() {
    let mut setup = setup(&profile(AXIS, COMMANDS));
    setup.limits.position = Some(Range::new(0, 100));
    let rig = Rig::new(setup.clone(), setup.profile, false);
    rig.scan().unwrap();
    rig.provoke("set status/position 90");
    assert!(matches!(rig.call("move_relative", &[11.0]), Err(Fault::Invalid(..))));
    assert!(matches!(rig.call("go", &[101.0]), Err(Fault::Invalid(..))));
    assert!(rig.writes().is_empty());
    rig.call("move_relative", &[-90.0]).unwrap();
}

#[test]
fn a_half_started_jog_is_stopped_and_a_stop_makes_every_write() {
    let rig = rig(AXIS, COMMANDS);
    rig.tamper("06 00 01 FF FF", Tamper::Answer("86 03"));
    assert_refused(rig.call("jog", &[-1.0]), "after 1 of its 2 writes");
    assert_eq!(rig.log()[2..], ["06 00 02 00 00", "06 00 01 00 00"]);
    rig.tamper("06 00 02 00 00", Tamper::Answer("86 04"));
    assert_refused(rig.stop(Stop::Quick), "device failure");
    assert_eq!(rig.log(), ["06 00 02 00 00", "06 00 01 00 00"]);
    assert!(matches!(rig.call("jog", &[-1.0]), Err(Fault::Unconfirmed(_))));
}

#[test]
fn a_stop_that_the_drive_is_too_busy_for_can_be_repeated() {
    let rig = rig(AXIS, COMMANDS);
    rig.tamper("06 00 02 00 00", Tamper::Answer("86 04"));
    rig.tamper("06 00 01 00 00", Tamper::Answer("86 06"));
    assert!(matches!(rig.stop(Stop::Jog), Err(Fault::Unconfirmed(why)) if why.contains("device busy")));
    rig.tampers.borrow_mut().clear();
    rig.tamper("06 00 02 00 00", Tamper::Answer("86 06"));
    rig.log();
    assert!(rig.stop(Stop::Jog).unwrap_err().is_loss());
    assert_eq!(rig.log(), ["06 00 02 00 00", "06 00 01 00 00"]);
}
