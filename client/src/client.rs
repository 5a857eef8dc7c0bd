//! The entry point: channels, discovery, and opening or resuming sessions.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::binding::{Provider, QueueKind, SessionKind};
use crate::retry::{Retrier, RetrySafety};
use crate::session::{QueueState, Session};
use crate::weak_map::{Wakers, WeakMap};
use crate::{
    Binding, Channel, ChannelType, ChannelUri, ClientBuilder, CreateChannel, FaultKind, Open, Publisher,
    Requester, Responder, Result, Revision, SecurityDetails, SessionId, Subscription, SupportedOperations,
    Token,
};

/// A connection to one provider (an ISBM server), with one set of credentials.
///
/// It manages channels and opens sessions. Clones are cheap and share the connection, so give one to each
/// task.
///
/// ```
/// use isbm_client::{ChannelType, Client};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let url = server.url();
/// let client = Client::connect(url).await?;
/// client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
///
/// let clone = client.clone();
/// let channels = tokio::spawn(async move { clone.channels().await }).await??;
/// assert_eq!(channels[0].uri, "/Plant/Orders");
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Client(pub(crate) Arc<ClientInner>);

pub(crate) struct ClientInner {
    pub(crate) provider: Box<dyn Provider>,
    pub(crate) binding: Binding,
    pub(crate) revision: Revision,
    pub(crate) retry_for: Duration,
    pub(crate) poll_interval: Duration,
    pub(crate) listener_url: Option<String>,
    pub(crate) expiration_listener_url: Option<String>,
    pub(crate) wakers: Arc<Wakers>,
    /// Shared, so that two handles on one queue never both remove for one message.
    pub(crate) queues: WeakMap<(SessionId, QueueKind), QueueState>,
    pub(crate) unconfirmed: crate::session::UnconfirmedRemoves,
}

impl Client {
    /// Connects over REST, and checks that a provider answers. Credentials can go in the URL, as in
    /// `https://user:password@host`.
    ///
    /// ```
    /// use isbm_client::Client;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let url = server.url();
    /// let client = Client::connect(url).await?;
    /// assert!(client.channels().await?.is_empty());
    /// # Ok(()) }
    /// ```
    pub async fn connect(url: impl Into<String>) -> Result<Self> {
        Self::builder(url).connect().await
    }

    /// Starts to set up a client for the provider at this base URL. [`ClientBuilder`] has the settings.
    ///
    /// ```
    /// use isbm_client::{Binding, Client};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let url = server.url();
    /// let client = Client::builder(url).binding(Binding::Soap12).connect().await?;
    /// assert_eq!(client.binding(), Binding::Soap12);
    /// # Ok(()) }
    /// ```
    pub fn builder(url: impl Into<String>) -> ClientBuilder {
        ClientBuilder::new(url.into())
    }

    /// The protocol that this client uses: REST, SOAP 1.1 or SOAP 1.2.
    ///
    /// ```
    /// use isbm_client::{Binding, Client};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let url = server.url();
    /// let client = Client::connect(url).await?;
    /// assert_eq!(client.binding(), Binding::Rest);
    /// # Ok(()) }
    /// ```
    pub fn binding(&self) -> Binding {
        self.0.binding
    }

    /// The version of the ISBM standard that this client uses.
    ///
    /// ```
    /// use isbm_client::{Client, Revision};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let url = server.url();
    /// let client = Client::connect(url).await?;
    /// assert_eq!(client.revision(), Revision::V2_1);
    /// # Ok(()) }
    /// ```
    pub fn revision(&self) -> Revision {
        self.0.revision
    }

    pub(crate) fn provider(&self) -> &dyn Provider {
        &*self.0.provider
    }

    pub(crate) fn retrier(&self, safety: RetrySafety) -> Retrier {
        Retrier::new(safety, self.0.retry_for)
    }

