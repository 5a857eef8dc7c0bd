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

/// Receives a provider's callbacks in your axum app. A callback is an HTTP call in which the provider says
/// that a session has a new message. The listener then wakes that session's streams. It works on every
/// binding.
///
/// A callback is only a hint. Messages are always read from the provider, and streams still poll now and
/// then, so a callback that is lost, repeated or forged loses nothing.
///
/// ```
/// # use isbm_client::ChannelType;
/// use isbm_client::{Binding, Client, Listener};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
/// # let url = server.url();
/// # let publisher = client.publisher("/Plant/Orders").await?;
/// let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let listener = Listener::new(format!("http://{}/isbm", socket.local_addr()?));
/// let app = axum::Router::new().nest("/isbm", listener.router());
/// tokio::spawn(axum::serve(socket, app).into_future());
///
/// let client = Client::builder(url).binding(Binding::Soap12).listener(&listener).connect().await?;
/// let mut orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
///
/// let post = publisher.publish(["Released"], "order 7").into_future();
/// let (order, posted) = tokio::join!(orders.next(), post);
/// assert_eq!(order.unwrap()?.id, posted?);
/// # Ok(()) }
/// ```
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
///
/// ```
/// # use isbm_client::{ChannelType, Client, Listener};
/// use futures_util::StreamExt;
/// use isbm_client::Callback;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
/// # let publisher = client.publisher("/Plant/Orders").await?;
/// # let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// # let listener = Listener::new(format!("http://{}", socket.local_addr()?));
/// # tokio::spawn(axum::serve(socket, listener.router()).into_future());
/// # let client = Client::builder(server.url()).listener(&listener).connect().await?;
/// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
/// let mut callbacks = listener.callbacks();
/// publisher.publish(["Released"], "order 7").await?;
///
/// match callbacks.next().await.unwrap() {
///     Callback::NewMessage { session, topics, .. } => {
///         assert_eq!(&session, orders.id());
///         assert_eq!(topics, ["Released"]);
///     }
///     other => panic!("expected a new message, not {other:?}"),
/// }
/// # Ok(()) }
/// ```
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
    /// Makes a listener whose [`router`](Self::router) the provider can reach at this URL. It opens no
    /// socket: your app serves the router.
    ///
    /// ```
    /// use isbm_client::{Binding, Listener};
    ///
    /// let listener = Listener::new("http://mes.plant.example:9000/isbm");
    /// assert_eq!(listener.url(Binding::Rest), "http://mes.plant.example:9000/isbm/rest");
    /// ```
    pub fn new(url: impl Into<String>) -> Self {
        let handler = CallbackHandler { wakers: Arc::default(), callbacks: broadcast::Sender::new(BACKLOG) };
        Self { url: url.into(), expirations: false, handler: Arc::new(handler) }
    }

    /// Also asks for a [`Callback::Expired`] when a sender withdraws a message that a session was given.
    ///
    /// That needs ISBM 2.1, and a 2.0 provider may refuse to open the session.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// use futures_util::StreamExt;
    /// use isbm_client::{Callback, Client, Listener};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let url = server.url();
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// # let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// let listener = Listener::new(format!("http://{}", socket.local_addr()?)).with_expirations();
    /// tokio::spawn(axum::serve(socket, listener.router()).into_future());
    /// let client = Client::builder(url).listener(&listener).connect().await?;
    /// let mut orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// let mut callbacks = listener.callbacks();
    ///
    /// publisher.publish(["Released"], "order 7").await?;
    /// let order = orders.next().await.unwrap()?;
    /// assert!(matches!(callbacks.next().await, Some(Callback::NewMessage { .. })));
    ///
    /// publisher.expire(&order.id).await?;
    /// assert!(matches!(callbacks.next().await, Some(Callback::Expired { .. })));
    /// # Ok(()) }
    /// ```
    #[must_use]
    pub fn with_expirations(self) -> Self {
        Self { expirations: true, ..self }
    }

    /// The axum routes that receive the callbacks. Serve them at the listener's URL.
    ///
    /// ```
    /// # use isbm_client::{ChannelType, Client};
    /// use futures_util::StreamExt;
    /// use isbm_client::{Callback, Listener};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// # let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// let listener = Listener::new(format!("http://{}/isbm", socket.local_addr()?));
    /// let app = axum::Router::new().nest("/isbm", listener.router());
    /// tokio::spawn(axum::serve(socket, app).into_future());
    /// # let client = Client::builder(server.url()).listener(&listener).connect().await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    ///
    /// let mut callbacks = listener.callbacks();
    /// publisher.publish(["Released"], "order 7").await?;
    /// assert!(matches!(callbacks.next().await, Some(Callback::NewMessage { .. })));
    /// # Ok(()) }
    /// ```
    pub fn router(&self) -> Router {
        let (router, limits) = (Router::new(), Limits::default().with_body_bytes(4 << 20));
        #[cfg(feature = "rest")]
        let router = router.nest("/rest", rest::router(&self.handler, limits));
        #[cfg(feature = "soap")]
        let router = router.merge(soap::router("/soap", &self.handler, limits));
        router
    }

    /// The URL that the provider is asked to call for sessions of this binding. Both kinds of [`Callback`] go
    /// to it.
    ///
    /// ```
    /// use isbm_client::{Binding, Listener};
    ///
    /// let listener = Listener::new("http://mes.plant.example/isbm?line=1");
    /// assert_eq!(listener.url(Binding::Soap12), "http://mes.plant.example/isbm/soap?line=1");
    /// ```
    pub fn url(&self, binding: Binding) -> String {
        let (base, query) = self.url.split_at(self.url.find('?').unwrap_or(self.url.len()));
        format!(
            "{}/{}{query}",
            base.trim_end_matches('/'),
            if binding == Binding::Rest { "rest" } else { "soap" }
        )
    }

    /// A stream of every callback from now on. The client's own streams are woken whether or not you read it.
    ///
    /// A reader that falls 1,024 callbacks behind misses the oldest.
    ///
    /// ```
    /// # use isbm_client::{ChannelType, Client, Listener};
    /// use futures_util::StreamExt;
    /// use isbm_client::Callback;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// # let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// # let listener = Listener::new(format!("http://{}", socket.local_addr()?));
    /// # tokio::spawn(axum::serve(socket, listener.router()).into_future());
    /// # let client = Client::builder(server.url()).listener(&listener).connect().await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// let mut callbacks = listener.callbacks();
    /// let id = publisher.publish(["Released"], "order 7").await?;
    ///
    /// let callback = callbacks.next().await.unwrap();
    /// assert!(matches!(callback, Callback::NewMessage { message, .. } if message == id));
    /// # Ok(()) }
    /// ```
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
