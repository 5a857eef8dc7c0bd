//! The master keys, which stay outside the store and wrap every key within it.
//!
//! The store names a master key by an id: `file:` or `pkcs11:`, then hexadecimal digits. Methods here may
//! block, but for a key that [`is_in_memory`](Keyring::is_in_memory).

mod file;
#[cfg(feature = "pkcs11")]
mod pkcs11;

use std::sync::Arc;

use file::KeyFile;

use super::disk::{beside, off_thread};
use crate::{Location, OpenError, StoreOptions, cipher::Secret};

/// What holds a master key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Holder {
    File,
    Module,
}

impl Holder {
    pub fn of(key_id: &str) -> Self {
        if key_id.starts_with("pkcs11:") { Self::Module } else { Self::File }
    }
}

/// Errors are for the operator, and hold no secret.
trait Keys: Send + Sync {
    /// The key for a new store: the newest that there is, or else a new one.
    fn first_key(&self) -> Result<Arc<str>, String>;

    fn new_key(&self) -> Result<Arc<str>, String>;

    fn wrap(&self, id: &str, secret: &Secret) -> Result<Vec<u8>, String>;

    fn unwrap(&self, id: &str, wrapped: &[u8]) -> Result<Secret, String>;
}

pub(crate) struct Keyring {
    file: Option<KeyFile>,
    module: Option<Box<dyn Keys>>,
}

impl Keyring {
    /// Touches neither the file nor the module yet.
    pub fn new(options: &StoreOptions) -> Result<Self, OpenError> {
        let beside = match &options.location {
            Location::File(store) => Some(beside(store, ".key")),
            _ => None,
        };
        let module: Option<Box<dyn Keys>> = match &options.pkcs11 {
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

    /// Where new keys belong.
    pub fn holder(&self) -> Holder {
        if self.module.is_some() { Holder::Module } else { Holder::File }
    }

    fn keys(&self, holder: Holder) -> Result<&dyn Keys, String> {
        match (holder, &self.file, &self.module) {
            (Holder::File, Some(file), _) => Ok(file),
            (Holder::Module, _, Some(module)) => Ok(&**module),
            (Holder::File, ..) => Err("its key is in a key file; give --key-file".into()),
            (Holder::Module, ..) => Err("its key is in a PKCS#11 module; give the --pkcs11 options".into()),
        }
    }

    pub fn existing_file(&self) -> Option<&std::path::Path> {
        self.file.as_ref().map(|file| file.path.as_path()).filter(|path| path.exists())
    }

    pub fn is_in_memory(&self, id: &str) -> bool {
        self.file.as_ref().is_some_and(|file| file.has_read(id))
    }

    pub fn has(&self, id: &str) -> bool {
        self.wrap(id, &Secret::default()).is_ok()
    }

    pub fn first_key(&self) -> Result<Arc<str>, String> {
        self.keys(self.holder())?.first_key()
    }

    pub fn new_key(&self, holder: Holder) -> Result<Arc<str>, String> {
        self.keys(holder)?.new_key()
    }

    pub fn wrap(&self, id: &str, secret: &Secret) -> Result<Vec<u8>, String> {
        self.keys(Holder::of(id))?.wrap(id, secret)
    }

    pub fn unwrap(&self, id: &str, wrapped: &[u8]) -> Result<Secret, String> {
        self.keys(Holder::of(id))?.unwrap(id, wrapped)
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
