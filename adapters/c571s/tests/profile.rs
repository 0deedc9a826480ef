//! The built-in profile, and what a user's copy of it may change.

use drivegate_c571s::{PROFILE, PROTOCOL};
use drivegate_core::{Flag, Profile, Rate};

fn check(text: &str) -> Result<(), String> {
    (PROTOCOL.check_profile)(&Profile::parse(text)?)
}

#[test]
fn it_has_every_value_of_the_manual_and_polls_only_the_status() {
    check(PROFILE).unwrap();
    let profile = Profile::parse(PROFILE).unwrap();
    let count = |rate| profile.with_rate(|other| other == rate).len();
    assert_eq!(count(Rate::Command), 2 * (9 * 5 + 36 + 5));
    assert_eq!(count(Rate::Never), 2 * 8);
    assert_eq!(profile.with_rate(Rate::is_polled).len(), 3);
    assert_eq!(profile.points.len(), 191);
    for (reference, path) in [
        ("STATUS.CONTROL", "status/control"),
        ("X.INDEX03.TARGET", "parameters/x/index_03/target"),
        ("Y.SENSOR.SCSPD2", "parameters/y/sensor/s_curve_speed_2"),
        ("Y.B0", "parameters/y/setup/origin_type"),
        ("X.F6", "parameters/x/setup/f6"),
        ("X.S.A4", "parameters/x/s_curve/end_pulses"),
    ] {
        assert_eq!(profile.points[profile.find(reference).unwrap()].path, path);
    }
    assert_eq!(format!("{} {}", PROTOCOL.bauds[0], PROTOCOL.framings[0]), "57600 7O1");
}

#[test]
fn a_restore_writes_each_value_before_those_that_it_rewrites() {
    let profile = Profile::parse(PROFILE).unwrap();
    let place = |reference| {
        let id = profile.find(reference).unwrap();
        (!profile.points[id].has(Flag::WriteFirst), id)
    };
    assert!(["Y.F6", "X.INDEX00.HSPD", "X.INDEX00.SCSPD1"].map(place).is_sorted());
    assert!(["X.SENSOR.MODE", "X.SENSOR.TARGET"].map(place).is_sorted());
    assert!(["X.F6", "X.S.A0"].map(place).is_sorted());
}

#[test]
fn a_users_profile_cannot_make_the_gateway_misbehave() {
    check(&PROFILE.replace("setup/a{n}", "setup/mine_{n}")).unwrap();
    for (old, new, complaint) in [
        (", rate = \"command\"", "", "lock the PLC out"),
        ("X.B0", "X.B7", "needs a ref"),
        ("type = \"i32\"", "type = \"f32\"", "must be i32"),
        ("STATUS.MASK", "STATUS.CONTROL", "same ref"),
        ("\"read_parameters\"\naccess = \"parameters\"", "\"read_parameters\"", "only read_parameters"),
        ("name = \"set_index\"", "name = \"go\"", "only read_parameters"),
    ] {
        let error = check(&PROFILE.replace(old, new)).unwrap_err();
        assert!(error.contains(complaint), "{error}");
    }
}
