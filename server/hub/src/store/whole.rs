//! Plain files, written whole or not at all.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::path::Path;

/// Writes a file so that a power cut leaves the old one or the new one. It has `permissions` from the start.
pub fn write_whole(path: &Path, bytes: &[u8], permissions: Option<Permissions>) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let folder = path.parent().unwrap_or(&path);
    let mut file = match permissions {
        Some(permissions) => {
            let file = tempfile::NamedTempFile::new_in(folder)?;
            file.as_file().set_permissions(permissions)?;
            file
        }
        None => tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?,
    };
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(&path)?;
    sync_folder(folder)
}

/// Makes a rename within the folder last.
pub(super) fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}
