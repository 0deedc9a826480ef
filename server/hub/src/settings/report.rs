//! What is wrong with a configuration, and where.

use std::fmt;
use std::path::{Path, PathBuf};

/// Whether a problem keeps the gateway from starting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Severity {
    Error,
    Warning,
}

/// One thing that is wrong.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    /// How grave it is.
    pub severity: Severity,
    /// Its line in the file, where it has one.
    pub line: Option<usize>,
    /// The dotted key or the variable; empty for the file as a whole.
    pub key: String,
    /// The cause and the mend.
    pub message: String,
}

/// Every problem of one file, in the order of their lines.
#[derive(Clone, Debug)]
pub struct Report {
    file: PathBuf,
    /// The problems.
    pub problems: Vec<Problem>,
}

impl Report {
    pub(super) fn new(file: &Path, mut problems: Vec<Problem>) -> Self {
        problems.sort_by_key(|problem| problem.line);
        Self { file: file.into(), problems }
    }

    pub(super) fn unreadable(file: &Path, message: String) -> Self {
        Self::new(file, vec![Problem { severity: Severity::Error, line: None, key: String::new(), message }])
    }

    /// Whether any problem is an error.
    pub fn has_errors(&self) -> bool {
        self.problems.iter().any(|problem| problem.severity == Severity::Error)
    }

    /// One problem as `FILE:LINE: KEY: MESSAGE`.
    pub fn describe(&self, problem: &Problem) -> String {
        let line = problem.line.map(|line| format!(":{line}")).unwrap_or_default();
        let key = if problem.key.is_empty() { String::new() } else { format!(" {}:", problem.key) };
        format!("{}{line}:{key} {}", self.file.display(), problem.message)
    }

    /// Logs each problem.
    pub fn log(&self) {
        for problem in &self.problems {
            match problem.severity {
                Severity::Error => tracing::error!("{}", self.describe(problem)),
                Severity::Warning => tracing::warn!("{}", self.describe(problem)),
            }
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.problems.iter().try_for_each(|problem| {
            let severity = if problem.severity == Severity::Error { "error" } else { "warning" };
            writeln!(f, "{severity}: {}", self.describe(problem))
        })
    }
}
