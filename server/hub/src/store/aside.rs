//! Damaged files, which are set aside and not deleted: somebody may get more out of them than we did.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

/// How many damaged files of one store are kept.
const KEPT: usize = 3;

/// Renames `NAME.EXT` to `NAME.damaged-TIME.EXT`, with its SQLite log if it has one, and returns the new path.
pub fn set_aside(path: &Path) -> io::Result<PathBuf> {
    let extension = path.extension().unwrap_or_default().to_string_lossy();
    let stamp = chrono::Utc::now().format("%Y%m%dT%H%M%S%.6fZ");
    let aside = path.with_extension(format!("damaged-{stamp}.{extension}"));
    // The log goes first: left behind, it would be taken for the new file's.
    for extension in ["-wal", "-shm", ""].map(|end| format!("{extension}{end}")) {
        match std::fs::rename(path.with_extension(&extension), aside.with_extension(&extension)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    // A card that spoils a file now and then must not fill up with them.
    let mut older = files_set_aside(path);
    older.retain(|file| file.file_stem() != aside.file_stem());
    let stems: BTreeSet<_> = older.iter().map(|file| file.file_stem()).collect();
    let kept: Vec<_> = stems.into_iter().rev().take(KEPT - 1).collect();
    for file in older.iter().filter(|file| !kept.contains(&file.file_stem())) {
        if let Err(error) = std::fs::remove_file(file) {
            tracing::warn!("cannot delete {}: {error}", file.display());
        }
    }
    Ok(aside)
}

/// How many files of this name lie set aside.
pub fn count_set_aside(path: &Path) -> usize {
    files_set_aside(path).iter().filter(|file| file.extension() == path.extension()).count()
}

fn files_set_aside(path: &Path) -> Vec<PathBuf> {
    let start = path.with_extension("damaged-").to_string_lossy().into_owned();
    let folder = std::fs::read_dir(path.parent().unwrap_or(Path::new("."))).into_iter().flatten().flatten();
    folder.map(|entry| entry.path()).filter(|file| file.to_string_lossy().starts_with(&start)).collect()
}
