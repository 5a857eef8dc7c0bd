//! [`App`] is the state that all handlers of one server share: the broker, the config, and the parts that
//! authenticate callers, send callbacks and limit memory. This module builds it from the config.

use std::sync::Arc;

use axum::extract::NestedPath;
use axum::http::header;
use isbm_broker::{Broker, Caller, Settings};
use isbm_model::Channel;
use isbm_wire::http::{Context, Limits};
use tokio::sync::watch;

use crate::access::{self, Authenticator, Security};
use crate::callbacks::CallbackClient;
use crate::transport::InFlight;
use crate::{Config, Error};

pub(crate) struct App {
    pub broker: Broker,
    pub config: Config,
    pub authenticator: Authenticator,
    pub security: Security,
    pub callbacks: CallbackClient,
    pub in_flight: InFlight,
    /// The prefix of the REST routes. It is empty, or has a leading slash and no trailing one.
    pub base_path: String,
    /// The URL at which callers reach us through a proxy, without a trailing slash.
    pub public_url: Option<String>,
    /// A description of the store for people to read. It holds no password.
    pub store: String,
    /// Each handler that outlives its connection holds a receiver, so that shutting down can wait for it.
    pub unfinished: watch::Sender<()>,
}

impl App {
    /// Opens the store and creates the declared channels. The config is checked first, so that a mistake in
    /// it does not leave a new store behind.
    pub async fn open(config: Config, listens_on_loopback: bool) -> Result<Arc<Self>, Error> {
        let options = config.store_options()?;
        let security = Security::assess(&config, options.facts())?;
        let (base_path, public_url) = (base_path(&config)?, public_url(&config)?);
        let authenticator = Authenticator::new(&config)?;
        let callbacks = CallbackClient::new(&config, listens_on_loopback)?;
        let declared = declared_channels(&config)?;
        let broker = Broker::open(&options, settings(&config))
            .await
            .map_err(|cause| Error::start(cause.to_string()))?;
        for (key, channel, tokens) in declared {
            if let Err(cause) = declare(&broker, channel, &tokens).await {
                broker.shut_down().await;
                return Err(config.error(&key, cause));
            }
        }
        let in_flight = InFlight::new(&config.keys.http);
        let (store, unfinished) = (options.location.to_string(), watch::Sender::new(()));
        Ok(Arc::new(Self {
            broker,
            config,
            authenticator,
            security,
            callbacks,
            in_flight,
            base_path,
            public_url,
            store,
            unfinished,
        }))
    }

    /// The bounds that generated routers put on a request.
    pub fn wire_limits(&self) -> Limits {
        let keys = &self.config.keys;
        Limits::default()
            .with_body_bytes(keys.http.body_bytes.get())
            .with_depth(keys.limits.nesting)
            .with_body_timeout(keys.http.body_timeout)
    }

    /// The prefix for links to our own paths: the public URL, or else the path that the router is nested at.
    pub fn link_prefix<'a>(&'a self, context: &'a Context) -> &'a str {
        self.public_url.as_deref().unwrap_or_else(|| {
            let Some(nested) = context.extensions().get::<NestedPath>() else { return "" };
            // axum counts the base path as a nesting too, and callers of this function add it themselves.
            let nested = nested.as_str().trim_end_matches('/');
            if context.extensions().get::<isbm_wire::soap::Call>().is_some() {
                nested
            } else {
                nested.strip_suffix(&self.base_path).unwrap_or(nested)
            }
        })
    }

    /// The absolute URL at which this caller reaches the server's root, without a trailing slash.
    pub fn root_url(&self, context: &Context) -> String {
        let prefix = self.link_prefix(context);
        if self.public_url.is_some() {
            return prefix.to_owned();
        }
        let scheme = if access::peer(context).is_some_and(|peer| peer.over_tls) { "https" } else { "http" };
        let host = context
            .headers()
            .get(header::HOST)
            .and_then(|host| host.to_str().ok()?.parse::<axum::http::uri::Authority>().ok());
        format!("{scheme}://{}{prefix}", host.as_ref().map_or("localhost", |host| host.as_str()))
    }
}

