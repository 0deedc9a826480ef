//! `drivegate check`.

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use crate::settings::Config;

/// Lists the problems, and then the configuration as it was understood.
pub fn run(file: &Path) -> anyhow::Result<ExitCode> {
    let (config, report) = Config::load(file);
    let _ = write!(std::io::stderr(), "{report}");
    let Some(config) = config else { return Ok(ExitCode::FAILURE) };
    let mut out = std::io::stdout().lock();
    writeln!(out, "ok: gateway {}", config.name)?;
    for line in &config.lines {
        writeln!(out, "  line {}: {} at {} on {}", line.name, line.protocol.name, line.serial, line.port)?;
        for device in config.devices.iter().filter(|device| device.line == line.name) {
            let (name, setup, poll) = (&device.polling.name, &device.polling.setup, device.polling.poll);
            let classes: Vec<_> = setup.allow.iter().map(|class| class.as_str()).collect();
            let allow = if classes.is_empty() {
                "read-only".into()
            } else {
                format!("allows {}", classes.join(", "))
            };
            let (profile, address) = (&setup.profile.name, setup.address);
            writeln!(out, "    {name}: {profile} at address {address}, every {poll:?}, {allow}")?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
