//! Write and Call. Whatever is aimed at a drive goes to the hub, which alone decides whether it may run.
//!
//! | Result | When |
//! |---|---|
//! | BadNodeIdUnknown, BadAttributeIdInvalid | There is no such node or object; or it has no such attribute |
//! | BadNotWritable | It is not the value of a point that can be written, or of a command's tag |
//! | BadIndexRangeInvalid, BadWriteNotSupported | A malformed range; a part of a value, or a status that is not Good |
//! | BadMethodInvalid, BadNotExecutable | The object has no such method; or it is a type's |
//! | Any other | The command's result, by `outcome_status` |

use std::future::ready;

use drivegate_core::{Cause, Outcome, Value, Verdict};
use drivegate_hub::{Action, Arguments, Arrival, Batch, Device, Pending, Request};
use drivegate_line::QUEUE_TIME;
use drivegate_nodeset::{Action as Method, Handle, Kind, Source};
use futures::FutureExt;
use futures::future::{BoxFuture, join_all};
use opcua::types::{
    AttributeId, BinaryEncodable, CallMethodRequest, CallMethodResult, CallRequest, NodeClass, ObjectId,
    RequestHeader, StatusCode, Variant,
};
use tokio::time::Instant;

use super::client::DriveClient;
use super::convert::{outcome_status, value};
use super::inputs::{Failure, Outputs};
use super::space::Node;
use super::{conditions, methods};
use crate::stack::client::Response;
use crate::stack::limits::{COMMANDS_PER_REQUEST, patience};
use crate::stack::message::operations;
use crate::stack::requests::{WriteRequest, WriteValue};

/// The commands of one request.
struct Commands<'a> {
    client: &'a DriveClient<'a>,
    header: &'a RequestHeader,
    /// When the request came: its last command is no younger than its first.
    arrival: Arrival,
    batch: Batch<'a>,
}

impl<'a> Commands<'a> {
    fn new(client: &'a DriveClient<'a>, header: &'a RequestHeader) -> Self {
        let batch = client.link.commands.batch(&client.drives.context.hub);
        Self { client, header, arrival: arrival(client), batch }
    }

    /// A command that has not reached the wire when its client gives up is dropped, unless it carries on what has
    /// been begun. The time for which the network held it up counts as time in the queue.
    fn submit(&mut self, device: &str, action: Action) -> Pending {
        let patience = patience(self.header.timeout_hint, QUEUE_TIME);
        let (client, link) = (self.client, self.client.link);
        let time_left = Some(patience.saturating_sub(link.delay));
        let is_stop =
            matches!(&action, Action::Call(name, _) if client.drives.context.hub.is_stop(device, name));
        if is_stop {
            self.arrival = arrival(client);
        }
        let pending = self.batch.submit(
            self.arrival,
            &client.caller(),
            device,
            Request { action, id: None, time_left },
        );
        // All that follows a stop on its channel is later than it.
        if is_stop {
            *link.not_before.lock() = Some(Instant::now());
            self.arrival = arrival(client);
        }
        pending
    }
}

fn arrival(client: &DriveClient<'_>) -> Arrival {
    let (link, mut arrival) = (client.link, Arrival::now().delayed(client.link.delay));
    if let Some(sent) = Instant::now().checked_sub(link.slight_lag) {
        arrival.stamp = arrival.stamp.ordered_at(link.not_before.lock().map_or(sent, |stop| stop.max(sent)));
    }
    arrival
}

impl DriveClient<'_> {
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
    let mut commands = Commands::new(client, &request.request_header);
    let results = operations(&request.nodes_to_write, COMMANDS_PER_REQUEST)?.iter().map(|write| {
        let started = start_write(&mut commands, write);
        async move {
            match started {
                Ok(pending) => outcome_status(&pending.await),
                Err(status) => status,
            }
        }
    });
    Ok(client.when_all_have_ended(ObjectId::WriteResponse_Encoding_DefaultBinary, results))
}

fn start_write(commands: &mut Commands<'_>, write: &WriteValue) -> Result<Pending, StatusCode> {
    let client = commands.client;
    let node = client.view.find(&write.node_id).ok_or(StatusCode::BadNodeIdUnknown)?;
    let attribute =
        AttributeId::from_u32(write.attribute_id).map_err(|_| StatusCode::BadAttributeIdInvalid)?;
    let (Node::Own(handle), AttributeId::Value) = (node, attribute) else {
        client.view.attribute_of(node, attribute).ok_or(StatusCode::BadAttributeIdInvalid)?;
        return Err(StatusCode::BadNotWritable);
    };
    handle.source().ok_or(StatusCode::BadAttributeIdInvalid)?;
    let device = client.view.model.device(handle).ok_or(StatusCode::BadNotWritable)?;
    let (name, is_tag) = match handle.source() {
        Some(&Source::Point(point)) => (device.profile().points[point].path.clone(), false),
        Some(&Source::CommandTag(command)) => (device.profile().commands[command].name.clone(), true),
        _ => return Err(StatusCode::BadNotWritable),
    };
    // Many clients send a time with each value, which is ignored. One that is not good must not reach a drive.
    if write.index_range.is_part()? || !write.value.status().is_good() {
        return Err(StatusCode::BadWriteNotSupported);
    }
    let action = match accepted(&name, write.value.value.as_ref().unwrap_or(&Variant::Empty)) {
        Ok(value) if is_tag => Action::Call(name, Arguments::Tag(value)),
        Ok(value) => Action::Set(name, value),
        Err(outcome) => Action::Malformed(name, outcome),
    };
    Ok(commands.submit(device.name(), action))
}

