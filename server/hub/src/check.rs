//! Whether a command may run: its name, the caller's role, the device's `allow`, and types and ranges.

use drivegate_core::listening::LISTEN_ONLY;
use drivegate_core::text::quote;
use drivegate_core::{
    Argument, Cause, Class, Command, DataType, Flag, Outcome, PointId, Profile, Setup, Value, Verdict,
    WriteStep,
};
use drivegate_line::Order;

use crate::added::{self, ACCEPT_DRIVE, MOVE_TO};
use crate::request::{Action, Arguments, Caller};
use crate::settings::DeviceOptions;
use crate::suggestions::suggestion;
use crate::users::Role;

/// A command after its checks.
pub struct Checked {
    /// For the audit.
    pub what: String,
    pub is_stop: bool,
    /// It is `false`, written to a command's tag.
    pub is_idle_tag: bool,
    /// What to send to the line, or else the result.
    pub order: Result<Order, Outcome>,
}

pub fn check(setup: &Setup, options: &DeviceOptions, caller: &Caller, action: Action) -> Checked {
    let profile = &setup.profile;
    let refused = |name: &str, outcome| {
        let order = permit(setup, caller, None, "any command").and(Err(outcome));
        Checked { what: quote(name), is_stop: false, is_idle_tag: false, order }
    };
    let unknown = |name: &str, kind: &str, near: String| {
        let message = format!("{} has no {kind} called {}{near}", profile.name, quote(name));
        refused(name, Outcome::invalid(Cause::UnknownName, message))
    };
    match bare_if_stop(profile, action) {
        Action::Malformed(name, outcome) | Action::MalformedCall(name, outcome) => refused(&name, outcome),
        Action::Set(name, value) => match profile.find(&name) {
            Some(id) => {
                let point = &profile.points[id];
                let shown = if point.has(Flag::Secret) { "(secret)".into() } else { value.to_string() };
                let order = check_write(setup, caller, id, &value);
                let what = format!("{} = {shown}", point.path);
                Checked { what, is_stop: false, is_idle_tag: false, order }
            }
            None => unknown(&name, "point", suggestion(&name, profile.points.iter().map(|p| &*p.path))),
        },
        Action::Call(name, arguments) => match profile.command(&name) {
            Some(index) => {
                let command = &profile.commands[index];
                let asked = arrange(command, arguments);
                let is_idle_tag = matches!(asked, Ok(None));
                let asked = asked
                    .and_then(|asked| asked.ok_or_else(|| Outcome::new(Verdict::Ok, "false does nothing")));
                let values = permit(setup, caller, command.access, &name)
                    .and(asked.clone())
                    .and_then(|values| accept_arguments(setup, command, &values))
                    .and_then(|values| check_target(setup, options, index, &values).map(|()| values));
                // A refused call is journalled as it was asked for.
                let what =
                    describe_call(setup, command, values.as_deref().or(asked.as_deref()).unwrap_or_default());
                let order = values.map(|values| Order::Call(index, values));
                Checked { what, is_stop: command.is_stop(), is_idle_tag, order }
            }
            None => unknown(&name, "command", suggestion(&name, profile.commands.iter().map(|c| &*c.name))),
        },
    }
}

/// A stop counts whatever comes with it. Only its tag, which a button also writes when let go, is read.
fn bare_if_stop(profile: &Profile, action: Action) -> Action {
    match action {
        Action::Call(ref name, Arguments::Named(_) | Arguments::Positional(_))
        | Action::MalformedCall(ref name, _)
            if profile.is_stop(name) =>
        {
            Action::bare(name)
        }
        other => other,
    }
}

/// Whether the command writes this argument to a secret point.
fn is_secret(setup: &Setup, command: &Command, index: usize) -> bool {
    command.writes.iter().any(|step| match *step {
        WriteStep::Argument(point, argument) => {
            argument == index && setup.profile.points[point].has(Flag::Secret)
        }
        WriteStep::Constant(..) => false,
    })
}

fn describe_call(setup: &Setup, command: &Command, values: &[Value]) -> String {
    let shown = command.arguments.iter().zip(values).enumerate().map(|(index, (argument, value))| {
        match is_secret(setup, command, index) {
            true => format!("{}=(secret)", argument.name),
            false => format!("{}={value}", argument.name),
        }
    });
    format!("{}({})", command.name, shown.collect::<Vec<_>>().join(", "))
}

/// A refusal's message repeats the value, and is journalled.
fn without_value(name: &str, outcome: Outcome) -> Outcome {
    Outcome { message: format!("that is not a value that {name} takes"), ..outcome }
}

fn check_target(
    setup: &Setup,
    options: &DeviceOptions,
    command: usize,
    values: &[Value],
) -> Result<(), Outcome> {
    let axis = options
        .axis
        .as_ref()
        .filter(|_| added::command(&setup.profile, command).is_some_and(|command| command.name == MOVE_TO));
    let target = axis.zip(values.first().and_then(Value::as_f64));
    target.map_or(Ok(()), |(axis, position)| {
        axis.target(axis.counts(position), setup.limits.position).map(drop)
    })
}