    /// Creates a channel, which carries either publications, or requests and their responses.
    ///
    /// Anyone may use the channel unless you give it a [token](CreateChannel::token).
    ///
    /// ```
    /// use isbm_client::ChannelType;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// assert_eq!(client.channels().await?.len(), 2);
    /// # Ok(()) }
    /// ```
    pub fn create_channel(&self, uri: impl AsRef<str>, channel_type: ChannelType) -> CreateChannel {
        CreateChannel::new(self.clone(), uri.as_ref(), channel_type)
    }

    /// Gives a channel's type and description.
    ///
    /// If the channel has tokens and this client's credentials match none, it fails as if the channel did not
    /// exist.
    ///
    /// ```
    /// use isbm_client::{ChannelType, FaultKind};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// let channel = client.channel("/Plant/Orders").await?;
    /// assert_eq!(channel.channel_type, ChannelType::Publication);
    ///
    /// let error = client.channel("/Plant/Missing").await.unwrap_err();
    /// assert_eq!(error.fault(), Some(FaultKind::Channel));
    /// # Ok(()) }
    /// ```
    pub async fn channel(&self, uri: impl AsRef<str>) -> Result<Channel> {
        let uri = ChannelUri::new(uri)?;
        self.retrier(RetrySafety::ReadOnly)
            .run(|| self.provider().get_channel(&uri))
            .await
            .map_err(|error| error.about_channel(&uri))
    }

    /// Lists the channels that this client may use: those without tokens, and those with a token that its
    /// credentials match.
    ///
    /// ```
    /// use isbm_client::{ChannelType, Token};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// let token = Token::password("hr", "s3cret");
    /// client.create_channel("/Plant/Wages", ChannelType::Publication).token(token).await?;
    ///
    /// // This client has no credentials, so it sees only the first.
    /// let channels = client.channels().await?;
    /// assert_eq!(channels.len(), 1);
    /// assert_eq!(channels[0].uri, "/Plant/Orders");
    /// # Ok(()) }
    /// ```
    pub async fn channels(&self) -> Result<Vec<Channel>> {
        self.retrier(RetrySafety::ReadOnly).run(|| self.provider().get_channels()).await
    }

    /// Deletes a channel, with its sessions and all their messages.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// client.delete_channel("/Plant/Orders").await?;
    /// assert!(client.channels().await?.is_empty());
    /// # Ok(()) }
    /// ```
    pub async fn delete_channel(&self, uri: impl AsRef<str>) -> Result<()> {
        let uri = ChannelUri::new(uri)?;
        let retrier = self.retrier(RetrySafety::Idempotent);
        retrier
            .run_until_gone(FaultKind::Channel, || self.provider().delete_channel(&uri))
            .await
            .map_err(|error| error.about_channel(&uri))
    }

    /// Adds tokens to a channel. A token is a credential, such as a password, that gives access to the
    /// channel.
    ///
    /// A provider may refuse this for a channel that has no token yet, and `isbm-server` does by default. So
    /// give a channel its [first token](CreateChannel::token) when you create it.
    ///
    /// ```
    /// use isbm_client::{ChannelType, Client, Token};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let url = server.url();
    /// let mes = Client::builder(url).password("mes", "s3cret").connect().await?;
    /// let token = Token::password("mes", "s3cret");
    /// mes.create_channel("/Plant/Orders", ChannelType::Publication).token(token).await?;
    ///
    /// let erp = Client::builder(url).password("erp", "0ther").connect().await?;
    /// assert!(erp.channel("/Plant/Orders").await.is_err());
    /// mes.add_tokens("/Plant/Orders", [Token::password("erp", "0ther")]).await?;
    /// assert!(erp.channel("/Plant/Orders").await.is_ok());
    /// # Ok(()) }
    /// ```
    pub async fn add_tokens(
        &self,
        uri: impl AsRef<str>,
        tokens: impl IntoIterator<Item = Token>,
    ) -> Result<()> {
        let (uri, tokens) = (ChannelUri::new(uri)?, Vec::from_iter(tokens));
        // After a first attempt has locked the channel, a retry would fail as if nothing had been done.
        self.retrier(RetrySafety::Unsafe)
            .run(|| self.provider().add_tokens(&uri, &tokens))
            .await
            .map_err(|error| error.about_channel(&uri))
    }

