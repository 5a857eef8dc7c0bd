//! The server's side of TLS.

use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};

use crate::reloading::Reloading;
use crate::{Config, Error};

/// `None` where the server speaks plain HTTP.
pub(super) fn load(config: &Config) -> Result<Option<Reloading<ServerConfig>>, Error> {
    let keys = &config.keys;
    let chain = [
        ("tls_cert", &keys.tls_cert),
        ("tls_key", &keys.tls_key),
        ("tls_client_ca", &keys.tls_client_ca),
        ("tls_client_crl", &keys.tls_client_crl),
    ];
    // Each of these needs all those before it, and a certificate needs its key.
    let Some(last) = chain.iter().rposition(|(_, path)| path.is_some()) else { return Ok(None) };
    let mut paths = Vec::new();
    for (key, path) in &chain[..=last.max(1)] {
        let path =
            path.as_ref().ok_or_else(|| config.error(chain[last].0, format!("it needs `{key}` too")))?;
        config.read(key, path)?;
        paths.push(config.path(path));
    }
    let optional = keys.tls_client_optional;
    let tls = Reloading::new("the TLS certificate", paths, move |files| {
        build(files, optional).map_err(|(key, cause)| format!("`{key}`: {cause}"))
    });
    tls.map(Some).map_err(|cause| config.in_file(cause))
}

fn build(files: &[Vec<u8>], optional: bool) -> Result<ServerConfig, (&'static str, String)> {
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds with only a C compiler")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = ServerConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .map_err(|error| ("tls_cert", error.to_string()))?;
    let builder = match files.get(2) {
        None => builder.with_no_client_auth(),
        Some(authorities) => {
            let mut roots = RootCertStore::empty();
            for root in all::<CertificateDer<'_>>("tls_client_ca", authorities, "certificate")? {
                roots.add(root).map_err(|error| ("tls_client_ca", error.to_string()))?;
            }
            let mut verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider);
            if let Some(lists) = files.get(3) {
                let lists =
                    all::<CertificateRevocationListDer<'_>>("tls_client_crl", lists, "revocation list")?;
                verifier = verifier.with_crls(lists).only_check_end_entity_revocation();
            }
            if optional {
                verifier = verifier.allow_unauthenticated();
            }
            builder.with_client_cert_verifier(
                verifier.build().map_err(|error| ("tls_client_crl", error.to_string()))?,
            )
        }
    };
    let key = PrivateKeyDer::from_pem_slice(&files[1])
        .map_err(|_| ("tls_key", "the file holds no unencrypted PEM private key".to_owned()))?;
    let mut config =
        builder.with_single_cert(all("tls_cert", &files[0], "certificate")?, key).map_err(|error| {
            ("tls_key", format!("it does not go with the first certificate in `tls_cert` ({error})"))
        })?;
    config.alpn_protocols = vec![b"http/1.1".to_vec(), b"http/1.0".to_vec()];
    Ok(config)
}

fn all<T: PemObject>(key: &'static str, pem: &[u8], what: &str) -> Result<Vec<T>, (&'static str, String)> {
    let found = T::pem_slice_iter(pem).collect::<Result<Vec<T>, _>>().ok().filter(|found| !found.is_empty());
    found.ok_or_else(|| (key, format!("the file holds no PEM {what}; convert it with openssl")))
}
