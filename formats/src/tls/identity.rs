//! A certificate chain with its private key, which one side of a connection shows to the other.

use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use x509_cert::der::{Decode, Encode};
use x509_cert::{Certificate, Version};

use super::files::{blocks, certificates_among, private_key_among};

/// A private key, and a chain whose first certificate is known to belong to that key.
#[derive(Clone, Debug)]
pub struct Identity(pub(super) Arc<CertifiedKey>);

/// Which of an identity's two files is at fault. The text continues a sentence that starts with the file's name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum IdentityError {
    /// The file with the certificates.
    Certificate(String),
    /// The file with the key.
    Key(String),
}

impl Identity {
    /// Reads a chain and its key, which may be in the same file. The certificates may be in any order.
    pub fn read(chain_file: &[u8], key_file: &[u8], password: Option<&str>) -> Result<Self, IdentityError> {
        let chain = blocks(chain_file, password).and_then(|blocks| certificates_among(&blocks));
        let mut chain = chain.map_err(IdentityError::Certificate)?;
        let key = blocks(key_file, password).and_then(|blocks| private_key_among(&blocks, password));
        let key = super::provider().key_provider.load_private_key(key.map_err(IdentityError::Key)?).map_err(
            |_| {
                IdentityError::Key(
                "holds a key that is damaged or of a type that cannot be used; use RSA of 2048 to 4096 bits, \
                 P-256, P-384 or Ed25519, as `openssl genrsa 3072` makes"
                    .to_owned(),
            )
            },
        )?;
        let own_public_key = key.public_key();
        let own = chain.iter().position(|der| public_key(der).as_deref() == own_public_key.as_deref());
        let own = own.ok_or_else(|| {
            IdentityError::Key("holds a key that does not go with the certificate".to_owned())
        })?;
        chain[..=own].rotate_right(1);
        sort_by_issuer(&mut chain);
        Ok(Self(Arc::new(CertifiedKey::new(chain, key))))
    }

    /// Refuses an X.509 version 1 certificate, which `openssl x509 -req` makes unless it is given extensions.
    /// rustls, browsers and most other HTTPS software accept only version 3.
    pub fn require_version_3(self) -> Result<Self, IdentityError> {
        match Certificate::from_der(&self.0.cert[0]) {
            Ok(certificate) if certificate.tbs_certificate.version != Version::V3 => Err(IdentityError::Certificate(
                "holds an X.509 version 1 certificate, and version 3 is needed; sign it again with \
                 `openssl x509 -req … -extfile FILE`, where FILE holds a line such as subjectAltName=DNS:bus.example"
                    .to_owned(),
            )),
            _ => Ok(self),
        }
    }

    /// The certificates: its own first, and then each one's issuer.
    pub fn chain(&self) -> &[CertificateDer<'static>] {
        &self.0.cert
    }

    /// What rustls takes, on either side of a connection.
    pub fn resolver(&self) -> Arc<SingleCertAndKey> {
        Arc::new(self.0.clone().into())
    }
}

/// A certificate's SubjectPublicKeyInfo. webpki cannot parse version 1, and x509-cert is stricter about the rest.
pub(super) fn public_key(der: &CertificateDer<'_>) -> Option<Vec<u8>> {
    match webpki::EndEntityCert::try_from(der) {
        Ok(certificate) => Some(certificate.subject_public_key_info().to_vec()),
        Err(_) => Certificate::from_der(der).ok()?.tbs_certificate.subject_public_key_info.to_der().ok(),
    }
}

/// Puts each certificate's issuer straight after it, as TLS 1.2 requires. Windows exports chains in other orders.
fn sort_by_issuer(chain: &mut [CertificateDer<'static>]) {
    let parse =
        |der: &CertificateDer<'_>| Certificate::from_der(der).ok().map(|parsed| parsed.tbs_certificate);
    for next in 1..chain.len() {
        let Some(child) = parse(&chain[next - 1]) else { return };
        let issuer =
            chain[next..].iter().position(|der| parse(der).is_some_and(|it| it.subject == child.issuer));
        let Some(offset) = issuer else { return };
        chain[next..=next + offset].rotate_right(1);
    }
}
