//! TLS settings from PEM files. They are read at each connect, so a renewed certificate needs no restart.

use std::sync::Arc;

use drivegate_hub::tls::{authorities, certificates, private_key, provider};
use rustls::ClientConfig;

use crate::connection::settings::BrokerSettings;

pub(super) fn client_config(settings: &BrokerSettings) -> Result<Arc<ClientConfig>, String> {
    let roots = authorities(settings.ca_file.as_deref().map(certificates).transpose()?)
        .ok_or("there is no authority to trust; set ca_file, or install the system's certificates")?;
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_root_certificates(roots);
    let mut config = match &settings.identity {
        Some((chain, key)) => builder
            .with_client_auth_cert(certificates(chain)?, private_key(key)?)
            .map_err(|error| format!("cert_file and key_file cannot be used: {error}"))?,
        None => builder.with_no_client_auth(),
    };
    config.alpn_protocols = settings.alpn.iter().map(|name| name.as_bytes().into()).collect();
    Ok(Arc::new(config))
}
