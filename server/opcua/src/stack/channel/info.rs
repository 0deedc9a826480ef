//! What services know of a channel.

use std::net::SocketAddr;
use std::time::Duration;

use opcua::crypto::{SecurityPolicy, X509};
use opcua::types::UAString;
use parking_lot::Mutex;
use tokio::time::Instant;

/// What services know of the channel that a request came through.
pub struct ChannelInfo {
    /// The channel's id.
    pub id: u32,
    pub peer: SocketAddr,
    pub policy: SecurityPolicy,
    /// The client's trusted certificate, on an encrypted channel.
    pub certificate: Option<X509>,
    /// The URL of the client's Hello.
    pub dialled: UAString,
    /// How long the present request was held up on its way.
    pub delay: Duration,
    /// A shorter lag that its timestamp hints at.
    pub slight_lag: Duration,
    /// No later request of this channel counts as sent before this moment, whatever its lag.
    pub not_before: Mutex<Option<Instant>>,
}
