//! The tables of the config file.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use isbm_broker::Role;
use isbm_model::{ChannelType, ChannelUri, Topic};
use serde::Deserialize;

use super::values::{self, Secret};

/// `[http]`: bounds on connections and bodies.
#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct Http {
    pub body_bytes: NonZeroUsize,
    pub in_flight_bytes: NonZeroUsize,
    pub connections: NonZeroUsize,
    #[serde(deserialize_with = "values::duration")]
    pub header_timeout: Duration,
    #[serde(deserialize_with = "values::duration")]
    pub body_timeout: Duration,
    #[serde(deserialize_with = "values::duration")]
    pub idle_timeout: Duration,
    #[serde(deserialize_with = "values::duration")]
    pub shutdown_timeout: Duration,
}

impl Default for Http {
    fn default() -> Self {
        let count = |value| NonZeroUsize::new(value).expect("no default is zero");
        Self {
            body_bytes: count(32 << 20),
            in_flight_bytes: count(128 << 20),
            connections: count(10_000),
            header_timeout: Duration::from_secs(10),
            body_timeout: Duration::from_secs(60),
            // Longer than common clients keep an idle connection, so that they close it first.
            idle_timeout: Duration::from_secs(180),
            shutdown_timeout: Duration::from_secs(20),
        }
    }
}

/// `[callbacks]`: whom the server calls, and how.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct Callbacks {
    #[serde(deserialize_with = "values::ranges")]
    pub allow: Vec<IpNet>,
    #[serde(deserialize_with = "values::ranges")]
    pub deny: Vec<IpNet>,
    pub https_only: Option<bool>,
    pub ca: Option<PathBuf>,
    pub cert: Option<PathBuf>,
    pub key: Option<PathBuf>,
    pub key_password: Option<Secret>,
    #[serde(deserialize_with = "values::optional_duration")]
    pub timeout: Option<Duration>,
    pub connections: Option<NonZeroUsize>,
    pub connections_per_host: Option<NonZeroUsize>,
}

impl Callbacks {
    pub fn connections(&self) -> NonZeroUsize {
        self.connections.unwrap_or(const { NonZeroUsize::new(1_024).unwrap() })
    }

    pub fn connections_per_host(&self) -> NonZeroUsize {
        self.connections_per_host.unwrap_or(const { NonZeroUsize::new(128).unwrap() })
    }

    pub fn timeout(&self) -> Duration {
        self.timeout.unwrap_or(Duration::from_secs(10))
    }
}

/// `[jwt]`: which signed bearer tokens are accepted.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(crate) struct Jwt {
    pub issuer: String,
    pub audience: String,
    pub algorithms: Vec<String>,
    #[serde(default)]
    pub keys: Vec<PathBuf>,
    pub secret: Option<Secret>,
}

/// `[kerberos]`: the keys that tickets for this server are encrypted with.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(crate) struct Kerberos {
    #[cfg_attr(not(feature = "kerberos"), expect(dead_code))]
    pub keytab: PathBuf,
}

/// `[[identity]]`: a known caller. Any one of its proofs identifies it.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an [[identity]] table")]
pub(crate) struct IdentityEntry {
    pub name: String,
    pub certificate_name: Option<String>,
    pub certificate: Option<PathBuf>,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub bearer: Option<Secret>,
    pub jwt_subject: Option<String>,
    pub principal: Option<String>,
    /// For each role, the channel URI prefixes that it is granted on.
    pub roles: Option<HashMap<Role, Vec<String>>>,
}

/// `[[channel]]`: a channel that exists from the start.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[channel]] table")]
pub(crate) struct ChannelEntry {
    pub uri: ChannelUri,
    #[serde(rename = "type", deserialize_with = "values::channel_type")]
    pub channel_type: ChannelType,
    pub description: Option<String>,
    pub tokens: Option<Vec<TokenEntry>>,
    pub when_full: Option<isbm_broker::WhenFull>,
}

/// `[[schema]]`: what the messages of some channels and topics must look like.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[schema]] table")]
pub(crate) struct SchemaEntry {
    /// A prefix of channel URIs.
    pub channel: String,
    pub topics: Option<Vec<Topic>>,
    pub file: Option<PathBuf>,
    pub response_file: Option<PathBuf>,
    #[serde(default)]
    pub on_invalid: isbm_broker::OnInvalid,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as { username = 'erp', password = '...' }")]
pub(crate) struct TokenEntry {
    pub certificate: Option<PathBuf>,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub bearer: Option<Secret>,
    pub jwt_subject: Option<String>,
    pub principal: Option<String>,
}

impl IdentityEntry {
    pub fn proofs(&self) -> TokenEntry {
        let Self { certificate, username, password, bearer, jwt_subject, principal, .. } = self.clone();
        TokenEntry { certificate, username, password, bearer, jwt_subject, principal }
    }
}

impl TokenEntry {
    /// One token for each form that is filled in. `key` says where the entry stands in the file.
    pub fn tokens(&self, config: &super::Config, key: &str) -> Result<Vec<isbm_model::Token>, crate::Error> {
        use isbm_model::Token;

        let mut tokens = Vec::new();
        match (&self.username, &self.password) {
            (Some(username), Some(password)) => {
                tokens.push(Token::password(username, config.reveal(&format!("{key}.password"), password)?));
            }
            (None, None) => {}
            _ => return Err(config.error(key, "give `username` and `password` together")),
        }
        if let Some(secret) = &self.bearer {
            tokens.push(Token::Bearer(config.reveal(&format!("{key}.bearer"), secret)?));
        }
        if let Some(subject) = &self.jwt_subject {
            if config.keys.jwt.is_none() {
                return Err(config.error(key, "nobody can prove a `jwt_subject` until you add a [jwt] table"));
            }
            tokens.push(Token::JwtSubject(subject.clone()));
        }
        if let Some(name) = &self.principal {
            config
                .check_principal(name)
                .map_err(|problem| config.error(&format!("{key}.principal"), format!("it is {problem}")))?;
            tokens.push(Token::Principal(name.clone()));
        }
        if let Some(path) = &self.certificate {
            let key = format!("{key}.certificate");
            if !config.takes_certificates() {
                return Err(config.error(
                    &key,
                    "nobody can prove a certificate until you set `tls_client_ca` or `signature_ca`",
                ));
            }
            let chain = isbm_formats::tls::certificates(&config.read(&key, path)?)
                .map_err(|problem| config.error(&key, format!("{} {problem}", path.display())))?;
            tokens.push(Token::Certificate(chain[0].to_vec()));
        }
        Ok(tokens)
    }
}
