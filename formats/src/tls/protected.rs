//! Files that a password protects: PKCS#12, and encrypted PKCS#8 keys.

use p12_keystore::Pkcs12Archive;
use p12_keystore::error::Error;
use pkcs8::EncryptedPrivateKeyInfoRef;

use super::files::{CERTIFICATE, PRIVATE_KEY};
use super::pem::Block;

fn locked(password: Option<&str>) -> String {
    match password {
        None => "is protected by a password, and none was given".to_owned(),
        Some(_) => "cannot be opened with the password that was given".to_owned(),
    }
}

/// The keys and certificates in a PKCS#12 file. Without a password it tries the empty one, which many have.
pub(super) fn open_pkcs12(file: &[u8], password: Option<&str>) -> Result<Vec<Block>, String> {
    let archive =
        Pkcs12Archive::from_pkcs12(file, password.unwrap_or_default()).map_err(|error| match error {
            Error::MacError(_) | Error::UnpadError => locked(password),
            _ => format!(
                "is PKCS#12 that cannot be read ({error}); convert it with `openssl pkcs12 -in FILE -nodes`"
            ),
        })?;
    let keys = archive.keys.iter().map(|bag| Block::new(PRIVATE_KEY, bag.key.as_der()));
    Ok(keys.chain(archive.certs.iter().map(|bag| Block::new(CERTIFICATE, bag.cert.as_der()))).collect())
}

/// The PKCS#8 key inside an `ENCRYPTED PRIVATE KEY`.
pub(super) fn decrypt_key(der: &[u8], password: Option<&str>) -> Result<Vec<u8>, String> {
    let encrypted = EncryptedPrivateKeyInfoRef::try_from(der).map_err(|_| {
        "holds a key that is encrypted in an unknown way; convert it with `openssl pkcs8 -topk8 -in FILE`"
    })?;
    let key = encrypted.decrypt(password.unwrap_or_default()).map_err(|_| locked(password))?;
    Ok(key.as_bytes().to_vec())
}