pub fn call(client: &DriveClient<'_>, request: &CallRequest) -> Result<Response, StatusCode> {
    let mut commands = Commands::new(client, &request.request_header);
    let results = operations(&request.methods_to_call, COMMANDS_PER_REQUEST)?.iter().map(|call| {
        let started = start_call(&mut commands, call);
        async move {
            let (status_code, inputs, outputs) = match async { started?.await }.await {
                Ok(outputs) => (StatusCode::Good, Vec::new(), outputs),
                Err(Failure { status, inputs }) => (status, inputs, Vec::new()),
            };
            CallMethodResult {
                status_code,
                input_argument_results: Some(inputs),
                input_argument_diagnostic_infos: None,
                output_arguments: Some(outputs),
            }
        }
    });
    Ok(client.when_all_have_ended(ObjectId::CallResponse_Encoding_DefaultBinary, results))
}

fn start_call(
    commands: &mut Commands<'_>,
    call: &CallMethodRequest,
) -> Result<BoxFuture<'static, Outputs>, StatusCode> {
    let (client, inputs) = (commands.client, call.input_arguments.as_deref().unwrap_or_default());
    let object = client.view.find(&call.object_id).ok_or(StatusCode::BadNodeIdUnknown)?;
    let method = client.view.find(&call.method_id).filter(|method| method.class() == NodeClass::Method);
    let (method, standard) =
        (method.ok_or(StatusCode::BadMethodInvalid)?, call.method_id.as_method_id().ok());
    if let Some(outputs) = standard.and_then(|method| methods::call(client, &call.object_id, method, inputs))
    {
        return Ok(ready(outputs).boxed());
    }
    let Node::Own(object) = object else {
        let is_its_own =
            client.view.references(object).iter().any(|reference| reference.target == call.method_id);
        return Err(if is_its_own { StatusCode::BadNotExecutable } else { StatusCode::BadMethodInvalid });
    };
    let device = client.view.model.device(object).ok_or(StatusCode::BadNotExecutable)?;
    // A method is the object's own, or its type's. One of another device is never run.
    let is_here = |method: Handle<'_>| {
        method.condition() == object.condition()
            && method.device().is_none_or(|(owner, _)| object.device().is_some_and(|(own, _)| own == owner))
    };
    match (method, object.condition()) {
        (Node::Own(method), _) if !is_here(method) => Err(StatusCode::BadMethodInvalid),
        (Node::Standard(_), _) if !standard.is_some_and(conditions::is_standard_method) => {
            Err(StatusCode::BadMethodInvalid)
        }
        _ if object.browse_name().1 == "ShelvingState"
            && !conditions::is_shelving(method.browse_name().name.as_ref()) =>
        {
            Err(StatusCode::BadMethodInvalid)
        }
        // Shelving may be asked of the condition as of its ShelvingState.
        (_, Some(kind)) if object.source().is_none() => Ok(ready(conditions::call(
            client,
            device.name(),
            kind,
            method.browse_name().name.as_ref(),
            inputs,
        ))
        .boxed()),
        (Node::Own(method), None) if object.is_device() => {
            let command = command_named(client, object, method).ok_or(StatusCode::BadMethodInvalid)?;
            Ok(start_command(commands, device, command, inputs))
        }
        _ => Err(StatusCode::BadMethodInvalid),
    }
}

/// The device's command that has the name of `method`, which may be that of another drive's type.
fn command_named(client: &DriveClient<'_>, device: Handle<'_>, method: Handle<'_>) -> Option<usize> {
    let children = device.references().into_iter().filter(|reference| reference.forward);
    children.filter_map(|reference| client.view.model.site.find(&reference.target)).find_map(|child| {
        let Kind::Method(Method::Command(command)) = child.node().kind else { return None };
        let is_it = if method.device().is_some() {
            child.id() == method.id()
        } else {
            child.browse_name() == method.browse_name()
        };
        is_it.then_some(command)
    })
}

fn start_command(
    commands: &mut Commands<'_>,
    device: &Device,
    command: usize,
    inputs: &[Variant],
) -> BoxFuture<'static, Outputs> {
    let command = &device.profile().commands[command];
    let (name, is_complete) = (command.name.clone(), inputs.len() == command.arguments.len());
    let checked = inputs.iter().zip(&command.arguments).filter(|_| is_complete).map(|(input, argument)| {
        let checked = accepted(&name, input).and_then(|value| device.check_argument(argument, &value));
        checked.map_or_else(|outcome| outcome_status(&outcome), |()| StatusCode::Good)
    });
    let checked: Vec<_> = checked.collect();
    let action = match inputs.iter().map(|input| accepted(&name, input)).collect() {
        Ok(values) => Action::Call(name, Arguments::Positional(values)),
        Err(outcome) => Action::MalformedCall(name, outcome),
    };
    let outputs = move |outcome: Outcome| {
        let status = outcome_status(&outcome);
        match outcome.verdict {
            Verdict::Ok => Ok(vec![outcome.message.into()]),
            // The line can refuse more than the hub, such as a relative move that ends beyond the limits.
            Verdict::Invalid if checked.len() == 1 => Err(Failure { status, inputs: vec![status] }),
            Verdict::Invalid if checked.iter().any(StatusCode::is_bad) => {
                Err(Failure { status, inputs: checked })
            }
            _ => Err(status.into()),
        }
    };
    commands.submit(device.name(), action).map(outputs).boxed()
}
