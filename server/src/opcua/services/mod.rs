//! Hands each request to its service.

pub mod browse;
mod commands;
pub mod discovery;
pub mod history;
mod read;

use std::sync::Arc;

use opcua::types::{
    CancelResponse, CloseSessionRequest, CloseSessionResponse, ObjectId, RegisterNodesRequest,
    RegisterNodesResponse, RequestHeader, StatusCode, UnregisterNodesResponse,
};

use super::Server;
use super::session::{Session, activation};
use super::space::View;
use super::subscription::{item_services, services as subscriptions};
use super::transport::{Answer, Body, Form, Link, Reply};
use crate::users::Role;

/// A request of this size takes so long that the runtime's other tasks should move to another thread.
const HEAVY_BYTES: usize = 16 << 10;

/// What a service gives back.
pub enum Served {
    Now(Body),
    /// It waits for drives or the disk, and the connection goes on meanwhile.
    Later(futures::future::BoxFuture<'static, Answer>),
}

/// What every service of an activated session is given.
pub struct Asker<'a> {
    pub server: &'a Arc<Server>,
    pub session: &'a Arc<Session>,
    pub view: View<'a>,
    pub form: Form,
    pub link: &'a Link,
}

/// Serves one request. Commands are queued before it returns, so they run in the order in which they came.
pub async fn serve(
    server: &Arc<Server>,
    link: &Link,
    header: &RequestHeader,
    request: Body,
    mut reply: Reply,
) {
    if let Some(answer) = serve_guest(server, link, &request, reply.form).await.transpose() {
        return reply.send(answer);
    }
    let session = match server.sessions.activated(link, &header.authentication_token) {
        Ok(session) => session,
        Err(status) => return reply.send(Err(status)),
    };
    let asker = Asker { server, session: &session, view: session.view(server), form: reply.form, link };
    if asker.view.role == Role::None {
        return reply.send(Err(StatusCode::BadUserAccessDenied));
    }
    if request.encoding() == Some(ObjectId::PublishRequest_Encoding_DefaultBinary) {
        // Notifications can be split. Any other response is held only to the transport's limit, since clients
        // name less here than they take: node-opcua always names 800 kB.
        reply.form.most_bytes = reply.form.most_bytes.min(session.response_bytes);
        return match request.decode() {
            Ok(request) => session.publisher.lock().publish(&request, reply),
            Err(error) => reply.send(Err(error.status())),
        };
    }
    match unhurried(request.0.len() > HEAVY_BYTES, || serve_user(&asker, &request)) {
        Ok(Served::Now(response)) => reply.send(Ok(response)),
        Ok(Served::Later(answer)) => {
            drop(server.context.tasks.spawn(async move { reply.send(answer.await) }))
        }
        Err(status) => reply.send(Err(status)),
    }
}

/// Does `work` here, and if it `is_heavy` lets the runtime's other tasks go on elsewhere.
pub fn unhurried<T>(is_heavy: bool, work: impl FnOnce() -> T) -> T {
    let can_hand_over =
        tokio::runtime::Handle::current().runtime_flavor() == tokio::runtime::RuntimeFlavor::MultiThread;
    if is_heavy && can_hand_over { tokio::task::block_in_place(work) } else { work() }
}

/// The services that need no activated session; `None` for any other.
async fn serve_guest(
    server: &Arc<Server>,
    link: &Link,
    request: &Body,
    form: Form,
) -> Result<Option<Body>, StatusCode> {
    use ObjectId::*;
    Ok(Some(match request.encoding().ok_or(StatusCode::BadServiceUnsupported)? {
        GetEndpointsRequest_Encoding_DefaultBinary => {
            Body::new(&discovery::get_endpoints(server, &request.decode()?, &link.dialled))?
        }
        FindServersRequest_Encoding_DefaultBinary => {
            Body::new(&discovery::find_servers(server, &request.decode()?, &link.dialled))?
        }
        FindServersOnNetworkRequest_Encoding_DefaultBinary => return Err(StatusCode::BadServiceUnsupported),
        CreateSessionRequest_Encoding_DefaultBinary => {
            activation::create(server, link, &request.decode()?, form)?
        }
        ActivateSessionRequest_Encoding_DefaultBinary => {
            let request = request.decode()?;
            activation::activate(server, link, request, form).await?
        }
        CloseSessionRequest_Encoding_DefaultBinary => {
            let request: CloseSessionRequest = request.decode()?;
            let session = server.sessions.on_link(link, &request.request_header.authentication_token)?;
            session.close(request.delete_subscriptions);
            server.demand_changed.notify_one();
            Body::new(&CloseSessionResponse { response_header: form.header() })?
        }
        _ => return Ok(None),
    }))
}

