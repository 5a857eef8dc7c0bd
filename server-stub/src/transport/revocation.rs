//! Checks callers' certificates against the newest revocation list of the key that signed them.
//!
//! Operators append each new list to the file, and an authority that has renewed its key has a list for each key.
//! rustls uses only the first list with the issuer's name, however old it is and whichever key signed it. So each
//! list gets a verifier of its own here, and the newest one that applies to a certificate decides.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::SystemTime;

use isbm_formats::tls::RevocationList;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ClientCertVerifierBuilder, VerifierBuilderError};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};

#[derive(Debug)]
pub(super) struct NewestListVerifier {
    /// Newest first.
    lists: Vec<ListVerifier>,
    /// A verifier without a list, for the parts of a handshake that need none.
    base: Arc<dyn ClientCertVerifier>,
}

#[derive(Debug)]
struct ListVerifier {
    list: RevocationList,
    verifier: Arc<dyn ClientCertVerifier>,
    has_warned: AtomicBool,
}

impl NewestListVerifier {
    /// `lists` must be sorted with the newest first.
    pub fn new(
        builder: &ClientCertVerifierBuilder,
        lists: Vec<RevocationList>,
    ) -> Result<Self, VerifierBuilderError> {
        let mut verifiers: Vec<ListVerifier> = Vec::new();
        for list in lists {
            let verifier =
                builder.clone().with_crls([list.der.clone()]).only_check_end_entity_revocation().build()?;
            let entry = ListVerifier { list, verifier, has_warned: AtomicBool::new(false) };
            if verifiers.iter().all(|newer| newer.list.issuer() != entry.list.issuer()) {
                entry.warn_if_stale();
            }
            verifiers.push(entry);
        }
        Ok(Self { lists: verifiers, base: builder.clone().build()? })
    }
}

impl ListVerifier {
    /// A stale list stays in use, since refusing every caller would stop the plant.
    fn warn_if_stale(&self) {
        if let Some(due) = self.list.stale_since(SystemTime::now())
            && !self.has_warned.swap(true, Relaxed)
        {
            tracing::warn!(
                issuer = self.list.issuer(),
                due,
                "a revocation list in `tls_client_crl` or `signature_crl` is out of date, so newer revocations are not known; get a new one"
            );
        }
    }
}

impl ClientCertVerifier for NewestListVerifier {
    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        for entry in &self.lists {
            match entry.verifier.verify_client_cert(certificate, intermediates, now) {
                // The list is another issuer's, or was signed with another key.
                Err(
                    Error::InvalidCertificate(CertificateError::UnknownRevocationStatus)
                    | Error::InvalidCertRevocationList(_),
                ) => {}
                outcome => return outcome.inspect(|_| entry.warn_if_stale()),
            }
        }
        Err(CertificateError::UnknownRevocationStatus.into())
    }

    fn client_auth_mandatory(&self) -> bool {
        self.base.client_auth_mandatory()
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.base.root_hint_subjects()
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.base.verify_tls12_signature(message, certificate, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.base.verify_tls13_signature(message, certificate, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.base.supported_verify_schemes()
    }
}
