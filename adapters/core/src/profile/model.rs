//! A checked profile, and looking things up in it.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;

use serde::Deserialize;

use super::detail::Detail;
use super::script::Step;
use super::traits::Traits;
use crate::command::Command;
use crate::point::{ByteOrder, Point, PointId, Rate};
use crate::text::quote;
use crate::value::{DataType, hex_number};

/// The latest version of the profile format.
pub const LATEST_FORMAT: u32 = 2;

/// The sequence that follows each write of a stored parameter.
pub(super) const ENTER: &str = "enter";

/// The first version of the profile format, which is written where it is enough.
pub const FORMAT: u32 = 1;
/// The points that have one name and one type on every drive that has them.
pub const COMMON_POINTS: [(&str, DataType); 8] = [
    ("status/position", DataType::Int32),
    ("status/speed", DataType::Double),
    ("status/enabled", DataType::Boolean),
    ("status/moving", DataType::Boolean),
    ("status/in_position", DataType::Boolean),
    ("status/fault", DataType::Boolean),
    ("alarms/code", DataType::Int32),
    ("alarms/text", DataType::String),
];

/// The same for frequency inverters, in format 2.
pub const INVERTER_POINTS: [(&str, DataType); 6] = [
    (OUTPUT_FREQUENCY, DataType::Double),
    (FREQUENCY_SETPOINT, DataType::Double),
    ("status/output_current", DataType::Double),
    ("status/output_voltage", DataType::Double),
    ("status/dc_bus_voltage", DataType::Double),
    ("status/output_power", DataType::Double),
];

/// In Hz, and negative in reverse.
pub const OUTPUT_FREQUENCY: &str = "status/output_frequency";

/// The same. A device keeps its `limits.frequency` as the limit of this point.
pub const FREQUENCY_SETPOINT: &str = "status/frequency_setpoint";

/// The point that every profile with a stop is given. It is true while a stop is not confirmed.
pub const STOP_PENDING: &str = "status/stop_pending";

/// The paths of the points that identify a drive.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Nameplate {
    pub model: Option<String>,
    pub serial_number: Option<String>,
    pub software_revision: Option<String>,
    pub hardware_revision: Option<String>,
}

/// How a Modbus drive is read and written.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Registers {
    /// The order of a 32-bit value's bytes.
    pub order: ByteOrder,
    /// The most words in one read.
    pub max_read: u16,
    /// Whether a read may span addresses that the profile does not list.
    pub bridge_holes: bool,
    /// Whether a single register is written with function 16 rather than 06.
    pub always_write_multiple: bool,
}

impl Default for Registers {
    fn default() -> Self {
        Self { order: ByteOrder::Abcd, max_read: 125, bridge_holes: false, always_write_multiple: false }
    }
}

/// A drive model.
#[derive(Clone, Debug, PartialEq)]
pub struct Profile {
    /// The value of a device's `profile`.
    pub name: String,
    /// Other names for it.
    pub aliases: Vec<String>,
    /// The model's name, for people.
    pub title: String,
    /// Who makes it.
    pub manufacturer: String,
    /// The protocol family that it speaks.
    pub protocol: String,
    /// Names code in the adapter that knows this model.
    pub behaviour: Option<String>,
    /// Whether a parameter with no range needs `limits` or `unchecked_writes`.
    pub needs_limits: bool,
    /// Modbus settings.
    pub registers: Registers,
    /// The points that identify it.
    pub nameplate: Nameplate,
    /// Its points; a [`PointId`] is an index into them.
    pub points: Vec<Point>,
    /// Its commands.
    pub commands: Vec<Command>,
    /// What format 2 says of the drive as a whole.
    pub traits: Traits,
    pub(super) details: BTreeMap<PointId, Detail>,
    /// The steps of each command that is more than its `writes`, and under no name those of [`ENTER`].
    pub(super) scripts: BTreeMap<String, Vec<Step>>,
    pub(super) by_path: HashMap<String, PointId>,
    pub(super) by_reference: HashMap<String, PointId>,
    /// How many points and commands it had before it was first extended.
    pub(super) own_counts: Option<(usize, usize)>,
}

impl Profile {
    /// What format 2 says of this point, if anything.
    pub fn detail(&self, point: PointId) -> Option<&Detail> {
        self.details.get(&point)
    }

