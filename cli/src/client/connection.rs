//! The flags that every client command shares.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::BoolishValueParser;
use isbm_client::{Binding, Client, ClientBuilder, Expiry, Revision, Service};

use super::failure::{Failure, Result};

#[derive(clap::Args)]
#[command(next_help_heading = "Connection")]
pub struct Connection {
    /// The provider's base URL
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
    /// Trust the authorities in this PEM file, in place of the system's
    #[arg(long, global = true, env = "ISBM_CA", value_name = "FILE")]
    pub ca: Option<PathBuf>,
    /// Show the client certificate in this PEM file
    #[arg(long, global = true, env = "ISBM_CERT", value_name = "FILE")]
    pub cert: Option<PathBuf>,
    /// The PEM private key of --cert, unless that file holds it
    #[arg(long, global = true, env = "ISBM_KEY", value_name = "FILE")]
    pub key: Option<PathBuf>,
    /// How long to wait for each reply
    #[arg(long, global = true, env = "ISBM_TIMEOUT", value_name = "TIME", default_value = "30s", value_parser = duration)]
    pub timeout: Duration,
    /// How long to keep trying when a provider that was there goes away or is busy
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
        if let Some(path) = &self.ca {
            builder = builder.ca_certificate(pem("--ca", path)?);
        }
        match (&self.cert, &self.key) {
            (Some(cert), key) => {
                builder = builder
                    .client_certificate(pem("--cert", cert)?, pem("--key", key.as_ref().unwrap_or(cert))?);
            }
            (None, Some(_)) => return Err(Failure::usage("--key needs --cert")),
            (None, None) => {}
        }
        Ok(builder.timeout(self.timeout).retry_for(self.retry_for))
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

/// A PEM file's text, however it was saved.
pub fn pem(flag: &str, path: &Path) -> Result<String> {
    let bytes = std::fs::read(path)
        .map_err(|error| Failure::usage(format!("{flag}: cannot read {}: {error}", path.display())))?;
    let text = isbm_wire::http::decode_text(&bytes, None).unwrap_or_else(|_| String::from_utf8_lossy(&bytes));
    if !text.contains("-----BEGIN ") {
        let fix = "convert it with `openssl x509 -inform der` or `openssl pkcs12 -nodes`";
        return Err(Failure::usage(format!("{flag}: {} is not PEM; {fix}", path.display())));
    }
    Ok(text.lines().map(str::trim).collect::<Vec<_>>().join("\n"))
}

/// Seconds, or a time such as `500ms`, `2h 30m` or `PT5M`.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.trim().parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let spelled = || {
        let span: jiff::Span = text.trim().parse().ok()?;
        span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?.try_into().ok()
    };
    seconds.or_else(spelled).ok_or("write a time such as 30s, 5m, 2h or 7d")
}

/// An `xs:duration`, or what [`duration`] reads.
pub fn expiry(text: &str) -> Result<Expiry, &'static str> {
    text.parse().or_else(|_| duration(text).map(Expiry::from))
}
