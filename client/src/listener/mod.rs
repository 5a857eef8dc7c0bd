//! Takes a provider's callbacks.

#[cfg(feature = "rest")]
mod rest;
#[cfg(feature = "soap")]
mod soap;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures_util::Stream;
use isbm_api::wire::axum::Router;
use isbm_api::wire::http::Limits;
use isbm_model::convert;
use tokio::sync::broadcast::{self, error::RecvError};

use crate::client::ClientInner;
use crate::weak_map::Wakers;
use crate::{Binding, Fault, MessageId, Revision, SessionId, Topic};

/// How many callbacks a reader of [`Listener::callbacks`] can fall behind.
const BACKLOG: usize = 1024;

/// Takes a provider's callbacks in your axum app, on any binding, and wakes the streams that they are for.
///
/// ```no_run
/// # async fn run() -> isbm_client::Result<()> {
/// # use isbm_api::wire::axum::Router;
/// use isbm_client::{Client, Listener};
///
/// let listener = Listener::new("http://mes.plant.example:9000/isbm");
/// let app = Router::new().nest("/isbm", listener.router());
/// let client = Client::builder("http://bus.plant.example").listener(&listener).connect().await?;
/// # Ok(()) }
/// ```
///
/// A callback is only a hint. Messages are always read from the provider, and streams still poll now and
/// then, so a callback that is lost, repeated or forged loses nothing.
#[derive(Clone)]
pub struct Listener {
    url: String,
    expirations: bool,
    handler: Arc<CallbackHandler>,
}

struct CallbackHandler {
    wakers: Arc<Wakers>,
    callbacks: broadcast::Sender<Callback>,
}

/// A call from the provider. The standard does not authenticate these, so check the session's id.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Callback {
    /// `NotifyListener`: a session has a new message.
    #[non_exhaustive]
    NewMessage {
        /// The session.
        session: SessionId,
        /// The message.
        message: MessageId,
        /// The topics that the post and the session share.
        topics: Vec<Topic>,
        /// For a response, the request that it answers.
        request: Option<MessageId>,
    },
    /// `MessageExpired`: the sender withdrew a message that a session was given.
    #[non_exhaustive]
    Expired {
        /// The session.
        session: SessionId,
        /// The message.
        message: MessageId,
        /// For a forwarded message, its id where it was first posted.
        original_message_id: Option<String>,
    },
}

impl Listener {
    /// A listener whose [`router`](Self::router) the provider can reach at this URL.
    pub fn new(url: impl Into<String>) -> Self {
        let handler = CallbackHandler { wakers: Arc::default(), callbacks: broadcast::Sender::new(BACKLOG) };
        Self { url: url.into(), expirations: false, handler: Arc::new(handler) }
    }

    /// Asks for `MessageExpired` calls too. They need ISBM 2.1, and a 2.0 provider may refuse the session.
    #[must_use]
    pub fn with_expirations(self) -> Self {
        Self { expirations: true, ..self }
    }

    /// The routes to mount at the listener's URL.
    pub fn router(&self) -> Router {
        let (router, limits) = (Router::new(), Limits::default().with_body_bytes(4 << 20));
        #[cfg(feature = "rest")]
        let router = router.nest("/rest", rest::router(&self.handler, limits));
        #[cfg(feature = "soap")]
        let router = router.merge(soap::router("/soap", &self.handler, limits));
        router
    }

    /// The URL that sessions of this binding give to the provider, for both callbacks.
    pub fn url(&self, binding: Binding) -> String {
        let (base, query) = self.url.split_at(self.url.find('?').unwrap_or(self.url.len()));
        format!(
            "{}/{}{query}",
            base.trim_end_matches('/'),
            if binding == Binding::Rest { "rest" } else { "soap" }
        )
    }

    /// Every callback from now on. A reader that falls 1,024 behind misses the oldest.
    pub fn callbacks(&self) -> impl Stream<Item = Callback> + Send + Unpin + use<> {
        Box::pin(futures_util::stream::unfold(self.handler.callbacks.subscribe(), |mut receiver| async {
            loop {
                match receiver.recv().await {
                    Ok(callback) => return Some((callback, receiver)),
                    Err(RecvError::Lagged(_)) => {}
                    Err(RecvError::Closed) => return None,
                }
            }
        }))
    }

    pub(crate) fn attach(&self, client: &mut ClientInner) {
        let url = self.url(client.binding);
        client.expiration_listener_url =
            (self.expirations && client.revision != Revision::V1_0).then(|| url.clone());
        client.listener_url = Some(url);
        client.wakers = self.handler.wakers.clone();
        client.poll_interval = Duration::from_secs(10);
    }
}

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Listener").finish_non_exhaustive()
    }
}

impl CallbackHandler {
    fn notified(
        &self,
        session: &str,
        message: &str,
        topics: &[String],
        request: Option<&str>,
    ) -> Result<(), Fault> {
        let (session, message) = (SessionId::new(session.trim())?, MessageId::new(message.trim())?);
        if let Some(waker) = self.wakers.get(&session) {
            waker.notify_waiters();
        }
        let request = request.and_then(|id| MessageId::new(id.trim()).ok());
        let topics = convert::topics(topics).unwrap_or_default();
        // Sending fails only when nobody reads.
        _ = self.callbacks.send(Callback::NewMessage { session, message, topics, request });
        Ok(())
    }

    fn expired(&self, session: &str, message: &str, original: Option<String>) -> Result<(), Fault> {
        let (session, message) = (SessionId::new(session.trim())?, MessageId::new(message.trim())?);
        let original_message_id = original.filter(|id| !id.is_empty());
        _ = self.callbacks.send(Callback::Expired { session, message, original_message_id });
        Ok(())
    }
}

fn bad_request<F: From<isbm_api::wire::http::Refusal>>(fault: Fault) -> F {
    isbm_api::wire::http::Refusal::bad_request(fault.reason()).into()
}
