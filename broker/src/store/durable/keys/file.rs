//! Master keys in a text file: one a line, oldest first, as 32 bytes in hexadecimal or base64.

use std::{
    fs,
    io::{self, Read, Write},
    path::{Path, PathBuf},
    sync::Arc,
};

use base64::Engine;
use parking_lot::RwLock;

use super::{KeyProvider, from_hex, to_hex};
use crate::{
    cipher::{Cipher, Secret},
    store::durable::disk::{beside, private_file, sync_folder_of},
};

const FILE_HEADER: &str =
    "# The keys of an ISBM store, oldest first. Without them the store cannot be opened.\n";

/// No key file is this large, but a device named by mistake may be endless.
const MAX_FILE_BYTES: u64 = 1 << 20;

pub(super) struct KeyFile {
    pub path: PathBuf,
    /// Every key that the file has held since this process first read it.
    keys: RwLock<Vec<(Arc<str>, Cipher)>>,
}

fn key_of(secret: &[u8]) -> (Arc<str>, Cipher) {
    let cipher = Cipher::new(secret);
    (format!("file:{}", to_hex(&cipher.mark())).into(), cipher)
}

impl KeyFile {
    pub fn new(path: PathBuf) -> Self {
        Self { path, keys: RwLock::default() }
    }

    pub fn has_read(&self, id: &str) -> bool {
        self.keys.read().iter().any(|(known, _)| **known == *id)
    }

    fn error_message(&self, what: impl std::fmt::Display) -> String {
        format!("the key file {} {what}", self.shown_path())
    }

    /// The key file is named after the store, whose name may be a mistyped connection string.
    fn shown_path(&self) -> String {
        let path = self.path.display().to_string();
        if crate::store::options::may_hold_password(&path) {
            "(its name may hold a password)".into()
        } else {
            path
        }
    }

    /// Reads the file and remembers its keys. Returns its text and the id of its last key.
    fn read(&self) -> Result<(String, Arc<str>), String> {
        let mut bytes = Vec::new();
        fs::File::open(&self.path)
            .and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
            .map_err(|error| match error.kind() {
                io::ErrorKind::NotFound => {
                    self.error_message("is missing; give the one that was made with this store")
                }
                _ => self.error_message(format!("cannot be read: {error}")),
            })?;
        // The decoding is lossy, since a comment may be in a legacy code page.
        let (encoding, bytes) = isbm_formats::text::sniff(&bytes).unwrap_or((encoding_rs::UTF_8, &bytes));
        let text = encoding.decode_without_bom_handling(bytes).0.into_owned();
        let mut last = None;
        for (index, line) in text.lines().enumerate() {
            let line = line.split('#').next().unwrap_or_default().trim();
            if line.is_empty() {
                continue;
            }
            let secret = from_hex(line).or_else(|| base64::prelude::BASE64_STANDARD.decode(line).ok());
            let secret = secret.filter(|secret| secret.len() == size_of::<Secret>()).ok_or_else(|| {
                self.error_message(format!(
                    "has no key on line {}; a key is 32 bytes in hexadecimal or base64",
                    index + 1
                ))
            })?;
            let (id, cipher) = key_of(&secret);
            if !self.has_read(&id) {
                self.keys.write().push((id.clone(), cipher));
            }
            last = Some(id);
        }
        Ok((text, last.ok_or_else(|| self.error_message("holds no key"))?))
    }

    /// Runs `work` with the key that has this id. A rotation adds keys while servers run, so an unknown id
    /// makes it read the file again.
    fn with_key<T>(&self, id: &str, work: impl FnOnce(&Cipher) -> T) -> Result<T, String> {
        if !self.has_read(id) {
            self.read()?;
        }
        let keys = self.keys.read();
        let (_, cipher) = keys.iter().find(|(known, _)| **known == *id).ok_or_else(|| {
            self.error_message(format!(
                "is the wrong one, or out of date: the store needs the key {id}, which it lacks"
            ))
        })?;
        Ok(work(cipher))
    }

    /// Writes the text `earlier` and a new key to a temporary file, which `install` then moves into place. So
    /// the key file is never half written, and it is on disk before any store depends on it.
    fn write(&self, earlier: &str, install: impl FnOnce(&Path, &Path) -> io::Result<()>) -> io::Result<()> {
        let secret: Secret = rand::random();
        let path = fs::canonicalize(&self.path).unwrap_or_else(|_| self.path.clone());
        let temporary = beside(&path, &format!(".{:016x}", rand::random::<u64>()));
        let mut file = private_file().create_new(true).open(&temporary)?;
        let written = writeln!(file, "{}\n{} # {}", earlier.trim_end(), to_hex(&secret), key_of(&secret).0)
            .and_then(|()| copy_permissions(&path, &file))
            .and_then(|()| file.sync_all())
            .and_then(|()| install(&temporary, &path));
        let _ = fs::remove_file(&temporary);
        written.and_then(|()| sync_folder_of(&path))
    }
}

/// Gives the new file the old one's owner and mode. Root may run a rotation, and the server's user must still
/// be able to read the file.
fn copy_permissions(old: &Path, new: &fs::File) -> io::Result<()> {
    let Ok(old) = fs::metadata(old) else { return Ok(()) };
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        std::os::unix::fs::fchown(new, Some(old.uid()), Some(old.gid()))?;
    }
    new.set_permissions(old.permissions())
}

impl KeyProvider for KeyFile {
    fn first_key(&self) -> Result<Arc<str>, String> {
        if !self.path.exists() {
            // Linking fails if another server created the file first. Then we use that server's key.
            let install = |temporary: &Path, path: &Path| match fs::hard_link(temporary, path) {
                // Some file systems have no links.
                Err(_) if path.symlink_metadata().is_err() => fs::rename(temporary, path),
                linked => linked,
            };
            match self.write(FILE_HEADER, install) {
                Ok(()) => {
                    tracing::info!(path = ?self.shown_path(), "created the key file; keep a copy of it")
                }
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                Err(error) => return Err(self.error_message(format!("cannot be created: {error}"))),
            }
        }
        Ok(self.read()?.1)
    }

    fn new_key(&self) -> Result<Arc<str>, String> {
        if !self.path.exists() {
            return self.first_key();
        }
        // Two rotations at once must not each replace the file with a copy that lacks the other's key.
        let lock = private_file().create(true).open(beside(&self.path, ".lock"));
        let unwritable = |error| self.error_message(format!("cannot be written: {error}"));
        let lock = lock.and_then(|file| file.lock().map(|()| file)).map_err(unwritable)?;
        let _ = copy_permissions(&self.path, &lock);
        self.write(&self.read()?.0, |temporary, path| fs::rename(temporary, path)).map_err(unwritable)?;
        Ok(self.read()?.1)
    }

    fn wrap(&self, id: &str, secret: &Secret) -> Result<Vec<u8>, String> {
        self.with_key(id, |cipher| cipher.seal(secret.to_vec(), &[]))
    }

    fn unwrap(&self, id: &str, wrapped: &[u8]) -> Result<Secret, String> {
        let secret = self.with_key(id, |cipher| cipher.open(wrapped, &[])?.try_into().ok())?;
        secret.ok_or_else(|| format!("a key in the store is damaged: {id} does not unwrap it"))
    }
}
