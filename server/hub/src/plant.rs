//! The running lines and devices, kept in step with a configuration.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use drivegate_core::Class;
use drivegate_line::LineConfig;
use drivegate_line::tap::Tap;
use futures::future::join_all;

use crate::device::Device;
use crate::group::Group;
use crate::hub::Hub;
use crate::keeper::Keeper;
use crate::line::Line;
use crate::marks;
use crate::roster::Roster;
use crate::settings::{DeviceSettings, GroupSettings, PlantOptions};

/// A line's task beats once a second.
const LONGEST_SILENCE: Duration = Duration::from_secs(5);

/// The lines' threads, and the devices that they poll.
pub struct Plant {
    hub: Arc<Hub>,
    tasks: BTreeMap<String, Task>,
    keepers: Vec<Arc<Keeper>>,
    groups: Vec<Arc<Group>>,
}

/// What runs a line.
enum Task {
    Polling(drivegate_line::Line),
    Listening(Tap),
}

impl Task {
    fn start(line: &Arc<Line>) -> std::io::Result<Self> {
        let (config, options) = (line.config.clone(), line.options.clone());
        if options.listen_only {
            return Tap::start(config, options, line.clone()).map(Self::Listening);
        }
        let task = drivegate_line::Line::start_with(config, options, line.clone())?;
        line.visitor.get_or_init(|| task.visitor());
        Ok(Self::Polling(task))
    }

    fn attach(&self, device: &Arc<Device>) {
        match self {
            Self::Polling(line) => device.attach(line),
            Self::Listening(tap) => {
                _ = device.tap.get_or_init(|| tap.attach(device.settings.polling.clone(), device.clone()))
            }
        }
    }

    fn heartbeat_age(&self) -> Duration {
        match self {
            Self::Polling(line) => line.heartbeat_age(),
            Self::Listening(tap) => tap.heartbeat_age(),
        }
    }

    async fn close(self) {
        match self {
            Self::Polling(line) => line.close().await,
            Self::Listening(tap) => tap.close().await,
        }
    }
}

impl Plant {
    /// Has no lines yet.
    pub fn new(hub: Arc<Hub>) -> Self {
        Self { hub, tasks: BTreeMap::new(), keepers: Vec::new(), groups: Vec::new() }
    }

    /// Closes what these settings change or lack, and gives the hub the new roster.
    /// [`Self::poll`] starts what is new.
    pub async fn arrange(
        &mut self,
        data_dir: &Path,
        lines: &[LineConfig],
        devices: &[DeviceSettings],
        options: &PlantOptions,
    ) {
        let old = self.hub.roster();
        let new_lines: Vec<_> = lines
            .iter()
            .map(|wanted| {
                let options = options.of_line(&wanted.name);
                let same = old.lines.iter().find(|line| line.config == *wanted && line.options == options);
                same.cloned()
                    .unwrap_or_else(|| Arc::new(Line::new(self.hub.metrics(), wanted.clone()).with(options)))
            })
            .collect();
        let new_devices = devices.iter().filter_map(|wanted| {
            let line = new_lines.iter().find(|line| line.config.name == wanted.line)?;
            let (namesake, options) =
                (self.hub.device(&wanted.polling.name), options.of(&wanted.polling.name));
            let same =
                namesake.filter(|device| Arc::ptr_eq(device.line(), line) && device.adopt(wanted, &options));
            Some(same.unwrap_or_else(|| {
                let device = Arc::new(self.hub.new_device(wanted.clone(), options, line.clone()));
                if !line.options.listen_only {
                    marks::hand_over(data_dir, &device);
                    self.keepers.extend(Keeper::start(&device, data_dir));
                }
                device
            }))
        });
        let mut new = Roster { devices: new_devices.collect(), lines: new_lines };
        self.close_all_but(&new).await;
        self.keepers.retain(|keeper| !keeper.device.is_closing());
        let groups: Vec<_> =
            options.groups.iter().filter_map(|wanted| self.group(wanted, &new, options)).collect();
        new.devices.extend(groups.iter().map(|group| group.device.clone()));
        self.hub.set_roster(new);
        for retired in self.groups.iter().filter(|old| !groups.iter().any(|kept| Arc::ptr_eq(old, kept))) {
            retired.device.close().await;
        }
        self.groups = groups;
        self.keepers.iter().for_each(|keeper| keeper.review_soon());
        marks::warn_of_orphans(data_dir, lines, devices);
    }

    /// The group that runs already if it is the same, or else a new one; with its drives from `roster`.
    fn group(&self, wanted: &GroupSettings, roster: &Roster, plant: &PlantOptions) -> Option<Arc<Group>> {
        let members: Vec<_> = wanted.members.iter().filter_map(|name| roster.device(name).cloned()).collect();
        let (options, like) = (plant.of(&wanted.device.polling.name), &members.first()?.line().config);
        let same = self.groups.iter().find(|group| group.device.adopt(&wanted.device, &options));
        let group = same
            .cloned()
            .unwrap_or_else(|| Group::new(self.hub.new_group(wanted.device.clone(), options, like)));
        // A broadcast reaches every drive of its line, so each must be one that this group may stop.
        let may_stop = |device: &Arc<Device>| {
            wanted.members.iter().any(|name| name == device.name())
                && device.setup().allow.contains(&Class::Motion)
        };
        let broadcasters = plant.broadcasting.iter().filter_map(|line| {
            let mut on_line = roster.devices.iter().filter(|device| device.settings.line == *line);
            on_line.clone().all(may_stop).then(|| on_line.next().cloned())?
        });
        group.recipes.configure(wanted.recipes.clone().unwrap_or_default(), members.clone());
        group.set_members(members, broadcasters.collect());
        Some(group)
    }

    /// A port must be free, and a jog stopped, before a successor starts.
    async fn close_all_but(&mut self, kept: &Roster) {
        let old = self.hub.roster();
        let staying: HashSet<_> = kept.devices.iter().map(|device| device.key()).collect();
        let devices =
            old.devices.iter().filter(|old| !old.options.is_group() && !staying.contains(&old.key()));
        join_all(devices.map(|device| device.close())).await;
        let lines = old.lines.iter().filter(|old| !kept.lines.iter().any(|kept| Arc::ptr_eq(old, kept)));
        join_all(lines.filter_map(|line| self.tasks.remove(&line.config.name)).map(|task| task.close()))
            .await;
    }

    /// Starts each line and device of the roster that does not run yet.
    pub fn poll(&mut self) -> anyhow::Result<()> {
        let roster = self.hub.roster();
        for line in &roster.lines {
            let task = match self.tasks.entry(line.config.name.clone()) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => entry.insert(
                    Task::start(line).with_context(|| format!("cannot start line {:?}", line.config.name))?,
                ),
            };
            for device in roster.devices.iter().filter(|device| Arc::ptr_eq(device.line(), line)) {
                task.attach(device);
            }
        }
        Ok(())
    }

    /// Whether every line's task has shown lately that it runs.
    pub fn is_alive(&self) -> bool {
        self.tasks.values().all(|task| task.heartbeat_age() < LONGEST_SILENCE)
    }

    /// Stops jogs, hands drives back and closes the ports.
    pub async fn close(mut self) {
        self.close_all_but(&Roster::default()).await;
    }
}
