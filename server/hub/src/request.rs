//! A command as a client gives it, who gave it, and what became of it.

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use chrono::{DateTime, Utc};
use drivegate_core::{Outcome, Value, Verdict};
use drivegate_line::Stamp;
use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};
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

/// Begins the name of a Modbus client, and of no user: HTTP ends a name at its first colon.
const MODBUS_CLIENT: &str = "modbus:";
const LINE_MASTER: &str = "line:master";

impl Caller {
    /// The name of the Modbus server as an interface.
    pub const MODBUS: &str = "modbus";

    /// A client of the Modbus server. [`Source`] is released and cannot grow, so its name tells its interface.
    pub fn modbus(address: IpAddr, role: Role) -> Self {
        Self { source: Source::Http, user: format!("{MODBUS_CLIENT}{address}"), role }
    }

    /// The name of a listen-only line as a source of commands.
    pub const LINE: &str = "line";

    /// The master of such a line.
    pub fn line() -> Self {
        Self { source: Source::Http, user: LINE_MASTER.into(), role: Role::None }
    }

    /// The public name of its interface.
    pub fn interface(&self) -> &'static str {
        let is_modbus = self.source == Source::Http && self.user.starts_with(MODBUS_CLIENT);
        match self.source {
            _ if is_modbus => Self::MODBUS,
            Source::Http if self.user == LINE_MASTER => Self::LINE,
            source => source.as_str(),
        }
    }

    /// Says why the caller may not do `what`, if its role is below `needed`.
    pub fn require(&self, needed: Role, what: &str) -> Result<(), String> {
        if self.role >= needed {
            return Ok(());
        }
        Err(format!("{what} needs the role {}, and the caller's is {}", needed.as_str(), self.role.as_str()))
    }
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

impl Action {
    /// Runs a command that takes no arguments.
    pub(crate) fn bare(name: &str) -> Self {
        Self::Call(name.into(), Arguments::Positional(Vec::new()))
    }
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

/// Which recipe is applied, and by whom.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Changeover {
    /// The recipe's name.
    pub recipe: String,
    /// The user's name.
    pub user: String,
    /// The name of their interface.
    pub source: String,
}

/// The further fields of a reply.
pub(crate) type Details = Map<String, Json>;
/// How a move or a changeover has ended, once it has: its `state`, and more.
pub(crate) type Ending = Shared<oneshot::Receiver<Details>>;

pub(crate) fn details<const N: usize>(fields: [(&str, Json); N]) -> Details {
    fields.into_iter().map(|(key, value)| (key.into(), value)).collect()
}

pub(crate) fn ending() -> (oneshot::Sender<Details>, Ending) {
    let (end, ended) = oneshot::channel();
    (end, ended.shared())
}

/// A result with all that a reply says beside it, such as the id of a move.
#[derive(Clone)]
pub struct Answer {
    /// The result.
    pub outcome: Outcome,
    pub(crate) details: Details,
    pub(crate) ending: Option<Ending>,
}

impl From<Outcome> for Answer {
    fn from(outcome: Outcome) -> Self {
        Self { outcome, details: Details::new(), ending: None }
    }
}

impl Answer {
    /// Waits for the end of what the command has started, if anything, and adds it. After `limit` its `state` is
    /// still `running`. Giving up the wait stops nothing.
    pub async fn wait(&mut self, limit: Duration) {
        let Some(ending) = self.ending.take() else { return };
        self.details.extend(match tokio::time::timeout(limit, ending).await {
            Ok(ended) => ended.unwrap_or_else(|_| details([("state", "lost".into())])),
            Err(_) => details([("state", "running".into())]),
        });
    }

    /// The reply to a command that came with this `id`.
    pub fn to_json(&self, id: impl Into<Json>) -> Json {
        let Outcome { verdict, message, .. } = &self.outcome;
        let mut reply = details([
            ("id", id.into()),
            ("result", verdict.as_str().into()),
            ("message", message.as_str().into()),
        ]);
        reply.extend(self.details.clone());
        reply.into()
    }
}

/// A command's result, once it has one. Dropping it does not recall the command.
#[derive(Clone)]
pub struct Pending(pub(crate) Shared<oneshot::Receiver<Answer>>);

impl Pending {
    /// The result, and the rest of the reply.
    pub fn answer(self) -> impl Future<Output = Answer> + Send + Unpin {
        self.0.map(|answer| answer.unwrap_or_else(|_| lost().into()))
    }
}

fn lost() -> Outcome {
    Outcome::new(Verdict::Unknown, "the gateway stopped before the drive had answered")
}

impl Future for Pending {
    type Output = Outcome;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Outcome> {
        self.0.poll_unpin(context).map(|answer| answer.map_or_else(|_| lost(), |answer| answer.outcome))
    }
}

/// A checked call of a command that the gateway runs itself.
pub(crate) struct Call {
    pub name: String,
    pub arguments: Vec<Value>,
    pub caller: Caller,
    pub stamp: Stamp,
    pub time_left: Option<Duration>,
}

/// Runs such commands.
pub(crate) trait Runner: Send + Sync {
    /// A group's folder of recipes.
    fn recipe_folder(&self) -> Option<std::path::PathBuf> {
        None
    }

    /// What cannot wait, as a stop cannot, is on its way when this returns.
    fn run(self: Arc<Self>, call: Call) -> BoxFuture<'static, Answer>;
}
