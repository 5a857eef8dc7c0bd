//! A client's check of a server's certificate, against authorities that the user has named.
//!
//! It accepts all that rustls does. It also accepts a certificate that is itself among the trusted ones, as curl and
//! libpq do. That is how a self-signed certificate is trusted: `openssl req -x509` marks it as an authority's, and
//! rustls lets no server show such a one.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use x509_cert::der::Decode;
use x509_cert::{Certificate, Version};

use super::{RevocationList, chain, identity};

/// What is checked of a server's certificate. The server must always prove that it has the certificate's key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Check {
    /// The connection is encrypted, but the server could be anyone.
    Nothing,
    /// A trusted authority issued it, and it has not expired.
    Issuer,
    /// It also names the host that was asked for.
    IssuerAndName,
}

/// Checks servers' certificates for a rustls client.
#[derive(Debug)]
pub struct ServerVerifier {
    check: Check,
    trusted: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    revoked: Vec<RevocationList>,
    /// Whether an authority may issue certificates of version 1, or with only a Common Name.
    allows_legacy: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerVerifier {
    /// A verifier for HTTPS, which checks the issuer and the name.
    pub fn for_https(trusted: Vec<CertificateDer<'static>>) -> Self {
        Self { allows_legacy: false, ..Self::like_libpq(Check::IssuerAndName, trusted, Vec::new()) }
    }

    /// A verifier that also accepts version 1 certificates, and a host's name in the Common Name.
    pub fn like_libpq(
        check: Check,
        trusted: Vec<CertificateDer<'static>>,
        revoked: Vec<RevocationList>,
    ) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(trusted.iter().cloned());
        let algorithms = super::provider().signature_verification_algorithms;
        Self { check, trusted, roots, revoked, allows_legacy: true, algorithms }
    }

    fn check_issuer(
        &self,
        der: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<(), Error> {
        let by_rustls = ParsedCertificate::try_from(der).and_then(|parsed| {
            verify_server_cert_signed_by_trust_anchor(&parsed, &self.roots, others, now, self.algorithms.all)
        });
        let Err(refusal) = by_rustls else { return Ok(()) };
        let Ok(certificate) = Certificate::from_der(der) else { return Err(refusal) };
        if self.trusted.contains(der) {
            return Ok(chain::check_dates(&certificate, now)?);
        }
        if self.allows_legacy && certificate.tbs_certificate.version == Version::V1 {
            let (others, trusted) = (parse_all(others), parse_all(&self.trusted));
            return Ok(chain::check_version_1_chain(&certificate, &others, &trusted, now, &self.algorithms)?);
        }
        Err(refusal)
    }

    fn check_name(
        &self,
        der: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        host: &ServerName<'_>,
    ) -> Result<(), Error> {
        let by_rustls = match ParsedCertificate::try_from(der) {
            Ok(parsed) => verify_server_name(&parsed, host),
            Err(_) => Err(CertificateError::NotValidForName.into()),
        };
        let Err(refusal) = by_rustls else { return Ok(()) };
        // rustls applies an authority's name constraints only to the names that it reads itself.
        let unconstrained = || {
            let mut authorities = others.iter().chain(&self.trusted);
            authorities
                .all(|der| Certificate::from_der(der).is_ok_and(|it| !chain::has_name_constraints(&it)))
        };
        let has_legacy_name = Certificate::from_der(der).is_ok_and(|it| chain::has_legacy_name(&it, host));
        if has_legacy_name && (self.trusted.contains(der) || (self.allows_legacy && unconstrained())) {
            return Ok(());
        }
        Err(refusal)
    }

    fn check_not_revoked(
        &self,
        der: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
    ) -> Result<(), Error> {
        for list in &self.revoked {
            for der in others.iter().chain([der]) {
                if list.revokes(&Certificate::from_der(der).map_err(|_| CertificateError::BadEncoding)?) {
                    return Err(CertificateError::Revoked.into());
                }
            }
        }
        Ok(())
    }
}

fn parse_all(certificates: &[CertificateDer<'_>]) -> Vec<Certificate> {
    certificates.iter().filter_map(|der| Certificate::from_der(der).ok()).collect()
}

/// rustls's usual checks of a handshake parse the certificate, and so fail on version 1. Ours take just its key.
fn public_key(certificate: &CertificateDer<'_>) -> Result<SubjectPublicKeyInfoDer<'static>, Error> {
    Ok(identity::public_key(certificate).ok_or(CertificateError::BadEncoding)?.into())
}

impl ServerCertVerifier for ServerVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.check != Check::Nothing {
            self.check_issuer(certificate, intermediates, now)?;
            self.check_not_revoked(certificate, intermediates)?;
        }
        if self.check == Check::IssuerAndName {
            self.check_name(certificate, intermediates, host)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = public_key(certificate)?;
        let key = webpki::RawPublicKeyEntity::try_from(&key).map_err(|_| CertificateError::BadEncoding)?;
        // In TLS 1.2 a scheme does not name the curve, so it can stand for several algorithms.
        let of_scheme = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let mut algorithms = of_scheme.flat_map(|(_, algorithms)| algorithms.iter());
        if algorithms.any(|algorithm| key.verify_signature(*algorithm, message, signed.signature()).is_ok()) {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            Err(CertificateError::BadSignature.into())
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature_with_raw_key(
            message,
            &public_key(certificate)?,
            signed,
            &self.algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