pub fn permit(setup: &Setup, caller: &Caller, class: Option<Class>, name: &str) -> Result<(), Outcome> {
    // It writes nothing, so it has no class.
    let needed =
        if class.is_none() && name == ACCEPT_DRIVE { Role::Engineer } else { Role::needed_for(class) };
    let message = match (caller.require(needed, name), class) {
        (Err(why), _) => why,
        _ if setup.options.is_set(LISTEN_ONLY) => {
            format!(
                "{name} cannot be sent: the line is listen-only, and only its own master commands this drive"
            )
        }
        (_, Some(class)) if !setup.allow.contains(&class) => {
            format!("{name} needs \"{}\" in this device's `allow`", class.as_str())
        }
        _ => return Ok(()),
    };
    Err(Outcome::new(Verdict::Denied, message))
}

pub fn permit_write(setup: &Setup, caller: &Caller, id: PointId) -> Result<(), Outcome> {
    let point = &setup.profile.points[id];
    permit(setup, caller, point.access, &point.path)?;
    if point.access.is_none() {
        return Err(Outcome::invalid(Cause::NotWritable, format!("{} is read-only", point.path)));
    }
    if setup.lacks_range(id) {
        let message = format!(
            "{} has no known range, and the drive checks none; give it one in the device's `limits`, as \
             limits = {{ \"{}\" = [MIN, MAX] }}, or set `unchecked_writes = true`",
            point.path,
            point.reference.as_ref().unwrap_or(&point.path),
        );
        return Err(Outcome::new(Verdict::Denied, message));
    }
    Ok(())
}

fn check_write(setup: &Setup, caller: &Caller, id: PointId, value: &Value) -> Result<Order, Outcome> {
    permit_write(setup, caller, id)?;
    let point = &setup.profile.points[id];
    match point.accept(value, setup.range(id)) {
        Ok(value) => Ok(Order::Write(id, value)),
        Err(outcome) if point.has(Flag::Secret) => Err(without_value(&point.path, outcome)),
        Err(outcome) => Err(outcome),
    }
}

/// Puts the arguments into the command's order; `None` for `false` on its tag, which does nothing.
fn arrange(command: &Command, arguments: Arguments) -> Result<Option<Vec<Value>>, Outcome> {
    let names = || command.arguments.iter().map(|argument| argument.name.as_str());
    let usage = || format!("{}({})", command.name, names().collect::<Vec<_>>().join(", "));
    let missing = |name: &str| Outcome::invalid(Cause::MissingArgument, format!("{} needs {name}", usage()));
    let extra = |what: String| Outcome::invalid(Cause::ExtraArgument, format!("{} {what}", usage()));
    match arguments {
        Arguments::Tag(value) if command.arguments.is_empty() => {
            Ok((DataType::Boolean.accept(&command.name, &value)? == Value::Bool(true)).then(Vec::new))
        }
        Arguments::Tag(Value::Bool(false)) if command.tag_type() != DataType::Boolean => Ok(None),
        Arguments::Tag(value) => arrange(command, Arguments::Positional(vec![value])),
        Arguments::Positional(values) => match names().nth(values.len()) {
            Some(name) => Err(missing(name)),
            None if values.len() > command.arguments.len() => {
                Err(extra(format!("was given {} arguments", values.len())))
            }
            None => Ok(Some(values)),
        },
        Arguments::Named(named) => {
            if let Some((name, _)) = named.iter().find(|(name, _)| names().all(|known| known != name)) {
                return Err(extra(format!("has no argument {}{}", quote(name), suggestion(name, names()))));
            }
            let value_of =
                |wanted| match named.iter().filter(|(name, _)| name == wanted).collect::<Vec<_>>()[..] {
                    [(_, value)] => Ok(value.clone()),
                    [] => Err(missing(wanted)),
                    _ => Err(extra(format!("was given {wanted} twice"))),
                };
            names().map(value_of).collect::<Result<_, _>>().map(Some)
        }
    }
}

fn accept_arguments(setup: &Setup, command: &Command, values: &[Value]) -> Result<Vec<Value>, Outcome> {
    let accept = |(index, (argument, value)): (usize, (&Argument, &Value))| match accept_argument(
        setup, argument, value,
    ) {
        Err(outcome) if is_secret(setup, command, index) => Err(without_value(&argument.name, outcome)),
        result => result,
    };
    command.arguments.iter().zip(values).enumerate().map(accept).collect()
}

pub fn accept_argument(setup: &Setup, argument: &Argument, value: &Value) -> Result<Value, Outcome> {
    let value = argument.data_type.accept(&argument.name, value)?;
    if let (Some(range), Some(number)) = (setup.argument_range(argument), value.as_f64()) {
        range.check(&argument.name, number)?;
    }
    let text = value.as_str().map_or_else(|| value.to_string(), String::from);
    if !argument.choices.is_empty() && !argument.choices.contains(&text) {
        let message = format!("{} is one of {}, not {value}", argument.name, argument.choices.join(", "));
        return Err(Outcome::invalid(Cause::OutOfRange, message));
    }
    Ok(value)
}
