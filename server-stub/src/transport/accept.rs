//! The accept loop.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use rustls::ServerConfig;
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;

use super::connection::{self, Shared};
use super::{Pipeline, tls};
use crate::reloading::Reloading;
use crate::{Config, Error};

const BACKLOG: u32 = 4096;

/// A socket that has its address, and still refuses connections.
///
/// Binding comes before the store is opened, so that a taken address shows at once. Listening comes after, since
/// opening can take minutes, and until then a load balancer must not take this server for ready.
pub(crate) struct BoundSocket {
    socket: TcpSocket,
    pub address: SocketAddr,
    tls: Option<Reloading<ServerConfig>>,
}

impl BoundSocket {
    pub async fn bind(config: &Config) -> Result<Self, Error> {
        let tls = tls::load(config)?;
        let wanted = Acceptor::address(config).await?;
        let bind = || {
            let socket = if wanted.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            // Lets a restarted server take its port back at once. On Windows it would let two share it.
            socket.set_reuseaddr(cfg!(unix))?;
            socket.bind(wanted)?;
            std::io::Result::Ok((socket.local_addr()?, socket))
        };
        let (address, socket) = bind().map_err(|error| cannot_listen(wanted, &error))?;
        Ok(Self { socket, address, tls })
    }

    pub fn listen(self) -> Result<Acceptor, Error> {
        let listener = self.socket.listen(BACKLOG).map_err(|error| cannot_listen(self.address, &error))?;
        Ok(Acceptor { listener, tls: self.tls })
    }
}

fn cannot_listen(address: SocketAddr, error: &std::io::Error) -> Error {
    Error::start(format!("cannot listen on {address}: {error}; choose another address with --listen"))
}

/// A listening socket that is not being served yet.
pub(crate) struct Acceptor {
    listener: TcpListener,
    tls: Option<Reloading<ServerConfig>>,
}

impl Acceptor {
    /// Checks the TLS settings and gives the address, without binding it.
    pub async fn check(config: &Config) -> Result<SocketAddr, Error> {
        tls::load(config)?;
        Self::address(config).await
    }

    /// The address that `listen` names. A bare port means 127.0.0.1, and `:PORT` means every address.
    pub async fn address(config: &Config) -> Result<SocketAddr, Error> {
        let text = config.keys.listen.as_deref().unwrap_or("0").trim();
        let host = match text {
            _ if text.parse::<u16>().is_ok() => "127.0.0.1:",
            _ if text.strip_prefix(':').is_some_and(|port| port.parse::<u16>().is_ok()) => "0.0.0.0",
            _ => "",
        };
        let found = tokio::net::lookup_host(format!("{host}{text}")).await.into_iter().flatten();
        found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| {
            config
                .error("listen", format!("{text:?} is not an address; write HOST:PORT, as in 127.0.0.1:8080"))
        })
    }

    /// Serves until `stopping` turns true, then until the calls in flight are answered.
    pub async fn run(self, pipeline: Pipeline, mut stopping: watch::Receiver<bool>) {
        let limits = pipeline.app.config.keys.http.clone();
        let connection_slots = Arc::new(Semaphore::new(limits.connections.get().min(Semaphore::MAX_PERMITS)));
        let shared = Arc::new(Shared {
            pipeline,
            limits,
            connection_slots: connection_slots.clone(),
            stopping: stopping.clone(),
        });
        let mut connections = JoinSet::new();
        loop {
            let next =
                async { (connection_slots.clone().acquire_owned().await, self.listener.accept().await) };
            let (slot, accepted) = tokio::select! {
                _ = stopping.wait_for(|stopping| *stopping) => break,
                next = next => next,
            };
            while connections.try_join_next().is_some() {}
            match accepted {
                Ok((socket, address)) => {
                    let serving = connection::serve(
                        shared.clone(),
                        socket,
                        address,
                        self.tls.as_ref().map(Reloading::get),
                    );
                    connections.spawn(async move {
                        serving.await;
                        drop(slot);
                    });
                }
                Err(error)
                    if matches!(error.kind(), ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset) => {}
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection; raise the limit on open files");
                    tokio::time::sleep(Duration::from_millis(250)).await;
                }
            }
        }
        drop(self.listener);
        while connections.join_next().await.is_some() {}
    }
}
