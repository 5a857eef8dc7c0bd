//! [`App`] is the state that all handlers of one server share: the broker, the config, and the parts that
//! authenticate callers, send callbacks and limit memory. This module builds it from the config.

use std::sync::Arc;

use axum::extract::NestedPath;
use axum::http::header;
use isbm_broker::{Broker, Settings, StoreFacts, StoreOptions};
use isbm_wire::http::{Context, Limits};
use parking_lot::RwLock;
use tokio::sync::watch;

use crate::access::{self, Authenticator};
use crate::callbacks::CallbackClient;
use crate::reload::Reloadable;
use crate::transport::{Acceptor, InFlight};
use crate::{Config, Error};

pub(crate) struct App {
    pub broker: Broker,
    /// As it was at the start. For the keys that a reload can change, ask [`reloadable`](Self::reloadable).
    pub config: Config,
    reloadable: RwLock<Arc<Reloadable>>,
    pub authenticator: Authenticator,
    pub callbacks: CallbackClient,
    pub in_flight: InFlight,
    /// The prefix of the REST routes. It is empty, or has a leading slash and no trailing one.
    pub base_path: String,
    /// The URL at which callers reach us through a proxy, without a trailing slash.
    pub public_url: Option<String>,
    /// A description of the store for people to read. It holds no password.
    pub store: String,
    pub store_facts: StoreFacts,
    /// Each handler that outlives its connection holds a receiver, so that shutting down can wait for it.
    pub unfinished: watch::Sender<()>,
}

/// All that can be built from the config without its store.
struct Parts {
    options: StoreOptions,
    base_path: String,
    public_url: Option<String>,
    authenticator: Authenticator,
    callbacks: CallbackClient,
    reloadable: Reloadable,
}

impl Parts {
    async fn new(config: &Config, listens_on_loopback: bool) -> Result<Self, Error> {
        let options = config.store_options()?;
        let reloadable = Reloadable::off_thread(config, options.facts()).await?;
        // An empty bus has the same limits on names and tokens as the real one.
        reloadable.check(config, &Broker::in_memory(settings(config))).await?;
        Ok(Self {
            options,
            base_path: base_path(config)?,
            public_url: public_url(config)?,
            authenticator: Authenticator::new(config)?,
            callbacks: CallbackClient::new(config, listens_on_loopback)?,
            reloadable,
        })
    }
}

impl Config {
    /// Finds every mistake that shows without the store or the port, both of which a running server may have.
    #[doc(hidden)]
    pub async fn check(&self) -> Result<(), Error> {
        let address = Acceptor::check(self).await?;
        let parts = Parts::new(self, address.ip().to_canonical().is_loopback()).await?;
        parts.options.check().map_err(|cause| self.error("store", cause))
    }
}

impl App {
    /// Opens the store and creates the declared channels. The config is checked first, so that a mistake in
    /// it does not leave a new store behind.
    pub async fn open(mut config: Config, listens_on_loopback: bool) -> Result<Arc<Self>, Error> {
        crate::open_files::fit_connections(&mut config);
        let Parts { options, base_path, public_url, authenticator, callbacks, reloadable } =
            Parts::new(&config, listens_on_loopback).await?;
        let broker = Broker::open(&options, settings(&config)).await.map_err(|cause| {
            // A wrong PIN must not be retried by a service manager, since the token would lock.
            if cause.is_configuration() {
                Error::config(cause.to_string())
            } else {
                Error::start(cause.to_string())
            }
        })?;
        if let Err(error) = reloadable.apply(&config, &broker).await {
            broker.shut_down().await;
            return Err(error);
        }
        let in_flight = InFlight::new(&config.keys.http);
        let (store, unfinished) = (options.location.to_string(), watch::Sender::new(()));
        Ok(Arc::new(Self {
            broker,
            config,
            authenticator,
            reloadable: RwLock::new(Arc::new(reloadable)),
            callbacks,
            in_flight,
            base_path,
            public_url,
            store,
            store_facts: options.facts(),
            unfinished,
        }))
    }

    /// What the config said at the start, or at the last reload.
    pub fn reloadable(&self) -> Arc<Reloadable> {
        self.reloadable.read().clone()
    }

    /// Gives back the old one.
    pub fn replace_reloadable(&self, new: Reloadable) -> Arc<Reloadable> {
        std::mem::replace(&mut self.reloadable.write(), Arc::new(new))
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
    settings.secure_open_channels = keys.secure_open_channels;
    settings.rc6_sessions_by_id = keys.rc6_sessions_by_id;
    settings.error_channel.clone_from(&keys.error_channel);
    settings.push_pool =
        isbm_broker::BytePool::new(keys.http.in_flight_bytes.get() / 2, keys.http.body_timeout / 3);
    settings.idle_timeout = keys.idle_session_timeout;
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
