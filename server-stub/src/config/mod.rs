//! The settings of a server: the keys of its TOML file, which flags and embedding code can also set.

mod backslashes;
pub mod file;
mod sections;
mod store;
mod store_name;
mod values;

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use isbm_model::Expiry;
use serde::Deserialize;

pub(crate) use sections::{
    Callbacks, ChannelEntry, Http, IdentityEntry, Jwt, Kerberos, SchemaEntry, TokenEntry,
};
pub(crate) use values::Secret;

use crate::Error;

/// The settings of a server.
///
/// The default is an open bus in memory on a free port of 127.0.0.1. The methods set what the flags of
/// `isbm serve` set; [`from_toml`](Self::from_toml) takes every key of its config file.
#[derive(Clone, Default)]
pub struct Config {
    pub(crate) keys: ConfigKeys,
    /// Where the keys were read from, for relative paths and for errors.
    file: Option<PathBuf>,
    /// Whether `store` is the file's, so that a relative path in it starts from the file's folder.
    store_beside_file: bool,
    /// The file's own values, by which a reload tells what has changed.
    pub(crate) as_written: toml::Table,
}

/// The top-level keys of the config file. `docs/server.md` describes each.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ConfigKeys {
    pub listen: Option<String>,
    pub store: Option<Secret>,
    pub key_file: Option<PathBuf>,
    pub encrypt_messages: bool,
    pub pkcs11_module: Option<PathBuf>,
    pub pkcs11_token: Option<String>,
    pub pkcs11_key: Option<String>,
    pub pkcs11_pin: Option<Secret>,
    pub admin: Option<Secret>,
    pub base_path: String,
    pub public_url: Option<String>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub tls_key_password: Option<Secret>,
    pub tls_client_ca: Option<PathBuf>,
    pub tls_client_crl: Option<PathBuf>,
    pub tls_client_optional: bool,
    pub signature_ca: Option<PathBuf>,
    pub signature_crl: Option<PathBuf>,
    pub security_level: Option<u8>,
    pub log_format: Option<String>,
    pub log_level: Option<String>,
    pub audit_messages: bool,
    pub channel_creation: Option<bool>,
    pub token_required: bool,
    pub secure_open_channels: bool,
    pub rc6_sessions_by_id: bool,
    pub error_channel: Option<isbm_model::ChannelUri>,
    pub allow_list: bool,
    pub challenge: Option<bool>,
    pub allowed_origins: Vec<crate::transport::AllowedOrigin>,
    #[serde(deserialize_with = "values::expiry")]
    pub default_expiry: Option<Expiry>,
    #[serde(deserialize_with = "values::optional_duration")]
    pub idle_session_timeout: Option<Duration>,
    #[serde(deserialize_with = "values::optional_duration")]
    pub clock_skew: Option<Duration>,
    #[serde(deserialize_with = "values::optional_duration")]
    pub stuck_after: Option<Duration>,
    pub when_full: isbm_broker::WhenFull,
    pub limits: isbm_broker::Limits,
    pub http: Http,
    pub callbacks: Callbacks,
    pub jwt: Option<Jwt>,
    pub kerberos: Option<Kerberos>,
    pub identity: Vec<IdentityEntry>,
    pub channel: Vec<ChannelEntry>,
    pub schema: Vec<SchemaEntry>,
}

/// The keys that `isbm serve` acts on itself.
#[doc(hidden)]
pub struct CommandKeys<'a> {
    pub listen: Option<&'a str>,
    pub log_format: Option<&'a str>,
    pub log_level: Option<&'a str>,
    pub audit_messages: bool,
}

impl Config {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads the text of a config file. Paths in it are relative to the current directory.
    pub fn from_toml(text: &str) -> Result<Self, Error> {
        Ok(Self {
            keys: file::parse(text, "the config")?,
            as_written: text.parse().unwrap_or_default(),
            ..Self::default()
        })
    }

