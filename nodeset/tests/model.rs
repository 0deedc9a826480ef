//! The model of a small profile that has one point of each sort.

#[cfg(test)]
mod model {
    use std::collections::HashSet;
    use std::sync::Arc;

    use drivegate_core::{Class, Profile, Range, Serial, Setup};
    use drivegate_nodeset::xml::{self, Part};
    use drivegate_nodeset::{Device, Handle, Id, Namespace, Reference, Site, ua};

    const PROFILE: &str = r#"
format = 1
name = "test-drive"
title = "A <test> & \"more\"\u0001"
protocol = "modbus"
needs_limits = true
points = [
  { path = "status/position", ref = "0x10", type = "i32", unit = "pulse", ja = "現在位置" },
  { path = "status/mode", ref = "0x12", type = "u16", names = { 0 = "Idle", 5 = ["Run", "運転"] } },
  { path = "parameters/loop/in_position_zone", ref = "0x20", type = "u16", range = [0, 1000], access = "parameters" },
  { path = "parameters/loop/gain", ref = "0x21", type = "u16", access = "parameters" },
  { path = "control/trigger", ref = "0x30", type = "u16", rate = "never", access = "raw" },
]
commands = [{ name = "move_absolute" }, { name = "read_parameters" }]
"#;

    fn device(name: &str, profile: &str) -> Device {
        let serial = Serial { baud: 9600, framing: "8N1".parse().unwrap() };
        let setup = Setup::read_only(Arc::new(Profile::parse(profile).unwrap()), 1, serial);
        Device { name: name.into(), setup, history: false }
    }

    fn site() -> Site {
        let mut open = device("open", PROFILE);
        open.history = true;
        open.setup.allow = Class::ALL.into();
        let mut limited = Device { name: "limited".into(), ..open.clone() };
        limited.setup.point_limits = [(2, Range::new(-5, 200)), (3, Range::new(1, 9))].into();
        Site::new(&[], vec![open, limited, device("closed", PROFILE)])
    }

    fn node<'a>(site: &'a Site, id: &str) -> Handle<'a> {
        site.find_path(Namespace::Devices, id).unwrap_or_else(|| panic!("no node {id}"))
    }

    #[test]
    fn every_reference_leads_to_a_node_that_refers_back() {
        let site = site();
        let mut ids = HashSet::new();
        for handle in site.nodes() {
            assert!(ids.insert(handle.id()), "{:?} is there twice", handle.id());
            for Reference { kind, forward, target } in handle.references() {
                let back = match target.namespace {
                    Namespace::Ua => site.references_from(&target),
                    _ => site.find(&target).unwrap_or_else(|| panic!("{target:?} dangles")).references(),
                };
                let one_way = [ua::HAS_TYPE_DEFINITION, ua::HAS_MODELLING_RULE].contains(&kind);
                assert!(
                    one_way || back.contains(&Reference { kind, forward: !forward, target: handle.id() })
                );
            }
        }
    }

    #[test]
    fn a_device_descends_from_the_di_device_type() {
        let site = site();
        let own = node(&site, "open").type_definition().unwrap();
        let parents = std::iter::successors(Some(own), |id| Some(site.find(id)?.parent()));
        let expected = [Id::model("TestDriveType"), Id::model("DriveType"), Id::di(1002), Id::di(15063)];
        assert_eq!(parents.take(4).collect::<Vec<_>>(), expected);
        assert_eq!(node(&site, "open").parent(), Id::di(5001));
    }

    #[test]
    fn devices_share_their_nodes() {
        let site = site();
        assert!(std::ptr::eq(
            node(&site, "open/status/mode").node(),
            node(&site, "closed/status/mode").node()
        ));
    }

    #[test]
    fn names_follow_the_path() {
        let site = site();
        let zone = node(&site, "open/0x0020");
        assert_eq!(zone.id(), node(&site, "open/parameters/loop/in_position_zone").id());
        assert_eq!(zone.browse_name(), (Namespace::Model, "InPositionZone"));
        assert_eq!(node(&site, "open/call/move_absolute").parent(), node(&site, "open").id());
        for unknown in ["", "/", "open/", "open/call", "other/status", "open/status/position/EURange"] {
            assert!(site.find_path(Namespace::Devices, unknown).is_none(), "{unknown}");
        }
    }

    #[test]
    fn access_follows_allow_limits_and_history() {
        let site = site();
        for (id, level) in [
            ("open/status/position", 5),
            ("closed/status/position", 1),
            ("open/0x20", 3),
            ("closed/0x20", 1),
            ("open/0x21", 1),
            ("limited/0x21", 3),
            ("open/control/trigger", 2),
            ("closed/control/trigger", 0),
            ("open/commands/move_absolute", 3),
            ("closed/commands/move_absolute", 1),
            ("closed/commands/read_parameters", 3),
        ] {
            assert_eq!(node(&site, id).access_level(), level, "{id}");
        }
        assert!(node(&site, "open/call/move_absolute").is_executable());
        assert!(!node(&site, "closed/call/move_absolute").is_executable());
    }

    #[test]
    fn limits_narrow_or_supply_a_range() {
        let site = site();
        assert_eq!(node(&site, "limited/0x20").range(2), Some(Range::new(0, 200)));
        assert_eq!(node(&site, "limited/parameters/loop/gain/EURange").range(3), Some(Range::new(1, 9)));
        assert!(site.find_path(Namespace::Devices, "open/parameters/loop/gain/EURange").is_none());
    }

    #[test]
    fn profiles_that_share_a_name_get_a_type_each() {
        let other = PROFILE.replace("status/mode", "status/other");
        let drive = PROFILE.replace("test-drive", "drive");
        let site = Site::new(&[], vec![device("a", PROFILE), device("b", &other), device("c", &drive)]);
        let types = ["a", "b", "c"].map(|name| node(&site, name).type_definition().unwrap());
        assert_eq!(types, ["TestDriveType", "TestDrive_2Type", "Drive_2Type"].map(Id::model));
    }

    #[test]
    fn each_file_holds_its_own_part_and_escapes_text() {
        let export = |part| {
            let mut bytes = Vec::new();
            xml::write(&site(), part, &mut bytes).unwrap();
            String::from_utf8(bytes).unwrap()
        };
        let (di, types, whole) = (export(Part::Di), export(Part::Types), export(Part::Site));
        assert!(di.contains(r#" NodeId="ns=1;i=5001""#) && !di.contains("ns=2"));
        assert!(!types.contains(r#" NodeId="ns=1"#) && !types.contains("ns=3"));
        assert!(types.contains("<Description>A &lt;test&gt; &amp; &quot;more&quot;\u{fffd}</Description>"));
        assert!(whole.contains(r#" NodeId="ns=3;s=open/status/position" BrowseName="2:Position""#));
    }
}
