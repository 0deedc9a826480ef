//! The one path that every write and call takes: checked, queued, audited and counted.

use std::sync::Arc;

use chrono::Utc;
use drivegate_core::text::quote;
use drivegate_core::{Cause, CommandKind, Outcome, Stop, Verdict};
use drivegate_line::Order;
use futures::FutureExt;
use tokio::sync::oneshot;

use crate::arrival::Arrival;
use crate::check::{self, Checked};
use crate::device::Device;
use crate::hub::Hub;
use crate::recent::ID_BYTES;
use crate::request::{Audit, Caller, Pending, Request};
use crate::suggestions::suggestion;
use crate::users::Role;

impl Hub {
    /// Checks a command and queues it before it returns, so commands run in the order of these calls.
    pub fn submit(&self, caller: &Caller, device: &str, request: Request) -> Pending {
        self.submit_from(Arrival::now(), caller, device, request)
    }

    /// The same for a command that was stamped when it came, before any login or parsing.
    pub fn submit_from(&self, arrival: Arrival, caller: &Caller, device: &str, request: Request) -> Pending {
        let (reply, replied) = oneshot::channel();
        let pending = Pending(replied.shared());
        let roster = self.roster();
        let Some(device) = roster.device(device) else {
            let known = roster.devices.iter().filter(|_| caller.role > Role::None).map(|known| known.name());
            let message = format!("no device is called {}{}", quote(device), suggestion(device, known));
            let _ = reply.send(Outcome::invalid(Cause::UnknownName, message));
            return pending;
        };

        let Checked { what, is_stop, is_idle_tag, mut order } =
            check::check(device.setup(), caller, request.action);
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
        let authored = order
            .as_ref()
            .ok()
            .and_then(|order| device.authors.lock().begin(device.profile(), order, caller, &what));
        let (finisher, caller) = (device.clone(), caller.clone());
        let finish = move |outcome: Outcome| {
            authored
                .inspect(|&number| finisher.authors.lock().end(finisher.profile(), number, outcome.verdict));
            // An HMI's button writes false to a tag when it is let go, which must not hide the result of the press.
            if !(is_idle_tag && outcome.verdict == Verdict::Ok) {
                let device = finisher.name().into();
                record(
                    &finisher,
                    &Audit { device, caller, what, outcome: outcome.clone(), time: Utc::now() },
                );
            }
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
    device.shared.metrics.count_command(device.name(), caller.source, outcome.verdict);
    device.change(|samples| {
        samples.set_last_result((outcome.clone(), audit.time));
        samples.scans.add_command(audit);
    });
    tracing::debug!(
        device = device.name(),
        source = caller.source.as_str(),
        user = caller.user,
        "{what}: {outcome}"
    );
    device.shared.tell(|listener| listener.commanded(audit));
}
