//! Opening a session.

use futures_util::future::BoxFuture;
use isbm_model::convert;

use super::Session;
use crate::binding::{SessionKind, SessionOptions};
use crate::retry::RetrySafety;
use crate::{ChannelUri, Client, Filter, Requester, Responder, Result, Subscription};

/// A session that is about to be opened. Set its options, and then await it to get the handle `T`.
///
/// If the provider's reply is lost, the client does not try again, since each attempt could leave a queue
/// that nobody reads.
///
/// ```
/// # use isbm_client::ChannelType;
/// use isbm_client::{Content, Filter};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
/// # let publisher = client.publisher("/Plant/Orders").await?;
/// let urgent = Filter::xpath("/Order[@priority > 5]");
/// let orders = client.subscribe("/Plant/Orders", ["Released"]).filter(urgent).await?;
///
/// publisher.publish(["Released"], Content::xml("<Order priority='1'/>")).await?;
/// assert!(orders.read().await?.is_none());
/// # Ok(()) }
/// ```
#[derive(Debug)]
#[must_use = "no session is opened until this is awaited"]
pub struct Open<T> {
    client: Client,
    options: Result<SessionOptions>,
    handle: fn(Session) -> T,
}

impl<T> Open<T> {
    pub(crate) fn new(
        client: &Client,
        kind: SessionKind,
        channel: &str,
        topics: impl IntoIterator<Item = impl AsRef<str>>,
        handle: fn(Session) -> T,
    ) -> Self {
        let options = ChannelUri::new(channel).and_then(|channel| {
            Ok(SessionOptions {
                kind,
                channel,
                topics: convert::topics(topics)?,
                filters: Vec::new(),
                listener_url: client.0.listener_url.clone(),
                expiration_listener_url: client
                    .0
                    .expiration_listener_url
                    .clone()
                    .filter(|_| kind != SessionKind::Requester),
            })
        });
        Self { client: client.clone(), options: options.map_err(Into::into), handle }
    }

    fn with(mut self, change: impl FnOnce(&mut SessionOptions)) -> Self {
        self.options.as_mut().map(change).ok();
        self
    }
}

macro_rules! impl_for_handles {
    ($($handle:ident),*; $methods:tt) => {$(
        impl Open<$handle> $methods
    )*};
}

impl_for_handles!(Subscription, Responder, Requester; {
    /// Asks the provider to call this URL for each new message. The call uses the client's binding.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// # let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// # let url = format!("http://{}", socket.local_addr()?);
    /// # let (sender, mut calls) = tokio::sync::mpsc::unbounded_channel();
    /// # let record = move |uri: axum::http::Uri| async move { sender.send(uri.to_string()).unwrap() };
    /// # tokio::spawn(axum::serve(socket, axum::Router::new().fallback(record)).into_future());
    /// let orders = client.subscribe("/Plant/Orders", ["Released"]).listener_url(url).await?;
    /// let id = publisher.publish(["Released"], "order 7").await?;
    ///
    /// // `calls` has the path of each request that the web server at `url` gets.
    /// assert_eq!(calls.recv().await, Some(format!("/notifications/{}/{id}", orders.id())));
    /// # Ok(()) }
    /// ```
    pub fn listener_url(self, url: impl Into<String>) -> Self {
        self.with(|options| options.listener_url = Some(url.into()))
    }
});

impl_for_handles!(Subscription, Responder; {
    /// Receives only the messages whose content passes this filter. Repeat it to add more: see [`Filter`]
    /// for how they combine.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// use isbm_client::{Content, Filter};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// let urgent = Filter::xpath("/Order[@priority > 5]");
    /// let orders = client.subscribe("/Plant/Orders", ["Released"]).filter(urgent).await?;
    ///
    /// publisher.publish(["Released"], Content::xml("<Order priority='1'/>")).await?;
    /// let id = publisher.publish(["Released"], Content::xml("<Order priority='9'/>")).await?;
    /// assert_eq!(orders.read().await?.unwrap().id, id);
    /// # Ok(()) }
    /// ```
    pub fn filter(self, filter: Filter) -> Self {
        self.with(|options| options.filters.push(filter))
    }

    /// Asks the provider to call this URL when a sender withdraws a message that the session was given. It
    /// needs ISBM 2.1.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// # let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// # let url = format!("http://{}", socket.local_addr()?);
    /// # let (sender, mut calls) = tokio::sync::mpsc::unbounded_channel();
    /// # let record = move |uri: axum::http::Uri| async move { sender.send(uri.to_string()).unwrap() };
    /// # tokio::spawn(axum::serve(socket, axum::Router::new().fallback(record)).into_future());
    /// let orders = client.subscribe("/Plant/Orders", ["Released"]).expiration_listener_url(url).await?;
    /// let id = publisher.publish(["Released"], "order 7").await?;
    /// publisher.expire(&id).await?;
    ///
    /// // `calls` has the path of each request that the web server at `url` gets.
    /// assert_eq!(calls.recv().await, Some(format!("/expirations/{}/{id}", orders.id())));
    /// # Ok(()) }
    /// ```
    pub fn expiration_listener_url(self, url: impl Into<String>) -> Self {
        self.with(|options| options.expiration_listener_url = Some(url.into()))
    }
});

impl<T: 'static> IntoFuture for Open<T> {
    type Output = Result<T>;
    type IntoFuture = BoxFuture<'static, Result<T>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            let (client, options) = (self.client, self.options?);
            let opened = client.retrier(RetrySafety::Unsafe).run(|| client.provider().open(&options)).await;
            let id = opened.map_err(|error| error.about_channel(&options.channel))?;
            Ok((self.handle)(Session::new(client, options.kind, id)))
        })
    }
}
