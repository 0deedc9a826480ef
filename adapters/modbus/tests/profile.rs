//! The ST-Servo's profile against the manual's lists, and what a user's profile may not do.

#![expect(clippy::unwrap_used, reason = "a test's helper fails by panicking")]

use std::collections::BTreeSet;

use drivegate_core::{Class, Command, Flag, Point, Profile};
use drivegate_modbus::RTU;

fn st_servo() -> Profile {
    Profile::parse(RTU.profiles[0]).unwrap()
}

fn addresses(wanted: impl Fn(&Point) -> bool) -> BTreeSet<u32> {
    st_servo().points.iter().filter(|point| wanted(point)).filter_map(|point| point.at).collect()
}

#[test]
fn the_st_servo_has_all_788_items() {
    let all = addresses(|_| true);
    let groups = [
        0x0100..=0x0A05,
        0x0F00..=0x0F3F,
        0x1000..=0x1026,
        0x10D0..=0x10F0,
        0x2000..=0x2020,
        0x9000..=0x93FB,
        0x9991..=0x9999,
    ];
    assert_eq!(groups.map(|group| all.range(group).count()), [108, 32, 37, 3, 30, 576, 2]);
    assert_eq!(all.len(), 788);
    let profile = st_servo();
    assert_eq!((RTU.check_profile)(&profile), Ok(()));
    assert!(Command::COMMON.iter().all(|name| profile.command(name).is_some()));
    assert!(profile.points.iter().all(|point| !point.description.is_empty() && point.japanese.is_some()));
}

#[test]
fn its_flags_are_the_two_lists_of_section_12_1() {
    let power_cycle = [
        0x0107, 0x0203, 0x0205, 0x0302, 0x0303, 0x0402, 0x0403, 0x0404, 0x0500, 0x0501, 0x0502, 0x0505,
        0x0506, 0x0507, 0x050E, 0x050F, 0x0510, 0x0511, 0x0513, 0x080B, 0x080D, 0x0A00, 0x0A01, 0x0A02,
        0x0A04, 0x0A05,
    ];
    let runs = (0x010B..=0x0113).chain(0x0600..=0x060D).chain(0x0700..=0x0707);
    assert_eq!(addresses(|point| point.has(Flag::PowerCycle)), runs.chain(power_cycle).collect());
    let live = [
        0x0108, 0x010A, 0x0118, 0x0119, 0x011A, 0x011C, 0x011D, 0x0200, 0x0201, 0x0202, 0x0204, 0x0300,
        0x0301, 0x0400, 0x0401, 0x0407, 0x0A03, 0x2004, 0x2005,
    ];
    let runs = (0x0100..=0x0106).chain(0x2008..=0x2010).chain(0x2015..=0x2020);
    assert_eq!(addresses(|point| point.has(Flag::Live)), runs.chain(live).collect());
}

#[test]
fn nothing_that_can_move_its_motor_is_a_mere_parameter() {
    let motion = [0x0204, 0x0300, 0x2004, 0x2005, 0x2013, 0x2014, 0x201F, 0x2020];
    assert_eq!(addresses(|point| point.access == Some(Class::Motion)), motion.into());
    let parameters = addresses(|point| point.access == Some(Class::Parameters));
    for raw in [0x0510..=0x0510, 0x0600..=0x060D, 0x1000..=0x2020, 0x9999..=0x9999] {
        assert_eq!(parameters.range(raw).next(), None);
    }
}

fn problem(point: &str, rest: &str) -> String {
    let text = format!(
        r#"format = 1
        name = "mine"
        protocol = "modbus"
        points = [
          {{ path = "status/word", at = 0, type = "u16" }},
          {{ path = "control/signed", at = 1, type = "i16", access = "raw" }},
          {{ path = "control/unsigned", at = 2, type = "u16", access = "raw" }},
          {{ path = "control/x", {point} }},
        ]
        {rest}"#
    );
    (RTU.check_profile)(&Profile::parse(&text).unwrap()).err().unwrap_or_default()
}

#[test]
fn a_point_that_cannot_be_served_is_named() {
    for (point, wanted) in [
        (r#"type = "u16", ref = "40001""#, "needs an address"),
        (r#"type = "u32", at = 65535"#, "end at 65535"),
        (r#"type = "u32", at = 4294967295"#, "end at 65535"),
        (r#"type = "u16", at = 9, table = "coils""#, "did you mean \"coil\""),
        (r#"type = "u16", at = 9, table = "coil""#, "type = \"bool\""),
        (r#"type = "u16", at = 9, table = "input", access = "raw""#, "cannot be written"),
        (r#"type = "time", at = 9"#, "no type for times"),
        (r#"type = "u16", at = 9, rate = "command""#, "another rate"),
        (r#"type = "u16", at = 9, bit = 1, access = "raw", rate = "never""#, "part of a register"),
        (r#"type = "u16", at = 0, access = "raw", flags = ["secret"]"#, "secret"),
    ] {
        let problem = problem(point, "");
        assert!(
            problem.starts_with("point \"control/x\": ") && problem.contains(wanted),
            "{point}: {problem}"
        );
    }
}

#[test]
fn a_command_or_setting_that_cannot_be_served_safely_is_refused() {
    let stop = r#"{ name = "stop", writes = [{ point = "control/signed", value = 0 }] }"#;
    let with_arg = |name, point, arg| {
        format!(r#"{{ name = "{name}", writes = [{{ point = "control/{point}", arg = "{arg}" }}] }}"#)
    };
    let commands = |list: String| format!("commands = [{list}]");
    for (rest, wanted) in [
        (commands(format!("{stop}, {}", with_arg("jog", "signed", "direction"))), ""),
        (commands(with_arg("jog", "signed", "direction")), "needs a stop command"),
        (commands(with_arg("move_velocity", "signed", "speed")), "needs a stop command"),
        (commands(format!("{stop}, {}", with_arg("jog", "unsigned", "direction"))), "both directions"),
        (commands(stop.replace("stop", "move_absolute")), "no write uses its argument \"position\""),
        (commands(r#"{ name = "stop" }"#.into()), "needs writes"),
        (commands(stop.replace("stop", "read_parameters")), "only reads"),
        (format!("behaviour = \"st-servo\"\n{}", commands(stop.into())), "leave out writes"),
        ("behaviour = \"other\"".into(), "unknown"),
        ("registers.max_read = 126".into(), "1 to 125"),
        ("registers.max_read = 1".into(), "longer than"),
    ] {
        let problem = problem(r#"type = "u32", at = 9"#, &rest);
        assert!(problem.contains(wanted) && problem.is_empty() == wanted.is_empty(), "{rest}: {problem}");
    }
}
