//! A drive that its profile describes completely: each command is a sequence of writes.

use drivegate_core::{
    Command, CommandKind, Done, Drive, Fault, Link, PointId, Setup, Stop, Value, async_trait, refuse, retry,
    whole_argument,
};

use crate::codec::Mode;
use crate::device::{Device, Quirks, Refusal};
use crate::layout::Layout;
use crate::script::{perform, resolve, store};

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
            return refuse(MOVING);
        }
        match position.and_then(|id| link.latest(id)?.as_i64()) {
            Some(position) => limits.check_relative(position, distance),
            None => {
                refuse("the device has position limits, and they cannot be checked without status/position")
            }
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
            self.check_relative(link, whole_argument(arguments, 0)?).await?;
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
            // The writes after a refused one may still stop the motor. One that can be repeated decides.
            if let Err(fault) = store(&self.0, link, id, &value, Refusal::into_stop_fault).await?
                && (result.is_ok() || fault.is_loss())
            {
                result = Err(fault);
            }
        }
        result
    }

    fn went_offline(&self) {
        self.0.went_offline();
    }
}
