//! Who has changed a parameter. A drive only shows the new value, so it is held against the commands of that time.

use std::collections::{BTreeMap, BTreeSet};

use drivegate_core::{Class, CommandKind, Point, PointId, Profile, Reading, Value, Verdict};
use drivegate_line::Order;

use crate::request::Caller;

const CHANGE_NOTHING: [&str; 3] = ["read_parameters", "save_parameters", crate::added::ACCEPT_DRIVE];

/// What a command can do to parameters.
enum Reach {
    /// It gives this point this value.
    Sets(PointId, Value),
    /// It may change some on its way, as a run does with its set points.
    Some,
    /// It may change any, as a return to the factory's values does, and that shows only at the next sweep.
    Any,
}

struct Command {
    caller: Caller,
    what: String,
    reach: Reach,
}

/// The commands to one device that can still explain a change.
#[derive(Default)]
pub struct Authors {
    /// Those that have no result yet; the line's queue bounds them.
    running: BTreeMap<u64, Command>,
    last_number: u64,
    /// The last write of each point, until that point changes: it may show late.
    written: BTreeMap<PointId, Command>,
    /// The last that can change anything, with the parameters that have not been read since.
    sweeping: Option<(Command, BTreeSet<PointId>)>,
}

impl Authors {
    /// Takes note of a command that goes to the line. Returns its number, if it can change a parameter.
    pub fn begin(&mut self, profile: &Profile, order: &Order, caller: &Caller, what: &str) -> Option<u64> {
        let reach = match order {
            Order::Write(point, value) if is_parameter(&profile.points[*point]) => {
                Reach::Sets(*point, value.clone())
            }
            Order::Write(point, _) if profile.points[*point].access == Some(Class::Raw) => Reach::Any,
            Order::Write(..) => Reach::Some,
            Order::Call(command, _) => match &profile.commands[*command] {
                command
                    if command.kind != CommandKind::Ordinary || CHANGE_NOTHING.contains(&&*command.name) =>
                {
                    return None;
                }
                command if command.access == Some(Class::Motion) => Reach::Some,
                _ => Reach::Any,
            },
        };
        self.last_number += 1;
        self.running.insert(self.last_number, Command { caller: caller.clone(), what: what.into(), reach });
        Some(self.last_number)
    }

    pub fn end(&mut self, profile: &Profile, number: u64, verdict: Verdict) {
        let command =
            self.running.remove(&number).filter(|_| matches!(verdict, Verdict::Ok | Verdict::Unknown));
        match command {
            Some(command @ Command { reach: Reach::Sets(point, _), .. }) => {
                if verdict == Verdict::Unknown {
                    // Its fields, or its whole, may show it too.
                    let shared = (0..profile.points.len()).filter(|&id| profile.share_place(id, point));
                    let doubtful = Command {
                        caller: command.caller.clone(),
                        what: command.what.clone(),
                        reach: Reach::Any,
                    };
                    self.sweeping.get_or_insert_with(|| (doubtful, shared.collect()));
                }
                self.written.insert(point, command);
            }
            Some(command @ Command { reach: Reach::Any, .. }) => {
                let parameters = (0..profile.points.len()).filter(|&id| is_parameter(&profile.points[id]));
                self.sweeping = Some((command, parameters.collect()));
            }
            _ => {}
        }
    }

    /// These points have been read, and whatever had changed in them is explained.
    pub fn have_been_read(&mut self, readings: &[(PointId, Reading)]) {
        if let Some((_, unread)) = &mut self.sweeping {
            readings
                .iter()
                .filter(|(_, reading)| matches!(reading, Reading::Value(_)))
                .for_each(|(id, _)| _ = unread.remove(id));
        }
        self.sweeping.take_if(|(_, unread)| unread.is_empty());
    }

    /// Who has given a parameter its new value, if it came through the gateway; and what is known of that.
    pub fn explain(&mut self, profile: &Profile, point: PointId, new: &Value) -> (Option<Caller>, String) {
        let earlier = self.written.remove(&point);
        let gives_it = |command: &&Command| matches!(&command.reach, Reach::Sets(id, value) if *id == point && is_same_value(value, new));
        // A field changes with its whole, and the whole with each field.
        let shares_it = |command: &&Command| match command.reach {
            Reach::Sets(id, _) => id != point && profile.share_place(id, point),
            _ => false,
        };
        let certain = self
            .running
            .values()
            .find(gives_it)
            .or(self.running.values().find(shares_it))
            .or(earlier.iter().find(gives_it));
        if let Some(command) = certain {
            let how = if gives_it(&command) { String::new() } else { format!(", by {}", command.what) };
            let by = if command.caller.interface() == Caller::LINE {
                "by the line's master"
            } else {
                "through this gateway"
            };
            return (Some(command.caller.clone()), format!("written {by}{how}"));
        }
        let running =
            self.running.values().find(|command| !matches!(command.reach, Reach::Sets(id, _) if id != point));
        let sweeping =
            self.sweeping.as_ref().filter(|(_, unread)| unread.contains(&point)).map(|(command, _)| command);
        match running.or(sweeping) {
            Some(command) => (
                Some(command.caller.clone()),
                format!("seen after {}, which may have changed it", command.what),
            ),
            None => {
                (None, "not written through this gateway: changed at the drive, or by another master".into())
            }
        }
    }
}

fn is_parameter(point: &Point) -> bool {
    point.path.starts_with("parameters/")
}

/// As `==`, but 5 is also 5.0.
pub fn is_same_value(one: &Value, other: &Value) -> bool {
    one == other || one.as_f64().is_some() && one.as_f64() == other.as_f64()
}
