//! The running lines and devices, kept in step with a configuration.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use futures::future::join_all;

use super::marks;
use crate::config::Config;
use crate::hub::{Device, Hub, Line, Roster};

/// A line's task beats once a second.
const LONGEST_SILENCE: Duration = Duration::from_secs(5);

pub struct Plant {
    hub: Arc<Hub>,
    tasks: BTreeMap<String, drivegate_line::Line>,
}

impl Plant {
    pub fn new(hub: Arc<Hub>) -> Self {
        Self { hub, tasks: BTreeMap::new() }
    }

    /// Closes what `config` changes or lacks, and gives the hub the new roster.
    /// [`Self::poll`] starts what is new.
    pub async fn arrange(&mut self, config: &Config) {
        let old = self.hub.roster();
        let lines: Vec<_> = config
            .lines
            .iter()
            .map(|wanted| {
                let same = old.lines.iter().find(|line| line.config == *wanted);
                same.cloned().unwrap_or_else(|| Arc::new(Line::new(&self.hub, wanted.clone())))
            })
            .collect();
        let devices = config.devices.iter().filter_map(|wanted| {
            let line = lines.iter().find(|line| line.config.name == wanted.line)?;
            let namesake = old.device(&wanted.polling.name);
            let same =
                namesake.filter(|device| device.settings == *wanted && Arc::ptr_eq(device.line(), line));
            Some(same.cloned().unwrap_or_else(|| {
                let device = Device::new(&self.hub, wanted.clone(), line.clone());
                marks::hand_over(&config.data_dir, &device);
                Arc::new(device)
            }))
        });
        let new = Roster { devices: devices.collect(), lines };
        self.close_all_but(&new).await;
        self.hub.set_roster(new);
        marks::warn_of_orphans(config);
    }

    /// A port must be free, and a jog stopped, before a successor starts.
    async fn close_all_but(&mut self, kept: &Roster) {
        let old = self.hub.roster();
        let devices =
            old.devices.iter().filter(|old| !kept.devices.iter().any(|kept| Arc::ptr_eq(old, kept)));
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
                    drivegate_line::Line::start(line.config.clone(), line.clone())
                        .with_context(|| format!("cannot start line {:?}", line.config.name))?,
                ),
            };
            for device in roster.devices.iter().filter(|device| Arc::ptr_eq(device.line(), line)) {
                device.attach(task);
            }
        }
        Ok(())
    }

    pub fn is_alive(&self) -> bool {
        self.tasks.values().all(|task| task.heartbeat_age() < LONGEST_SILENCE)
    }

    pub async fn close(mut self) {
        self.close_all_but(&Roster::default()).await;
    }
}
