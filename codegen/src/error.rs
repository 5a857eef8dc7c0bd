//! The generator's one error: what is wrong, and in which file and line.

use std::fmt;
use std::path::{Path, PathBuf};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why nothing was generated. It prints as `file:line: message`, with a line for each problem.
#[derive(Clone, PartialEq, Eq)]
pub struct Error {
    path: Option<PathBuf>,
    line: Option<u32>,
    message: String,
    /// The part of the description that can be left out to get past it.
    part: Option<String>,
    /// The other problems of the same run.
    others: Vec<Error>,
}

impl Error {
    pub(crate) fn new(message: impl fmt::Display) -> Self {
        Self { path: None, line: None, message: message.to_string(), part: None, others: Vec::new() }
    }

    pub(crate) fn in_file(path: &Path, message: impl fmt::Display) -> Self {
        Self { path: Some(path.to_owned()), ..Self::new(message) }
    }

    pub(crate) fn at(path: &Path, line: u32, message: impl fmt::Display) -> Self {
        Self { line: Some(line), ..Self::in_file(path, message) }
    }

    pub(crate) fn affecting(self, part: &str) -> Self {
        Self { part: Some(part.to_owned()), ..self }
    }

    pub(crate) fn followed_by(mut self, others: Vec<Self>) -> Self {
        self.others.extend(others);
        self
    }

    /// Every problem that the run found, starting with the one that the other methods describe.
    pub fn problems(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(&self.others)
    }

    /// What [`skip_unsupported`](crate::Builder::skip_unsupported) leaves out to get past this problem,
    /// such as an operation. It is `None` for a problem that cannot be skipped.
    pub fn skippable_part(&self) -> Option<&str> {
        self.part.as_deref()
    }

    /// The file at fault, if there is one.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// The line in that file, counted from 1.
    pub fn line(&self) -> Option<u32> {
        self.line
    }

    /// What is wrong, without the place.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.path, self.line) {
            (Some(path), Some(line)) => write!(f, "{}:{line}: ", path.display())?,
            (Some(path), None) => write!(f, "{}: ", path.display())?,
            _ => {}
        }
        f.write_str(&self.message)?;
        if let Some(part) = &self.part {
            write!(f, " (in {part})")?;
        }
        self.others.iter().try_for_each(|other| write!(f, "\n{other}"))
    }
}

// A build script that returns or unwraps the error shows this form, so it is the readable one.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}
