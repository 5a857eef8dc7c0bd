//! The flags that every client command shares.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use isbm_client::{Binding, Client, ClientBuilder, Expiry, Revision, Service};

use super::certificates::CertificateFile;
use super::failure::{Failure, Result};

#[derive(clap::Args)]
#[command(next_help_heading = "Connection")]
pub struct Connection {
    /// The bus's base URL
    #[arg(
        long,
        global = true,
        env = "ISBM_URL",
        default_value = "http://127.0.0.1:8080",
        hide_env_values = true
    )]
    pub url: String,
    /// Put one service at a URL of its own, as in `channel-management=URL`
    #[arg(long, global = true, env = "ISBM_SERVICE_URL", value_name = "SERVICE=URL", value_delimiter = ' ')]
    #[arg(value_parser = service_url, hide_env_values = true)]
    pub service_url: Vec<(Service, String)>,
    /// rest, soap11 or soap12 [default: rest, or soap11 for revision 1.0]
    #[arg(long, global = true, env = "ISBM_BINDING")]
    pub binding: Option<Binding>,
    /// The revision of the standard: 2.1, 2.0 or 1.0
    #[arg(long, global = true, env = "ISBM_REVISION", default_value = "2.1")]
    pub revision: Revision,
    /// The credentials for a locked channel
    #[arg(long, global = true, env = "ISBM_USER", value_name = "USER:PASSWORD", hide_env_values = true)]
    pub user: Option<String>,
    /// Send a WS-Security digest in place of --user's password (SOAP only)
    #[arg(long, global = true, env = "ISBM_DIGEST", value_parser = BoolishValueParser::new())]
    pub digest: bool,
    /// A bearer token or a JWT, in place of --user
    #[arg(long, global = true, env = "ISBM_BEARER", value_name = "TOKEN", hide_env_values = true)]
    pub bearer: Option<String>,
    /// Trust the certificates in this file, in place of the system's
    #[arg(long, global = true, env = "ISBM_CA", value_name = "FILE")]
    pub ca: Option<PathBuf>,
    /// Show the client certificate in this file (PEM, DER or PKCS#12)
    #[arg(long, global = true, env = "ISBM_CERT", value_name = "FILE")]
    pub cert: Option<PathBuf>,
    /// The private key of --cert, unless that file holds it
    #[arg(long, global = true, env = "ISBM_KEY", value_name = "FILE")]
    pub key: Option<PathBuf>,
    /// The password of an encrypted key or a PKCS#12 file
    #[arg(long, global = true, env = "ISBM_KEY_PASSWORD", value_name = "PASSWORD", hide_env_values = true)]
    pub key_password: Option<String>,
    /// Sign each request with --cert, in place of showing it in TLS (SOAP only)
    #[arg(long, global = true, env = "ISBM_SIGN", value_parser = BoolishValueParser::new())]
    pub sign: bool,
    /// How long to wait for each reply
    #[arg(long, global = true, env = "ISBM_TIMEOUT", value_name = "TIME", default_value = "30s", value_parser = duration)]
    pub timeout: Duration,
    /// How long to keep trying when a bus that was there goes away or is busy
    #[arg(long, global = true, env = "ISBM_RETRY_FOR", value_name = "TIME", default_value = "30s", value_parser = duration)]
    pub retry_for: Duration,
    /// Print a line of JSON for each result
    #[arg(long, global = true, env = "ISBM_JSON", value_parser = BoolishValueParser::new())]
    pub json: bool,
}

impl Connection {
    /// The URL, which may have been typed without its scheme.
    pub fn base_url(&self) -> String {
        let url = self.url.trim();
        if url.contains("://") { url.to_owned() } else { format!("http://{url}") }
    }

    pub fn builder(&self) -> Result<ClientBuilder> {
        let builder = Client::builder(self.base_url()).revision(self.revision);
        let builder = self
            .service_url
            .iter()
            .fold(builder, |builder, (service, url)| builder.service_url(*service, url));
        let mut builder = self.binding.into_iter().fold(builder, ClientBuilder::binding);
        let user = self
            .user
            .as_deref()
            .filter(|pair| !pair.is_empty())
            .map(|pair| user_and_password("--user", pair));
        builder = match (
            user.transpose()?,
            self.bearer.as_deref().filter(|token| !token.is_empty()),
            self.digest,
        ) {
            (Some(_), Some(_), _) => return Err(Failure::usage("give --user or --bearer, not both")),
            (None, _, true) => return Err(Failure::usage("--digest needs --user")),
            (Some((name, password)), None, true) => builder.password_digest(name, password),
            (Some((name, password)), None, false) => builder.password(name, password),
            (None, Some(token), false) => builder.bearer(token.trim()),
            (None, None, false) => builder,
        };
        let builder = self.with_certificates(builder).map_err(Failure::usage)?;
        Ok(builder.timeout(self.timeout).retry_for(self.retry_for))
    }

    fn with_certificates(&self, mut builder: ClientBuilder) -> Result<ClientBuilder, String> {
        let read = |flag, path: &Option<PathBuf>| {
            path.as_ref().map(|path| CertificateFile::read(flag, path)).transpose()
        };
        if let Some(authorities) = read("--ca: ", &self.ca)? {
            builder = authorities.trust(builder)?;
        }
        match read("--cert: ", &self.cert)? {
            Some(chain) => chain.show(
                builder,
                read("--key: ", &self.key)?.as_ref(),
                self.key_password.as_deref(),
                "--key-password",
                self.sign,
            ),
            None if self.key.is_some() => Err("--key needs --cert".to_owned()),
            None if self.sign => Err("--sign needs --cert".to_owned()),
            None => Ok(builder),
        }
    }

    pub async fn connect(&self) -> Result<Client> {
        Ok(self.builder()?.connect().await?)
    }
}

fn service_url(text: &str) -> Result<(Service, String), String> {
    let (service, url) = text.split_once('=').ok_or("write it as SERVICE=URL")?;
    Ok((service.parse().map_err(|error| format!("{error}"))?, url.to_owned()))
}

/// This is not left to clap, whose error would repeat the value.
pub fn user_and_password<'a>(flag: &str, pair: &'a str) -> Result<(&'a str, &'a str)> {
    pair.split_once(':').ok_or_else(|| Failure::usage(format!("{flag}: write it as USER:PASSWORD")))
}

/// Seconds, or a time such as `500ms`, `2h 30m` or `PT5M`.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    isbm_formats::duration::parse_human(text).ok_or("write a time such as 30s, 5m, 2h or 7d")
}

/// An `xs:duration`, or what [`duration`] reads.
pub fn expiry(text: &str) -> Result<Expiry, &'static str> {
    text.parse().or_else(|_| duration(text).map(Expiry::from))
}
