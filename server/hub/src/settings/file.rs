//! From a file that a user saved to its checked settings.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Read;
#[cfg(unix)]
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use drivegate_core::text::{Decoded, decode_file};

use super::reader::{Environment, Reader};
use super::report::{Files, Problem, Report, Severity};
use super::section::Section;
use super::tree::Table;
use super::{layers, tree};

/// The largest file that a user may name: a configuration, a profile, a backup or a map.
const FILE_BYTES: u64 = 8 << 20;

/// Why a file with nothing in it is refused: a failed copy leaves one, and reloading it would remove its devices.
const EMPTY: &str = "is empty; `drivegate scan PORT` writes a first one";
const EMPTY_LAYER: &str = "is empty, as after a failed copy; delete it, or leave a comment in it";

/// Has `read` make settings of a file, its layers and this process's overrides. The report has every error and
/// warning; there are settings only if it has no error.
pub fn load<T>(file: &Path, read: impl FnOnce(&mut Section<'_>) -> T) -> (Option<T>, Report) {
    let variables = std::env::vars_os();
    let text_only =
        variables.filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
    match layers::files(file) {
        Ok(layers) => load_all(file, &layers, &text_only.collect(), read),
        Err(why) => (None, Report::unreadable(&layers::folder(file), why)),
    }
}

/// The same for one file alone, with these overrides.
pub fn load_with<T>(
    file: &Path,
    environment: &Environment,
    read: impl FnOnce(&mut Section<'_>) -> T,
) -> (Option<T>, Report) {
    load_all(file, &[], environment, read)
}

/// As [`load`], for text that stands for the content of `file`, with no layers and with these overrides.
pub fn parse<T>(
    text: &str,
    file: &Path,
    environment: &Environment,
    read: impl FnOnce(&mut Section<'_>) -> T,
) -> (Option<T>, Report) {
    let mut parsed = Parsed::default();
    parsed.add(file, text, None);
    parsed.read(file, environment, read)
}

/// A number that changes when a file or one of its layers does. It opens none of them.
pub fn stamp(file: &Path) -> u64 {
    let mut hasher = DefaultHasher::new();
    let layers = layers::files(file);
    layers.hash(&mut hasher);
    for file in layers.iter().flatten().map(PathBuf::as_path).chain([file]) {
        let metadata = file.metadata().ok();
        metadata.as_ref().map(|file| (file.len(), file.modified().ok())).hash(&mut hasher);
        // A copy can bring its time along, but not this one.
        #[cfg(unix)]
        metadata.map(|file| (file.ctime(), file.ctime_nsec())).hash(&mut hasher);
    }
    hasher.finish()
}

fn load_all<T>(
    main: &Path,
    layers: &[PathBuf],
    environment: &Environment,
    read: impl FnOnce(&mut Section<'_>) -> T,
) -> (Option<T>, Report) {
    let (mut parsed, mut bytes) = (Parsed::default(), 0);
    for file in [main].into_iter().chain(layers.iter().map(PathBuf::as_path)) {
        let Decoded { text, guessed } = match read_decoded(file) {
            Ok(decoded) => decoded,
            Err(why) => return (None, Report::unreadable(file, why)),
        };
        if text.trim().is_empty() {
            return (None, Report::unreadable(file, if file == main { EMPTY } else { EMPTY_LAYER }.into()));
        }
        bytes += if file == main { 0 } else { text.len() as u64 };
        if bytes > FILE_BYTES {
            return (
                None,
                Report::unreadable(
                    &layers::folder(main),
                    format!("holds more than {} MiB", FILE_BYTES >> 20),
                ),
            );
        }
        parsed.add(file, &text, guessed);
    }
    parsed.read(main, environment, read)
}

/// The files so far.
#[derive(Default)]
struct Parsed {
    files: Vec<(PathBuf, usize)>,
    lines: usize,
    tables: Vec<Table>,
    problems: Vec<Problem>,
}

impl Parsed {
    fn add(&mut self, file: &Path, text: &str, guessed: Option<&str>) {
        let first = self.lines + 1;
        self.lines += text.split('\n').count();
        self.files.push((file.into(), first));
        let (table, syntax) = tree::parse(text, first);
        self.tables.push(table);
        self.problems.extend(syntax);
        let is_foreign = |line: &str| line.split('#').next().is_some_and(|code| !code.is_ascii());
        if let Some((code_page, index)) = guessed.zip(text.lines().position(is_foreign)) {
            let message =
                format!("the file is not Unicode, so this was read as {code_page}; save it as UTF-8");
            let line = Some(first + index);
            self.problems.push(Problem { severity: Severity::Warning, line, key: String::new(), message });
        }
    }

    fn read<T>(
        self,
        main: &Path,
        environment: &Environment,
        read: impl FnOnce(&mut Section<'_>) -> T,
    ) -> (Option<T>, Report) {
        let (files, mut problems) = (Files(self.files), self.problems);
        problems.extend(layers::defined_twice(&self.tables).into_iter().map(|(key, line, first)| {
            let message =
                format!("is also defined at {}; keep it in one file, or rename one", files.place(first));
            Problem { severity: Severity::Error, line: Some(line), key, message }
        }));
        if problems.iter().any(|problem| problem.severity == Severity::Error) {
            return (None, Report::new(&files, problems));
        }
        let merged = match <[Table; 1]>::try_from(self.tables) {
            Ok([only]) => Ok(only),
            Err(tables) => layers::merge(tables.iter().map(Vec::as_slice)),
        };
        let tree = match merged {
            Ok(tree) if !tree.is_empty() => tree,
            Ok(_) => return (None, Report::unreadable(main, EMPTY.into())),
            Err(why) => {
                return (None, Report::unreadable(main, format!("cannot be merged with its layers: {why}")));
            }
        };
        let reader = Reader::new(main.parent().unwrap_or(Path::new("")), &files, environment);
        let config = read(&mut Section::root(&reader, &tree));
        let (found, values) = reader.finish();
        problems.extend(found);
        let mut report = Report::new(&files, problems);
        report.values = values;
        (Some(config).filter(|_| !report.has_errors()), report)
    }
}

/// Reads a file that a user saved, in any of the usual encodings. The error does not name the file.
pub fn read_text(path: &Path) -> Result<String, String> {
    Ok(read_decoded(path)?.text)
}

/// As [`read_text`], with the code page that was assumed.
pub fn read_decoded(path: &Path) -> Result<Decoded, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot be read: {error}"))?;
    if bytes.len() as u64 > FILE_BYTES {
        return Err(format!("is larger than {} MiB", FILE_BYTES >> 20));
    }
    decode_file(&bytes)
}
