use std::path::Path;
use std::time::Duration;

use drivegate_core::{Class, Range};
use drivegate_hub::users::Role;

use super::*;

const CLEAN: &str = r#"name = "cell-1"

[lines.rs485]
port = "tcp://127.0.0.1:4001"
protocol = "modbus-rtu"
baud = 115200
framing = "8N1"

[devices.feeder]
line = "rs485"
profile = "st-servo-ntl"
address = 1
"#;

fn parse_with(text: &str, variables: &[(&str, &str)]) -> (Option<Config>, Report) {
    let environment = variables.iter().map(|&(name, value)| (name.into(), value.into())).collect();
    Config::parse(text, Path::new("site/a.toml"), &environment)
}

fn parse(text: &str) -> Config {
    let (config, report) = parse_with(text, &[]);
    config.unwrap_or_else(|| panic!("{report}"))
}

fn errors(text: &str) -> String {
    let (config, report) = parse_with(text, &[]);
    assert!(config.is_none(), "accepted: {text}");
    report.to_string()
}

#[test]
fn everything_defaults_to_reading_only_and_off() {
    let config = parse(&CLEAN.replace("baud = 115200\nframing = \"8N1\"\n", ""));
    let device = &config.devices[0].polling;
    assert_eq!(config.lines[0].serial.to_string(), "19200 8N1");
    assert_eq!(config.data_dir, Path::new("site/data"));
    assert!(device.setup.allow.is_empty());
    assert_eq!((device.poll, device.poll_moving), (Duration::from_millis(100), Duration::from_millis(20)));
    assert!(config.opcua.is_none() && config.mqtt.is_none() && config.http.is_none());

    let config = parse(&format!("{CLEAN}[opcua]\n[http]\n[mqtt]\nurl = 'mqtt://127.0.0.1'"));
    let (opcua, http) = (config.opcua.unwrap(), config.http.unwrap());
    assert_eq!((opcua.anonymous, opcua.allow_insecure), (Role::None, false));
    assert_eq!((http.anonymous, http.listen.to_string().as_str()), (Role::Viewer, "127.0.0.1:9840"));
    assert_eq!(config.mqtt.unwrap().role, Role::Viewer);
}

#[test]
fn values_load_however_they_are_typed() {
    let typed = CLEAN
        .replace("modbus-rtu", "Modbus-RTU")
        .replace("8N1", "8n1")
        .replace("115200", "\"115200\"")
        .replace("st-servo-ntl", " ST_Servo_NTL ")
        .replace("address = 1", "address = \"0x01\"");
    assert_eq!(parse(&typed), parse(CLEAN));
}

#[test]
fn moving_is_never_polled_slower_than_rest() {
    let config = parse(&format!("{CLEAN}poll = '0ms'\npoll_moving = '1.5 s'"));
    assert_eq!(config.devices[0].polling.poll_moving, Duration::ZERO);
}

#[test]
fn every_error_is_listed_with_its_line_key_and_mend() {
    let text = CLEAN.replace("cell-1", "cell/1").replace("baud", "baudrate")
        + "poll = 100\n\
           [devices.twin]\nline = 'rs485'\nprofile = 'st-servo-ntl'\naddress = 1\nallow = ['moton']\n\
           [devices.online]\nline = 'rs485'\nprofile = 'vpv'\n\
           [devices.lost]\nline = 'rs458'\nprofile = 'st-servo'\naddress = 300\n\
           [mqqt]\n";
    insta::assert_snapshot!(errors(&text));
}

#[test]
fn limits_narrow_by_ref_or_path_and_mistakes_in_them_are_errors() {
    let config = parse(&format!("{CLEAN}limits = {{ '0x010A' = [0, 200], position = [-5, 5] }}"));
    let setup = &config.devices[0].polling.setup;
    assert_eq!(setup.range(setup.profile.find("0x010A").unwrap()).map(|range| range.max), Some(200.0));
    assert_eq!(setup.limits.position, Some(Range::new(-5, 5)));
    for (limits, message) in [
        ("postion = [0, 1]", "did you mean \"position\"?"),
        ("speed = [5, 1]", "the lower first"),
        ("speed = [nan, 1]", "two numbers"),
        ("'status/position' = [0, 1]", "not a number that can be written"),
        ("'0x010A' = [-9, -1]", "wholly outside"),
        ("'0x010A' = [0, 9], '0x10a' = [0, 8]", "limited twice"),
    ] {
        let report = errors(&format!("{CLEAN}limits = {{ {limits} }}"));
        assert!(report.contains(message), "{report}");
    }
}

