//! The one path that every write and call takes: checked, queued, audited and counted.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};

use chrono::Utc;
use drivegate_core::text::quote;
use drivegate_core::{Argument, Cause, CommandKind, Outcome, Stop, Value, Verdict};
use drivegate_line::{Order, Stamp, starts_motion};
use futures::FutureExt;
use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::arrival::Arrival;
use crate::check::{self, Checked};
use crate::device::Device;
use crate::hub::Hub;
use crate::recent::ID_BYTES;
use crate::request::{Answer, Audit, Call, Caller, Pending, Request, details};
use crate::suggestions::suggestion;
use crate::users::Role;
use crate::{added, motion};

impl Hub {
    /// Checks a command and queues it before it returns, so commands run in the order of these calls.
    pub fn submit(&self, caller: &Caller, device: &str, request: Request) -> Pending {
        self.submit_from(Arrival::now(), caller, device, request)
    }

    /// The same for a command that was stamped when it came, before any login or parsing.
    pub fn submit_from(&self, arrival: Arrival, caller: &Caller, device: &str, request: Request) -> Pending {
        let (pending, accepted) = self.accept(arrival, caller, device, request);
        accepted.into_iter().for_each(|accepted| accepted.send(false, drop));
        pending
    }

    /// Checks a command. One that fails has its result, and a stop is on its way; any other is the caller's to send.
    pub(crate) fn accept(
        &self,
        arrival: Arrival,
        caller: &Caller,
        device: &str,
        request: Request,
    ) -> (Pending, Option<Accepted>) {
        if let Some(device) = self.device(device) {
            return device.accept(arrival, caller, request);
        }
        let roster = self.roster();
        let known = roster.devices.iter().filter(|_| caller.role > Role::None).map(|known| known.name());
        let message = format!("no device is called {}{}", quote(device), suggestion(device, known));
        let (reply, replied) = oneshot::channel();
        let _ = reply.send(Outcome::invalid(Cause::UnknownName, message).into());
        (Pending(replied.shared()), None)
    }
}

impl Device {
    /// As [`Hub::submit_from`], for a command that the gateway makes of a caller's.
    pub(crate) fn submit(self: &Arc<Self>, stamp: Stamp, caller: &Caller, request: Request) -> Pending {
        let (pending, accepted) = self.accept(Arrival { stamp, no_jog: None }, caller, request);
        accepted.into_iter().for_each(|accepted| accepted.send(false, drop));
        pending
    }

