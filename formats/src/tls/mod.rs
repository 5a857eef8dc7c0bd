//! Certificates, private keys and revocation lists, in the forms that people have them in.
//!
//! The server, the client and the PostgreSQL store all read their files through this module, so each accepts what
//! the others do:
//!
//! - PEM, in any Unicode encoding, and with any number of blocks;
//! - DER, which is one certificate, key or list in binary;
//! - PKCS#12 (`.pfx`, `.p12`) and encrypted PKCS#8 keys, with the `pkcs12` feature.
//!
//! An error from a reader is the rest of a sentence that starts with the file's name, such as "holds no private
//! key". Where an `openssl` command would mend the file, the error gives it.

mod chain;
mod files;
mod identity;
mod pem;
#[cfg(feature = "pkcs12")]
mod protected;
mod revocation;
mod signing;
#[cfg(test)]
mod tests;
mod verifier;

use std::sync::Arc;

pub use files::{certificates, public_keys};
pub use identity::{Identity, IdentityError};
pub use revocation::{RevocationList, revocation_lists};
use rustls::crypto::CryptoProvider;
pub use signing::{SignatureMethod, verify_signature};
pub use verifier::{Check, ServerVerifier};

/// The cryptography that all of our TLS uses. No process-wide default is needed or changed.
pub fn provider() -> Arc<CryptoProvider> {
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds with only a C compiler")]
    Arc::new(rustls::crypto::ring::default_provider())
}

/// Stands in for the module of the same name in a build without the ciphers.
#[cfg(not(feature = "pkcs12"))]
mod protected {
    const NOT_BUILT: &str =
        "is PKCS#12 or an encrypted key, and this build lacks the Cargo feature \"pkcs12\"";

    pub(super) fn open_pkcs12(_: &[u8], _: Option<&str>) -> Result<Vec<super::pem::Block>, String> {
        Err(NOT_BUILT.to_owned())
    }

    pub(super) fn decrypt_key(_: &[u8], _: Option<&str>) -> Result<Vec<u8>, String> {
        Err(NOT_BUILT.to_owned())
    }
}