#[test]
fn only_a_limit_that_nothing_applies_is_said_to_have_no_effect() {
    let text = "[lines.a]\nport = 'x'\nprotocol = 'c-571s'\nbaud = 9600\nframing = '8N1'\n\
                [devices.b]\nline = 'a'\nprofile = 'c-571s'\nlimits = { position = [0, 9], speed = [0, 9] }";
    let report = parse_with(text, &[]).1.to_string();
    assert!(report.contains("`speed` has no effect") && !report.contains("`position`"), "{report}");
}

#[test]
fn variables_override_keys_and_others_are_ignored() {
    let variables = [
        ("DRIVEGATE_LINES__RS485__BAUD", "9600"),
        ("DRIVEGATE_DEVICES__MY_FEEDER__ALLOW", "motion, parameters"),
        ("DRIVEGATE_DEVICES__MY_FEEDER__LIMITS", "{ speed = [0, 10] }"),
        ("DRIVEGATE_HTTP__LISTEN", "localhost:1"),
        ("DRIVEGATE_MQTT__PASSWORD", "for a section that is off"),
        ("DRIVEGATE_PORT", "tcp://a service of that name"),
        ("DRIVEGATE_LINES__RS485__NOTHING", "1"),
    ];
    let config = parse_with(&CLEAN.replace("feeder", "My-Feeder"), &variables).0.unwrap();
    let setup = &config.devices[0].polling.setup;
    assert_eq!(config.lines[0].serial.baud, 9600);
    assert_eq!(setup.allow, [Class::Parameters, Class::Motion]);
    assert_eq!(setup.limits.speed, Some(Range::new(0, 10)));
    assert_eq!(config.http.unwrap().listen.port(), 1);
    assert!(config.mqtt.is_none());

    let report = parse_with(CLEAN, &[("DRIVEGATE_LINES__RS485__BAUD", "fast")]).1.to_string();
    assert!(report.contains("DRIVEGATE_LINES__RS485__BAUD: is a whole number"), "{report}");
}

#[test]
fn a_missing_port_is_only_a_warning_and_a_shared_one_an_error() {
    let (config, report) = parse_with(&CLEAN.replace("tcp://127.0.0.1:4001", "no-such-port"), &[]);
    assert!(config.is_some());
    assert!(report.to_string().starts_with("warning: site/a.toml:4: lines.rs485.port:"), "{report}");
    let second = "[lines.other]\nport = 'TCP://127.0.0.1:4001'\nprotocol = 'sikonetz5'";
    assert!(errors(&format!("{CLEAN}{second}")).contains("has this port already"));
}

#[test]
fn a_drive_with_no_factory_setting_needs_its_own() {
    let text =
        CLEAN.replace("modbus-rtu", "vpv").replace("st-servo-ntl", "vpv").replace("baud = 115200\n", "");
    assert!(errors(&text).contains("lines.rs485.baud: is missing"));
}

#[test]
fn no_message_repeats_a_password() {
    for tail in
        ["[mqtt]\nurl = 'mqtt://127.0.0.1'\npassword = hunter2", "[users.a]\npassword_hash = 'hunter2'"]
    {
        let report = errors(&format!("{CLEAN}{tail}"));
        assert!(report.contains("password") && !report.contains("hunter2"), "{report}");
    }
}

#[test]
fn a_later_format_is_refused() {
    assert_eq!(parse(&format!("format = 1\n{CLEAN}")), parse(CLEAN));
    assert!(errors(&format!("format = 2\n{CLEAN}")).contains("upgrade drivegate"));
}

#[test]
fn an_empty_file_is_an_error() {
    assert!(errors("# nothing\n").contains("is empty"));
}
