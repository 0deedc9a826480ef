//! What a device has, and what this caller may do with it.

use axum::Json;
use axum::extract::State;
use drivegate_core::{Argument, Class, Command, DataType, Flag, Outcome, PointId};
use drivegate_hub::json::{from_number, from_value};
use drivegate_hub::{Caller, Device};
use serde_json::{Map, Value as JsonValue, json};

use super::common::{Answer, find_device};
use super::input::Path;
use crate::app::App;
use crate::auth::Reader;

pub async fn describe(State(app): State<App>, Reader(requester): Reader, Path(name): Path<String>) -> Answer {
    let (device, caller) = (find_device(&app, &name)?, requester.caller());
    let profile = device.profile();
    let has_user = requester.user.is_some();
    let points = (0..profile.points.len()).map(|id| point(&device, &caller, id));
    let commands = profile.commands.iter().map(|each| command(&device, &caller, has_user, each));
    Ok(Json(json!({
        "name": profile.name,
        "aliases": profile.aliases,
        "title": profile.title,
        "manufacturer": profile.manufacturer,
        "points": points.collect::<JsonValue>(),
        "commands": commands.collect::<JsonValue>(),
    })))
}

fn reason(permission: Result<(), Outcome>) -> Option<String> {
    permission.err().map(|outcome| outcome.message)
}

fn point(device: &Device, caller: &Caller, id: PointId) -> JsonValue {
    let point = &device.profile().points[id];
    let range = device.setup().range(id);
    let denied = reason(device.may_write(caller, id));
    let names = point.names.as_ref().filter(|_| point.data_type != DataType::String).map(|names| {
        names.iter().map(|(value, name)| (value.to_string(), json!(&*name.en))).collect::<Map<_, _>>()
    });
    json!({
        "path": point.path,
        "ref": point.reference,
        "type": point.data_type.to_string(),
        "unit": point.unit,
        "min": range.map(|range| from_number(range.min)),
        "max": range.map(|range| from_number(range.max)),
        "default": point.default.as_ref().filter(|_| !point.has(Flag::Secret)).map(from_value),
        "names": names,
        "access": Class::name_of(point.access),
        "rate": point.rate,
        "flags": point.flags,
        "permitted": denied.is_none(),
        "denied": denied.filter(|_| point.access.is_some()),
        "description": point.description,
        "japanese": point.japanese,
    })
}

fn command(device: &Device, caller: &Caller, has_user: bool, command: &Command) -> JsonValue {
    let denied = reason(device.may_call(caller, command))
        .or((!has_user).then(|| format!("{} needs a user", command.name)));
    json!({
        "name": command.name,
        "access": Class::name_of(command.access),
        "permitted": denied.is_none(),
        "denied": denied,
        "arguments": command.arguments.iter().map(|each| argument(device, each)).collect::<JsonValue>(),
        "description": command.description,
    })
}

fn argument(device: &Device, argument: &Argument) -> JsonValue {
    let range = device.setup().argument_range(argument);
    json!({
        "name": argument.name,
        "type": argument.data_type.to_string(),
        "unit": argument.unit,
        "min": range.map(|range| from_number(range.min)),
        "max": range.map(|range| from_number(range.max)),
        "choices": argument.choices,
        "description": argument.description,
    })
}