    /// The same for one of its points.
    pub fn detail_of(&self, point: &Point) -> Option<&Detail> {
        if self.details.is_empty() { None } else { self.detail(self.by_path(&point.path)?) }
    }

    /// Each point of which format 2 says anything.
    pub fn details(&self) -> impl Iterator<Item = (PointId, &Point, &Detail)> {
        self.details.iter().filter_map(|(&id, detail)| Some((id, self.points.get(id)?, detail)))
    }

    /// The steps of one of its commands.
    pub fn steps(&self, command: &Command) -> Cow<'_, [Step]> {
        self.scripts
            .get(&command.name)
            .map_or_else(|| command.writes.iter().map(Step::from).collect(), |steps| steps.into())
    }

    /// The steps that put a written parameter in force.
    pub fn enter(&self) -> &[Step] {
        self.scripts.get("").map_or(&[], Vec::as_slice)
    }

    /// Whether it has the common names of a frequency inverter.
    pub fn is_inverter(&self) -> bool {
        self.traits.format > 1 && self.by_path(OUTPUT_FREQUENCY).is_some()
    }

    /// Whether a search can tell its model from others. Format 1 left that to the adapter.
    pub fn can_be_recognised(&self) -> bool {
        self.traits.format == 1 || self.traits.recognition.is_some()
    }

    /// The point with exactly this path.
    pub fn by_path(&self, path: &str) -> Option<PointId> {
        self.by_path.get(path).copied()
    }

    /// The point with this path or ref. Of several points with one ref, it is the writable one, or the first.
    pub fn find(&self, name: &str) -> Option<PointId> {
        self.by_path(name).or_else(|| self.by_reference.get(&reference_key(name)).copied())
    }

    /// The point that [`Self::find`] finds.
    pub fn point(&self, name: &str) -> Option<&Point> {
        self.points.get(self.find(name)?)
    }

    /// Whether a write to one point can change the other: they are the same, or lie at one address as a whole and
    /// its fields do.
    pub fn share_place(&self, one: PointId, other: PointId) -> bool {
        let place = |id| self.points.get(id).and_then(|point: &Point| Some((point.at?, &point.table)));
        one == other || place(one).is_some_and(|own| Some(own) == place(other))
    }

    /// Runs an adapter's checks on every point and command. The error names the first that fails.
    pub fn check_each<P: Display, C: Display>(
        &self,
        check_point: impl Fn(&Point) -> Result<(), P>,
        check_command: impl Fn(&Command) -> Result<(), C>,
    ) -> Result<(), String> {
        for point in &self.points {
            check_point(point).map_err(|why| format!("point {}: {why}", quote(&point.path)))?;
        }
        for command in &self.commands {
            check_command(command).map_err(|why| format!("command {}: {why}", quote(&command.name)))?;
        }
        Ok(())
    }

    /// Whether the command with this name is a stop or a quick stop.
    pub fn is_stop(&self, name: &str) -> bool {
        self.commands.iter().any(|command| command.name == name && command.is_stop())
    }

    /// The index of the command with this name.
    pub fn command(&self, name: &str) -> Option<usize> {
        self.commands.iter().position(|command| command.name == name)
    }

    /// Its points and commands, without those of [`Self::extend`].
    pub fn own(&self) -> (&[Point], &[Command]) {
        let (points, commands) = self.own_counts.unwrap_or((usize::MAX, usize::MAX));
        (
            self.points.get(..points).unwrap_or(&self.points),
            self.commands.get(..commands).unwrap_or(&self.commands),
        )
    }

    /// The point with this path, if every scan reads it.
    pub fn scanned(&self, path: &str) -> Option<PointId> {
        self.by_path(path).filter(|&point| self.points[point].rate == Rate::Fast)
    }

    /// The point with this path, if [`Self::extend`] has added it.
    pub fn added(&self, path: &str) -> Option<PointId> {
        self.by_path(path).filter(|&point| point >= self.own().0.len())
    }

    /// The points whose rate passes `wanted`.
    pub fn with_rate(&self, wanted: impl Fn(Rate) -> bool) -> Vec<PointId> {
        (0..self.points.len()).filter(|&id| wanted(self.points[id].rate)).collect()
    }
}

/// Refs match in any letter case, and hexadecimal ones with any number of leading zeros.
pub(super) fn reference_key(reference: &str) -> String {
    hex_number(reference).map_or_else(|| reference.to_ascii_uppercase(), |address| format!("0X{address:X}"))
}
