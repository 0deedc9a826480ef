//! Write and Call. Whatever is aimed at a drive goes to the hub, which alone decides whether it may run.

use std::time::Duration;

use drivegate_core::{Cause, Outcome, Value, Verdict};
use drivegate_hub::{Action, Arguments, Arrival, Pending, Request};
use drivegate_line::QUEUE_TIME;
use drivegate_nodeset::{Action as Method, Handle, Kind, Source};
use futures::FutureExt;
use futures::future::{BoxFuture, join_all};
use opcua::types::{
    AttributeId, BinaryEncodable, CallMethodRequest, CallMethodResult, CallRequest, MethodId, NodeClass,
    NodeId, ObjectId, RequestHeader, StatusCode, Variant, WriteRequest, WriteValue,
};
use tokio::time::Instant;

use super::client::DriveClient;
use super::convert::{node_id, outcome_status, value};
use super::space::Node;
use super::{events, methods};
use crate::stack::client::Response;
use crate::stack::limits::COMMANDS_PER_REQUEST;
use crate::stack::message::operations;

/// A method's outputs, or why it failed.
pub type Outputs = Result<Vec<Variant>, StatusCode>;

impl DriveClient<'_> {
    /// A command that has not reached the wire when its client gives up is dropped. The time for which
    /// the network held it up counts as time in the queue.
    fn submit(&self, header: &RequestHeader, device: &str, action: Action) -> Pending {
        let patience = match header.timeout_hint {
            0 => QUEUE_TIME,
            hint => QUEUE_TIME.min(Duration::from_millis(hint.into())),
        };
        let (hub, link) = (&self.drives.context.hub, self.link);
        let time_left = Some(patience.saturating_sub(link.delay));
        let mut arrival = Arrival::now().delayed(link.delay);
        if let Some(sent) = Instant::now().checked_sub(link.slight_lag) {
            arrival.stamp =
                arrival.stamp.ordered_at(link.not_before.lock().map_or(sent, |stop| stop.max(sent)));
        }
        let is_stop = matches!(&action, Action::Call(name, _) if hub.is_stop(device, name));
        let pending =
            hub.submit_from(arrival, &self.caller(), device, Request { action, id: None, time_left });
        // All that follows a stop on its channel is later than it.
        if is_stop {
            *link.not_before.lock() = Some(Instant::now());
        }
        pending
    }

    fn when_all_have_ended<T: BinaryEncodable + Send + 'static>(
        &self,
        encoding: ObjectId,
        results: impl Iterator<Item = impl Future<Output = T> + Send + 'static>,
    ) -> Response {
        let responder = self.responder;
        Response::Later(
            join_all(results).map(move |results| responder.results(encoding, results.into_iter())).boxed(),
        )
    }
}

fn accepted(name: &str, variant: &Variant) -> Result<Value, Outcome> {
    value(variant).ok_or_else(|| {
        Outcome::invalid(Cause::TypeMismatch, format!("{name} takes a single number, Boolean or String"))
    })
}

pub fn write(client: &DriveClient<'_>, request: &WriteRequest) -> Result<Response, StatusCode> {
    let results = operations(&request.nodes_to_write, COMMANDS_PER_REQUEST)?.iter().map(|write| {
        let started = start_write(client, &request.request_header, write);
        async move {
            match started {
                Ok(pending) => outcome_status(&pending.await),
                Err(status) => status,
            }
        }
    });
    Ok(client.when_all_have_ended(ObjectId::WriteResponse_Encoding_DefaultBinary, results))
}

fn start_write(
    client: &DriveClient<'_>,
    header: &RequestHeader,
    write: &WriteValue,
) -> Result<Pending, StatusCode> {
    let node = client.view.find(&write.node_id).ok_or(StatusCode::BadNodeIdUnknown)?;
    let attribute =
        AttributeId::from_u32(write.attribute_id).map_err(|_| StatusCode::BadAttributeIdInvalid)?;
    let (Node::Own(handle), AttributeId::Value) = (node, attribute) else {
        return Err(StatusCode::BadNotWritable);
    };
    let device = client.view.model.device(handle).ok_or(StatusCode::BadNotWritable)?;
    let (name, is_tag) = match handle.source() {
        Some(&Source::Point(point)) => (device.profile().points[point].path.clone(), false),
        Some(&Source::CommandTag(command)) => (device.profile().commands[command].name.clone(), true),
        _ => return Err(StatusCode::BadNotWritable),
    };
    // Many clients send a time with each value, which is ignored. One that is not good must not reach a drive.
    if write.index_range.has_range() || !write.value.status().is_good() {
        return Err(StatusCode::BadWriteNotSupported);
    }
    let action = match accepted(&name, write.value.value.as_ref().unwrap_or(&Variant::Empty)) {
        Ok(value) if is_tag => Action::Call(name, Arguments::Tag(value)),
        Ok(value) => Action::Set(name, value),
        Err(outcome) => Action::Malformed(name, outcome),
    };
    Ok(client.submit(header, device.name(), action))
}

