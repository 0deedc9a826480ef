//! The lines, the devices and the groups together.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use drivegate_line::{LineConfig, LineOptions};

use super::catalog::Catalog;
use super::devices::{self, DeviceSettings};
use super::groups::{self, GroupSettings};
use super::lines;
use super::options::DeviceOptions;
use super::section::Section;

/// What the settings of lines and devices have no room for, as they are released and cannot grow.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PlantOptions {
    /// Those of each device and each group, by name.
    pub devices: BTreeMap<String, DeviceOptions>,
    /// Those of each line, by name.
    pub lines: BTreeMap<String, LineOptions>,
    /// The groups, in the file's order.
    pub groups: Vec<GroupSettings>,
    /// The lines that have `broadcast = true`.
    pub broadcasting: BTreeSet<String>,
}

impl PlantOptions {
    /// Those of one line.
    pub fn of_line(&self, line: &str) -> LineOptions {
        self.lines.get(line).cloned().unwrap_or_default()
    }

    /// Those of one device.
    pub fn of(&self, device: &str) -> DeviceOptions {
        self.devices.get(device).cloned().unwrap_or_default()
    }
}

/// Reads every `[lines.NAME]`, `[devices.NAME]` and `[groups.NAME]`, in the file's order.
pub fn read_plant(
    root: &mut Section<'_>,
    catalog: &Catalog,
    data_dir: &Path,
) -> (Vec<LineConfig>, Vec<DeviceSettings>, PlantOptions) {
    let lines = lines::read(root, catalog);
    let (devices, mut options) = devices::read(root, catalog, &lines, data_dir);
    let ports = lines.iter().map(|line| (line.name.clone(), line.port_options.clone())).collect();
    let groups = groups::read(root, &devices, &ports, &mut options);
    let broadcasting = lines.iter().filter(|line| line.broadcasts).map(|line| line.name.clone()).collect();
    (
        lines.into_iter().filter_map(|line| line.config).collect(),
        devices,
        PlantOptions { devices: options, lines: ports, groups, broadcasting },
    )
}
