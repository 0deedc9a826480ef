//! The endpoints. Each has the URL that the client dialled, so any name, address or forwarded port works.

use drivegate_hub::users::Role;
use opcua::crypto::SecurityPolicy;
use opcua::types::profiles::TRANSPORT_PROFILE_URI_BINARY;
use opcua::types::{
    ApplicationDescription, ApplicationType, EndpointDescription, FindServersRequest, FindServersResponse,
    GetEndpointsRequest, GetEndpointsResponse, ResponseHeader, UAString, UserTokenPolicy, UserTokenType,
};

use super::channel::{POLICIES, mode_of};
use super::server::{PRODUCT_URI, Server};

/// Protects passwords and signs user certificates on every endpoint, the unencrypted one included.
const TOKEN_POLICY: SecurityPolicy = SecurityPolicy::Basic256Sha256;

fn application(server: &Server, url: &UAString) -> ApplicationDescription {
    ApplicationDescription {
        application_uri: server.own.uri.as_str().into(),
        product_uri: PRODUCT_URI.into(),
        application_name: format!("drivegate {}", server.name).into(),
        application_type: ApplicationType::Server,
        discovery_urls: Some(vec![url.clone()]),
        ..ApplicationDescription::default()
    }
}

/// Every endpoint, at `url`.
pub fn endpoints(server: &Server, url: &UAString) -> Vec<EndpointDescription> {
    let token = |id: &str, token_type, policy: SecurityPolicy| UserTokenPolicy {
        policy_id: id.into(),
        token_type,
        security_policy_uri: policy.to_uri().into(),
        ..UserTokenPolicy::default()
    };
    let anonymous = UserTokenPolicy { policy_id: "anonymous".into(), ..UserTokenPolicy::default() };
    let mut tokens: Vec<_> =
        (server.settings.anonymous > Role::None).then_some(anonymous).into_iter().collect();
    tokens.push(token("username", UserTokenType::UserName, TOKEN_POLICY));
    tokens.push(token("certificate", UserTokenType::Certificate, TOKEN_POLICY));

    let insecure = server.settings.allow_insecure.then_some((0, SecurityPolicy::None));
    let described = (1..).zip(POLICIES).chain(insecure).map(|(security_level, policy)| EndpointDescription {
        endpoint_url: url.clone(),
        server: application(server, url),
        server_certificate: server.own.certificate.as_byte_string(),
        security_mode: mode_of(policy),
        security_policy_uri: policy.to_uri().into(),
        user_identity_tokens: Some(tokens.clone()),
        transport_profile_uri: TRANSPORT_PROFILE_URI_BINARY.into(),
        security_level,
    });
    described.collect()
}

/// The URL of a request, or else that of the connection's Hello.
pub fn url_of<'a>(requested: &'a UAString, dialled: &'a UAString) -> &'a UAString {
    if requested.is_empty() { dialled } else { requested }
}

fn passes(filter: Option<&[UAString]>, own: &str) -> bool {
    filter.is_none_or(|wanted| wanted.is_empty() || wanted.iter().any(|uri| uri.as_ref() == own))
}

pub fn get_endpoints(
    server: &Server,
    request: &GetEndpointsRequest,
    dialled: &UAString,
) -> GetEndpointsResponse {
    let mut endpoints = endpoints(server, url_of(&request.endpoint_url, dialled));
    endpoints.retain(|_| passes(request.profile_uris.as_deref(), TRANSPORT_PROFILE_URI_BINARY));
    GetEndpointsResponse {
        response_header: ResponseHeader::new_good(&request.request_header),
        endpoints: Some(endpoints),
    }
}

pub fn find_servers(
    server: &Server,
    request: &FindServersRequest,
    dialled: &UAString,
) -> FindServersResponse {
    let mut servers = vec![application(server, url_of(&request.endpoint_url, dialled))];
    servers.retain(|_| passes(request.server_uris.as_deref(), &server.own.uri));
    FindServersResponse {
        response_header: ResponseHeader::new_good(&request.request_header),
        servers: Some(servers),
    }
}
