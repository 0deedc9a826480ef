//! Profiles: what they accept, what they refuse, and how their points encode.
#![allow(clippy::unwrap_used)]

use drivegate_core::{Cause, Point, Profile, Value};

fn profile(body: &str) -> Result<Profile, String> {
    Profile::parse(&format!("format = 1\nname = \"p\"\nprotocol = \"modbus\"\n{body}"))
}

fn point(keys: &str) -> Point {
    profile(&format!("points = [{{ path = \"parameters/x\", {keys} }}]")).unwrap().points.remove(0)
}

#[test]
fn scaled_values_are_exact_both_ways() {
    let tenths = point(r#"type = "u16", scale = 0.1"#);
    assert_eq!(tenths.encode(&Value::Float(5.1), 0), Ok(51));
    assert_eq!(tenths.decode(51), Value::Float(5.1));
    for raw in 0..=65535 {
        assert_eq!(tenths.encode(&tenths.decode(raw), 0), Ok(raw));
    }
    assert_eq!(tenths.accept(&Value::Float(5.15), None).unwrap_err().cause, Cause::OutOfRange);
    assert_eq!(point(r#"type = "i16", scale = 0.3"#).decode(0xFFFD), Value::Float(-0.9));
    assert_eq!(point(r#"type = "f32""#).decode(0x40A3_3333), Value::Float(5.1));
}

#[test]
fn fields_change_only_their_own_part() {
    let digits = point(r#"type = "i32", digits = [2, 3]"#);
    assert_eq!(digits.decode(54321), Value::Int(32));
    assert_eq!(digits.encode(&Value::Int(7), 54321), Ok(54071));
    assert!(digits.encode(&Value::Int(100), 54321).unwrap_err().message.contains("digits"));
    let bit = point(r#"type = "u16", bit = 15"#);
    assert_eq!(bit.decode(0x8000), Value::Bool(true));
    assert_eq!(bit.encode(&Value::Bool(false), 0xFFFF), Ok(0x7FFF));
}

#[test]
fn repeats_number_paths_refs_and_addresses() {
    let profile = profile(
        r#"[[repeat]]
        count = 3
        stride = 16
        points = [{ path = "parameters/s/{n}/a", ref = "0x9001", type = "u16" },
                  { path = "parameters/s/{n}/b", ref = "D{600+4n:4}", at = 5, type = "u16" }]"#,
    )
    .unwrap();
    let found = |name| &profile.points[profile.find(name).unwrap()];
    assert_eq!((found("0x9021").path.as_str(), found("0x9021").at), ("parameters/s/2/a", Some(0x9021)));
    assert_eq!((found("d0608").path.as_str(), found("D0608").at), ("parameters/s/2/b", Some(37)));
}

#[test]
fn mistakes_are_named() {
    for (points, cause) in [
        (r#"{ path = "Status/x", type = "u16" }"#, "snake_case"),
        (r#"{ path = "status/position", type = "f32" }"#, "must be Int32"),
        (r#"{ path = "status/x", type = "u16", bit = 16 }"#, "0 to 15"),
        (r#"{ path = "status/x", type = "u16", range = [-1, 5] }"#, "range"),
        (r#"{ path = "status/x", type = "u16", range = [0, 5], default = 6 }"#, "default"),
        (r#"{ path = "status/x", type = "u16", scal = 1 }"#, "scal"),
        ("{ path\u{a0}= 'status/x', type = 'u16' }", "type the line again in ASCII"),
        (r#"{ path = "status/x", type = "u16" }, { path = "status/x/y", type = "u16" }"#, "both a point and"),
        (
            r#"{ path = "control/a", ref = "0x1", type = "u16", access = "raw" },
               { path = "control/b", ref = "0x01", type = "u16", access = "raw" }"#,
            "both are writable",
        ),
    ] {
        let error = profile(&format!("points = [{points}]")).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
