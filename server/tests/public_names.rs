//! Other people's programs depend on these names. A snapshot may gain lines, and must never lose or change one.

use std::fmt::Write;

use drivegate::adapters::{PROTOCOLS, built_in_profiles};
use drivegate::hub::Source;
use drivegate::users::Role;
use drivegate_core::{Class, Quality, Verdict};
use drivegate_line::ExchangeResult;

#[test]
fn points_and_commands() {
    let class = |class: Option<Class>| class.map_or("read", Class::as_str);
    for profile in built_in_profiles().unwrap() {
        let mut names = format!("aliases {:?}\n", profile.aliases);
        for command in &profile.commands {
            let arguments: Vec<_> =
                command.arguments.iter().map(|a| format!("{}: {}", a.name, a.data_type)).collect();
            writeln!(names, "{}({}) {}", command.name, arguments.join(", "), class(command.access)).unwrap();
        }
        for point in &profile.points {
            let [reference, unit] =
                [&point.reference, &point.unit].map(|text| text.as_deref().unwrap_or("-"));
            writeln!(names, "{} {reference} {} {unit} {}", point.path, point.data_type, class(point.access))
                .unwrap();
        }
        insta::assert_snapshot!(profile.name.as_str(), names);
    }
}

#[test]
fn words() {
    let qualities = [Quality::Good, Quality::Bad, Quality::Waiting, Quality::Unsupported];
    let lists = [
        PROTOCOLS.map(|protocol| protocol.name).join(" "),
        Class::ALL.map(Class::as_str).join(" "),
        Role::ALL.map(Role::as_str).join(" "),
        qualities.map(Quality::as_str).join(" "),
        Verdict::ALL.map(Verdict::as_str).join(" "),
        ExchangeResult::ALL.map(ExchangeResult::as_str).join(" "),
        Source::ALL.map(Source::as_str).join(" "),
    ];
    insta::assert_snapshot!(lists.join("\n"), @r"
    modbus-rtu modbus-ascii vpv sikonetz5 c-571s
    parameters motion raw
    none viewer operator engineer
    good bad waiting unsupported
    ok invalid denied offline busy expired refused unknown
    ok timeout corrupt refused
    opcua mqtt sparkplug http
    ");
}