pub fn call(client: &DriveClient<'_>, request: &CallRequest) -> Result<Response, StatusCode> {
    let results = operations(&request.methods_to_call, COMMANDS_PER_REQUEST)?.iter().map(|call| {
        let started = start_call(client, &request.request_header, call);
        async move {
            let (status_code, outputs) = match async { started?.await }.await {
                Ok(outputs) => (StatusCode::Good, outputs),
                Err(status) => (status, Vec::new()),
            };
            CallMethodResult { status_code, output_arguments: Some(outputs), ..CallMethodResult::default() }
        }
    });
    Ok(client.when_all_have_ended(ObjectId::CallResponse_Encoding_DefaultBinary, results))
}

fn start_call(
    client: &DriveClient<'_>,
    header: &RequestHeader,
    call: &CallMethodRequest,
) -> Result<BoxFuture<'static, Outputs>, StatusCode> {
    let inputs = call.input_arguments.as_deref().unwrap_or_default();
    let object = client.view.find(&call.object_id).ok_or(StatusCode::BadNodeIdUnknown)?;
    let method = client.view.find(&call.method_id).filter(|method| method.class() == NodeClass::Method);
    let method = method.ok_or(StatusCode::BadMethodInvalid)?;
    if let Ok(standard) = call.method_id.as_method_id()
        && let Some(outputs) = methods::call(client, standard, inputs).transpose()
    {
        return Ok(std::future::ready(outputs).boxed());
    }
    let Node::Own(object) = object else { return Err(StatusCode::BadNotImplemented) };
    let device = client.view.model.device(object).ok_or(StatusCode::BadNotExecutable)?;
    match own_method(client, object, method, &call.method_id).ok_or(StatusCode::BadMethodInvalid)? {
        Method::Unsupported => Err(StatusCode::BadNotExecutable),
        Method::Acknowledge(kind) => {
            events::acknowledge(client, device.name(), kind, inputs)?;
            Ok(std::future::ready(Ok(Vec::new())).boxed())
        }
        Method::Command(command) => {
            let name = device.profile().commands[command].name.clone();
            let action = match inputs.iter().map(|input| accepted(&name, input)).collect() {
                Ok(values) => Action::Call(name, Arguments::Positional(values)),
                Err(outcome) => Action::MalformedCall(name, outcome),
            };
            let outputs = |outcome: Outcome| match outcome.verdict {
                Verdict::Ok => Ok(vec![outcome.message.into()]),
                _ => Err(outcome_status(&outcome)),
            };
            Ok(client.submit(header, device.name(), action).map(outputs).boxed())
        }
    }
}

/// What `method` does on `object`. It is the object's own, or its type's. One of another device is never run.
fn own_method(client: &DriveClient<'_>, object: Handle<'_>, method: Node<'_>, id: &NodeId) -> Option<Method> {
    let is_of_type = match method {
        Node::Own(method) => method.device().is_none(),
        Node::Standard(_) => matches!(
            id.as_method_id().ok()?,
            MethodId::AcknowledgeableConditionType_Acknowledge
                | MethodId::ConditionType_AddComment
                | MethodId::ConditionType_Enable
                | MethodId::ConditionType_Disable
        ),
    };
    let children = object.references().into_iter().filter(|reference| reference.forward);
    children.filter_map(|reference| client.view.model.site.find(&reference.target)).find_map(|child| {
        let Kind::Method(action) = child.node().kind else { return None };
        let is_it = match is_of_type {
            true => Node::Own(child).browse_name() == method.browse_name(),
            false => node_id(child.id()) == *id,
        };
        is_it.then_some(action)
    })
}
