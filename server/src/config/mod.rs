//! The configuration file. `docs/configuration.md` describes every key.

mod broker;
mod devices;
mod http;
mod journal;
mod lines;
pub(crate) mod marks;
mod mqtt;
mod opcua;
mod pattern;
mod report;
mod section;
mod sparkplug;
#[cfg(test)]
mod tests;
mod tree;
mod units;
mod users;

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use drivegate_core::text::{Decoded, decode_file};
use drivegate_line::LineConfig;

pub use broker::{BrokerSettings, BrokerUrl, Password};
pub use devices::DeviceSettings;
pub use http::HttpSettings;
pub use journal::JournalSettings;
pub use lines::{parse_baud, parse_port};
pub use mqtt::MqttSettings;
pub use opcua::OpcUaSettings;
pub use report::{Problem, Report, Severity};
use section::{Reader, Section};
pub use sparkplug::SparkplugSettings;
pub use units::{Addresses, parse_addresses, parse_duration, parse_name};

use crate::users::User;

/// The version of the configuration's format.
const FORMAT: i64 = 1;
/// The largest file that a user may name: a configuration, a profile, a backup or a map.
const FILE_BYTES: u64 = 8 << 20;

/// The `DRIVEGATE_` variables that override keys.
pub type Environment = BTreeMap<String, String>;

/// A checked configuration. Its paths are absolute, or relative to the working folder.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// This gateway's name.
    pub name: String,
    /// Where the journal, the outbox and the certificates are kept.
    pub data_dir: PathBuf,
    /// The bounds of the journal.
    pub journal: JournalSettings,
    /// The lines, in the file's order.
    pub lines: Vec<LineConfig>,
    /// The devices, in the file's order.
    pub devices: Vec<DeviceSettings>,
    /// The users, by name.
    pub users: BTreeMap<String, User>,
    /// The OPC UA server, if it is on.
    pub opcua: Option<OpcUaSettings>,
    /// The MQTT client, if it is on.
    pub mqtt: Option<MqttSettings>,
    /// The Sparkplug edge node, if it is on.
    pub sparkplug: Option<SparkplugSettings>,
    /// The HTTP server, if it is on.
    pub http: Option<HttpSettings>,
}

impl Config {
    /// Reads a file, with this process's overrides. The report has every error and warning; there is a
    /// configuration only if it has no error.
    pub fn load(file: &Path) -> (Option<Self>, Report) {
        let variables = std::env::vars_os();
        let text_only =
            variables.filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        let Decoded { text, guessed } = match read_decoded(file) {
            Ok(decoded) => decoded,
            Err(why) => return (None, Report::unreadable(file, why)),
        };
        let (config, mut report) = Self::parse(&text, file, &text_only.collect());
        let is_foreign = |line: &str| line.split('#').next().is_some_and(|code| !code.is_ascii());
        if let Some((code_page, index)) = guessed.zip(text.lines().position(is_foreign)) {
            let message =
                format!("the file is not Unicode, so this was read as {code_page}; save it as UTF-8");
            let line = Some(index + 1);
            report.problems.push(Problem { severity: Severity::Warning, line, key: String::new(), message });
        }
        (config, report)
    }

    /// As [`Self::load`], for text that stands for the content of `file`.
    pub fn parse(text: &str, file: &Path, environment: &Environment) -> (Option<Self>, Report) {
        let (tree, syntax) = tree::parse(text);
        if !syntax.is_empty() {
            return (None, Report::new(file, syntax));
        }
        // A failed copy leaves an empty file, and reloading it would remove every device.
        if tree.is_empty() {
            return (
                None,
                Report::unreadable(file, "is empty; `drivegate scan PORT` writes a first one".into()),
            );
        }
        let reader = Reader::new(file.parent().unwrap_or(Path::new("")), environment);
        let config = Self::read(&mut reader.root(&tree));
        let report = Report::new(file, reader.into_problems());
        (Some(config).filter(|_| !report.has_errors()), report)
    }

    fn read(root: &mut Section<'_>) -> Self {
        if let Some(format) = root.integer("format", 1..=i64::MAX).filter(|&format| format > FORMAT) {
            root.error(
                "format",
                format!("this release reads format {FORMAT}, not {format}; upgrade drivegate"),
            );
        }
        let name = root.parsed("name", parse_name).unwrap_or_else(|| "drivegate".into());
        let data_dir = root.path("data_dir").unwrap_or_else(|| root.folder().join("data"));
        let lines = lines::read(root);
        let devices = devices::read(root, &lines, &data_dir);
        Self {
            lines: lines.into_iter().filter_map(|line| line.config).collect(),
            journal: root
                .section("journal")
                .map(|mut section| journal::read(&mut section))
                .unwrap_or_default(),
            users: users::read(root),
            opcua: root.optional("opcua", "listen").map(|mut section| opcua::read(&mut section)),
            mqtt: root.optional("mqtt", "url").and_then(|mut section| mqtt::read(&mut section)),
            sparkplug: root
                .optional("sparkplug", "url")
                .and_then(|mut section| sparkplug::read(&mut section)),
            http: root.optional("http", "listen").map(|mut section| http::read(&mut section)),
            name,
            data_dir,
            devices,
        }
    }
}

/// Reads a file that a user saved, in any of the usual encodings. The error does not name the file.
pub fn read_text(path: &Path) -> Result<String, String> {
    Ok(read_decoded(path)?.text)
}

/// As [`read_text`], with the code page that was assumed.
pub fn read_decoded(path: &Path) -> Result<Decoded, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot be read: {error}"))?;
    if bytes.len() as u64 > FILE_BYTES {
        return Err(format!("is larger than {} MiB", FILE_BYTES >> 20));
    }
    decode_file(&bytes)
}
