//! A running bus without a socket.

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use futures_util::FutureExt;
use tokio::task::JoinSet;

use crate::app::App;
use crate::callbacks::HttpCallbackSender;
use crate::transport::{Acceptor, Pipeline};
use crate::{Config, Error};

/// A bus for an axum app of your own to serve. Clones share it, and so do its routers: it stops when the last
/// of them is dropped.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), isbm_server::Error> {
/// let bus = isbm_server::Bus::open(isbm_server::Config::new()).await?;
/// let app: axum::Router = axum::Router::new().nest("/isbm", bus.router());
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Bus {
    pub(crate) pipeline: Pipeline,
    /// The broker's background task, which sends callbacks and expires messages. Dropping the `JoinSet` ends
    /// it.
    _work: Arc<JoinSet<()>>,
}

impl Bus {
    /// Opens the store and starts callbacks and expiry.
    ///
    /// Connections are your app's, so the TLS settings are refused and those on connections do nothing. Set
    /// `listen` to your app's address all the same: listeners on loopback are called only while that is too.
    pub async fn open(config: Config) -> Result<Self, Error> {
        if config.keys.tls_cert.is_some() || config.keys.tls_client_ca.is_some() {
            return Err(config.error(
                "tls_cert",
                "a nested router does not own its connections; remove the TLS keys, or start a `Server`",
            ));
        }
        let address = Acceptor::address(&config).await?;
        Self::open_at(config, address).await
    }

    pub(crate) async fn open_at(config: Config, address: std::net::SocketAddr) -> Result<Self, Error> {
        let app = App::open(config, address.ip().to_canonical().is_loopback()).await?;
        let mut work = JoinSet::new();
        work.spawn(app.broker.clone().run(HttpCallbackSender(app.clone())));
        if app.config.keys.error_channel.is_some() {
            work.spawn(crate::admin::report_stuck_sessions(app.clone()));
        }
        Ok(Self { pipeline: Pipeline::new(app), _work: Arc::new(work) })
    }

    /// Every route of the bus. Give it to `Router::nest`, or serve it as it is.
    pub fn router(&self) -> Router {
        let bus = self.clone();
        let service =
            tower::service_fn(move |request: Request| bus.pipeline.call(request).map(Ok::<_, Infallible>));
        Router::new().fallback_service(service)
    }

    /// Moves the bus's clock forward. Messages expire and callbacks are retried as if that time had passed.
    pub fn advance_clock(&self, by: Duration) {
        self.pipeline.app.broker.settings().clock.advance(by);
    }

    /// Answers the reads that are waiting, and closes the store once the changes in flight are made.
    pub async fn shut_down(self) {
        let app = &self.pipeline.app;
        app.broker.release_waiters();
        let _ = tokio::time::timeout(app.config.keys.http.shutdown_timeout, app.unfinished.closed()).await;
        app.broker.shut_down().await;
    }
}

impl fmt::Debug for Bus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bus").field("store", &self.pipeline.app.store).finish_non_exhaustive()
    }
}
