//! The OPC UA server. `docs/opcua.md` describes it for its users.
//!
//! `async-opcua` supplies the encoding, the cryptography and the standard's nodes. The services are here,
//! because its own server hides a session's locale, cannot bound its connections, rewrites source times, and
//! misplaces or fails to match the fields of alarms. A request goes from `transport` through `services`, which
//! answer from `space`; no node of a device is stored.

mod convert;
mod events;
mod limits;
pub mod pki;
mod services;
mod session;
mod space;
mod subscription;
#[cfg(test)]
mod tests;
mod transport;

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Context as _;
use parking_lot::RwLock;
use prometheus::IntGauge;
use tokio::net::TcpListener;
use tokio::sync::Notify;
use tracing::{error, info, warn};

use self::pki::{Own, Trust};
use self::session::Sessions;
use self::space::{Model, Standard};
use crate::config::OpcUaSettings;
use crate::gateway::Context;
use crate::hub::Source;
use crate::notices::Notices;
use crate::store::owner;

const PRODUCT_URI: &str = "urn:drivegate";

/// What all connections share.
struct Server {
    context: Context,
    settings: OpcUaSettings,
    own: Own,
    trust: Trust,
    standard: Standard,
    model: RwLock<Arc<Model>>,
    sessions: Sessions,
    /// The points that connected clients monitor may be others now.
    demand_changed: Notify,
    gauges: Gauges,
    notices: Notices,
}

struct Gauges {
    certificate_expiry: IntGauge,
    sessions: IntGauge,
    monitored_items: IntGauge,
}

impl Gauges {
    fn new(context: &Context) -> prometheus::Result<Self> {
        let gauge = |name, help| context.hub.metrics().add(IntGauge::new(name, help));
        Ok(Self {
            certificate_expiry: gauge(
                "drivegate_opcua_certificate_expiry_timestamp_seconds",
                "When the OPC UA server's certificate expires; 0 until it has one",
            )?,
            sessions: gauge("drivegate_opcua_sessions", "OPC UA sessions whose client is connected")?,
            monitored_items: gauge(
                "drivegate_opcua_monitored_items",
                "Monitored items of all OPC UA sessions",
            )?,
        })
    }
}

/// Starts to listen, and returns the address. Making a key takes a while, so that happens in the
/// background; a client that comes sooner waits.
pub async fn start(context: &Context, settings: &OpcUaSettings) -> anyhow::Result<SocketAddr> {
    let listener = TcpListener::bind(settings.listen)
        .await
        .with_context(|| format!("cannot listen on {}", settings.listen))?;
    let address = listener.local_addr()?;
    let own = Own::find(settings, &context.config.data_dir).map_err(anyhow::Error::msg)?;
    let gauges = Gauges::new(context)?;
    if let Some(own) = &own {
        gauges.certificate_expiry.set(own.expiry());
    }
    if settings.anonymous == crate::users::Role::None && context.config.users.is_empty() {
        warn!("nobody can log in over OPC UA: add a user under [users], or set `anonymous` under [opcua]");
    }
    let (context, settings) = (context.clone(), settings.clone());
    tokio::spawn(async move {
        let made = tokio::task::spawn_blocking(move || Server::new(context, settings, own, gauges)).await;
        match made.unwrap_or_else(|cause| Err(cause.to_string())) {
            Ok(server) => {
                let server = Arc::new(server);
                tokio::spawn(subscription::tell_lines(server.clone()));
                tokio::spawn(events::spread(server.clone()));
                transport::serve(server, listener).await;
            }
            Err(cause) => error!("OPC UA is off: {cause}"),
        }
    });
    info!(%address, "OPC UA is listening");
    Ok(address)
}

impl Server {
    fn new(
        context: Context,
        settings: OpcUaSettings,
        own: Option<Own>,
        gauges: Gauges,
    ) -> Result<Self, String> {
        let config = &context.config;
        let own = own.map_or_else(
            || {
                owner::check(&config.data_dir)
                    .map_err(|error| format!("cannot make a certificate under data_dir: {error}"))?;
                Own::make_and_store(&config.data_dir, &config.name, &settings.hostnames)
            },
            Ok,
        )?;
        gauges.certificate_expiry.set(own.expiry());
        let trust = Trust::new(&config.data_dir);
        if let Err(cause) = owner::check(&config.data_dir).and_then(|()| trust.make_folders()) {
            warn!("cannot make the folders for OPC UA clients' certificates: {cause}");
        }
        Ok(Self {
            standard: Standard::new(&own.uri),
            model: RwLock::new(Arc::new(Model::new(context.hub.roster()))),
            sessions: Sessions::default(),
            demand_changed: Notify::new(),
            notices: Notices::default(),
            context,
            settings,
            own,
            trust,
            gauges,
        })
    }

    /// The model of the present devices. The first to ask after a reload builds it.
    fn model(&self) -> Arc<Model> {
        let model = self.model.read().clone();
        if Arc::ptr_eq(&model.roster, &self.context.hub.roster()) {
            return model;
        }
        let mut model = self.model.write();
        let roster = self.context.hub.roster();
        if !Arc::ptr_eq(&model.roster, &roster) {
            *model = Arc::new(Model::new(roster));
        }
        model.clone()
    }

    fn login_failed(&self, user: &str, peer: SocketAddr) {
        self.context.journal.record_failed_login(Source::OpcUa, user, &format!("from {}", peer.ip()));
        let user = drivegate_core::text::quote(user);
        self.notices.warn(format!("a login as {user} over OPC UA from {} has failed", peer.ip()));
    }
}
