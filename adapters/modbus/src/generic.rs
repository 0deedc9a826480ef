//! A drive that its profile describes completely: each command is a sequence of writes.

use drivegate_core::{
    Bound, Cause, Command, CommandKind, Done, Drive, Fault, Link, PointId, Setup, Stop, Value, WriteStep,
    async_trait, retry,
};

use crate::codec::Mode;
use crate::device::{Device, Quirks, read_again};
use crate::layout::{Layout, place};

pub struct Generic(Device);

impl Generic {
    pub fn new(mode: Mode, setup: Setup) -> Self {
        let layout = Layout { order: Some(setup.profile.registers.order), swap_text: false };
        Self(Device::new(mode, setup, layout, Quirks::default()))
    }

    async fn check_relative(&self, link: &dyn Link, distance: i64) -> Result<(), Fault> {
        let Setup { profile, limits, .. } = &self.0.setup;
        let [position, moving] = ["status/position", "status/moving"].map(|path| profile.by_path(path));
        let both: Vec<_> = position.into_iter().chain(moving).collect();
        retry(async || self.0.read(link, &both).await).await?;
        if moving.is_some_and(|id| link.latest(id) != Some(Value::Bool(false))) {
            return Err(Fault::Refused(MOVING.into()));
        }
        match position.and_then(|id| link.latest(id)?.as_i64()) {
            Some(position) => limits.check_relative(position, distance),
            None => Err(Fault::Refused(
                "the device has position limits, and they cannot be checked without status/position".into(),
            )),
        }
    }
}

/// Why a relative move is refused on a device with position limits.
pub const MOVING: &str =
    "the motor is moving, so the end of a relative move cannot be checked against the limits";

#[async_trait(?Send)]
impl Drive for Generic {
    async fn probe(&self, link: &dyn Link) -> Result<(), Fault> {
        self.0.probe(link).await
    }

    async fn connect(&self, _link: &dyn Link) -> Result<(), Fault> {
        Ok(())
    }

    async fn scan(&self, link: &dyn Link) -> Result<(), Fault> {
        self.0.scan(link).await
    }

    async fn read(&self, link: &dyn Link, points: &[PointId]) -> Result<(), Fault> {
        self.0.read(link, points).await
    }

    async fn write(&self, link: &dyn Link, point: PointId, value: &Value) -> Done {
        self.0.write(link, point, value).await
    }

    async fn call(&self, link: &dyn Link, command: &Command, arguments: &[Value]) -> Done {
        let writes = resolve(&self.0, command, arguments)?;
        if command.name == "move_relative" && self.0.setup.limits.position.is_some() {
            self.check_relative(link, whole(arguments, 0)?).await?;
        }
        match perform(&self.0, link, command, &writes).await {
            // Any of its writes may be the one that starts the motor.
            Err((done, fault)) if done > 0 && command.kind == CommandKind::Jog => {
                let cleanup = link.for_cleanup();
                match retry(async || self.stop(&*cleanup, Stop::Jog).await).await {
                    Ok(_) => Err(fault),
                    Err(why) => Err(Fault::Unconfirmed(format!("{fault}; stopping it failed too: {why}"))),
                }
            }
            result => result.map_err(|(_, fault)| fault),
        }
    }

    async fn stop(&self, link: &dyn Link, how: Stop) -> Done {
        let profile = &self.0.setup.profile;
        let names = if how == Stop::Quick { ["quick_stop", "stop"] } else { ["stop", "quick_stop"] };
        let command = names.into_iter().find_map(|name| profile.commands.get(profile.command(name)?));
        let command = command.ok_or_else(|| Fault::Refused("the profile has no stop command".into()))?;
        let mut result = Ok(format!("{} accepted", command.name));
        for (id, value) in resolve(&self.0, command, &[])? {
            match store(&self.0, link, id, &value).await {
                // The writes after a refused one may still stop the motor.
                Err(refusal @ Fault::Refused(_)) => result = result.and(Err(refusal)),
                other => other?,
            }
        }
        result
    }

    fn went_offline(&self) {
        self.0.went_offline();
    }
}

/// Runs a command that the profile spells out.
pub async fn run(device: &Device, link: &dyn Link, command: &Command, arguments: &[Value]) -> Done {
    let writes = resolve(device, command, arguments)?;
    perform(device, link, command, &writes).await.map_err(|(_, fault)| fault)
}

/// The argument at `index`, as a whole number.
pub fn whole(arguments: &[Value], index: usize) -> Result<i64, Fault> {
    arguments.get(index).and_then(Value::as_i64).ok_or_else(missing_argument)
}

/// Checks a value that comes from a command's argument as if it were written to the point itself.
pub fn accept(device: &Device, id: PointId, value: &Value) -> Result<Value, Fault> {
    let point = device.point(id)?;
    let value = point.accept(value, point.range)?;
    if let (Some(range), Some(number)) = (device.setup.point_limits.get(&id), value.as_f64()) {
        range.check(&point.path, number)?;
    }
    Ok(value)
}

pub fn missing_argument() -> Fault {
    Fault::Invalid(Cause::MissingArgument, "an argument is missing, or is not of the right type".into())
}

/// Every value is checked before the first is written.
fn resolve(device: &Device, command: &Command, arguments: &[Value]) -> Result<Vec<(PointId, Value)>, Fault> {
    let limits = device.setup.limits;
    let resolve_step = |step: &WriteStep| match *step {
        WriteStep::Constant(id, ref value) => Ok((id, value.clone())),
        WriteStep::Argument(id, index) => {
            let value = accept(device, id, arguments.get(index).ok_or_else(missing_argument)?)?;
            let point = device.point(id)?;
            // A common command's argument has its own bound, or is a distance or a direction.
            let bound = match point.bound.filter(|_| !Command::COMMON.contains(&command.name.as_str())) {
                Some(Bound::Position) => limits.position,
                Some(Bound::Speed) => limits.speed,
                None => None,
            };
            if let (Some(range), Some(number)) = (bound, value.as_f64()) {
                range.check(&point.path, number)?;
            }
            Ok((id, value))
        }
    };
    command.writes.iter().map(resolve_step).collect()
}

/// Makes each write once. A failure comes with the number of writes before it.
async fn perform(
    device: &Device,
    link: &dyn Link,
    command: &Command,
    writes: &[(PointId, Value)],
) -> Result<String, (usize, Fault)> {
    for (done, (id, value)) in writes.iter().enumerate() {
        let progress = |why: &Fault| format!("{why} (after {done} of its {} writes)", writes.len());
        let fault = match store(device, link, *id, value).await {
            Ok(()) => continue,
            Err(fault) if done == 0 => fault,
            Err(fault @ Fault::Aborted(_)) => fault,
            Err(fault @ (Fault::Refused(_) | Fault::Invalid(..))) => Fault::Refused(progress(&fault)),
            Err(fault) => Fault::Unconfirmed(progress(&fault)),
        };
        return Err((done, fault));
    }
    Ok(format!("{} accepted", command.name))
}

/// A command's writes are not read back, since a trigger clears itself; they are only read again soon.
async fn store(device: &Device, link: &dyn Link, id: PointId, value: &Value) -> Result<(), Fault> {
    let point = device.point(id)?;
    device.store(link, point, value).await?;
    if let Some((table, span)) = place(point) {
        read_again(link, &device.views(table, span).into_iter().map(|(_, id)| id).collect::<Vec<_>>());
    }
    Ok(())
}