fn serve_user(asker: &Asker<'_>, request: &Body) -> Result<Served, StatusCode> {
    use ObjectId::*;
    let response_header = asker.form.header();
    Ok(Served::Now(match request.encoding().ok_or(StatusCode::BadServiceUnsupported)? {
        ReadRequest_Encoding_DefaultBinary => return read::read(asker, request.decode()?),
        WriteRequest_Encoding_DefaultBinary => return commands::write(asker, &request.decode()?),
        CallRequest_Encoding_DefaultBinary => return commands::call(asker, &request.decode()?),
        HistoryReadRequest_Encoding_DefaultBinary => return history::read(asker, request.decode()?),
        BrowseRequest_Encoding_DefaultBinary => browse::browse(asker, request.decode()?)?,
        BrowseNextRequest_Encoding_DefaultBinary => browse::browse_next(asker, &request.decode()?)?,
        TranslateBrowsePathsToNodeIdsRequest_Encoding_DefaultBinary => {
            browse::translate(asker, &request.decode()?)?
        }
        RegisterNodesRequest_Encoding_DefaultBinary => {
            let registered_node_ids = request.decode::<RegisterNodesRequest>()?.nodes_to_register;
            Body::new(&RegisterNodesResponse { response_header, registered_node_ids })?
        }
        UnregisterNodesRequest_Encoding_DefaultBinary => {
            Body::new(&UnregisterNodesResponse { response_header })?
        }
        // A command that is queued is not recalled, except by a stop.
        CancelRequest_Encoding_DefaultBinary => {
            Body::new(&CancelResponse { response_header, cancel_count: 0 })?
        }
        encoding => {
            let response = serve_subscriber(asker, encoding, request)?;
            asker.session.wake.notify_one();
            asker.server.demand_changed.notify_one();
            response
        }
    }))
}

fn serve_subscriber(asker: &Asker<'_>, encoding: ObjectId, request: &Body) -> Answer {
    use ObjectId::*;
    match encoding {
        CreateSubscriptionRequest_Encoding_DefaultBinary => subscriptions::create(asker, &request.decode()?),
        ModifySubscriptionRequest_Encoding_DefaultBinary => subscriptions::modify(asker, &request.decode()?),
        SetPublishingModeRequest_Encoding_DefaultBinary => {
            subscriptions::set_publishing(asker, &request.decode()?)
        }
        RepublishRequest_Encoding_DefaultBinary => subscriptions::republish(asker, &request.decode()?),
        TransferSubscriptionsRequest_Encoding_DefaultBinary => {
            subscriptions::transfer(asker, &request.decode()?)
        }
        DeleteSubscriptionsRequest_Encoding_DefaultBinary => subscriptions::delete(asker, &request.decode()?),
        CreateMonitoredItemsRequest_Encoding_DefaultBinary => item_services::create(asker, request.decode()?),
        ModifyMonitoredItemsRequest_Encoding_DefaultBinary => {
            item_services::modify(asker, &request.decode()?)
        }
        SetMonitoringModeRequest_Encoding_DefaultBinary => item_services::set_mode(asker, &request.decode()?),
        SetTriggeringRequest_Encoding_DefaultBinary => {
            item_services::set_triggering(asker, &request.decode()?)
        }
        DeleteMonitoredItemsRequest_Encoding_DefaultBinary => {
            item_services::delete(asker, &request.decode()?)
        }
        _ => Err(StatusCode::BadServiceUnsupported),
    }
}

/// A request's operations, if there are some and no more than `most`.
pub fn operations<T>(list: &Option<Vec<T>>, most: usize) -> Result<&[T], StatusCode> {
    match list.as_deref().unwrap_or_default() {
        [] => Err(StatusCode::BadNothingToDo),
        list if list.len() > most => Err(StatusCode::BadTooManyOperations),
        list => Ok(list),
    }
}

/// The status of an operation that has no other result.
pub fn status_of(result: Result<(), StatusCode>) -> StatusCode {
    result.err().unwrap_or(StatusCode::Good)
}
