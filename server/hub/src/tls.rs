//! Certificates and keys in PEM files, for every TLS server and client.

use std::path::Path;
use std::sync::Arc;

use rustls::RootCertStore;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::settings::read_text;

fn read(path: &Path) -> Result<String, String> {
    read_text(path).map_err(|why| format!("{} {why}", path.display()))
}

/// The certificates in a file; at least one.
pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(read(path)?.as_bytes()).collect();
    let found = found.ok().filter(|found| !found.is_empty());
    found.ok_or_else(|| format!("{} holds no certificate in PEM form", path.display()))
}

/// The private key in a file. The parser's error may quote the file, so it is not passed on.
pub fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    PrivateKeyDer::from_pem_slice(read(path)?.as_bytes())
        .map_err(|_| format!("{} holds no unencrypted private key in PEM form", path.display()))
}

/// These authorities, or else the system's; `None` when there is none to trust.
pub fn authorities(own: Option<Vec<CertificateDer<'static>>>) -> Option<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(own.unwrap_or_else(|| rustls_native_certs::load_native_certs().certs));
    (!roots.is_empty()).then_some(roots)
}

/// The cryptography.
#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but is the one provider built in")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}
