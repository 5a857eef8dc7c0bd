//! How a scenario ends early.

use std::fmt::{Debug, Display};

use isbm_client::{Error, ErrorKind};

pub(crate) type Verdict<T = ()> = Result<T, Stop>;

#[derive(Debug)]
pub(crate) enum Stop {
    Failed(String),
    Skipped(String),
    /// HTTP 401 or 403. It is a failure unless the provider says that it keeps a list of callers.
    Denied(String),
}

impl Stop {
    /// For a call that should have worked, or should have failed in another way.
    pub fn unexpected(what: impl Display, error: &Error) -> Self {
        let status = error.status().map(|status| format!(" (HTTP {status})")).unwrap_or_default();
        let text = format!("{what}: {error}{status}");
        if is_denial(error) { Self::Denied(text) } else { Self::Failed(text) }
    }
}

pub(crate) fn is_denial(error: &Error) -> bool {
    error.kind() == ErrorKind::Refused && matches!(error.status(), Some(401 | 403))
}

pub(crate) trait During<T> {
    /// Names the operation that had to succeed.
    fn during(self, operation: impl Display) -> Verdict<T>;
}

impl<T> During<T> for Result<T, Error> {
    fn during(self, operation: impl Display) -> Verdict<T> {
        self.map_err(|error| Stop::unexpected(format_args!("{operation} failed"), &error))
    }
}

pub(crate) fn ensure(holds: bool, otherwise: impl Display) -> Verdict {
    if holds { Ok(()) } else { Err(Stop::Failed(otherwise.to_string())) }
}

pub(crate) fn same<T: PartialEq + Debug>(what: &str, found: T, expected: T) -> Verdict {
    ensure(found == expected, format_args!("{what}: expected {expected:?}, got {found:?}"))
}

pub(crate) fn only_if(applies: bool, otherwise: impl Display) -> Verdict {
    if applies { Ok(()) } else { Err(Stop::Skipped(otherwise.to_string())) }
}
