//! TLS to PostgreSQL, set up from libpq's `ssl…` parameters.
//!
//! `sslmode` decides two things: whether TLS is needed, and how much of the server's certificate is checked.
//!
//! | `sslmode` | TLS | check |
//! |---|---|---|
//! | `disable` | never | |
//! | `allow`, `prefer` | if it works | none |
//! | `require` | always | the issuer, if there is a root certificate |
//! | `verify-ca` | always | the issuer |
//! | `verify-full` | always | the issuer and the host's name |

use std::path::{Path, PathBuf};
use std::sync::Arc;

use isbm_formats::tls::{self, Check, Identity, IdentityError, ServerVerifier};
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, SupportedProtocolVersion};
use tokio_postgres::config::SslMode;

use super::parameters::{Environment, Parameters, Source, user_file};

const MODES: [&str; 6] = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];

pub(super) fn configure(
    parameters: &Parameters,
    environment: Environment<'_>,
) -> Result<(SslMode, ClientConfig), String> {
    let files = Files { parameters, environment };
    let (mode, check) = match mode_name(parameters)? {
        "disable" => (SslMode::Disable, Check::Nothing),
        "allow" | "prefer" => (SslMode::Prefer, Check::Nothing),
        "require" if files.path("sslrootcert", "root.crt").is_none() => (SslMode::Require, Check::Nothing),
        "require" | "verify-ca" => (SslMode::Require, Check::Issuer),
        _ => (SslMode::Require, Check::IssuerAndName),
    };
    let builder = ClientConfig::builder_with_provider(tls::provider())
        .with_protocol_versions(&versions(parameters)?)
        .map_err(|_| "no TLS version lies between ssl_min_protocol_version and ssl_max_protocol_version; we speak 1.2 and 1.3")?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(files.verifier(check)?));
    let shows_certificate = parameters.choice("sslcertmode", &["allow", "disable"])? != Some("disable");
    let identity = if shows_certificate && mode != SslMode::Disable { files.identity()? } else { None };
    let mut config = match identity {
        Some(identity) => builder.with_client_cert_resolver(identity.resolver()),
        None => builder.with_no_client_auth(),
    };
    config.enable_sni = parameters.integer("sslsni")? != Some(0);
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok((mode, config))
}

fn mode_name(parameters: &Parameters) -> Result<&'static str, String> {
    let root = parameters.text("sslrootcert");
    // Unlike libpq, we take a root certificate in the URL as a wish to have it checked. Only the URL can undo that.
    let url_names_root = root.is_some() && parameters.source("sslrootcert") == Some(Source::Url);
    Ok(match parameters.choice("sslmode", &MODES)? {
        Some(_) if url_names_root && parameters.source("sslmode") != Some(Source::Url) => "verify-full",
        Some(mode) => mode,
        None if url_names_root || root.as_deref() == Some("system") => "verify-full",
        None if parameters.integer("requiressl")? == Some(1) => "require",
        None => "prefer",
    })
}

fn versions(parameters: &Parameters) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    // The names sort as the versions do.
    const NAMES: [&str; 4] = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];
    let lowest = parameters.choice("ssl_min_protocol_version", &NAMES)?.unwrap_or("TLSv1.2");
    let highest = parameters.choice("ssl_max_protocol_version", &NAMES)?.unwrap_or("TLSv1.3");
    let spoken = [("TLSv1.3", &TLS13), ("TLSv1.2", &TLS12)].into_iter();
    Ok(spoken.filter(|(name, _)| (lowest..=highest).contains(name)).map(|(_, version)| version).collect())
}

/// Reads the files that the parameters name, or else libpq's default ones.
struct Files<'a> {
    parameters: &'a Parameters,
    environment: Environment<'a>,
}

impl Files<'_> {
    /// The path that a parameter gives, or else the file `~/.postgresql/DEFAULT` if that exists.
    fn path(&self, parameter: &str, default: &str) -> Option<PathBuf> {
        let default = || {
            user_file(self.environment, &format!(".postgresql/{default}"), default)
                .filter(|path| path.exists())
        };
        self.parameters.text(parameter).map(PathBuf::from).or_else(default)
    }

    fn error(&self, parameter: &str, path: &Path, problem: impl std::fmt::Display) -> String {
        self.parameters.error(parameter, format!("{} {problem}", path.display()))
    }

    fn read(&self, parameter: &str, path: &Path) -> Result<Vec<u8>, String> {
        std::fs::read(path).map_err(|error| self.error(parameter, path, format!("cannot be read: {error}")))
    }

    fn verifier(&self, check: Check) -> Result<ServerVerifier, String> {
        let (mut trusted, mut revoked) = (Vec::new(), Vec::new());
        if check == Check::Nothing {
            return Ok(ServerVerifier::like_libpq(check, trusted, revoked));
        }
        match self.path("sslrootcert", "root.crt").filter(|path| path != Path::new("system")) {
            Some(path) => {
                let file = self.read("sslrootcert", &path)?;
                trusted =
                    tls::certificates(&file).map_err(|problem| self.error("sslrootcert", &path, problem))?;
            }
            None if check == Check::Issuer => {
                return Err(
                    "verify-ca needs sslrootcert to name a file, since anyone can get a public certificate"
                        .into(),
                );
            }
            None => {}
        }
        if check == Check::IssuerAndName
            && self.parameters.text("sslrootcert").is_none_or(|root| root == "system")
        {
            trusted.extend(rustls_native_certs::load_native_certs().certs);
        }
        if self.parameters.text("sslcrldir").is_some() {
            return Err(self.parameters.error(
                "sslcrldir",
                "is not supported; join the lists into one file, and give that as sslcrl",
            ));
        }
        if let Some(path) = self.path("sslcrl", "root.crl") {
            let file = self.read("sslcrl", &path)?;
            revoked = tls::revocation_lists(&file).map_err(|problem| self.error("sslcrl", &path, problem))?;
        }
        Ok(ServerVerifier::like_libpq(check, trusted, revoked))
    }

    /// The client certificate, if there is one.
    fn identity(&self) -> Result<Option<Identity>, String> {
        let Some(chain_path) = self.path("sslcert", "postgresql.crt") else {
            return match self.parameters.source("sslkey") {
                Some(Source::Url) => Err("the URL has sslkey, and needs sslcert too".into()),
                _ => Ok(None),
            };
        };
        // The certificate's own file may hold the key, as a PKCS#12 file does.
        let key_path = self.path("sslkey", "postgresql.key").unwrap_or_else(|| chain_path.clone());
        let read = || {
            let (chain, key) = (self.read("sslcert", &chain_path)?, self.read("sslkey", &key_path)?);
            Identity::read(&chain, &key, self.parameters.text("sslpassword").as_deref()).map_err(|error| {
                match error {
                    IdentityError::Certificate(problem) => self.error("sslcert", &chain_path, problem),
                    IdentityError::Key(problem) => self.error("sslkey", &key_path, problem),
                }
            })
        };
        match read() {
            // Nobody asked for the default certificate, and the server may not want one.
            Err(cause) if self.parameters.text("sslcert").is_none() => {
                tracing::warn!(cause, "connecting to PostgreSQL without a client certificate");
                Ok(None)
            }
            identity => identity.map(Some),
        }
    }
}
