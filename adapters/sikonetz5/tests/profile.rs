//! The built-in profile against the manual's tables, and what a user's copy of it may change.

#![cfg(test)]

use std::collections::{BTreeMap, BTreeSet};

use drivegate_core::{Class, DataType, Flag, Point, Profile, Rate, Value};
use drivegate_sikonetz5::PROTOCOL;

fn profile() -> Profile {
    Profile::parse(PROTOCOL.profiles[0]).unwrap()
}

fn point<'a>(profile: &'a Profile, name: &str) -> &'a Point {
    &profile.points[profile.find(name).unwrap()]
}

#[test]
fn it_has_the_74_addresses_of_the_manual_with_their_access() {
    let mut writable = BTreeMap::new();
    for point in profile().points.iter().filter(|point| point.table.is_empty() && point.rate != Rate::Gateway)
    {
        *writable.entry(point.at.unwrap()).or_insert(false) |= point.access.is_some();
    }
    let with = |wanted| writable.iter().filter(move |(_, it)| **it == wanted).map(|(address, _)| *address);
    let read_write = [0x00..=0x05, 0x07..=0x19, 0x1B..=0x1C, 0x1E..=0x2A, 0x2C..=0x2D].into_iter().flatten();
    let read_write: BTreeSet<u32> = read_write.chain([0x30, 0x33, 0xFF]).collect();
    let read_only: BTreeSet<u32> = (0x60..=0x6C).chain(0x80..=0x8A).chain([0x1A, 0xFE]).collect();
    assert_eq!((read_write.len(), read_only.len(), writable.len()), (45, 26, 74));
    assert_eq!(with(false).collect::<BTreeSet<_>>(), read_only);
    assert_eq!(with(true).collect::<BTreeSet<_>>(), &read_write | &[0xA0, 0xA8, 0xAA].into());
}

#[test]
fn it_has_the_22_error_texts_and_13_status_bits() {
    let profile = profile();
    let errors = point(&profile, "alarms/code").names.clone().unwrap();
    assert!(errors.keys().copied().eq((0x00..=0x13).chain([0x80, 0x81])));
    assert_eq!(errors.values().map(|name| &name.en).collect::<BTreeSet<_>>().len(), 22);
    for bit in 0..13 {
        let point = point(&profile, &format!("SW.{bit}"));
        assert_eq!(
            (point.decode(1 << bit), point.decode(!(1 << bit))),
            (Value::Bool(true), Value::Bool(false))
        );
    }
}

#[test]
fn it_uses_the_common_names_and_scans_only_the_position() {
    let profile = profile();
    assert_eq!((profile.name.as_str(), &profile.aliases[..]), ("sna-ag05", &["sna-ag06".to_owned()][..]));
    assert_eq!(format!("{} {}", PROTOCOL.bauds[0], PROTOCOL.framings[0]), "57600 8N1");
    assert_eq!(point(&profile, "status/position").data_type, DataType::Int32);
    assert_eq!(point(&profile, "status/speed").data_type, DataType::Double);
    let scanned = profile.points.iter().filter(|point| point.table.is_empty() && point.rate == Rate::Fast);
    assert!(scanned.map(|point| point.at).eq([Some(0x6B)]));
    assert_eq!(point(&profile, "0xFF").access, Some(Class::Motion));
    assert_eq!(point(&profile, "0x28").path, "parameters/controller/mode");
    assert!(point(&profile, "0x0F").has(Flag::Secret) && !point(&profile, "0x0F").is_readable());
}

#[test]
fn a_users_profile_cannot_make_the_gateway_misbehave() {
    let check = |text: &str| (PROTOCOL.check_profile)(&Profile::parse(text)?);
    check(PROTOCOL.profiles[0]).unwrap();
    for (old, new, complaint) in [
        (", flags = [\"secret\"]", "", "the PIN needs the flag secret"),
        ("ref = \"0x64\"", "ref = \"0xFD\"", "not 0xFD"),
        ("table = \"max_speed\"", "table = \"other\"", "table is one of"),
        ("name = \"inch\"", "name = \"go\"", "only the built-in profile's commands"),
    ] {
        let error = check(&PROTOCOL.profiles[0].replace(old, new)).unwrap_err();
        assert!(error.contains(complaint), "{error}");
    }
}
