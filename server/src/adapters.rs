//! The one list of drive families. Nothing else in the server knows a drive by name.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use drivegate_core::text::{not_one_of, quote, suggestion};
use drivegate_core::{Command, Profile, Protocol};

use crate::config::read_text;

/// Every protocol that a line can speak.
pub static PROTOCOLS: [&Protocol; 5] = [
    &drivegate_modbus::RTU,
    &drivegate_modbus::ASCII,
    &drivegate_vpv::PROTOCOL,
    &drivegate_sikonetz5::PROTOCOL,
    &drivegate_c571s::PROTOCOL,
];

/// The demo's lines: a profile, and the names of its devices.
pub const DEMO_LINES: [(&str, &[&str]); 4] = [
    ("st-servo-ntl", &["feeder", "conveyor"]),
    ("vpv", &["spindle"]),
    ("sna-ag05", &["guide"]),
    ("c-571s", &["table"]),
];

/// Names match in any letter case, and with any or no separators.
fn is_same_name(one: &str, other: &str) -> bool {
    let letters = |name: &str| -> String {
        name.chars().filter(|c| !"-_ ".contains(*c)).flat_map(char::to_lowercase).collect()
    };
    letters(one) == letters(other)
}

/// The protocol with this name.
pub fn protocol(name: &str) -> Result<&'static Protocol, String> {
    let found = PROTOCOLS.into_iter().find(|protocol| is_same_name(protocol.name, name));
    found.ok_or_else(|| not_one_of(name, &PROTOCOLS.map(|protocol| protocol.name)))
}

/// The protocols that can carry `profile`, the usual one first.
pub fn protocols_for(profile: &Profile) -> impl Iterator<Item = &'static Protocol> {
    PROTOCOLS.into_iter().filter(|protocol| protocol.family == profile.protocol)
}

/// A built-in profile's text, parsed when it is first needed: a site seldom has all four families.
struct BuiltIn {
    text: &'static str,
    parsed: OnceLock<Result<Arc<Profile>, String>>,
}

impl BuiltIn {
    fn all() -> &'static [Self] {
        static ALL: OnceLock<Vec<BuiltIn>> = OnceLock::new();
        ALL.get_or_init(|| {
            let mut texts: Vec<_> = PROTOCOLS.iter().flat_map(|protocol| protocol.profiles).collect();
            texts.dedup();
            texts.into_iter().map(|text| Self { text, parsed: OnceLock::new() }).collect()
        })
    }

    fn profile(&self) -> Result<Arc<Profile>, String> {
        self.parsed.get_or_init(|| Profile::parse(self.text).map(Arc::new)).clone()
    }
}

/// Every built-in profile.
pub fn built_in_profiles() -> Result<Vec<Arc<Profile>>, String> {
    BuiltIn::all().iter().map(BuiltIn::profile).collect()
}

/// Whether `profile` is a built-in one, and not a user's own, whatever its name.
pub fn is_built_in(profile: &Profile) -> bool {
    BuiltIn::all().iter().any(|built_in| built_in.profile().is_ok_and(|known| *known == *profile))
}

/// The built-in profile with this name, or the user's own at this path, relative to `folder`.
pub fn profile(name: &str, folder: &Path) -> Result<Arc<Profile>, String> {
    if name.contains(['/', '\\', '.']) {
        return own_profile(&folder.join(name));
    }
    let declaration = format!("\nname = \"{name}\"\n");
    let (likely, others): (Vec<_>, Vec<_>) =
        BuiltIn::all().iter().partition(|built_in| built_in.text.contains(&declaration));
    let mut names = Vec::new();
    for built_in in likely.into_iter().chain(others) {
        let profile = built_in.profile()?;
        if profile.aliases.iter().chain([&profile.name]).any(|known| is_same_name(known, name)) {
            return Ok(profile);
        }
        names.push(profile.name.clone());
    }
    Err(format!(
        "{} is not one of {}, nor the path of a .toml file{}",
        quote(name),
        names.join(", "),
        suggestion(name, names.iter().map(String::as_str))
    ))
}

/// Checks that an adapter can serve a user's profile.
pub fn check_own(profile: &Profile) -> Result<(), String> {
    let protocol = protocols_for(profile).next();
    let protocol = protocol.ok_or(format!("no protocol is called {}", quote(&profile.protocol)))?;
    (protocol.check_profile)(profile)
}

fn own_profile(path: &Path) -> Result<Arc<Profile>, String> {
    let checked = || {
        let mut profile = Profile::parse(&read_text(path)?)?;
        check_own(&profile)?;
        if profile.command("read_parameters").is_none() {
            profile.commands.extend(Command::common("read_parameters"));
        }
        Ok(Arc::new(profile))
    };
    checked().map_err(|why: String| format!("{}: {why}", path.display()))
}