    /// Removes tokens from a channel. When none is left, anyone may use the channel.
    ///
    /// ```
    /// use isbm_client::{ChannelType, Client, Token};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # let url = server.url();
    /// let token = Token::password("mes", "s3cret");
    /// client.create_channel("/Plant/Orders", ChannelType::Publication).token(token.clone()).await?;
    ///
    /// let mes = Client::builder(url).password("mes", "s3cret").connect().await?;
    /// mes.remove_tokens("/Plant/Orders", [token]).await?;
    /// assert!(client.channel("/Plant/Orders").await.is_ok()); // It needs no password now.
    /// # Ok(()) }
    /// ```
    pub async fn remove_tokens(
        &self,
        uri: impl AsRef<str>,
        tokens: impl IntoIterator<Item = Token>,
    ) -> Result<()> {
        let (uri, tokens) = (ChannelUri::new(uri)?, Vec::from_iter(tokens));
        self.retrier(RetrySafety::Unsafe)
            .run(|| self.provider().remove_tokens(&uri, &tokens))
            .await
            .map_err(|error| error.about_channel(&uri))
    }

    /// Asks which optional features the provider has. ws-ISBM 1.0 has no such call, so there it fails.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// let supported = client.supported_operations().await?;
    /// assert!(supported.xml_filtering && supported.json_filtering);
    /// # Ok(()) }
    /// ```
    pub async fn supported_operations(&self) -> Result<SupportedOperations> {
        self.retrier(RetrySafety::ReadOnly).run(|| self.provider().supported_operations()).await
    }

    /// Asks which security measures the provider has. The client needs an administrator's credentials.
    ///
    /// ```
    /// use isbm_client::Client;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let config = isbm_server::Config::new().admin("admin", "s3cret");
    /// # let server = isbm_server::Server::start_with(config).await?;
    /// # let url = server.url();
    /// let admin = Client::builder(url).password("admin", "s3cret").connect().await?;
    /// let details = admin.security_details().await?;
    /// assert!(!details.tls); // This provider serves plain HTTP.
    /// # Ok(()) }
    /// ```
    pub async fn security_details(&self) -> Result<SecurityDetails> {
        self.retrier(RetrySafety::ReadOnly).run(|| self.provider().security_details()).await
    }

    /// Opens a session for posting publications, which are messages for every subscriber to their topics.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// let publisher = client.publisher("/Plant/Orders").await?;
    /// let id = publisher.publish(["Released"], "order 7").await?;
    /// assert_eq!(orders.read().await?.unwrap().id, id);
    /// # Ok(()) }
    /// ```
    pub fn publisher(&self, channel: impl AsRef<str>) -> Open<Publisher> {
        Open::new(self, SessionKind::Publisher, channel.as_ref(), [""; 0], Publisher)
    }

