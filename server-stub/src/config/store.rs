//! The keys that say which store to open.

use std::path::Path;

use isbm_broker::{Location, Pkcs11Key, StoreOptions};

use super::{Config, Secret, absolute, store_name};
use crate::Error;

const DEFAULT_PKCS11_KEY: &str = "isbm";

impl Config {
    /// Where the bus keeps its state: `memory`, the path of an SQLite file, or a `postgres://` URL. The last two
    /// need this crate's `sqlite` or `postgres` feature.
    #[must_use]
    pub fn store(mut self, store: impl Into<String>) -> Self {
        self.keys.store = Some(Secret::Text(store.into()));
        self.store_beside_file = false;
        self
    }

    /// The file with the key that protects a durable store's tokens and encrypted messages.
    #[must_use]
    pub fn key_file(mut self, path: impl AsRef<Path>) -> Self {
        self.keys.key_file = Some(absolute(path));
        self
    }

    /// Whether a durable store encrypts each new message under a key of its own.
    #[must_use]
    pub fn encrypt_messages(mut self, encrypt: bool) -> Self {
        self.keys.encrypt_messages = encrypt;
        self
    }

    /// Sets each of the `pkcs11_*` keys that is given.
    #[doc(hidden)]
    #[must_use]
    pub fn pkcs11(
        mut self,
        module: Option<&Path>,
        token: Option<String>,
        key: Option<String>,
        pin: Option<String>,
    ) -> Self {
        let keys = &mut self.keys;
        keys.pkcs11_module = module.map(absolute).or(keys.pkcs11_module.take());
        keys.pkcs11_token = token.or(keys.pkcs11_token.take());
        keys.pkcs11_key = key.or(keys.pkcs11_key.take());
        keys.pkcs11_pin = pin.map(Secret::Text).or(keys.pkcs11_pin.take());
        self
    }

    fn location(&self) -> Result<Location, Error> {
        let Some(name) = self.reveal_optional("store", self.keys.store.as_ref())? else {
            return Ok(Location::Memory);
        };
        let path = match name.parse().map_err(|cause| self.error("store", cause))? {
            Location::File(path) if self.store_beside_file => self.path(&path),
            Location::File(path) => path,
            other => return Ok(other),
        };
        match store_name::near_miss(&name) {
            Some(problem) if !path.exists() => Err(self.error("store", problem)),
            _ => Ok(Location::File(path)),
        }
    }

    /// For the commands that open the store without serving it.
    #[doc(hidden)]
    pub fn store_options(&self) -> Result<StoreOptions, Error> {
        let keys = &self.keys;
        let location = self.location()?;
        let pkcs11 = match (&keys.pkcs11_module, &keys.pkcs11_token, &keys.pkcs11_pin) {
            (Some(module), Some(token), Some(pin)) => Some(Pkcs11Key {
                module: self.path(module),
                token: token.clone(),
                key: keys.pkcs11_key.as_deref().unwrap_or(DEFAULT_PKCS11_KEY).to_owned(),
                pin: self.reveal("pkcs11_pin", pin)?,
            }),
            (None, None, None) if keys.pkcs11_key.is_none() => None,
            _ => {
                return Err(
                    self.error("pkcs11_module", "give it together with `pkcs11_token` and `pkcs11_pin`")
                );
            }
        };
        let key_file = keys.key_file.as_deref().map(|path| self.path(path));
        Ok(StoreOptions { location, key_file, pkcs11, encrypt_messages: keys.encrypt_messages })
    }
}
