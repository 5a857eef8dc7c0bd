//! Why a server does not start.

use std::fmt;

/// A configuration that cannot be used, a store that does not open, or an address that is taken.
///
/// The text names the setting and the fix, and holds no secret.
#[derive(Clone)]
pub struct Error {
    message: String,
    configuration: bool,
}

impl Error {
    pub(crate) fn config(message: impl Into<String>) -> Self {
        Self { message: message.into(), configuration: true }
    }

    pub(crate) fn start(message: impl Into<String>) -> Self {
        Self { message: message.into(), configuration: false }
    }

    /// Whether the settings are at fault, so that trying again cannot help.
    pub fn is_configuration(&self) -> bool {
        self.configuration
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

// A test's `?` or `unwrap` prints this.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