    /// Opens a session that receives the publications on any of these topics.
    ///
    /// The provider queues them from now on, so the session does not get those that were posted earlier.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// let mut orders = client.subscribe("/Plant/Orders", ["Released", "Cancelled"]).await?;
    /// publisher.publish(["Planned"], "order 8").await?;
    /// publisher.publish(["Released"], "order 7").await?;
    ///
    /// let order = orders.next().await.unwrap()?;
    /// assert_eq!(order.content.as_str(), Some("order 7"));
    /// # Ok(()) }
    /// ```
    pub fn subscribe(
        &self,
        channel: impl AsRef<str>,
        topics: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Open<Subscription> {
        Open::new(self, SessionKind::Subscription, channel.as_ref(), topics, Subscription::new)
    }

    /// Opens a session for posting requests and reading their responses.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// let requester = client.requester("/Plant/Stock").await?;
    /// let id = requester.post_request("Level", "bolts").await?;
    /// assert_eq!(responder.read().await?.unwrap().id, id);
    /// # Ok(()) }
    /// ```
    pub fn requester(&self, channel: impl AsRef<str>) -> Open<Requester> {
        Open::new(self, SessionKind::Requester, channel.as_ref(), [""; 0], Requester)
    }

    /// Opens a session that receives the requests on any of these topics, and answers them.
    ///
    /// The provider queues them from now on, so the session does not get those that were posted earlier.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// let mut responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// requester.post_request("Level", "bolts").await?;
    ///
    /// let request = responder.next().await.unwrap()?;
    /// assert_eq!(request.content.as_str(), Some("bolts"));
    /// request.respond("40 in stock").await?;
    /// # Ok(()) }
    /// ```
    pub fn responder(
        &self,
        channel: impl AsRef<str>,
        topics: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Open<Responder> {
        Open::new(self, SessionKind::Responder, channel.as_ref(), topics, Responder::new)
    }

    /// Gives a handle for a publisher that is already open, from its saved id.
    ///
    /// This does not call the provider. If the session is gone, the handle's first call fails with a
    /// `SessionFault`.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// let saved = client.publisher("/Plant/Orders").await?.id().to_string();
    ///
    /// // On the next run:
    /// let publisher = client.resume_publisher(saved.parse()?);
    /// let id = publisher.publish(["Released"], "order 7").await?;
    /// assert_eq!(orders.read().await?.unwrap().id, id);
    /// # Ok(()) }
    /// ```
    pub fn resume_publisher(&self, id: SessionId) -> Publisher {
        Publisher(Session::new(self.clone(), SessionKind::Publisher, id))
    }

    /// Gives a handle for a subscription that is already open, from its saved id. Its queue holds all that
    /// was posted meanwhile.
    ///
    /// This does not call the provider, so it does not check that the session still exists.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// let saved = client.subscribe("/Plant/Orders", ["Released"]).await?.id().to_string();
    /// publisher.publish(["Released"], "order 7").await?;
    ///
    /// // On the next run:
    /// let mut orders = client.resume_subscription(saved.parse()?);
    /// assert_eq!(orders.next().await.unwrap()?.content.as_str(), Some("order 7"));
    /// # Ok(()) }
    /// ```
    pub fn resume_subscription(&self, id: SessionId) -> Subscription {
        Subscription::new(Session::new(self.clone(), SessionKind::Subscription, id))
    }

    /// Gives a handle for a requester that is already open, from its saved id.
    ///
    /// This does not call the provider, so it does not check that the session still exists.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// let question = requester.post_request("Level", "bolts").await?;
    /// let saved = requester.id().to_string();
    /// responder.post_response(&question, "40 in stock").await?;
    ///
    /// // On the next run:
    /// let requester = client.resume_requester(saved.parse()?);
    /// let response = requester.responses(question).next().await.unwrap()?;
    /// assert_eq!(response.content.as_str(), Some("40 in stock"));
    /// # Ok(()) }
    /// ```
    pub fn resume_requester(&self, id: SessionId) -> Requester {
        Requester(Session::new(self.clone(), SessionKind::Requester, id))
    }

    /// Gives a handle for a responder that is already open, from its saved id. Its queue holds all that was
    /// posted meanwhile.
    ///
    /// This does not call the provider, so it does not check that the session still exists.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// let saved = client.responder("/Plant/Stock", ["Level"]).await?.id().to_string();
    /// requester.post_request("Level", "bolts").await?;
    ///
    /// // On the next run:
    /// let mut responder = client.resume_responder(saved.parse()?);
    /// assert_eq!(responder.next().await.unwrap()?.content.as_str(), Some("bolts"));
    /// # Ok(()) }
    /// ```
    pub fn resume_responder(&self, id: SessionId) -> Responder {
        Responder::new(Session::new(self.clone(), SessionKind::Responder, id))
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("binding", &self.binding()).finish_non_exhaustive()
    }
}
