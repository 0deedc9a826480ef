//! The one path that every write and call takes: checked, queued, audited and counted.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use chrono::{DateTime, Utc};
use drivegate_core::text::quote;
use drivegate_core::{Cause, CommandKind, Outcome, Stop, Value, Verdict};
use drivegate_line::Order;
use futures::FutureExt;
use futures::future::Shared;
use tokio::sync::oneshot;

use super::check::{self, Checked};
use super::{Arrival, Device, Hub, ID_BYTES, suggestion};
use crate::users::Role;

/// The interface that a command came through.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Source {
    OpcUa,
    Mqtt,
    Sparkplug,
    Http,
}

impl Source {
    /// Every source.
    pub const ALL: [Self; 4] = [Self::OpcUa, Self::Mqtt, Self::Sparkplug, Self::Http];

    /// The public name.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::OpcUa => "opcua",
            Self::Mqtt => "mqtt",
            Self::Sparkplug => "sparkplug",
            Self::Http => "http",
        }
    }
}

/// Who sends a command.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Caller {
    /// Their interface.
    pub source: Source,
    /// Their user name, `anonymous`, or the interface's name where it has no users.
    pub user: String,
    /// Their role.
    pub role: Role,
}

/// A call's arguments, as the client gave them.
#[derive(Clone, Debug, PartialEq)]
pub enum Arguments {
    /// By name.
    Named(Vec<(String, Value)>),
    /// In the command's order.
    Positional(Vec<Value>),
    /// Written to the command's tag: its one argument, or whether to run it.
    Tag(Value),
}

/// What a client asks for.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Writes the point with this path or ref.
    Set(String, Value),
    /// Runs the command with this name.
    Call(String, Arguments),
    /// Something aimed at this name that its interface could not read, and why.
    Malformed(String, Outcome),
    /// The same for a call. A stop runs all the same.
    MalformedCall(String, Outcome),
}

/// A client's command.
#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    /// What to do.
    pub action: Action,
    /// A repeat of this gets the first reply again. An empty one is none.
    pub id: Option<String>,
    /// How long it may wait, if the client set a limit; zero when that has passed.
    pub time_left: Option<Duration>,
}

impl From<Action> for Request {
    fn from(action: Action) -> Self {
        Self { action, id: None, time_left: None }
    }
}

/// The record of one command.
#[derive(Clone, Debug)]
pub struct Audit {
    /// The device's name.
    pub device: String,
    /// Who sent it.
    pub caller: Caller,
    /// What it was, such as `move_absolute(position=5)`, without any secret.
    pub what: String,
    /// Its result.
    pub outcome: Outcome,
    /// When it got its result.
    pub time: DateTime<Utc>,
}

/// A command's result, once it has one. Dropping it does not recall the command.
#[derive(Clone)]
pub struct Pending(Shared<oneshot::Receiver<Outcome>>);

impl Future for Pending {
    type Output = Outcome;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Outcome> {
        let lost = |_| Outcome::new(Verdict::Unknown, "the gateway stopped before the drive had answered");
        self.0.poll_unpin(context).map(|result| result.unwrap_or_else(lost))
    }
}

impl Hub {
    /// Checks a command and queues it before it returns, so commands run in the order of these calls.
    pub fn submit(&self, caller: &Caller, device: &str, request: Request) -> Pending {
        self.submit_from(Arrival::now(), caller, device, request)
    }

    /// The same for a command that was stamped when it came, before any login or parsing.
    pub(crate) fn submit_from(
        &self,
        arrival: Arrival,
        caller: &Caller,
        device: &str,
        request: Request,
    ) -> Pending {
        let (reply, replied) = oneshot::channel();
        let pending = Pending(replied.shared());
        let roster = self.roster();
        let Some(device) = roster.device(device) else {
            let known = roster.devices.iter().filter(|_| caller.role > Role::None).map(|known| known.name());
            let message = format!("no device is called {}{}", quote(device), suggestion(device, known));
            let _ = reply.send(Outcome::invalid(Cause::UnknownName, message));
            return pending;
        };

        let Checked { what, is_stop, mut order } = check::check(device.setup(), caller, request.action);
        match request.id.filter(|id| !is_stop && !id.is_empty()) {
            Some(id) if id.len() > ID_BYTES => {
                order = Err(Outcome::invalid(Cause::Other, format!("an id has at most {ID_BYTES} bytes")));
            }
            Some(id) => {
                if let Some(first) = device.recent.lock().first_reply(caller, &id, &pending, order.is_err()) {
                    return first;
                }
            }
            None => {}
        }
        let kind = match order {
            Ok(Order::Call(command, _)) => device.profile().commands[command].kind,
            _ => CommandKind::Ordinary,
        };
        if order.is_ok() && !is_stop && request.time_left.is_some_and(|left| left.is_zero()) {
            order = Err(Outcome::new(
                Verdict::Expired,
                "it had expired when it arrived; did the link stall, and are the clocks right?",
            ));
        } else if let (CommandKind::Jog, Some(why)) = (kind, arrival.no_jog) {
            order = Err(Outcome::new(Verdict::Refused, why));
        }
        if order.is_ok() && is_stop {
            self.stops.send_modify(|counts| counts[caller.source as usize] += 1);
        }
        let (finisher, caller) = (device.clone(), caller.clone());
        let finish = move |outcome: Outcome| {
            let device = finisher.name().into();
            record(&finisher, &Audit { device, caller, what, outcome: outcome.clone(), time: Utc::now() });
            let _ = reply.send(outcome);
        };
        match (order, device.handle.get()) {
            (Ok(order), Some(handle)) => {
                handle.submit_stamped(order, arrival.stamp, request.time_left, Box::new(finish))
            }
            (Ok(_), None) => {
                if is_stop {
                    device.record.owe_stop(if kind == CommandKind::QuickStop {
                        Stop::Quick
                    } else {
                        Stop::Ramp
                    });
                }
                finish(Outcome::new(Verdict::Offline, "its line has not started yet"));
            }
            (Err(outcome), _) => finish(outcome),
        }
        pending
    }
}

impl Device {
    /// Whether [`Hub::submit`] would let this caller write the point, so that a client can show it beforehand.
    pub fn may_write(&self, caller: &Caller, point: drivegate_core::PointId) -> Result<(), Outcome> {
        check::permit_write(self.setup(), caller, point)
    }

    /// As [`Self::may_write`], for one of its commands.
    pub fn may_call(&self, caller: &Caller, command: &drivegate_core::Command) -> Result<(), Outcome> {
        check::permit(self.setup(), caller, command.access, &command.name)
    }
}

fn record(device: &Arc<Device>, audit: &Audit) {
    let Audit { caller, what, outcome, .. } = audit;
    // An HMI's button writes false to a tag when it is let go, which must not hide the result of the press.
    if check::is_idle_tag(outcome) {
        return;
    }
    device.shared.metrics.count_command(device.name(), caller.source, outcome.verdict);
    device.change(|samples| samples.set_last_result((outcome.clone(), audit.time)));
    tracing::debug!(
        device = device.name(),
        source = caller.source.as_str(),
        user = caller.user,
        "{what}: {outcome}"
    );
    device.shared.tell(|listener| listener.commanded(audit));
}
