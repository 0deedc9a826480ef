//! Reading and writing the files of certificates and keys.

use std::io;
use std::path::Path;

use opcua::crypto::X509;

/// A certificate's SHA-1 thumbprint, as clients show it.
pub fn thumbprint(certificate: &X509) -> String {
    certificate.thumbprint().as_hex_string().to_ascii_lowercase()
}

/// The first certificate of a DER or PEM file, whatever its extension.
pub fn read_certificate(path: &Path) -> Result<X509, String> {
    let bytes = std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    let pem = || X509::from_pem(pem_block(&bytes, "CERTIFICATE")?.as_bytes()).ok();
    first_of_chain(&bytes)
        .or_else(pem)
        .ok_or_else(|| format!("{} is not a certificate in DER or PEM form", path.display()))
}

/// The first of one or more DER certificates that follow each other.
pub fn first_of_chain(bytes: &[u8]) -> Option<X509> {
    use x509_cert::der::{Reader, SliceReader};
    X509::from_der(SliceReader::new(bytes).ok()?.tlv_bytes().ok()?).ok()
}

/// The first PEM block with this label, without the comments and blank lines that tools put around it.
pub(super) fn pem_block(bytes: &[u8], label: &str) -> Option<String> {
    let text = drivegate_core::text::decode_file(bytes).ok()?.text;
    let (begin, end) = (format!("-----BEGIN {label}-----"), format!("-----END {label}-----"));
    let (body, _) = text.split_once(&begin)?.1.split_once(&end)?;
    Some(format!("{begin}{body}{end}\n"))
}

/// Writes a file whole or not at all, with these Unix permissions from the start.
pub(super) fn store(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;
    #[cfg(unix)]
    let permissions = Some(std::os::unix::fs::PermissionsExt::from_mode(mode));
    #[cfg(not(unix))]
    let permissions = None;
    drivegate_hub::store::write_whole(path, bytes, permissions)
}