    fn accept(
        self: &Arc<Self>,
        arrival: Arrival,
        caller: &Caller,
        request: Request,
    ) -> (Pending, Option<Accepted>) {
        let (reply, replied) = oneshot::channel();
        let (device, pending) = (self, Pending(replied.shared()));
        let Checked { what, is_stop, is_idle_tag, mut order } =
            check::check(device.setup(), &device.options, caller, request.action);
        match request.id.filter(|id| !is_stop && !id.is_empty()) {
            Some(id) if id.len() > ID_BYTES => {
                order = Err(Outcome::invalid(Cause::Other, format!("an id has at most {ID_BYTES} bytes")));
            }
            Some(id) => {
                if let Some(first) = device.recent.lock().first_reply(caller, &id, &pending, order.is_err()) {
                    return (first, None);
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
        let receipt = Receipt { device: device.clone(), caller: caller.clone(), what, is_idle_tag, reply };
        let order = match order {
            Ok(order) => order,
            Err(outcome) => {
                receipt.finish(outcome.into());
                return (pending, None);
            }
        };
        let deadline = request.time_left.and_then(|left| Instant::now().checked_add(left));
        let accepted = Accepted { order, kind, stamp: arrival.stamp, deadline, receipt };
        device.halts.fetch_add((kind == CommandKind::Halt).into(), Ordering::Relaxed);
        if !is_stop {
            return (pending, Some(accepted));
        }
        self.shared.stops.send_modify(|counts| counts[caller.source as usize] += 1);
        if device.handle.get().is_none() {
            device.record.owe_stop(if kind == CommandKind::QuickStop { Stop::Quick } else { Stop::Ramp });
        }
        accepted.send(false, drop);
        (pending, None)
    }
}

/// A command that has passed its checks.
pub(crate) struct Accepted {
    order: Order,
    pub kind: CommandKind,
    stamp: Stamp,
    deadline: Option<Instant>,
    receipt: Receipt,
}

impl Accepted {
    pub fn device(&self) -> &str {
        self.receipt.device.name()
    }

    /// Hands it to its line. `ended` hears its result after its client has, perhaps on the line's thread.
    pub fn send(self, is_sequel: bool, ended: impl FnOnce(Outcome) + Send + 'static) {
        let Self { order, stamp, deadline, receipt, .. } = self;
        let device = receipt.device.clone();
        let authored = device.authors.lock().begin(device.profile(), &order, &receipt.caller, &receipt.what);
        let time_left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let (is_move, caller) =
            (motion::is_move(&device, &order) && !device.options.is_group(), receipt.caller.clone());
        let is_start =
            matches!(order, Order::Call(index, _) if starts_motion(&device.profile().commands[index]));
        let answer = move |answer: Answer| {
            let (device, outcome) = (&receipt.device, answer.outcome.clone());
            let has_started = is_start && matches!(outcome.verdict, Verdict::Ok | Verdict::Unknown);
            device.starts.fetch_add(has_started.into(), Ordering::Relaxed);
            if let Some(number) = authored {
                device.authors.lock().end(device.profile(), number, outcome.verdict);
            }
            receipt.finish(answer);
            ended(outcome);
        };
        if let Order::Call(index, arguments) = &order
            && let Some(command) = added::command(device.profile(), *index).filter(|_| !is_move)
        {
            let call =
                Call { name: command.name.clone(), arguments: arguments.clone(), caller, stamp, time_left };
            return match device.runner.get().and_then(Weak::upgrade) {
                Some(runner) => drop(tokio::spawn(runner.run(call).map(answer))),
                None => answer(Outcome::new(Verdict::Offline, "it has left the configuration").into()),
            };
        }
        let mover = is_move.then(|| device.clone());
        let finish: drivegate_line::Reply = Box::new(move |outcome: Outcome| {
            // This runs before the line begins its next order, so the latest move is this one's.
            let moves = mover
                .as_ref()
                .filter(|_| matches!(outcome.verdict, Verdict::Ok | Verdict::Unknown))
                .map(|device| device.moves.lock());
            let started =
                moves.map(|moves| (details([("move", moves.latest.id.into())]), moves.ending.clone()));
            let (details, ending) = started.unwrap_or_default();
            answer(Answer { outcome, details, ending });
        });
        match device.handle.get() {
            Some(handle) if is_sequel => handle.submit_sequel(order, stamp, time_left, finish),
            Some(handle) => handle.submit_stamped(order, stamp, time_left, finish),
            None => finish(Outcome::new(Verdict::Offline, "its line has not started yet")),
        }
    }

    /// Ends it unsent.
    pub fn fail(self, outcome: Outcome) {
        self.receipt.finish(outcome.into());
    }
}

/// The duty to record a command's result, and to tell its client.
struct Receipt {
    device: Arc<Device>,
    caller: Caller,
    what: String,
    is_idle_tag: bool,
    reply: oneshot::Sender<Answer>,
}

impl Receipt {
    fn finish(self, answer: Answer) {
        let outcome = &answer.outcome;
        let Self { device, caller, what, is_idle_tag, reply } = self;
        // An HMI's button writes false to a tag when it is let go, which must not hide the result of the press.
        if !(is_idle_tag && outcome.verdict == Verdict::Ok) {
            let name = device.name().into();
            device.audit(&Audit { device: name, caller, what, outcome: outcome.clone(), time: Utc::now() });
        }
        let _ = reply.send(answer);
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

    /// Why a command's argument would not take this value, if it would not.
    pub fn check_argument(&self, argument: &Argument, value: &Value) -> Result<(), Outcome> {
        check::accept_argument(self.setup(), argument, value).map(drop)
    }

    /// Records a command's result.
    pub(crate) fn audit(&self, audit: &Audit) {
        let Audit { caller, what, outcome, .. } = audit;
        self.shared.metrics.count_command(self.name(), caller.interface(), outcome.verdict);
        self.change(|samples| {
            // What another master has ordered is no result of a client's.
            if caller.interface() != Caller::LINE {
                samples.set_last_result((outcome.clone(), audit.time));
            }
            samples.scans.add_command(audit);
        });
        tracing::debug!(
            device = self.name(),
            source = caller.interface(),
            user = caller.user,
            "{what}: {outcome}"
        );
        self.tell(|listener| listener.commanded(audit));
    }
}
