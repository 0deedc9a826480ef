//! `drivegate cert`. It works on the folders under `data_dir`, so a gateway need not be running.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, anyhow, bail};
use clap::{Args, Subcommand};
use drivegate_core::text::quote;
use drivegate_opcua::pki::{Own, Standing, Trust, read_certificate, thumbprint};
use opcua::crypto::X509;

use crate::settings::Config;

/// Fewer digits could be matched by a certificate made for the purpose.
const LEAST_DIGITS: usize = 16;

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    action: Action,
    /// The configuration file
    #[arg(short, long, global = true, value_name = "FILE", default_value = "drivegate.toml")]
    config: PathBuf,
    /// The gateway's `data_dir`, in place of a configuration file
    #[arg(long, global = true, value_name = "FOLDER")]
    data_dir: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Action {
    /// List the server's certificate and the clients': held, trusted and rejected
    List,
    /// Let a client connect
    Trust(Choice),
    /// Refuse a client, and end its connections
    Reject(Choice),
}

#[derive(Args)]
struct Choice {
    /// A thumbprint from the list or the log, or a certificate's file (DER or PEM)
    certificate: String,
}

pub fn run(options: &Options) -> anyhow::Result<ExitCode> {
    let (data_dir, own) = match &options.data_dir {
        Some(folder) if folder.is_dir() => (folder.clone(), None),
        Some(folder) => bail!("{} is not a folder", folder.display()),
        None => {
            let (config, report) = Config::load(&options.config);
            let Some(config) = config else {
                report.log();
                return Ok(ExitCode::FAILURE);
            };
            (
                config.data_dir,
                config.opcua.and_then(|opcua| opcua.own_certificate).map(|(certificate, _)| certificate),
            )
        }
    };
    let (trust, mut out) = (Trust::new(&data_dir), std::io::stdout().lock());
    let (choice, standing) = match &options.action {
        Action::Trust(choice) => (choice, Standing::Trusted),
        Action::Reject(choice) => (choice, Standing::Rejected),
        Action::List => {
            if let Ok(own) = read_certificate(&own.unwrap_or_else(|| Own::paths(&data_dir).0)) {
                writeln!(out, "{}", row("server", &own))?;
            }
            for entry in trust.list() {
                writeln!(out, "{}", row(entry.standing.as_str(), &entry.certificate))?;
            }
            return Ok(ExitCode::SUCCESS);
        }
    };
    let certificate = chosen(&trust, &choice.certificate)?;
    trust
        .set(&certificate, standing)
        .with_context(|| format!("cannot write under {}", data_dir.display()))?;
    writeln!(out, "{}", row(standing.as_str(), &certificate))?;
    Ok(ExitCode::SUCCESS)
}

fn row(standing: &str, certificate: &X509) -> String {
    let expiry = certificate.not_after().map(|time| time.date_naive().to_string()).unwrap_or_default();
    // A stranger chose the subject, and it must not steer the terminal.
    let subject: String =
        certificate.subject_name().chars().filter(|letter| !letter.is_control()).take(200).collect();
    format!("{standing:<9}{}  until {expiry}  {subject}", thumbprint(certificate))
}

fn chosen(trust: &Trust, name: &str) -> anyhow::Result<X509> {
    if Path::new(name).is_file() {
        return read_certificate(Path::new(name)).map_err(anyhow::Error::msg);
    }
    let digits = name.replace([':', ' '], "").to_ascii_lowercase();
    if digits.len() < LEAST_DIGITS || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        bail!("{} is neither a file nor at least {LEAST_DIGITS} digits of a thumbprint", quote(name));
    }
    let found =
        trust.list().map(|entry| entry.certificate).find(|known| thumbprint(known).starts_with(&digits));
    found.ok_or_else(|| {
        anyhow!("no client has shown a certificate with this thumbprint; see `drivegate cert list`")
    })
}
