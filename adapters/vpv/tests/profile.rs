//! The built-in profile against the manual's tables, and what a user's profile may not do.

#![cfg(test)]

use std::collections::BTreeSet;
use std::sync::Arc;

use drivegate_core::{Class, DataType, Field, Point, Profile, Range, Rate, Serial, Setup};
use drivegate_vpv::PROTOCOL;
use drivegate_vpv::map::{Parameter, Signal};

fn profile() -> Profile {
    Profile::parse(PROTOCOL.profiles[0]).unwrap()
}

fn point<'a>(profile: &'a Profile, name: &str) -> &'a Point {
    &profile.points[profile.find(name).unwrap_or_else(|| panic!("no point {name}"))]
}

fn refs(profile: &Profile, wanted: impl Fn(&str) -> bool) -> BTreeSet<&str> {
    profile.points.iter().filter_map(|point| point.reference.as_deref()).filter(|name| wanted(name)).collect()
}

#[test]
fn it_has_all_that_the_manual_lists() {
    let profile = profile();
    (PROTOCOL.check_profile)(&profile).unwrap();
    let count =
        |prefix: &str, dotted| refs(&profile, |r| r.starts_with(prefix) && r.contains('.') == dotted).len();
    assert_eq!((count("P", false), count("P", true)), (355, 239));
    let packed: BTreeSet<_> =
        refs(&profile, |r| r.starts_with('P') && r.contains('.')).iter().map(|r| &r[..4]).collect();
    assert_eq!(packed.len(), 90);
    assert_eq!(count("C", false), 64);
    assert_eq!(["C100", "C101", "C102", "C103", "C104"].map(|word| count(word, true)), [12, 24, 1, 25, 8]);
    assert_eq!(count("X.", true), 25);
    let identity = profile.points.iter().filter(|point| point.path.starts_with("info/"));
    assert_eq!(identity.map(|point| point.words / 2).sum::<u16>(), 48);
    let texts =
        |name| point(&profile, name).names.as_ref().unwrap().keys().filter(|&&code| code != 0).count();
    assert_eq!(["alarms/text", "alarms/warning/text", "alarms/notice/text"].map(texts), [101, 7, 4]);
    assert_eq!(profile.points.iter().filter(|point| point.path != "status/stop_pending").count(), 957);
}

#[test]
fn histories_are_whole() {
    let profile = profile();
    for (group, entries, first) in
        [("history", 26, 602), ("warning_history", 1, 708), ("notice_history", 6, 756)]
    {
        for entry in 0..entries {
            let part = |name| point(&profile, &format!("alarms/{group}/{entry}/{name}"));
            for (name, offset, words) in
                [("code", 0, 1), ("text", 0, 1), ("sub_code", 1, 1), ("drive_time", 2, 2)]
            {
                let at = first + 4 * entry + offset;
                assert_eq!((part(name).at, part(name).words), (Some(at), words));
                assert_eq!(part(name).reference, Some(format!("D{at:04}")));
            }
            assert_eq!(part("time").rate, Rate::Gateway);
        }
        assert_eq!(profile.by_path(&format!("alarms/{group}/{entries}/code")), None);
    }
}

#[test]
fn every_point_is_named_in_both_languages_and_lies_where_its_ref_says() {
    for point in &profile().points {
        assert!(!point.description.is_empty() && point.japanese.is_some(), "{}", point.path);
        assert!(!format!("{point:?}").contains("n}"), "{}", point.path);
        let Some(reference) = point.reference.as_deref().filter(|r| r.starts_with(['P', 'C', 'L'])) else {
            continue;
        };
        let base = if reference.starts_with('L') { 400 } else { 0 };
        assert_eq!(point.at, Some(base + 2 * reference[1..4].parse::<u32>().unwrap()), "{reference}");
        let suffix = match point.field {
            Field::Bits(bit, _) => format!(".{bit}"),
            Field::Digits(low, high) if low == high => format!(".{low}"),
            Field::Digits(low, high) => format!(".{low}-{high}"),
            _ => String::new(),
        };
        assert_eq!(reference[4..], suffix);
    }
}

#[test]
fn the_adapters_own_list_of_what_may_be_written_is_the_profiles() {
    let profile = profile();
    let writable = |table: &str| -> BTreeSet<u32> {
        profile
            .points
            .iter()
            .filter(|p| p.access.is_some() && p.table == table)
            .filter_map(|p| p.at)
            .collect()
    };
    assert_eq!(writable("R"), (0..10_000).filter(|&word| Parameter::at(word).is_some()).collect());
    assert_eq!(writable("D"), BTreeSet::new());
    for signal in Signal::ALL {
        let control = point(&profile, &format!("X.{signal}"));
        assert_eq!((control.at, control.access), (Some(signal as u32), Some(Class::Raw)));
        assert!(control.path.starts_with("control/"));
    }
}

