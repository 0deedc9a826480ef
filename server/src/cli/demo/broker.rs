//! The demo's MQTT broker: `rumqttd`, with both protocol versions on one port.

use std::net::SocketAddr;

use bytes::BytesMut;
use rumqttd::protocol::v4::V4;
use rumqttd::protocol::v5::V5;
use rumqttd::protocol::{Error, Packet, Protocol, QoS};
use rumqttd::{ConnectionSettings, LinkType, Router, RouterConfig, Server, ServerSettings};

/// Speaks the version that the client's CONNECT names.
#[derive(Clone, Default)]
struct EitherVersion {
    is_v5: Option<bool>,
}

impl Protocol for EitherVersion {
    fn read_mut(&mut self, stream: &mut BytesMut, max_size: usize) -> Result<Packet, Error> {
        // `rumqttd` panics on the packets that only a server sends.
        if stream.first().is_some_and(|first| matches!(first >> 4, 0 | 2 | 9 | 11 | 13 | 15)) {
            return Err(Error::InvalidProtocol);
        }
        let is_v5 = match self.is_v5 {
            Some(is_v5) => is_v5,
            None => {
                // The level follows the packet type, the remaining length, and "MQTT" with its own length.
                let length_bytes =
                    stream.iter().skip(1).take(3).take_while(|&&byte| byte >= 0x80).count() + 1;
                let level = stream.get(1 + length_bytes + 6).ok_or(Error::InsufficientBytes(1))?;
                *self.is_v5.insert(*level == 5)
            }
        };
        let packet = if is_v5 { V5.read_mut(stream, max_size) } else { V4.read_mut(stream, max_size) };
        packet.map(within_ability)
    }

    fn write(&self, packet: Packet, buffer: &mut BytesMut) -> Result<usize, Error> {
        match packet {
            _ if self.is_v5 == Some(true) => V5.write(packet, buffer),
            // It would also panic on an MQTT 5 sender's properties.
            Packet::Publish(publish, _) => V4.write(Packet::Publish(publish, None), buffer),
            _ => V4.write(packet, buffer),
        }
    }
}

/// Declines, as MQTT lets a broker, what `rumqttd` gets wrong for a filter with a wildcard.
fn within_ability(mut packet: Packet) -> Packet {
    match &mut packet {
        // It would give all the filter's topics one alias.
        Packet::Connect(_, Some(properties), ..) => properties.topic_alias_max = None,
        // Above QoS 0 it would drop all but 100 of the retained messages.
        Packet::Subscribe(subscribe, _) => {
            for filter in subscribe.filters.iter_mut().filter(|filter| filter.path.contains(['#', '+'])) {
                filter.qos = QoS::AtMostOnce;
            }
        }
        _ => {}
    }
    packet
}

/// Starts the broker, and waits until it listens. It runs until the process ends.
pub async fn start(listen: SocketAddr) -> anyhow::Result<()> {
    let router = RouterConfig {
        max_connections: 100,
        // Also the most retained messages that a new subscriber gets.
        max_outgoing_packet_count: 10_000,
        max_segment_size: 256 << 10,
        max_segment_count: 8,
        ..RouterConfig::default()
    };
    let connections = ConnectionSettings {
        connection_timeout_ms: 10_000,
        max_payload_size: 1 << 20,
        max_inflight_count: 100,
        auth: None,
        external_auth: None,
        dynamic_filters: true,
    };
    let settings =
        ServerSettings { name: "demo".into(), listen, tls: None, next_connection_delay_ms: 0, connections };
    let mut server = Server::new(settings, Router::new(0, router).spawn(), EitherVersion::default());
    let serving = tokio::spawn(async move { server.start(LinkType::Remote).await });
    while tokio::net::TcpStream::connect(listen).await.is_err() {
        anyhow::ensure!(!serving.is_finished(), "the demo's broker cannot listen on {listen}");
        tokio::time::sleep(std::time::Duration::from_millis(5)).await;
    }
    Ok(())
}
