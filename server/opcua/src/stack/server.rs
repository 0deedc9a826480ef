//! What all connections share.

use std::net::SocketAddr;
use std::sync::Arc;

use drivegate_core::text::quote;
use drivegate_hub::Notices;
use drivegate_hub::metrics::Metrics;
use drivegate_hub::users::Users;
use prometheus::IntGauge;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::application::Application;
use crate::pki::{Own, Trust};
use crate::settings::OpcUaSettings;

pub const PRODUCT_URI: &str = "urn:drivegate";

pub struct Server {
    /// The gateway's name.
    pub name: Arc<str>,
    pub settings: OpcUaSettings,
    pub own: Own,
    pub trust: Trust,
    pub users: Arc<Users>,
    pub application: Arc<dyn Application>,
    /// The values that connected clients monitor may be others now.
    pub demand_changed: Notify,
    pub gauges: Gauges,
    pub notices: Notices,
    pub stopping: CancellationToken,
    pub tasks: TaskTracker,
}

impl Server {
    pub fn login_failed(&self, user: &str, peer: SocketAddr) {
        self.application.login_failed(user, peer);
        self.notices.warn(format!("a login as {} over OPC UA from {} has failed", quote(user), peer.ip()));
    }
}

pub struct Gauges {
    pub certificate_expiry: IntGauge,
    pub sessions: IntGauge,
    pub monitored_items: IntGauge,
}

impl Gauges {
    pub fn new(metrics: &Metrics) -> prometheus::Result<Self> {
        let gauge = |name, help| metrics.add(IntGauge::new(name, help));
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
