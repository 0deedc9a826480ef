//! A drive's last parameter sets, on disk.
//!
//! `data_dir/last-known/DEVICE/` holds the sets as backups, `NUMBER.toml`, and the file `replaced` for as long as
//! that lasts. Meanwhile no set is added, so the newest stays that of the drive before.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::{fs, io};

use drivegate_core::text::quote;
use drivegate_core::{Flag, PointId, Profile};

use crate::backup::{Backup, is_set_point};
use crate::device::Device;
use crate::settings::{parse_name, read_text};
use crate::store::{owner, write_whole};

const FOLDER: &str = "last-known";
const MARK: &str = "replaced";
/// How many sets are kept.
const SETS: usize = 5;

/// What is held of a parameter set.
#[derive(Clone, PartialEq)]
pub struct Fingerprint {
    pub serial_number: Option<String>,
    /// Without line settings, which a restore leaves alone, and without set points.
    pub parameters: u64,
    /// With them, and with the identity.
    whole: u64,
    /// Commands change these all day, and a power cycle loses them, so they show no other drive.
    set_points: Vec<String>,
    /// The parameters that are not at their factory values.
    tuned: Vec<PointId>,
}

impl Fingerprint {
    pub fn of(backup: &Backup, profile: &Profile) -> Self {
        let (mut parameters, mut whole, mut tuned) = (DefaultHasher::new(), DefaultHasher::new(), Vec::new());
        let mut set_points = Vec::new();
        for (path, value) in &backup.parameters {
            if profile.point(path).is_some_and(|point| is_set_point(profile, point)) {
                set_points.push(value.to_string());
                continue;
            }
            let entry = (path, value.to_string());
            entry.hash(&mut whole);
            if let Some(id) = profile.by_path(path).filter(|&id| !profile.points[id].has(Flag::LineSetting)) {
                entry.hash(&mut parameters);
                tuned.extend(
                    profile.points[id]
                        .default
                        .as_ref()
                        .filter(|default| default.to_string() != entry.1)
                        .and(Some(id)),
                );
            }
        }
        let serial_number =
            backup.identity.iter().find(|(path, _)| Some(path) == profile.nameplate.serial_number.as_ref());
        let serial_number =
            serial_number.map(|(_, value)| value.as_str().map_or_else(|| value.to_string(), String::from));
        serial_number.hash(&mut whole);
        Self { serial_number, parameters: parameters.finish(), whole: whole.finish(), set_points, tuned }
    }

    /// What shows that `now` is another drive. What has been `written` through the gateway shows nothing.
    pub fn replaced_by(&self, now: &Self, written: &BTreeSet<PointId>) -> Option<String> {
        let is_tuned = |set: &Self| set.tuned.iter().any(|id| !written.contains(id));
        match (&self.serial_number, &now.serial_number) {
            (Some(old), Some(new)) if old != new => {
                Some(format!("its serial number is {}, and was {}", quote(new), quote(old)))
            }
            _ => (is_tuned(self) && !is_tuned(now)).then(|| "it is back at its factory values".into()),
        }
    }
}

/// What the folder holds.
#[derive(Default)]
pub struct Kept {
    pub newest: Option<Fingerprint>,
    pub is_replaced: bool,
    /// The newest set differs from the one before in its set points alone. The next such set takes its place, so
    /// that a day's changes of speed do not push out the older ones.
    is_variant: bool,
}

impl Kept {
    pub fn read(data_dir: &Path, device: &Device) -> io::Result<Self> {
        let (profile, name) = (device.profile(), device.name());
        let newest = last_known(data_dir, name)?.next().filter(|(_, backup)| backup.profile == profile.name);
        let newest = newest
            .map(|(_, backup)| Fingerprint::of(&backup.clone().resolved(profile).unwrap_or(backup), profile));
        let is_replaced = newest.is_some() && folder(data_dir, name).join(MARK).try_exists()?;
        Ok(Self { newest, is_replaced, is_variant: false })
    }

    /// Brings the folder up to date. What fails is tried again at the next review.
    pub fn write(
        &mut self,
        data_dir: &Path,
        device: &Device,
        backup: &Backup,
        now: Fingerprint,
    ) -> io::Result<()> {
        let folder = folder(data_dir, device.name());
        let (mark, is_new) = (folder.join(MARK), !self.is_replaced && self.newest.as_ref() != Some(&now));
        // The set of a drive that has been replaced is never overwritten.
        self.is_variant &= !self.is_replaced;
        if is_new {
            let is_variant = self.newest.as_ref().is_some_and(|newest| newest.whole == now.whole);
            let overwrites = std::mem::take(&mut self.is_variant) && is_variant;
            // Even if the disk fails, the next drive is held against this one.
            self.newest = Some(Fingerprint { whole: !now.whole, ..now.clone() });
            owner::check(data_dir)?;
            fs::create_dir_all(&folder)?;
            let numbers = numbers(&folder)?;
            let next = numbers.first().map_or(1, |newest| newest.saturating_add((!overwrites).into()));
            write_whole(
                &folder.join(format!("{next}.toml")),
                backup.to_text(device.profile()).as_bytes(),
                None,
            )?;
            (self.newest, self.is_variant) = (Some(now), is_variant);
            numbers
                .iter()
                .skip(SETS - usize::from(!overwrites))
                .try_for_each(|old| fs::remove_file(folder.join(format!("{old}.toml"))))?;
        }
        match (self.is_replaced, mark.try_exists()?) {
            (true, false) => write_whole(&mark, b"", None),
            (false, true) => fs::remove_file(mark),
            _ => Ok(()),
        }
    }
}

fn folder(data_dir: &Path, device: &str) -> PathBuf {
    data_dir.join(FOLDER).join(device)
}

/// The numbers of a folder's sets, the newest first.
fn numbers(folder: &Path) -> io::Result<Vec<u64>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?.collect::<io::Result<Vec<_>>>()?,
    };
    let number = |entry: fs::DirEntry| entry.file_name().to_str()?.strip_suffix(".toml")?.parse().ok();
    let mut numbers: Vec<u64> = entries.into_iter().filter_map(number).collect();
    numbers.sort_by(|one, other| other.cmp(one));
    Ok(numbers)
}

/// The text and the content of a device's kept sets, the newest first. One that is damaged is left out.
pub fn last_known(
    data_dir: &Path,
    device: &str,
) -> io::Result<impl Iterator<Item = (String, Backup)> + use<>> {
    let folder = folder(data_dir, &parse_name(device).map_err(io::Error::other)?);
    owner::check(data_dir)?;
    Ok(numbers(&folder)?.into_iter().filter_map(move |number| {
        let text = read_text(&folder.join(format!("{number}.toml"))).ok()?;
        Backup::parse(&text).ok().map(|backup| (text, backup))
    }))
}
