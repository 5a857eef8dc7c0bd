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

/// A connection to one provider, with one set of credentials. Clones are cheap and share it.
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
    pub async fn connect(url: impl Into<String>) -> Result<Self> {
        Self::builder(url).connect().await
    }

    /// Starts to set up a client for the provider at this base URL.
    pub fn builder(url: impl Into<String>) -> ClientBuilder {
        ClientBuilder::new(url.into())
    }

    /// The binding that it speaks.
    pub fn binding(&self) -> Binding {
        self.0.binding
    }

    /// The revision of the standard that it speaks.
    pub fn revision(&self) -> Revision {
        self.0.revision
    }

    pub(crate) fn provider(&self) -> &dyn Provider {
        &*self.0.provider
    }

    pub(crate) fn retrier(&self, safety: RetrySafety) -> Retrier {
        Retrier::new(safety, self.0.retry_for)
    }

    /// Creates a channel, which is open to all unless it is given a token.
    pub fn create_channel(&self, uri: impl AsRef<str>, channel_type: ChannelType) -> CreateChannel {
        CreateChannel::new(self.clone(), uri.as_ref(), channel_type)
    }

    /// Describes a channel. One that is locked to these credentials fails as if it did not exist.
    pub async fn channel(&self, uri: impl AsRef<str>) -> Result<Channel> {
        let uri = ChannelUri::new(uri)?;
        self.retrier(RetrySafety::ReadOnly)
            .run(|| self.provider().get_channel(&uri))
            .await
            .map_err(|error| error.about_channel(&uri))
    }

    /// Lists the open channels, and those that the credentials unlock.
    pub async fn channels(&self) -> Result<Vec<Channel>> {
        self.retrier(RetrySafety::ReadOnly).run(|| self.provider().get_channels()).await
    }

    /// Deletes a channel, with its sessions and all their messages.
    pub async fn delete_channel(&self, uri: impl AsRef<str>) -> Result<()> {
        let uri = ChannelUri::new(uri)?;
        let retrier = self.retrier(RetrySafety::Idempotent);
        retrier
            .run_until_gone(FaultKind::Channel, || self.provider().delete_channel(&uri))
            .await
            .map_err(|error| error.about_channel(&uri))
    }

    /// Assigns more tokens to a channel.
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

    /// Takes tokens from a channel. Without any left, it is open to all.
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

    /// Asks which optional features the provider has. ws-ISBM 1.0 cannot tell.
    pub async fn supported_operations(&self) -> Result<SupportedOperations> {
        self.retrier(RetrySafety::ReadOnly).run(|| self.provider().supported_operations()).await
    }

    /// Asks which security measures the provider has. It takes an administrator's credentials.
    pub async fn security_details(&self) -> Result<SecurityDetails> {
        self.retrier(RetrySafety::ReadOnly).run(|| self.provider().security_details()).await
    }

    /// Opens a session for posting publications.
    pub fn publisher(&self, channel: impl AsRef<str>) -> Open<Publisher> {
        Open::new(self, SessionKind::Publisher, channel.as_ref(), [""; 0], Publisher)
    }

    /// Opens a session that queues the publications that are posted on these topics from now on.
    pub fn subscribe(
        &self,
        channel: impl AsRef<str>,
        topics: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Open<Subscription> {
        Open::new(self, SessionKind::Subscription, channel.as_ref(), topics, Subscription::new)
    }

    /// Opens a session for posting requests and reading their responses.
    pub fn requester(&self, channel: impl AsRef<str>) -> Open<Requester> {
        Open::new(self, SessionKind::Requester, channel.as_ref(), [""; 0], Requester)
    }

    /// Opens a session that queues the requests that are posted on these topics from now on.
    pub fn responder(
        &self,
        channel: impl AsRef<str>,
        topics: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Open<Responder> {
        Open::new(self, SessionKind::Responder, channel.as_ref(), topics, Responder::new)
    }

    /// Takes up a publisher by its saved id. Nothing is sent: if the session is gone, the first call
    /// fails with a `SessionFault`.
    pub fn resume_publisher(&self, id: SessionId) -> Publisher {
        Publisher(Session::new(self.clone(), SessionKind::Publisher, id))
    }

    /// Takes up a subscription by its saved id, with all that was queued meanwhile. Nothing is sent.
    pub fn resume_subscription(&self, id: SessionId) -> Subscription {
        Subscription::new(Session::new(self.clone(), SessionKind::Subscription, id))
    }

    /// Takes up a requester by its saved id. Nothing is sent.
    pub fn resume_requester(&self, id: SessionId) -> Requester {
        Requester(Session::new(self.clone(), SessionKind::Requester, id))
    }

    /// Takes up a responder by its saved id, with all that was queued meanwhile. Nothing is sent.
    pub fn resume_responder(&self, id: SessionId) -> Responder {
        Responder::new(Session::new(self.clone(), SessionKind::Responder, id))
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("binding", &self.binding()).finish_non_exhaustive()
    }
}
