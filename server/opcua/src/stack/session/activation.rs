//! CreateSession and ActivateSession (OPC 10000-4, Session Service Set).

use std::sync::Arc;
use std::time::Duration;

use opcua::crypto::{X509, create_signature_data, random, verify_signature_data};
use opcua::types::{
    ActivateSessionRequest, ActivateSessionResponse, CreateSessionRequest, CreateSessionResponse, Guid,
    NodeId, SignatureData, StatusCode, UAString,
};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::login::Login;
use super::state::{Session, SessionState};
use super::table::Sessions;
use crate::stack::channel::{ChannelInfo, NONCE_BYTES};
use crate::stack::discovery::{endpoints, url_of};
use crate::stack::limits;
use crate::stack::message::{Answer, Body, Responder};
use crate::stack::server::Server;
use crate::stack::values::milliseconds;

/// For a client that leaves the choice to us.
const USUAL_TIMEOUT: Duration = Duration::from_secs(60);

pub fn create(
    server: &Arc<Server>,
    sessions: &Arc<Sessions>,
    link: &ChannelInfo,
    request: &CreateSessionRequest,
    responder: Responder,
) -> Answer {
    let certificate = link.certificate.as_ref().map(X509::as_byte_string);
    let server_signature = match &certificate {
        // An unencrypted channel is always there for discovery, but for nothing else.
        None if !server.settings.allow_insecure => {
            server.notices.warn(format!(
                "refused an unencrypted OPC UA session from {}; choose SignAndEncrypt in the client, or set \
                 `allow_insecure` under [opcua]",
                link.peer.ip()
            ));
            return Err(StatusCode::BadSecurityPolicyRejected);
        }
        None => SignatureData::null(),
        Some(_) if request.client_nonce.len() < NONCE_BYTES => return Err(StatusCode::BadNonceInvalid),
        Some(own) if !request.client_certificate.as_ref().starts_with(own.as_ref()) => {
            return Err(StatusCode::BadCertificateInvalid);
        }
        Some(own) => create_signature_data(&server.own.key, link.policy, own, &request.client_nonce)?,
    };
    let timeout = match request.requested_session_timeout {
        asked if asked > 0.0 => limits::duration_within(asked, Duration::from_secs(1)..=limits::LINGER),
        _ => USUAL_TIMEOUT,
    };
    let (token, nonce) = (NodeId::new(0, random::byte_string(NONCE_BYTES)), random::byte_string(NONCE_BYTES));
    let state = SessionState {
        nonce: nonce.clone(),
        login: None,
        japanese: false,
        channel: Some(link.id),
        last_request: Instant::now(),
        is_closed: false,
    };
    let session = Session {
        token: token.clone(),
        policy: link.policy,
        certificate,
        timeout,
        response_bytes: match request.max_response_message_size {
            0 => limits::MESSAGE_BYTES,
            bytes => bytes as usize,
        },
        state: Mutex::new(state),
        publisher: Mutex::default(),
        browses: Mutex::default(),
        histories: Mutex::default(),
        wake: Notify::new(),
    };
    sessions.add(server, session).inspect_err(|_| {
        server
            .notices
            .warn(format!("refusing OPC UA clients: the limit of {} sessions is reached", limits::SESSIONS));
    })?;
    Ok(Body::new(&CreateSessionResponse {
        response_header: responder.header(),
        session_id: NodeId::new(1, Guid::new()),
        authentication_token: token,
        revised_session_timeout: milliseconds(timeout),
        server_nonce: nonce,
        server_certificate: server.own.certificate.as_byte_string(),
        server_endpoints: Some(endpoints(server, url_of(&request.endpoint_url, &link.dialled))),
        server_software_certificates: Some(Vec::new()),
        server_signature,
        max_request_message_size: limits::MESSAGE_BYTES as u32,
    })?)
}

pub async fn activate(
    server: &Server,
    sessions: &Sessions,
    link: &ChannelInfo,
    request: ActivateSessionRequest,
    responder: Responder,
) -> Answer {
    let session = sessions.open(&request.request_header.authentication_token)?;
    if session.policy != link.policy
        || session.certificate != link.certificate.as_ref().map(X509::as_byte_string)
    {
        return Err(StatusCode::BadSecurityChecksFailed);
    }
    let nonce = session.state.lock().nonce.clone();
    if let Some(client) = &link.certificate {
        verify_signature_data(
            &request.client_signature,
            link.policy,
            client,
            &server.own.certificate,
            nonce.as_ref(),
        )
        .map_err(|_| StatusCode::BadApplicationSignatureInvalid)?;
    }
    let (token, signature) = (request.user_identity_token, &request.user_token_signature);
    let login = Login::prove(server, link, nonce.as_ref(), token, signature).await?;

    let mut publisher = session.publisher.lock();
    let mut state = session.state.lock();
    if state.is_closed || state.nonce != nonce {
        return Err(StatusCode::BadSessionIdInvalid);
    }
    if state.channel != Some(link.id) {
        // Only its own user can move a session to another channel.
        if state.login.as_ref() != Some(&login) {
            return Err(StatusCode::BadIdentityTokenRejected);
        }
        publisher.drop_requests();
    }
    tracing::debug!(peer = %link.peer, user = login.name(), "an OPC UA session is active");
    *state = SessionState {
        nonce: random::byte_string(NONCE_BYTES),
        login: Some(login),
        japanese: prefers_japanese(request.locale_ids.as_deref().unwrap_or_default())
            .unwrap_or(state.japanese),
        channel: Some(link.id),
        last_request: Instant::now(),
        is_closed: false,
    };
    session.wake.notify_one();
    server.demand_changed.notify_one();
    Ok(Body::new(&ActivateSessionResponse {
        response_header: responder.header(),
        server_nonce: state.nonce.clone(),
        results: Some(Vec::new()),
        diagnostic_infos: None,
    })?)
}

/// Whether Japanese comes before English; `None` when no locale is given, which keeps the session's.
fn prefers_japanese(locales: &[UAString]) -> Option<bool> {
    let mut languages = locales.iter().filter_map(|locale| locale.as_ref().split(['-', '_']).next());
    let first =
        languages.find(|language| ["ja", "en"].iter().any(|known| language.eq_ignore_ascii_case(known)));
    (!locales.is_empty()).then(|| first.is_some_and(|language| language.eq_ignore_ascii_case("ja")))
}