#[test]
fn units_classes_and_rates_are_the_manuals() {
    let profile = profile();
    let point = |name| point(&profile, name);
    assert_eq!(
        (point("C021").path.as_str(), point("C004").path.as_str()),
        ("status/position", "status/speed")
    );
    assert_eq!((point("C004").data_type, point("C004").unit.as_deref()), (DataType::Double, Some("rpm")));
    for (name, scale, unit) in
        [("C005", 0.1, "%"), ("C190", 0.001, "mΩ"), ("P702", 0.001, "s"), ("P597", 0.1, "ms")]
    {
        assert_eq!((point(name).scale, point(name).unit.as_deref()), (scale, Some(unit)));
    }
    for name in ["P623", "P626.7", "P627.3", "P670.1-2", "P671", "P701", "P701.4"] {
        assert_eq!(point(name).access, Some(Class::Raw), "{name}");
    }
    assert_eq!([point("P411").access, point("P442").access], [Some(Class::Motion); 2]);
    assert_eq!([point("C052").rate, point("C059").rate, point("C190").rate], [Rate::Parameters; 3]);
    assert!(point("L005").description.contains("L005-L010"));
    assert!(profile.find("P296.8-9").is_some() && profile.find("P326.8-9").is_none());
    assert!(profile.needs_limits && profile.command("move_absolute").is_none());
    let ranged = profile.points.iter().filter(|point| point.range.is_some());
    assert_eq!(ranged.map(|point| point.at).collect::<BTreeSet<_>>(), [Some(1402), Some(1404)].into());
}

#[test]
fn a_users_profile_cannot_open_other_words() {
    let check = |needs_limits: bool, point: &str| {
        let head = format!("format = 1\nname = 'own'\nprotocol = 'vpv'\nneeds_limits = {needs_limits}");
        let profile = Profile::parse(&format!("{head}\npoints = [{{ path = 'parameters/x', {point} }}]"));
        (PROTOCOL.check_profile)(&profile.unwrap())
    };
    let gain = "table = 'R', at = 428, type = 'i32', access = 'parameters'";
    assert_eq!(check(true, gain), Ok(()));
    assert!(check(false, gain).unwrap_err().contains("needs_limits"));
    for (point, complaint) in [
        ("table = 'R', at = 436, type = 'i32', access = 'raw'", "reserved"),
        ("table = 'R', at = 429, type = 'i32', access = 'raw'", "reserved"),
        ("table = 'D', at = 428, type = 'i32', access = 'raw'", "reserved"),
        ("table = 'R', at = 428, type = 'u16', access = 'raw'", "i32"),
        ("table = 'R', at = 7000, type = 'i32'", "outside"),
        ("table = 'D', at = 4294967295, type = 'i32'", "outside"),
        ("table = 'R', at = 1402, type = 'i32', access = 'parameters'", "class raw"),
        ("table = 'X', at = 1, type = 'bool', access = 'raw'", "table 5-1"),
        ("table = 'X', at = 4, type = 'bool', access = 'motion'", "class raw"),
        ("at = 4, type = 'u16'", "table"),
    ] {
        assert!(check(true, point).unwrap_err().contains(complaint), "{point}");
    }
}

#[test]
fn every_parameter_without_a_range_needs_limits_whatever_its_class() {
    let profile = Arc::new(profile());
    let mut setup =
        Setup::read_only(profile.clone(), 1, Serial { baud: 9600, framing: PROTOCOL.framings[0] });
    for (id, point) in profile.points.iter().enumerate() {
        let is_unbounded = point.table == "R" && !matches!(point.at, Some(1402 | 1404));
        assert_eq!(setup.lacks_range(id), is_unbounded, "{}", point.path);
    }
    let [speed, torque] = ["P411", "P442"].map(|name| profile.find(name).unwrap());
    setup.point_limits.insert(speed, Range::new(0, 1000));
    assert_eq!([speed, torque].map(|id| setup.lacks_range(id)), [false, true]);

    let elsewhere = "format = 1\nname = 'own'\nprotocol = 'vpv'\nneeds_limits = true\n\
                     points = [{ path = 'control/x', table = 'R', at = 822, type = 'i32', access = 'motion' }]";
    assert!(
        (PROTOCOL.check_profile)(&Profile::parse(elsewhere).unwrap()).unwrap_err().contains("needs a range")
    );
}
