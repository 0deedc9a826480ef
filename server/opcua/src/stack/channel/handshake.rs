//! Opening and renewing a secure channel.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use opcua::core::comms::message_chunk::{MessageChunkHeader, MessageChunkType};
use opcua::core::comms::security_header::AsymmetricSecurityHeader;
use opcua::core::comms::tcp_types::{AcknowledgeMessage, HelloMessage, MIN_CHUNK_SIZE};
use opcua::crypto::{SecurityPolicy, X509, random};
use opcua::types::{
    ByteString, ChannelSecurityToken, DateTime, MessageSecurityMode, OpenSecureChannelRequest,
    OpenSecureChannelResponse, ResponseHeader, SecurityTokenRequestType, SimpleBinaryDecodable, StatusCode,
};

use super::chunks::{Channel, Closed, Token};
use super::unseal;
use crate::pki::{Own, first_of_chain};
use crate::stack::limits::{CHUNK_BYTES, MESSAGE_BYTES};
use crate::stack::message::{Body, Message, decoding};

/// The length of a nonce, under each of [`POLICIES`].
pub const NONCE_BYTES: usize = 32;

/// The policies of the encrypted endpoints, the strongest last.
pub const POLICIES: [SecurityPolicy; 3] =
    [SecurityPolicy::Basic256Sha256, SecurityPolicy::Aes128Sha256RsaOaep, SecurityPolicy::Aes256Sha256RsaPss];

/// Answers a client's Hello.
pub async fn greet(client: &mut Channel) -> Result<HelloMessage, Closed> {
    let frame = client.frame().await?;
    if !frame.starts_with(b"HEL") {
        return Err(Closed::new(StatusCode::BadTcpMessageTypeInvalid, "the first message must be a Hello"));
    }
    let hello = HelloMessage::decode(&mut frame.as_ref(), &decoding(CHUNK_BYTES))?;
    if !hello.is_valid_buffer_sizes() {
        let reason = format!("buffers must hold at least {MIN_CHUNK_SIZE} bytes");
        return Err(Closed::new(StatusCode::BadConnectionRejected, reason));
    }
    let (receive, send) = (hello.send_buffer_size, hello.receive_buffer_size);
    let (receive, send) = (receive.min(CHUNK_BYTES as u32), send.min(CHUNK_BYTES as u32));
    client.chunk_bytes = send as usize;
    client.send_plain(&AcknowledgeMessage::new(0, receive, send, MESSAGE_BYTES as u32, 0))?;
    Ok(hello)
}

/// What an OpenSecureChannel chunk says before anything is decrypted.
pub struct OpenHeaders<'a> {
    pub policy: SecurityPolicy,
    /// The client's certificate, unless the policy is None.
    pub certificate: Option<X509>,
    /// The thumbprint of the certificate that the client takes for ours.
    receiver: ByteString,
    headers: &'a [u8],
    sealed: &'a [u8],
}

pub fn claim(frame: &[u8]) -> Result<OpenHeaders<'_>, Closed> {
    if !frame.starts_with(b"OPNF") {
        return Err(Closed::new(StatusCode::BadTcpSecureChannelUnknown, "no secure channel is open"));
    }
    let mut sealed = frame;
    MessageChunkHeader::decode(&mut sealed, &decoding(CHUNK_BYTES))?;
    let header = AsymmetricSecurityHeader::decode(&mut sealed, &decoding(CHUNK_BYTES))?;
    let policy = SecurityPolicy::from_uri(header.security_policy_uri.as_ref());
    let certificate = match policy {
        SecurityPolicy::None => None,
        _ if POLICIES.contains(&policy) => {
            Some(first_of_chain(header.sender_certificate.as_ref()).ok_or_else(|| {
                Closed::new(StatusCode::BadCertificateInvalid, "the certificate is malformed")
            })?)
        }
        _ => {
            return Err(Closed::new(
                StatusCode::BadSecurityPolicyRejected,
                "this security policy is not offered",
            ));
        }
    };
    let headers = &frame[..frame.len() - sealed.len()];
    Ok(OpenHeaders { policy, certificate, receiver: header.receiver_certificate_thumbprint, headers, sealed })
}