fn settings(config: &Config) -> Settings {
    let keys = &config.keys;
    let mut settings = Settings::default();
    settings.limits = keys.limits.clone();
    settings.default_expiry = keys.default_expiry;
    settings.channel_creation = keys.channel_creation.unwrap_or(true);
    settings.token_required = keys.token_required;
    settings.idle_timeout = keys.idle_session_timeout;
    settings.when_full = keys.when_full;
    settings.when_full_by_channel =
        keys.channel.iter().filter_map(|entry| Some((entry.uri.clone(), entry.when_full?))).collect();
    settings
}

fn base_path(config: &Config) -> Result<String, Error> {
    let path = config.keys.base_path.trim().trim_matches('/');
    let is_plain = |segment: &str| {
        !matches!(segment, "" | "." | "..")
            && segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
    };
    match path {
        "" => Ok(String::new()),
        _ if path.split('/').next() == crate::admin::PREFIX.strip_prefix('/') => {
            Err(config.error("base_path", "/admin is where the admin API lives; choose another path"))
        }
        _ if path.split('/').all(is_plain) => Ok(format!("/{path}")),
        _ => Err(config.error("base_path", "write a path of letters, digits and -._~, such as /isbm/2.0")),
    }
}

fn public_url(config: &Config) -> Result<Option<String>, Error> {
    let Some(text) = &config.keys.public_url else { return Ok(None) };
    let is_plain = |url: &url::Url| {
        matches!(url.scheme(), "http" | "https")
            && url.query().or(url.fragment()).or(url.password()).is_none()
    };
    match url::Url::parse(text).ok().filter(is_plain) {
        Some(url) => Ok(Some(url.as_str().trim_end_matches('/').to_owned())),
        None => Err(config.error(
            "public_url",
            "write an http or https URL without a query, such as https://bus.example/isbm",
        )),
    }
}

/// Reads the `[[channel]]` tables. Each channel comes with its place in the config, for error messages.
fn declared_channels(config: &Config) -> Result<Vec<(String, Channel, Vec<isbm_model::Token>)>, Error> {
    let mut declared: Vec<(String, Channel, _)> = Vec::new();
    for (entry, number) in config.keys.channel.iter().zip(1..) {
        let key = format!("channel[{number}]");
        let mut tokens = Vec::new();
        for (token, number) in entry.tokens.iter().zip(1..) {
            let key = format!("{key}.tokens[{number}]");
            let [token] = token.tokens(config, &key)?.try_into().map_err(|_| {
                config.error(
                    &key,
                    "give one of `username` with `password`, `bearer`, `jwt_subject` and `certificate`",
                )
            })?;
            tokens.push(token);
        }
        if tokens.is_empty() && config.keys.token_required {
            return Err(config.error(&key, "give it `tokens`, since `token_required` is on"));
        }
        if declared.iter().any(|(_, channel, _)| channel.uri == entry.uri) {
            return Err(config.error(&key, format!("{:?} is declared twice; keep one", entry.uri)));
        }
        let mut channel = Channel::new(entry.uri.clone(), entry.channel_type);
        channel.description.clone_from(&entry.description);
        declared.push((key, channel, tokens));
    }
    Ok(declared)
}

/// Creates a declared channel, or updates one that exists, which keeps its sessions and messages.
///
/// The declared tokens replace the stored ones, so taking a token out of the config revokes it. A declaration
/// without any tokens never opens a secured channel.
async fn declare(broker: &Broker, channel: Channel, tokens: &[isbm_model::Token]) -> Result<(), String> {
    let operator = Caller::administrator();
    match broker.create_channel(&operator, channel.clone(), tokens).await {
        Err(isbm_broker::Error::ChannelExists) => {}
        created => return created.map_err(|error| error.to_string()),
    }
    let existing = broker
        .channel(&operator, &channel.uri)
        .await
        .map_err(|error| error.to_string())?
        .channel
        .channel_type;
    if existing != channel.channel_type {
        return Err(format!(
            "the store has it as a {existing} channel; declare that type, or delete the channel first"
        ));
    }
    if tokens.is_empty() {
        return Ok(());
    }
    broker.replace_tokens(&channel.uri, tokens).await.map_err(|error| error.to_string())
}
