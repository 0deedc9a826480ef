//! A folder in the machine's memory. What is kept there wears no card and outlasts the process, but not the boot.

use std::path::{Path, PathBuf};

/// The one for this `data_dir`, made if need be; `None` where the machine has no such place.
#[cfg(unix)]
pub fn runtime_folder(data_dir: &Path) -> Option<PathBuf> {
    use std::fs::{self, DirBuilder};
    use std::os::unix::fs::{DirBuilderExt, MetadataExt, symlink};

    use sha2::{Digest, Sha256};

    /// A link back to the `data_dir`, which shows when that is gone.
    const LINK: &str = "data_dir";

    let user = rustix::process::geteuid().as_raw();
    // systemd names the unit's `RuntimeDirectory` so.
    let base = std::env::var_os("RUNTIME_DIRECTORY").map_or(PathBuf::from("/dev/shm"), PathBuf::from);
    let own = base.join(format!("drivegate-{user}"));
    let _ = DirBuilder::new().mode(0o700).create(&own);
    // Anybody can make a folder of that name in /dev/shm.
    fs::symlink_metadata(&own)
        .ok()
        .filter(|facts| facts.is_dir() && facts.uid() == user && facts.mode() & 0o77 == 0)?;

    let data_dir = fs::canonicalize(data_dir).ok()?;
    let folder = own.join(&format!("{:x}", Sha256::digest(data_dir.as_os_str().as_encoded_bytes()))[..16]);
    for other in fs::read_dir(&own).ok()?.flatten().map(|entry| entry.path()) {
        if other.join(LINK).is_symlink() && !other.join(LINK).exists() {
            let _ = fs::remove_dir_all(other);
        }
    }
    fs::create_dir_all(&folder).ok()?;
    let _ = symlink(data_dir, folder.join(LINK));
    Some(folder)
}

/// Other systems have no such place.
#[cfg(not(unix))]
pub fn runtime_folder(_: &Path) -> Option<PathBuf> {
    None
}
