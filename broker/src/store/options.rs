//! Which store to open, and with which keys.

use std::{fmt, path::PathBuf, str::FromStr};

/// Where a bus keeps its state. Neither `Display` nor `Debug` shows a password.
#[derive(Clone, Default, PartialEq, Eq)]
pub enum Location {
    /// In this process.
    #[default]
    Memory,
    /// In this SQLite file, which is created if it is missing.
    File(PathBuf),
    /// In the PostgreSQL database with this URL.
    Postgres(String),
}

impl FromStr for Location {
    type Err = OpenError;

    /// Reads `memory`, a `postgres://` or `postgresql://` URL, or a file's path.
    fn from_str(text: &str) -> Result<Self, OpenError> {
        const FORMS: &str = "give memory, a file's path, or a postgres:// URL";
        let scheme = text.split_once("://").map(|(scheme, _)| scheme.to_ascii_lowercase());
        match scheme.as_deref() {
            Some(scheme @ ("postgres" | "postgresql")) => {
                Ok(Self::Postgres(format!("{scheme}{}", &text[scheme.len()..])))
            }
            Some(_) => Err(OpenError::new(format!("the store's URL is of an unknown kind; {FORMS}"))),
            None if text.trim().is_empty() => Err(OpenError::new(format!("the store is blank; {FORMS}"))),
            None if text.eq_ignore_ascii_case("memory") || text == ":memory:" => Ok(Self::Memory),
            // As a path, this would silently create a file whose name may hold a password.
            None if text.starts_with("postgres:") || text.contains("host=") || text.contains("dbname=") => {
                Err(OpenError::new("write a PostgreSQL store as postgres://USER@HOST/DATABASE"))
            }
            None => Ok(Self::File(text.into())),
        }
    }
}

impl Location {
    pub(crate) fn not_built(&self) -> OpenError {
        let feature = if matches!(self, Self::File(_)) { "sqlite" } else { "postgres" };
        OpenError::new(format!("this build lacks the Cargo feature {feature:?}"))
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Memory => f.write_str("memory"),
            Self::File(path) if may_hold_password(&path.to_string_lossy()) => {
                f.write_str("SQLite file whose name looks like a login")
            }
            Self::File(path) => write!(f, "SQLite file {}", path.display()),
            Self::Postgres(url) => {
                // A password is before an `@` or among the parameters, and may itself hold an `@` or a `?`.
                let rest = url.split_once("://").map_or("", |(_, rest)| rest);
                let (before_parameters, parameters) = rest.split_once('?').unwrap_or((rest, ""));
                match before_parameters.rsplit('@').next() {
                    Some(place) if !place.is_empty() && !parameters.contains('@') => {
                        write!(f, "PostgreSQL at {place}")
                    }
                    _ => f.write_str("PostgreSQL"),
                }
            }
        }
    }
}

/// Whether a file's name looks like a mistyped URL or a connection string.
pub(super) fn may_hold_password(name: &str) -> bool {
    let name = name.to_lowercase().replace(' ', "");
    // The first two characters may be a Windows drive.
    let has_login =
        name.rsplit_once('@').is_some_and(|(before, _)| before.rfind(':').is_some_and(|colon| colon > 1));
    has_login || name.contains("password=") || name.contains("pwd=")
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Which store to open, and with which keys. The memory store has no use for keys, and ignores them.
#[derive(Clone, Debug, Default)]
pub struct StoreOptions {
    /// Where the store is.
    pub location: Location,
    /// The file with the key that protects the store's own keys. It is created along with a new store. For
    /// SQLite it defaults to the store's path plus `.key`; PostgreSQL needs it or `pkcs11`.
    pub key_file: Option<PathBuf>,
    /// A key in a PKCS#11 module, in place of the key file.
    pub pkcs11: Option<Pkcs11Key>,
    /// Encrypts each new message under a key of its own. Those stored earlier stay readable either way.
    pub encrypt_messages: bool,
}

/// An AES key in a PKCS#11 module. It is created along with a new store.
#[derive(Clone, PartialEq, Eq)]
pub struct Pkcs11Key {
    /// The module's shared library.
    pub module: PathBuf,
    /// The token's label.
    pub token: String,
    /// The key's label.
    pub key: String,
    /// The token's user PIN.
    pub pin: String,
}

impl fmt::Debug for Pkcs11Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the PKCS#11 key {:?} on the token {:?}", self.key, self.token)
    }
}

/// What is true of a store that is opened with given options.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StoreFacts {
    /// It outlives the process.
    pub durable: bool,
    /// No token is at rest in the clear. That holds for memory too, which keeps them as the others do.
    pub tokens_encrypted: bool,
    /// Each new message is encrypted at rest.
    pub messages_encrypted: bool,
    /// A PKCS#11 module holds the key that protects all others.
    pub key_manager: bool,
}

impl StoreOptions {
    /// Finds the mistakes that show without touching the store or its keys.
    pub fn check(&self) -> Result<(), OpenError> {
        match &self.location {
            Location::Memory => Ok(()),
            #[cfg(any(feature = "sqlite", feature = "postgres"))]
            _ => super::durable::check(self),
            #[cfg(not(any(feature = "sqlite", feature = "postgres")))]
            other => Err(other.not_built()),
        }
    }

    /// What holds once the store is open.
    pub fn facts(&self) -> StoreFacts {
        let durable = self.location != Location::Memory;
        StoreFacts {
            durable,
            tokens_encrypted: true,
            messages_encrypted: durable && self.encrypt_messages,
            key_manager: durable && self.pkcs11.is_some(),
        }
    }
}

/// Why a store or its key cannot be used, in words for the operator.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct OpenError {
    reason: String,
    is_configuration: bool,
}

impl OpenError {
    pub(crate) fn new(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), is_configuration: false }
    }

    /// Whether a setting is wrong in such a way that trying again would do harm, as with a wrong PIN.
    pub fn is_configuration(&self) -> bool {
        self.is_configuration
    }

    #[cfg(any(feature = "sqlite", feature = "postgres"))]
    pub(crate) fn due_to_configuration(self, is_configuration: bool) -> Self {
        Self { is_configuration, ..self }
    }

    /// Says what could not be done, and to which store.
    pub(crate) fn about(self, action: &str, location: &Location) -> Self {
        let article = if matches!(location, Location::Postgres(_)) { "" } else { "the " };
        let noun = if *location == Location::Memory { " store" } else { "" };
        Self { reason: format!("cannot {action} {article}{location}{noun}: {}", self.reason), ..self }
    }
}
