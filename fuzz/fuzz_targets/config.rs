//! The configuration file, and an environment variable that overrides it.
#![no_main]

use std::path::Path;

use drivegate::config::{Config, Environment};

libfuzzer_sys::fuzz_target!(|text: &str| {
    // The parser opens the files that it is told of, so no path may lead out of a folder that is not there.
    if text.replace("://", "").contains(['/', '\\']) {
        return;
    }
    let variables = text.lines().filter_map(|line| line.strip_prefix('#')?.split_once('='));
    let environment: Environment = variables.map(|(name, value)| (name.into(), value.into())).collect();
    let (config, report) = Config::parse(text, Path::new("no-such-folder/drivegate.toml"), &environment);
    assert_eq!(config.is_none(), report.has_errors(), "{report}");
    assert!(config.is_some() || !report.to_string().is_empty());
});
