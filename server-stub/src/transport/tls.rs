//! The server's side of TLS: its own certificate, and the check of callers' certificates.

use std::path::PathBuf;
use std::sync::Arc;

use isbm_formats::tls::{self, Identity, IdentityError};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::{RootCertStore, ServerConfig};

use super::revocation::NewestListVerifier;
use crate::reloading::Reloading;
use crate::{Config, Error};

/// The config's keys for the files, in the order that [`build`] takes them.
const KEYS: [&str; 4] = ["tls_cert", "tls_key", "tls_client_ca", "tls_client_crl"];

/// Returns `None` if the server speaks plain HTTP.
pub(super) fn load(config: &Config) -> Result<Option<Reloading<ServerConfig>>, Error> {
    let keys = &config.keys;
    let given = [&keys.tls_cert, &keys.tls_key, &keys.tls_client_ca, &keys.tls_client_crl];
    let Some(last) = given.iter().rposition(|path| path.is_some()) else { return Ok(None) };
    // Each file needs all those before it. Only the key may be left out, if the certificate's file holds it.
    let mut paths: Vec<PathBuf> = Vec::new();
    for (key, path) in KEYS.into_iter().zip(given).take(last.max(1) + 1) {
        let path = path.as_ref().or(keys.tls_cert.as_ref().filter(|_| key == "tls_key"));
        let path = path.ok_or_else(|| config.error(KEYS[last], format!("it needs `{key}` too")))?;
        config.read(key, path)?;
        paths.push(config.path(path));
    }
    let password = config.reveal_optional("tls_key_password", keys.tls_key_password.as_ref())?;
    let (optional, names) = (keys.tls_client_optional, paths.clone());
    let tls = Reloading::new("the TLS certificate", paths, move |files| {
        build(files, password.as_deref(), optional).map_err(|(key, problem)| {
            let name =
                KEYS.iter().zip(&names).find(|(known, _)| **known == key).map(|(_, path)| path.display());
            let advice =
                if problem.contains("password") { "; give its password as `tls_key_password`" } else { "" };
            format!("`{key}`: {} {problem}{advice}", name.map(|name| name.to_string()).unwrap_or_default())
        })
    });
    tls.map(Some).map_err(|cause| config.in_file(cause))
}

/// The config key of a file, and what is wrong with that file.
type FileError = (&'static str, String);

fn build(files: &[Vec<u8>], password: Option<&str>, optional: bool) -> Result<ServerConfig, FileError> {
    let identity = Identity::read(&files[0], &files[1], password).and_then(Identity::require_version_3);
    let identity = identity.map_err(|error| match error {
        IdentityError::Certificate(problem) => ("tls_cert", problem),
        IdentityError::Key(problem) => ("tls_key", problem),
    })?;
    let verifier = match files.get(2) {
        Some(authorities) => client_verifier([KEYS[2], KEYS[3]], authorities, files.get(3), optional)?,
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let mut config = ServerConfig::builder_with_provider(tls::provider())
        .with_safe_default_protocol_versions()
        .map_err(unusable("tls_cert"))?
        .with_client_cert_verifier(verifier)
        .with_cert_resolver(identity.resolver());
    config.alpn_protocols = vec![b"http/1.1".to_vec(), b"http/1.0".to_vec()];
    Ok(config)
}

/// The two keys are those that name the files in the config.
pub(crate) fn client_verifier(
    [ca_key, crl_key]: [&'static str; 2],
    authorities: &[u8],
    lists: Option<&Vec<u8>>,
    optional: bool,
) -> Result<Arc<dyn ClientCertVerifier>, FileError> {
    let mut roots = RootCertStore::empty();
    for root in tls::certificates(authorities).map_err(|problem| (ca_key, problem))? {
        roots.add(root).map_err(unusable(ca_key))?;
    }
    let builder = WebPkiClientVerifier::builder_with_provider(roots.into(), tls::provider());
    let builder = if optional { builder.allow_unauthenticated() } else { builder };
    let Some(lists) = lists else { return builder.build().map_err(unusable(ca_key)) };
    let lists = tls::revocation_lists(lists).map_err(|problem| (crl_key, problem))?;
    Ok(Arc::new(NewestListVerifier::new(&builder, lists).map_err(unusable(crl_key))?))
}

fn unusable<E: std::fmt::Display>(key: &'static str) -> impl Fn(E) -> FileError {
    move |error| (key, format!("cannot be used: {error}"))
}
