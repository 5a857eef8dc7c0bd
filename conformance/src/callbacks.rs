//! The listener that the provider calls back, and a record of its calls.

use std::io;
use std::sync::OnceLock;
use std::time::Duration;

use futures_util::StreamExt;
use isbm_client::{Binding, Callback, Listener};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

pub(crate) struct Callbacks {
    pub url: String,
    /// Why the provider will not call it, if it said so when a session was opened.
    pub refusal: OnceLock<String>,
    calls: watch::Receiver<Vec<Callback>>,
    /// Dropping it ends the listener.
    _tasks: JoinSet<()>,
}

impl Callbacks {
    pub async fn listen(address: &str, url: Option<&str>, binding: Binding) -> io::Result<Self> {
        let socket = TcpListener::bind(address).await?;
        let bound = socket.local_addr()?;
        if url.is_none() && bound.ip().is_unspecified() {
            return Err(io::Error::other("a provider cannot call that address; give the listener's URL too"));
        }
        let listener = Listener::new(url.map_or_else(|| format!("http://{bound}"), str::to_owned));
        let (router, mut arriving) = (listener.router(), listener.callbacks());
        let (record, calls) = watch::channel(Vec::new());
        let mut tasks = JoinSet::new();
        tasks.spawn(async move { drop(axum::serve(socket, router).await) });
        tasks.spawn(async move {
            while let Some(call) = arriving.next().await {
                record.send_modify(|calls| calls.push(call));
            }
        });
        Ok(Self { url: listener.url(binding), refusal: OnceLock::new(), calls, _tasks: tasks })
    }

    /// The first call, past or coming, that `wanted` picks.
    pub async fn find(&self, within: Duration, wanted: impl Fn(&Callback) -> bool) -> Option<Callback> {
        let mut calls = self.calls.clone();
        _ = tokio::time::timeout(within, calls.wait_for(|calls| calls.iter().any(&wanted))).await;
        calls.borrow().iter().find(|call| wanted(call)).cloned()
    }
}
