//! A running bus on a socket of its own.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use isbm_client::Client;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::transport::BoundSocket;
use crate::{Bus, Config, Error};

/// A bus that is being served, on the tokio runtime that started it. Dropping it stops it at once.
#[must_use = "the server stops when it is dropped"]
pub struct Server {
    bus: Bus,
    address: SocketAddr,
    url: String,
    stopping: watch::Sender<bool>,
    /// The accept loop, which owns every connection. A `JoinSet` ends its task when it is dropped.
    accepting: JoinSet<()>,
}

impl Server {
    /// Starts an open bus in memory on a free port of 127.0.0.1.
    pub async fn start() -> Result<Self, Error> {
        Self::start_with(Config::new()).await
    }

    /// Starts a bus with these settings. It answers as soon as this returns.
    pub async fn start_with(config: Config) -> Result<Self, Error> {
        let socket = BoundSocket::bind(&config).await?;
        let (address, mut reachable) = (socket.address, socket.address);
        if address.ip().is_unspecified() {
            reachable.set_ip(if address.is_ipv4() {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        let url = format!("{}://{reachable}", if config.keys.tls_cert.is_some() { "https" } else { "http" });
        let bus = Bus::open_at(config, address).await?;
        let acceptor = match socket.listen() {
            Ok(acceptor) => acceptor,
            Err(error) => {
                bus.shut_down().await;
                return Err(error);
            }
        };
        let (stopping, stop) = watch::channel(false);
        let mut accepting = JoinSet::new();
        accepting.spawn(acceptor.run(bus.pipeline.clone(), stop));
        Ok(Self { bus, address, url, stopping, accepting })
    }

    /// The URL of its root on this machine, without a trailing slash.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The address that it listens on.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// A REST client for it, without credentials. For any other, give [`url`](Self::url) to
    /// [`Client::builder`].
    pub fn client(&self) -> Client {
        let url = format!("{}{}", self.url, self.bus.pipeline.app.base_path);
        Client::builder(url).build().expect("the server's own URL is valid")
    }

    /// Moves the bus's clock forward. Messages expire and callbacks are retried as if that time had passed.
    pub fn advance_clock(&self, by: Duration) {
        self.bus.advance_clock(by);
    }

    /// Takes the keys that can change without a restart, and logs the outcome. An error is only logged.
    #[doc(hidden)]
    pub async fn reload(&mut self, config: Result<Config, Error>) {
        self.bus.pipeline.app.reload(config).await;
    }

    /// Stops accepting, answers the calls in flight and the reads that are waiting, and closes the store.
    pub async fn shut_down(mut self) {
        let app = &self.bus.pipeline.app;
        self.stopping.send_replace(true);
        app.broker.release_waiters();
        if tokio::time::timeout(app.config.keys.http.shutdown_timeout, self.accepting.join_next())
            .await
            .is_err()
        {
            tracing::warn!("closing connections that were still busy after `http.shutdown_timeout`");
            self.accepting.shutdown().await;
        }
        self.bus.shut_down().await;
    }

    /// The store in words, the REST prefix and the security level, for the command to print.
    #[doc(hidden)]
    pub fn summary(&self) -> (&str, &str, u8) {
        let app = &self.bus.pipeline.app;
        (&app.store, &app.base_path, app.reloadable().security.level)
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("url", &self.url).field("bus", &self.bus).finish_non_exhaustive()
    }
}
