//! The checks that scenarios make. Each returns an error that ends the scenario as failed or as skipped.

use std::fmt::{Debug, Display};

use isbm_client::{Error, ErrorKind};

pub(crate) type CheckResult<T = ()> = Result<T, ScenarioError>;

#[derive(Debug)]
pub(crate) enum ScenarioError {
    Failed(String),
    Skipped(String),
    /// HTTP 401 or 403. It is a failure unless the provider says that it keeps a list of callers.
    Denied(String),
}

impl ScenarioError {
    /// For a call that should have worked, or should have failed in another way.
    pub fn unexpected(what: impl Display, error: &Error) -> Self {
        let status = error.status().map(|status| format!(" (HTTP {status})")).unwrap_or_default();
        let text = format!("{what}: {error}{status}");
        if is_access_denied(error) { Self::Denied(text) } else { Self::Failed(text) }
    }
}

pub(crate) fn is_access_denied(error: &Error) -> bool {
    error.kind() == ErrorKind::Refused && matches!(error.status(), Some(401 | 403))
}

pub(crate) trait OperationContext<T> {
    /// Names the operation that had to succeed.
    fn during(self, operation: impl Display) -> CheckResult<T>;
}

impl<T> OperationContext<T> for Result<T, Error> {
    fn during(self, operation: impl Display) -> CheckResult<T> {
        self.map_err(|error| ScenarioError::unexpected(format_args!("{operation} failed"), &error))
    }
}

pub(crate) fn ensure(holds: bool, otherwise: impl Display) -> CheckResult {
    if holds { Ok(()) } else { Err(ScenarioError::Failed(otherwise.to_string())) }
}

pub(crate) fn ensure_eq<T: PartialEq + Debug>(what: &str, found: T, expected: T) -> CheckResult {
    ensure(found == expected, format_args!("{what}: expected {expected:?}, got {found:?}"))
}

pub(crate) fn skip_unless(applies: bool, otherwise: impl Display) -> CheckResult {
    if applies { Ok(()) } else { Err(ScenarioError::Skipped(otherwise.to_string())) }
}
