//! `drivegate hash-password`.

use std::io::{BufRead, IsTerminal, Read, Write};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use drivegate_hub::users::{PASSWORD_BYTES, hash_password};

pub fn run() -> anyhow::Result<ExitCode> {
    let password = if std::io::stdin().is_terminal() {
        let first = rpassword::prompt_password("Password: ")?;
        ensure!(first == rpassword::prompt_password("Again: ")?, "the two passwords differ");
        first
    } else {
        let mut line = String::new();
        let mut input = std::io::stdin().lock().take(2 * PASSWORD_BYTES as u64);
        input.read_line(&mut line).context("the password is not UTF-8")?;
        line.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).into()
    };
    ensure!(!password.is_empty(), "there is no password on standard input");
    ensure!(password.len() <= PASSWORD_BYTES, "a password has at most {PASSWORD_BYTES} bytes");
    writeln!(std::io::stdout(), "{}", hash_password(&password).map_err(anyhow::Error::msg)?)?;
    Ok(ExitCode::SUCCESS)
}