    /// Reads a config file. Paths in it are relative to its folder.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let name = path.display().to_string();
        let text = file::read_text(path).map_err(|cause| Error::config(format!("{name}: {cause}")))?;
        Ok(Self {
            keys: file::parse(&text, &name)?,
            as_written: text.parse().unwrap_or_default(),
            file: Some(path.to_owned()),
            store_beside_file: true,
        })
    }

    /// The address to listen on, as `HOST:PORT`. Port 0 takes a free one.
    #[must_use]
    pub fn listen(mut self, address: impl Into<String>) -> Self {
        self.keys.listen = Some(address.into());
        self
    }

    /// The administrator's credentials.
    #[must_use]
    pub fn admin(mut self, username: &str, password: &str) -> Self {
        self.keys.admin = Some(Secret::Text(format!("{username}:{password}")));
        self
    }

    /// A prefix for the REST routes, such as `/rest`. SOAP stays where it is.
    #[must_use]
    pub fn base_path(mut self, prefix: impl Into<String>) -> Self {
        self.keys.base_path = prefix.into();
        self
    }

    /// The address at which callers reach this server, where that is through a proxy.
    #[must_use]
    pub fn public_url(mut self, url: impl Into<String>) -> Self {
        self.keys.public_url = Some(url.into());
        self
    }

    /// Serves HTTPS with the certificate chain in this file, which is read again when it changes. It may be PEM,
    /// DER or PKCS#12.
    #[must_use]
    pub fn tls_cert(mut self, path: impl AsRef<Path>) -> Self {
        self.keys.tls_cert = Some(absolute(path));
        self
    }

    /// The file with the private key of [`tls_cert`](Self::tls_cert), unless that file holds the key too.
    #[must_use]
    pub fn tls_key(mut self, path: impl AsRef<Path>) -> Self {
        self.keys.tls_key = Some(absolute(path));
        self
    }

    /// The password of an encrypted [`tls_key`](Self::tls_key), or of a PKCS#12 file.
    #[must_use]
    pub fn tls_key_password(mut self, password: impl Into<String>) -> Self {
        // Many PKCS#12 files have the empty password, which is also what is tried without one.
        self.keys.tls_key_password = Some(password.into()).filter(|text| !text.is_empty()).map(Secret::Text);
        self
    }

    /// Requires of each caller a certificate issued by an authority in this file.
    #[must_use]
    pub fn tls_client_ca(mut self, path: impl AsRef<Path>) -> Self {
        self.keys.tls_client_ca = Some(absolute(path));
        self
    }

    /// Refuses to start unless the settings meet this security level of the standard, from 1 to 4.
    #[must_use]
    pub fn security_level(mut self, level: u8) -> Self {
        self.keys.security_level = Some(level);
        self
    }

    #[doc(hidden)]
    pub fn command_keys(&self) -> CommandKeys<'_> {
        let keys = &self.keys;
        let [listen, log_format, log_level] =
            [&keys.listen, &keys.log_format, &keys.log_level].map(Option::as_deref);
        CommandKeys { listen, log_format, log_level, audit_messages: keys.audit_messages }
    }

    /// Says what is wrong with `key`, and in which file.
    #[doc(hidden)]
    pub fn error(&self, key: &str, problem: impl fmt::Display) -> Error {
        self.in_file(format!("`{key}`: {problem}"))
    }

    pub(crate) fn in_file(&self, problem: String) -> Error {
        Error::config(match &self.file {
            Some(file) => format!("{}: {problem}", file.display()),
            None => problem,
        })
    }

    pub(crate) fn path(&self, path: &Path) -> PathBuf {
        self.file.as_deref().and_then(Path::parent).unwrap_or(Path::new("")).join(path)
    }

    pub(crate) fn read(&self, key: &str, path: &Path) -> Result<Vec<u8>, Error> {
        crate::reloading::read(&self.path(path)).map_err(|cause| self.error(key, cause))
    }

    pub(crate) fn reveal(&self, key: &str, secret: &Secret) -> Result<String, Error> {
        secret.reveal(&self.path(Path::new(""))).map_err(|cause| self.error(key, cause))
    }

    pub(crate) fn reveal_optional(
        &self,
        key: &str,
        secret: Option<&Secret>,
    ) -> Result<Option<String>, Error> {
        secret.map(|secret| self.reveal(key, secret)).transpose()
    }

    /// How far a caller's clock may be from ours.
    pub(crate) fn clock_skew(&self) -> Duration {
        self.keys.clock_skew.unwrap_or(Duration::from_secs(300))
    }

    pub(crate) fn requires_certificates(&self) -> bool {
        self.keys.tls_client_ca.is_some() && !self.keys.tls_client_optional
    }

    /// Whether a caller has any way to prove a certificate.
    pub(crate) fn takes_certificates(&self) -> bool {
        self.keys.tls_client_ca.is_some() || self.keys.signature_ca.is_some()
    }

    /// Refuses a principal that no caller could prove. The error completes the sentence "it is …".
    pub(crate) fn check_principal(&self, name: &str) -> Result<(), &'static str> {
        match name.rsplit_once('@') {
            _ if self.keys.kerberos.is_none() => {
                Err("a Kerberos principal, and this server has no [kerberos] settings")
            }
            Some((user, realm)) if !user.is_empty() && !realm.is_empty() && name.trim() == name => Ok(()),
            _ => Err("a principal that is not written as NAME@REALM, as erp@PLANT.EXAMPLE is"),
        }
    }

    /// Most Kerberos clients fetch a ticket only once they have been asked for one.
    pub(crate) fn challenges(&self) -> bool {
        self.keys.challenge.unwrap_or(self.keys.kerberos.is_some())
    }

    pub(crate) fn has_roles(&self) -> bool {
        self.keys.identity.iter().any(|identity| identity.roles.is_some())
    }

    pub(crate) fn calls_back_only_over_tls(&self) -> bool {
        self.keys
            .callbacks
            .https_only
            .unwrap_or(self.requires_certificates() || self.keys.security_level >= Some(2))
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("file", &self.file)
            .field("listen", &self.keys.listen)
            .finish_non_exhaustive()
    }
}

/// A path given by a flag is relative to the current directory, not to the config file.
fn absolute(path: impl AsRef<Path>) -> PathBuf {
    std::path::absolute(&path).unwrap_or_else(|_| path.as_ref().to_owned())
}
