//! What a search finds, as the pieces of a configuration. It is a valid one after each piece.

use std::time::Duration;

use drivegate_hub::settings::spell_key;
use drivegate_line::{LineConfig, PortName};

use super::Search;
use super::order::Setting;
use super::prober::Found;

/// Drives are taken to be neighbours across so many silent addresses.
const NEIGHBOURHOOD: u32 = 16;
/// The part of the wire that scans may have, beside sweeps; and what the first set of drives gets of it.
const USABLE: f64 = 0.65;
const FIRST_SHARE: f64 = 0.5;

/// The first piece.
pub const HEAD: &str = "# Made by `drivegate scan`. Every drive is read-only until it has an `allow`.\n\n\
                        [http]\nlisten = \"127.0.0.1:9840\"\n";

/// `text` as a comment, whatever it holds.
pub fn comment(text: &str) -> String {
    const WIDTH: usize = 110;
    let (mut comment, mut column) = (String::from("#"), 1);
    for word in text.split(|c: char| c == ' ' || c.is_control()) {
        if column + word.len() >= WIDTH {
            (comment, column) = (comment + "\n#", 1);
        }
        (comment, column) = (comment + " " + word, column + 1 + word.len());
    }
    comment + "\n"
}

/// Turns finds into TOML. A port is one line, so the first find's setting is the line's.
#[derive(Default)]
pub struct Report {
    setting: Option<Setting>,
    /// The name of its file, if that lies among others.
    layer: Option<String>,
    /// The pieces that wait for their `poll`, and whether each is a device of the line.
    held: Vec<(String, bool)>,
    /// How long one scan of each of those devices takes, together.
    held_time: Duration,
    /// The addresses tried since the last find.
    passed: u32,
    /// How many sets of pieces have been released.
    sets: i32,
}

impl Report {
    pub(crate) fn new(layer: Option<String>) -> Self {
        Self { layer, ..Self::default() }
    }

    /// The first piece. A layer leaves `[http]` to the main file.
    pub(crate) fn head(&self) -> &'static str {
        if self.layer.is_some() { HEAD.split_inclusive('\n').next().unwrap_or_default() } else { HEAD }
    }

    /// Keeps the next piece until its neighbours are known, since its `poll` depends on them.
    pub(crate) fn hold(&mut self, search: &Search, found: &Found, scan_time: Duration) {
        let text = self.add(search, found);
        let is_device = self.setting == Some(found.setting) && found.profile.is_ok();
        self.held_time += if is_device { scan_time } else { Duration::ZERO };
        self.held.push((text, is_device));
        self.passed = 0;
    }

    /// Another address is tried. Gives the pieces that have waited long enough.
    pub(crate) fn pass_address(&mut self) -> String {
        self.passed += 1;
        if self.passed > NEIGHBOURHOOD { self.release() } else { String::new() }
    }

    /// The pieces that wait. The first set shares half of the wire, and each later one half of what is left, so
    /// the line keeps every rate however many more are found.
    pub(crate) fn release(&mut self) -> String {
        let share = if self.sets == 0 { FIRST_SHARE } else { (USABLE - FIRST_SHARE) / 2_f64.powi(self.sets) };
        self.sets += i32::from(!self.held_time.is_zero());
        let rates = rates(std::mem::take(&mut self.held_time).div_f64(share));
        self.held.drain(..).map(|(text, is_device)| if is_device { text + &rates } else { text }).collect()
    }

    /// The next piece.
    pub fn add(&mut self, search: &Search, found: &Found) -> String {
        let bus = self.layer.as_deref().unwrap_or("bus");
        let mut text = if self.setting.is_none() { polled_line(bus, search, found) } else { String::new() };
        let Found { setting, address, .. } = found;
        let identity: Vec<_> =
            found.identity.iter().map(|(label, value)| format!(", {label} {value}")).collect();
        text.push('\n');
        let (name, profile) = match &found.profile {
            Ok(profile) => {
                text += &comment(&format!("{}{}", profile.title, identity.concat()));
                (profile.name.as_str(), profile.name.as_str())
            }
            Err(why) => {
                text += &comment(&format!("Address {address} answers {setting}, but {why}."));
                text += &comment(
                    "Give it a profile: `drivegate points` lists the library's, most of which a scan cannot tell \
                     apart, and `drivegate profile import` makes one from a register list.",
                );
                ("drive", "my-drive.toml")
            }
        };
        let is_on_the_line = *self.setting.get_or_insert(*setting) == *setting;
        if !is_on_the_line {
            text +=
                &comment(&format!("It is set to {setting}. Set it as the others, or give it its own port."));
        }
        let device = device(self.layer.as_deref().unwrap_or(name), bus, profile, *address);
        match is_on_the_line && found.profile.is_ok() {
            true => text + &device,
            false => text + &commented_out(&device),
        }
    }
}

pub(crate) fn commented_out(section: &str) -> String {
    section.lines().map(comment).collect()
}

/// The section of a device that is named after `stem` and its address.
pub(crate) fn device(stem: &str, line: &str, profile: &str, address: u8) -> String {
    let key = spell_key(&format!("{stem}-{address}"));
    let [line, profile] = [line, profile].map(toml::Value::from);
    format!("[devices.{key}]\nline = {line}\nprofile = {profile}\naddress = {address}\n")
}

/// The keys for a device that can be scanned once in `period`, and no more often than by default.
pub(crate) fn rates(period: Duration) -> String {
    let period = period.as_millis().max(1).next_multiple_of(10);
    format!("poll = \"{}ms\"\npoll_moving = \"{}ms\"\n", period.max(100), period.max(20))
}

/// A line's section, as far as it says how to reach the drives.
pub(crate) fn line(name: &str, port: &PortName, Setting { protocol, serial }: Setting) -> String {
    let (key, spelt) = (spell_key(name), toml::Value::from(port.to_string()));
    let mut text = format!("\n[lines.{key}]\nport = {spelt}\nprotocol = \"{}\"\n", protocol.name);
    if !protocol.has_transactions() {
        if matches!(port, PortName::Tcp(_)) {
            text += &comment("A scan cannot see the device server's baud rate and framing: check these two.");
        }
        text += &format!("baud = {}\nframing = \"{}\"\n", serial.baud, serial.framing);
    }
    text
}

fn polled_line(name: &str, search: &Search, found: &Found) -> String {
    let Setting { protocol, serial } = found.setting;
    let mut text = line(name, &search.port, found.setting);
    if found.timeout > LineConfig::new(name, search.port.clone(), protocol, serial).timeout {
        text += &format!("timeout = \"{}ms\"\n", found.timeout.as_millis().min(10_000));
    }
    text + if search.rs485 { "rs485 = true\n" } else { "" }
}