/// Issues or renews the channel's token, and gives the time within which it must be renewed.
/// The channel's policy and remote certificate are already set, and cannot change.
pub fn open(client: &mut Channel, own: &Own, claim: &OpenHeaders<'_>) -> Result<Duration, Closed> {
    static NEXT_CHANNEL: AtomicU32 = AtomicU32::new(1);
    let refuse = |status, reason| Err(Closed::new(status, reason));
    let policy = client.secure.security_policy();
    let claimed = claim.certificate.as_ref().map(X509::as_byte_string).unwrap_or_default();
    if claim.policy != policy || claimed != client.secure.remote_cert_as_byte_string() {
        return refuse(
            StatusCode::BadSecurityChecksFailed,
            "a renewal cannot change the policy or the certificate",
        );
    }
    let content = match &claim.certificate {
        None => claim.sealed.to_vec(),
        Some(_) if claim.receiver.as_ref() != own.certificate.thumbprint().value() => {
            return refuse(
                StatusCode::BadCertificateInvalid,
                "the client has another certificate for this server",
            );
        }
        Some(sender) => unseal::asymmetric(policy, &own.key, sender, claim.headers, claim.sealed)
            .ok_or_else(Closed::unsound)?,
    };
    let (id, body) = client.in_sequence(&content)?;
    let request: OpenSecureChannelRequest = Body(body.to_vec()).decode()?;
    if request.security_mode != mode_of(policy) {
        return refuse(StatusCode::BadSecurityModeRejected, "the security mode must be SignAndEncrypt");
    }
    let channel_id = match (request.request_type, client.secure.secure_channel_id()) {
        (SecurityTokenRequestType::Issue, 0) => NEXT_CHANNEL.fetch_add(1, Ordering::Relaxed).max(1),
        (SecurityTokenRequestType::Renew, id @ 1..) => id,
        _ => return refuse(StatusCode::BadRequestTypeInvalid, "a channel is issued once, and then renewed"),
    };
    let server_nonce = match policy {
        SecurityPolicy::None => ByteString::null(),
        _ if request.client_nonce.len() == NONCE_BYTES => random::byte_string(NONCE_BYTES),
        _ => return refuse(StatusCode::BadNonceInvalid, "a nonce has 32 bytes"),
    };
    let lifetime = match request.requested_lifetime {
        0 => 3_600_000,
        requested => requested.clamp(1000, 3_600_000),
    };
    let public = ChannelSecurityToken {
        channel_id,
        token_id: client.token_id().wrapping_add(1),
        created_at: DateTime::now(),
        revised_lifetime: lifetime,
    };
    client.secure.set_security_mode(request.security_mode);
    client.issue(Token {
        public: public.clone(),
        own_nonce: server_nonce.clone(),
        client_nonce: request.client_nonce,
    });
    let body = Body::new(&OpenSecureChannelResponse {
        response_header: ResponseHeader::new_good(&request.request_header),
        server_protocol_version: 0,
        security_token: public,
        server_nonce,
    })?;
    client.send(&Message { kind: MessageChunkType::OpenSecureChannel, id, body })?;
    // The standard grants a quarter more; a client on a busy machine gets some seconds beyond that.
    Ok(Duration::from_millis(u64::from(lifetime) * 5 / 4 + 10_000))
}

/// The only mode that is offered with `policy`.
pub fn mode_of(policy: SecurityPolicy) -> MessageSecurityMode {
    match policy {
        SecurityPolicy::None => MessageSecurityMode::None,
        _ => MessageSecurityMode::SignAndEncrypt,
    }
}

/// The largest response that a client takes.
pub fn response_bytes(client: &Channel, hello: &HelloMessage) -> Result<usize, Closed> {
    let in_chunks =
        client.body_bytes(MessageChunkType::Message)?.saturating_mul(hello.max_chunk_count as usize);
    let limits = [in_chunks, hello.max_message_size as usize].into_iter().filter(|&bytes| bytes > 0);
    Ok(limits.fold(MESSAGE_BYTES, usize::min))
}
