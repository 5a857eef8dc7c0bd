use std::sync::{Arc, OnceLock};

use isbm_formats::tls::{self, Identity, IdentityError, ServerVerifier};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, SignatureScheme};
use rustls_platform_verifier::Verifier;

use super::SetupError;

/// Which servers a client trusts, and the certificate that it shows them.
///
/// It needs no process-wide rustls provider, and reads the system's roots only on the first
/// `https` connection.
#[derive(Clone, Debug, Default)]
pub struct Tls {
    roots: Vec<CertificateDer<'static>>,
    identity: Option<Identity>,
}

// The identity's signing key is a trait object, which hides that it never changes once it is loaded.
impl std::panic::UnwindSafe for Tls {}
impl std::panic::RefUnwindSafe for Tls {}

impl Tls {
    /// Trusts the system's roots, and shows no certificate.
    pub fn new() -> Self {
        Self::default()
    }

    /// Trusts the certificates in this file, in place of the system's. Repeat it to add more.
    ///
    /// The file is PEM or DER. It may hold authorities, or a server's own self-signed certificate.
    pub fn with_ca(mut self, pem: &[u8]) -> Result<Self, SetupError> {
        self.roots
            .extend(tls::certificates(pem).map_err(|problem| SetupError(format!("the CA file {problem}")))?);
        Ok(self)
    }

    /// Shows this certificate chain to servers that ask. Both files are PEM or DER, and may be the same one.
    pub fn with_identity(self, chain_pem: &[u8], key_pem: &[u8]) -> Result<Self, SetupError> {
        self.with_identity_from(chain_pem, key_pem, None)
    }

    /// Like [`with_identity`](Self::with_identity), for an encrypted key or a PKCS#12 file (`.pfx`). Give a PKCS#12
    /// file as both `chain` and `key`. It fails without the Cargo feature `pkcs12`.
    pub fn with_encrypted_identity(
        self,
        chain: &[u8],
        key: &[u8],
        password: &str,
    ) -> Result<Self, SetupError> {
        self.with_identity_from(chain, key, Some(password))
    }

    fn with_identity_from(
        self,
        chain: &[u8],
        key: &[u8],
        password: Option<&str>,
    ) -> Result<Self, SetupError> {
        Ok(Self { identity: Some(read_identity(chain, key, password)?), ..self })
    }

    /// A reqwest builder with these settings, which follows no redirect: following one can turn a
    /// post into a `GET` that seems to succeed.
    pub fn client_builder(&self) -> Result<reqwest::ClientBuilder, SetupError> {
        let config = self.config().map_err(|error| SetupError(format!("cannot set up TLS: {error}")))?;
        Ok(reqwest::Client::builder()
            .tls_backend_preconfigured(config)
            .redirect(reqwest::redirect::Policy::none()))
    }

    fn config(&self) -> Result<ClientConfig, rustls::Error> {
        let verifier: Arc<dyn ServerCertVerifier> = if self.roots.is_empty() {
            Arc::new(SystemRoots(tls::provider()))
        } else {
            Arc::new(ServerVerifier::for_https(self.roots.clone()))
        };
        let builder = ClientConfig::builder_with_provider(tls::provider())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(verifier);
        Ok(match &self.identity {
            Some(identity) => builder.with_client_cert_resolver(identity.resolver()),
            None => builder.with_no_client_auth(),
        })
    }
}

pub(crate) fn read_identity(
    chain: &[u8],
    key: &[u8],
    password: Option<&str>,
) -> Result<Identity, SetupError> {
    Identity::read(chain, key, password).and_then(Identity::require_version_3).map_err(|error| {
        SetupError(match error {
            IdentityError::Certificate(problem) => format!("the client certificate's file {problem}"),
            IdentityError::Key(problem) => format!("the client key's file {problem}"),
        })
    })
}

/// The platform's verifier, built when the first certificate arrives.
#[derive(Debug)]
struct SystemRoots(Arc<CryptoProvider>);

impl ServerCertVerifier for SystemRoots {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        server_name: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        static PLATFORM: OnceLock<Result<Verifier, rustls::Error>> = OnceLock::new();
        let platform =
            PLATFORM.get_or_init(|| Verifier::new(self.0.clone())).as_ref().map_err(Clone::clone)?;
        platform.verify_server_cert(end_entity, intermediates, server_name, ocsp_response, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.0.signature_verification_algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.0.signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.signature_verification_algorithms.supported_schemes()
    }
}
