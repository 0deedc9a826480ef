//! A command as a client gives it, who gave it, and what became of it.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use chrono::{DateTime, Utc};
use drivegate_core::{Outcome, Value, Verdict};
use futures::FutureExt;
use futures::future::Shared;
use tokio::sync::oneshot;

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
pub struct Pending(pub(crate) Shared<oneshot::Receiver<Outcome>>);

impl Future for Pending {
    type Output = Outcome;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Outcome> {
        let lost = |_| Outcome::new(Verdict::Unknown, "the gateway stopped before the drive had answered");
        self.0.poll_unpin(context).map(|result| result.unwrap_or_else(lost))
    }
}
