//! The demo's simulated lines, and their part of its configuration.

use std::fmt::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use anyhow::anyhow;
use drivegate_core::{Serial, Simulation};
use drivegate_line::sim::{Bus, Endpoint, SimulatedLine};

use super::work::CommandWatch;
use crate::catalog::{CATALOG, DEMO_GANTRY, DEMO_INVERTER, DEMO_LINES, DEMO_TAPPED, demo_plc};

const PLC_PACE: std::time::Duration = std::time::Duration::from_millis(50);
const FASTEST_BAUD: u32 = 115_200;
/// The default rates are for one drive on a fast line. These keep the demo's lines from being overloaded.
const AT_WORK: &str = "poll_moving = '80ms'\n";
const FAN: &str = "limits = { frequency = [-50, 50] }\npoll = '250ms'\npoll_moving = '250ms'\n";
const AXIS: &str = "axis = { unit = 'mm', counts_per_unit = 40 }\nlimits = { axis_position = [0, 350] }\npoll_moving = '50ms'\n";

pub struct Plant {
    lines: Vec<(&'static [&'static str], SimulatedLine)>,
    /// Their `[lines]` and `[devices]`.
    pub toml: String,
}

impl Plant {
    pub fn start(at_work: bool, command_watch: &mut CommandWatch) -> anyhow::Result<Self> {
        let mut plant = Self { lines: Vec::new(), toml: String::new() };
        for (profile, devices) in DEMO_LINES {
            plant.add_line(None, profile, devices, AT_WORK, Vec::new(), command_watch)?;
            for device in devices.iter().filter(|_| at_work) {
                plant.obey(&format!("{device} work")).map_err(anyhow::Error::msg)?;
            }
        }
        let (profile, fans) = DEMO_INVERTER;
        plant.add_line(Some("fans"), profile, fans, FAN, Vec::new(), command_watch)?;
        for fan in fans.iter().filter(|_| at_work) {
            plant.obey(&format!("{fan} work")).map_err(anyhow::Error::msg)?;
        }
        let (profile, axes) = DEMO_GANTRY;
        plant.add_line(Some("gantry"), profile, axes, AXIS, Vec::new(), command_watch)?;
        plant.add_line(Some("plc"), DEMO_TAPPED.0, DEMO_TAPPED.1, "", demo_plc(at_work), command_watch)?;
        writeln!(plant.toml, "\n[groups.gantry]\ndevices = {axes:?}\nrecipes = 'recipes'")?;
        Ok(plant)
    }

    /// A line with no name has its protocol's. Each device gets `more_keys`. With the requests of a `plc`, it is listen-only.
    fn add_line(
        &mut self,
        line_name: Option<&str>,
        name: &str,
        devices: &'static [&'static str],
        more_keys: &str,
        plc: Vec<Vec<u8>>,
        command_watch: &mut CommandWatch,
    ) -> anyhow::Result<()> {
        let profile = CATALOG.profile(name, Path::new("")).map_err(anyhow::Error::msg)?;
        let protocol =
            CATALOG.protocols_for(&profile).next().ok_or_else(|| anyhow!("{name} has no protocol"))?;
        let baud = protocol.bauds.iter().copied().filter(|&baud| baud <= FASTEST_BAUD).max();
        let serial = Serial { baud: baud.unwrap_or(FASTEST_BAUD), framing: protocol.framings[0] };
        let addresses: Vec<u8> = (1..).take(devices.len()).collect();
        let endpoint = if cfg!(unix) { Endpoint::Pty(None) } else { Endpoint::Tcp(loopback(0)) };
        let mut bus = Bus::new(serial);
        for (device, &address) in devices.iter().zip(&addresses) {
            let simulation = Simulation { profile: profile.clone(), address, serial, swap_words: false };
            bus.add(address, command_watch.watch(device, profile.clone(), (protocol.simulator)(&simulation)));
        }
        let is_tapped = !plc.is_empty();
        bus.add_master(plc, PLC_PACE);
        let line = SimulatedLine::start(bus, endpoint, |_, _, _| {})?;

        let (line_name, port, Serial { baud, framing }) =
            (line_name.unwrap_or(protocol.name), line.port(), serial);
        writeln!(self.toml, "\n[lines.{line_name}]\nport = '{port}'\nprotocol = '{}'", protocol.name)?;
        // The simulated drives share this computer with whatever else it is doing.
        writeln!(self.toml, "baud = {baud}\nframing = '{framing}'\ntimeout = '250ms'")?;
        self.toml += if is_tapped { "listen_only = true\n" } else { "" };
        for (device, address) in devices.iter().zip(addresses) {
            writeln!(self.toml, "\n[devices.{device}]\nline = '{line_name}'\nprofile = '{name}'")?;
            writeln!(self.toml, "address = {address}\nhistory = '1d'")?;
            self.toml += if is_tapped { "" } else { "allow = ['parameters', 'motion']\n" };
            self.toml += more_keys;
            if profile.needs_limits {
                writeln!(self.toml, "unchecked_writes = true")?;
            }
        }
        self.lines.push((devices, line));
        Ok(())
    }

    /// Carries out `DEVICE WORDS`: the simulator's words for that drive, or `line` and those for its line.
    pub fn obey(&self, input: &str) -> Result<(), String> {
        let (device, words) = input.split_once(' ').unwrap_or((input, ""));
        let place = self
            .lines
            .iter()
            .find_map(|(devices, line)| Some((devices.iter().position(|name| *name == device)? + 1, line)));
        let names: Vec<_> = self.lines.iter().flat_map(|(devices, _)| devices.iter().copied()).collect();
        let (address, line) = place.ok_or_else(|| format!("begin with one of {}", names.join(", ")))?;
        match words.trim().strip_prefix("line ") {
            Some(words) => line.obey(words),
            None => line.obey(&format!("{address} {words}")),
        }
    }
}

pub fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}
