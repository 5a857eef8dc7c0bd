//! The master keys, which are kept outside the store.
//!
//! The store has secrets of its own: one for tokens, and one for each encrypted message. It holds them only
//! *wrapped*, that is, encrypted under a master key. So a stolen store is useless without that key, and a
//! rotation only has to wrap the small secrets again.
//!
//! A master key lives in a key file or in a PKCS#11 module. The store names it by an id, which is `file:` or
//! `pkcs11:` and then hexadecimal digits. Methods here may block, except for a key that
//! [`is_in_memory`](Keyring::is_in_memory).

mod file;
#[cfg(feature = "pkcs11")]
mod pkcs11;

use std::sync::Arc;

use file::KeyFile;

use super::disk::{beside, off_thread};
use crate::{Location, OpenError, StoreOptions, cipher::Secret};

/// Where a master key is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum KeyLocation {
    File,
    Module,
}

impl KeyLocation {
    pub fn of(key_id: &str) -> Self {
        if key_id.starts_with("pkcs11:") { Self::Module } else { Self::File }
    }
}

/// A place that keeps master keys, and wraps secrets with them. Its errors are for the operator, and hold no
/// secret.
trait KeyProvider: Send + Sync {
    /// The id of the key for a new store: the newest existing key, or else a new one.
    fn first_key(&self) -> Result<Arc<str>, String>;

    fn new_key(&self) -> Result<Arc<str>, String>;

    fn wrap(&self, id: &str, secret: &Secret) -> Result<Vec<u8>, String>;

    fn unwrap(&self, id: &str, wrapped: &[u8]) -> Result<Secret, String>;

    /// Whether it has refused the PIN. Each further try would bring the token closer to locking itself.
    fn refused_pin(&self) -> bool {
        false
    }
}

/// The key file and the PKCS#11 module that the options name. During a move from one to the other it has
/// both.
pub(crate) struct Keyring {
    file: Option<KeyFile>,
    module: Option<Box<dyn KeyProvider>>,
}

impl Keyring {
    /// Opens neither the file nor the module yet.
    pub fn new(options: &StoreOptions) -> Result<Self, OpenError> {
        let beside = match &options.location {
            Location::File(store) => Some(beside(store, ".key")),
            _ => None,
        };
        let module: Option<Box<dyn KeyProvider>> = match &options.pkcs11 {
            #[cfg(feature = "pkcs11")]
            Some(key) => Some(Box::new(pkcs11::Module::new(key.clone()))),
            #[cfg(not(feature = "pkcs11"))]
            Some(_) => return Err(OpenError::new("this build lacks the pkcs11 feature")),
            None => None,
        };
        let file = options.key_file.clone().or(beside).map(KeyFile::new);
        if file.is_none() && module.is_none() {
            return Err(OpenError::new(
                "it needs a key; give --key-file FILE, which is created along with a new store, and give \
                 every server a copy of that file",
            ));
        }
        Ok(Self { file, module })
    }

    /// Where new keys are made.
    pub fn key_location(&self) -> KeyLocation {
        if self.module.is_some() { KeyLocation::Module } else { KeyLocation::File }
    }

    fn provider(&self, key_location: KeyLocation) -> Result<&dyn KeyProvider, String> {
        match (key_location, &self.file, &self.module) {
            (KeyLocation::File, Some(file), _) => Ok(file),
            (KeyLocation::Module, _, Some(module)) => Ok(&**module),
            (KeyLocation::File, ..) => Err("its key is in a key file; give --key-file".into()),
            (KeyLocation::Module, ..) => {
                Err("its key is in a PKCS#11 module; give the --pkcs11 options".into())
            }
        }
    }

    pub fn existing_file(&self) -> Option<&std::path::Path> {
        self.file.as_ref().map(|file| file.path.as_path()).filter(|path| path.exists())
    }

    /// Marks an error as one that must not be retried, if the PKCS#11 module has refused the PIN.
    pub fn classify(&self, error: OpenError) -> OpenError {
        error.due_to_configuration(self.module.as_ref().is_some_and(|module| module.refused_pin()))
    }

    pub fn is_in_memory(&self, id: &str) -> bool {
        self.file.as_ref().is_some_and(|file| file.has_read(id))
    }

    pub fn has(&self, id: &str) -> bool {
        self.wrap(id, &Secret::default()).is_ok()
    }

    pub fn first_key(&self) -> Result<Arc<str>, String> {
        self.provider(self.key_location())?.first_key()
    }

    pub fn new_key(&self, key_location: KeyLocation) -> Result<Arc<str>, String> {
        self.provider(key_location)?.new_key()
    }

    pub fn wrap(&self, id: &str, secret: &Secret) -> Result<Vec<u8>, String> {
        self.provider(KeyLocation::of(id))?.wrap(id, secret)
    }

    pub fn unwrap(&self, id: &str, wrapped: &[u8]) -> Result<Secret, String> {
        self.provider(KeyLocation::of(id))?.unwrap(id, wrapped)
    }

    pub async fn off_thread<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> T {
        let keyring = self.clone();
        off_thread(move || work(&keyring)).await
    }
}

fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let byte = |pair: &[u8]| u8::try_from(digit(pair[0])? << 4 | digit(*pair.get(1)?)?).ok();
    text.as_bytes().chunks(2).map(byte).collect()
}
