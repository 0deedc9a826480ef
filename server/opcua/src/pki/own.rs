//! The server's certificate and key.

use std::path::{Path, PathBuf};

use opcua::crypto::{KeySize, PrivateKey, X509, X509Data};
use tracing::{error, info};
use x509_cert::der::Decode;
use x509_cert::der::pem::LineEnding;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

use super::files::{pem_block, read_certificate, store, thumbprint};

const LIFE_DAYS: u32 = 20 * 365;

/// What the server proves itself with.
pub struct Own {
    /// Its certificate.
    pub certificate: X509,
    /// The certificate's key.
    pub key: PrivateKey,
    /// The ApplicationUri, which clients compare with the certificate's.
    pub uri: String,
}

impl Own {
    /// Where the certificate and the key that the gateway makes are kept.
    pub fn paths(data_dir: &Path) -> (PathBuf, PathBuf) {
        (data_dir.join("pki/own/certificate.der"), data_dir.join("pki/own/key.pem"))
    }

    /// Reads a certificate and its key, and checks that clients can use them.
    pub fn load(certificate_path: &Path, key_path: &Path) -> Result<Self, String> {
        let certificate = read_certificate(certificate_path)?;
        let (certificate_path, shown) = (certificate_path.display(), key_path.display());
        let bytes = std::fs::read(key_path).map_err(|error| format!("cannot read {shown}: {error}"))?;
        let key = pem_block(&bytes, "PRIVATE KEY")
            .or_else(|| pem_block(&bytes, "RSA PRIVATE KEY"))
            .and_then(|pem| PrivateKey::from_pem(pem.as_bytes()).ok())
            .ok_or_else(|| format!("{shown} is not an RSA key in PEM form without a passphrase"))?;
        if !(2048..=4096).contains(&key.bit_length()) {
            return Err(format!("{shown} has {} bits; OPC UA needs 2048 to 4096", key.bit_length()));
        }
        let fields = certificate.to_der().ok().and_then(|der| x509_cert::Certificate::from_der(&der).ok());
        let fields = fields.ok_or_else(|| format!("{certificate_path} is damaged"))?.tbs_certificate;
        if key.public_key_to_info().ok().as_ref() != Some(&fields.subject_public_key_info) {
            return Err(format!("{shown} is not the key of {certificate_path}"));
        }
        let names = fields.get::<SubjectAltName>().ok().flatten().map(|(_, names)| names.0);
        let uri = names.into_iter().flatten().find_map(|name| match name {
            GeneralName::UniformResourceIdentifier(uri) => Some(uri.to_string()),
            _ => None,
        });
        let uri =
            uri.ok_or_else(|| format!("{certificate_path} needs a URI among its subjectAltName entries"))?;
        Ok(Self { certificate, key, uri })
    }

    /// Makes a certificate and keeps it under `data_dir`. `hosts` are names to put in it beside this machine's.
    pub fn make_and_store(data_dir: &Path, gateway: &str, hosts: &[String]) -> Result<Self, String> {
        let (certificate_path, key_path) = Self::paths(data_dir);
        let own = Self::make(gateway, hosts)?;
        let pem = own.key.to_der().ok().and_then(|der| der.to_pem("PRIVATE KEY", LineEnding::LF).ok());
        let pem = pem.ok_or("cannot encode the new OPC UA key")?;
        // The certificate goes last: once it is there, so is its key.
        let stored = store(&key_path, pem.as_bytes(), 0o600)
            .and_then(|()| store(&certificate_path, own.certificate.as_byte_string().as_ref(), 0o644));
        let path = certificate_path.display();
        match stored {
            Ok(()) => {
                info!("made the OPC UA certificate {path}, thumbprint {}", thumbprint(&own.certificate))
            }
            Err(cause) => {
                error!("cannot store {path}: {cause}; the certificate lasts until the gateway stops")
            }
        }
        Ok(own)
    }

    /// When the certificate expires, in seconds since the Unix epoch.
    pub fn expiry(&self) -> i64 {
        self.certificate.not_after().map_or(0, |time| time.timestamp())
    }

    pub(crate) fn make(gateway: &str, hosts: &[String]) -> Result<Self, String> {
        let machine = X509Data::computer_hostnames();
        let plain =
            |text: &str| text.replace(|letter: char| !letter.is_ascii_alphanumeric() && letter != '.', "-");
        let uri = format!(
            "urn:{}:drivegate:{}",
            plain(machine.first().map_or("localhost", String::as_str)),
            plain(gateway)
        );
        let addresses =
            if_addrs::get_if_addrs().unwrap_or_default().into_iter().map(|found| found.ip().to_string());
        let mut names: Vec<String> = Vec::new();
        let loopback = ["localhost", "127.0.0.1", "::1"].map(String::from);
        for name in hosts.iter().cloned().chain(machine).chain(loopback).chain(addresses) {
            if !names.contains(&name) {
                names.push(name);
            }
        }
        let (certificate, key) = X509::cert_and_pkey(&X509Data {
            key_size: 2048,
            common_name: format!("drivegate {:.54}", plain(gateway)),
            organization: "drivegate".into(),
            organizational_unit: String::new(),
            country: String::new(),
            state: String::new(),
            alt_host_names: X509Data::alt_host_names(&uri, Some(names), false, false, false),
            certificate_duration_days: LIFE_DAYS,
        })
        .map_err(|error| format!("cannot make the OPC UA certificate: {error}"))?;
        Ok(Self { certificate, key, uri })
    }
}
