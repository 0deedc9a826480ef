//! `[groups.NAME]`.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

use drivegate_core::text::{quote, suggestion};
use drivegate_core::{Class, Setup};
use drivegate_line::DeviceConfig;
use drivegate_line::LineOptions;

use super::devices::{DeviceSettings, check_name};
use super::options::{DeviceOptions, read_labels};
use super::section::Section;
use crate::added;

/// One group's part of the configuration.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct GroupSettings {
    /// The group as interfaces see it: a device on no line.
    pub device: DeviceSettings,
    /// The names of its drives.
    pub members: Vec<String>,
    /// The folder of its recipes.
    pub recipes: Option<PathBuf>,
}

/// `options` has every device, even one that has errors, and gains the groups.
pub fn read(
    root: &mut Section<'_>,
    devices: &[DeviceSettings],
    lines: &BTreeMap<String, LineOptions>,
    options: &mut BTreeMap<String, DeviceOptions>,
) -> Vec<GroupSettings> {
    let by_name: BTreeMap<_, _> =
        devices.iter().map(|device| (device.polling.name.as_str(), &device.polling.setup)).collect();
    let is_heard_only =
        |device: &&DeviceSettings| lines.get(&device.line).is_some_and(|line| line.listen_only);
    let heard_only: HashSet<_> =
        devices.iter().filter(is_heard_only).map(|device| &device.polling.name).collect();
    let read = |mut section: Section<'_>| {
        let name = check_name(&section);
        if options.contains_key(&name) {
            section.error("", "a device has this name too; choose another");
        }
        let members = section.require("devices", "[\"left\", \"right\"]").list("devices", |member| {
            let near = || suggestion(member, by_name.keys().copied());
            let is_device = options.get(member).is_some_and(|options| !options.is_group());
            is_device
                .then(|| member.to_owned())
                .ok_or_else(|| format!("no [devices.NAME] section has the name {}{}", quote(member), near()))
        });
        let (recipes, labels) = (section.path("recipes"), read_labels(&mut section));
        if let Some(folder) = recipes.as_ref().filter(|folder| !folder.is_dir()) {
            section.warn(
                "recipes",
                format!(
                    "{} is not a folder; make it, and put each recipe there as NAME.toml",
                    folder.display()
                ),
            );
        }
        options.entry(name.clone()).or_insert(DeviceOptions {
            labels,
            members: Some(members.clone().unwrap_or_default()),
            ..DeviceOptions::default()
        });
        let (members, mut seen) = (members?, HashSet::new());
        if members.is_empty() || !members.iter().all(|member| seen.insert(member)) {
            section.error("devices", "takes at least one device, and each once");
        }
        let setups: Vec<_> =
            members.iter().filter_map(|member| Some((member, *by_name.get(member.as_str())?))).collect();
        let has_stop = |setup: &Setup| setup.profile.commands.iter().any(|command| command.is_stop());
        for (member, setup) in &setups {
            let why = match () {
                () if heard_only.contains(member) => "is on a listen-only line",
                () if !has_stop(setup) => "has no stop command",
                () if !setup.allow.contains(&Class::Motion) => "lacks \"motion\" in its `allow`",
                () => continue,
            };
            section.warn("devices", format!("{member} {why}, so the group's stop does not stop it"));
        }
        let profiles: Vec<_> = setups.iter().map(|(_, setup)| &*setup.profile).collect();
        let profile =
            added::group(&profiles, recipes.is_some()).map_err(|why| section.error("", why)).ok()?;
        // Each drive's own `allow` decides.
        let setup = Setup {
            allow: vec![Class::Parameters, Class::Motion],
            ..Setup::read_only(Arc::new(profile), 0, setups.first()?.1.serial)
        };
        let device =
            DeviceSettings { line: String::new(), polling: DeviceConfig::new(&name, setup), history: None };
        Some(GroupSettings { device, members, recipes })
    };
    root.named("groups").into_iter().filter_map(read).collect()
}
