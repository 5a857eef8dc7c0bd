use std::sync::{Arc, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use rustls_platform_verifier::Verifier;

use super::SetupError;

/// Which servers a client trusts, and the certificate that it shows them.
///
/// It needs no process-wide rustls provider, and reads the system's roots only on the first
/// `https` connection.
#[derive(Clone, Debug, Default)]
pub struct Tls {
    roots: Vec<CertificateDer<'static>>,
    identity: Option<Arc<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)>>,
}

impl Tls {
    /// Trusts the system's roots, and shows no certificate.
    pub fn new() -> Self {
        Self::default()
    }

    /// Trusts the certificates in this PEM text, in place of the system's. Repeat it to add more.
    pub fn with_ca(mut self, pem: &[u8]) -> Result<Self, SetupError> {
        self.roots.extend(certificates(pem, "the CA")?);
        Ok(self)
    }

    /// Shows this certificate chain to servers that ask. Both arguments are PEM, and may be the same text.
    pub fn with_identity(mut self, chain_pem: &[u8], key_pem: &[u8]) -> Result<Self, SetupError> {
        let chain = certificates(chain_pem, "the client certificate")?;
        let key = PrivateKeyDer::from_pem_slice(key_pem)
            .map_err(|_| SetupError("the client key holds no unencrypted PEM private key".to_owned()))?;
        self.identity = Some(Arc::new((chain, key)));
        Ok(self)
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
        #[allow(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but builds with only a C compiler"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder =
            ClientConfig::builder_with_provider(provider.clone()).with_safe_default_protocol_versions()?;
        let builder = if self.roots.is_empty() {
            builder.dangerous().with_custom_certificate_verifier(Arc::new(SystemRoots(provider)))
        } else {
            let mut store = RootCertStore::empty();
            self.roots.iter().try_for_each(|root| store.add(root.clone()))?;
            builder.with_root_certificates(store)
        };
        match self.identity.as_deref() {
            Some((chain, key)) => builder.with_client_auth_cert(chain.clone(), key.clone_key()),
            None => Ok(builder.with_no_client_auth()),
        }
    }
}

fn certificates(pem: &[u8], what: &str) -> Result<Vec<CertificateDer<'static>>, SetupError> {
    match CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>() {
        Ok(found) if found.is_empty() => Err(SetupError(format!("{what} holds no PEM certificate"))),
        Ok(found) => Ok(found),
        Err(error) => Err(SetupError(format!("{what} is not valid PEM: {error}"))),
    }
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
