//! Posting a publication, request or response.

use futures_util::future::BoxFuture;
use isbm_model::convert;

use super::send::post_some;
use super::{Delivery, Session};
use crate::binding::batch::Outgoing;
use crate::binding::{Extensions, QueueKind};
use crate::{Content, Error, Expiry, MessageId, Result};

/// A message that is about to be posted. Await it to get its id, or pass many to the `send` of the handle
/// that made them.
///
/// A response whose requester has closed its session is not an error. Its id is the nil UUID if the provider
/// gives none.
///
/// If the provider takes [idempotency keys](Self::idempotency_key), a post whose reply is lost is sent again
/// and arrives once. On other providers it fails with [`Error::outcome_unknown`]. Cancelling a post also
/// leaves its outcome unknown.
///
/// ```
/// # use std::time::Duration;
/// # use isbm_client::ChannelType;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
/// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
/// # let publisher = client.publisher("/Plant/Orders").await?;
/// let id = publisher.publish(["Released"], "order 7").expiry(Duration::from_secs(3600)).await?;
/// assert_eq!(orders.read().await?.unwrap().id, id);
/// # Ok(()) }
/// ```
#[derive(Debug)]
#[must_use = "nothing is posted until this is awaited"]
pub struct Post<'a> {
    session: &'a Session,
    queue_kind: QueueKind,
    post: Result<convert::Post>,
    key: Option<String>,
    /// The request to acknowledge once its response is posted.
    then_ack: Option<&'a Delivery>,
}

impl<'a> Post<'a> {
    pub(super) fn new(
        session: &'a Session,
        queue_kind: QueueKind,
        topics: impl IntoIterator<Item = impl AsRef<str>>,
        content: Content,
    ) -> Self {
        let post = convert::topics(topics).map(|topics| convert::Post {
            content,
            topics,
            expiry: None,
            original_message_id: None,
        });
        Self { session, queue_kind, post: post.map_err(Into::into), key: None, then_ack: None }
    }

    pub(super) fn then_ack(self, request: &'a Delivery) -> Self {
        Self { then_ack: Some(request), ..self }
    }

    /// Makes the publication or request expire this long after it is posted. Sessions that have not read it
    /// by then never get it.
    ///
    /// It takes a `Duration` or an [`Expiry`]. A response cannot have an expiry.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// publisher.publish(["Released"], "order 7").expiry(Duration::from_secs(3600)).await?;
    ///
    /// server.advance_clock(Duration::from_secs(7200)); // Two hours pass on the test server.
    /// assert!(orders.read().await?.is_none());
    /// # Ok(()) }
    /// ```
    pub fn expiry(mut self, expiry: impl Into<Expiry>) -> Self {
        self.post = match self.queue_kind {
            QueueKind::Responses(_) => Err(Error::invalid("a response cannot have an expiry")),
            _ => self.post.map(|post| convert::Post { expiry: Some(expiry.into()), ..post }),
        };
        self
    }

    /// When you forward a message, tells its readers the id that it had where it was first posted. It needs
    /// ISBM 2.1.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// publisher.publish(["Released"], "order 7").original_message_id("erp-4711").await?;
    ///
    /// let order = orders.read().await?.unwrap();
    /// assert_eq!(order.original_message_id.as_deref(), Some("erp-4711"));
    /// # Ok(()) }
    /// ```
    pub fn original_message_id(mut self, id: impl Into<String>) -> Self {
        self.post = self.post.map(|post| convert::Post { original_message_id: Some(id.into()), ..post });
        self
    }

    /// Sets the key by which the provider recognizes a repeat of this post, so that the message arrives once.
    ///
    /// By default the key is random, which covers the client's own retries. A key of your own also covers the
    /// same post from a restarted process. It has no effect where the provider does not take the
    /// `Idempotency-Key` header.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// let first = publisher.publish(["Released"], "order 7").idempotency_key("order-7").await?;
    /// let again = publisher.publish(["Released"], "order 7").idempotency_key("order-7").await?;
    /// assert_eq!(first, again);
    /// assert_eq!(orders.receive().await?.len(), 1);
    /// # Ok(()) }
    /// ```
    pub fn idempotency_key(self, key: impl Into<String>) -> Self {
        Self { key: Some(key.into()), ..self }
    }

    /// The message as it will be sent on `session`, and the request to acknowledge after that.
    pub(super) fn prepare(
        self,
        session: &Session,
        extensions: Extensions,
    ) -> Result<(Outgoing, Option<&'a Delivery>)> {
        if self.session.id != session.id || self.session.kind != session.kind {
            return Err(Error::invalid("the message was made by another session; send it with that one"));
        }
        let will_retry = !session.client.0.retry_for.is_zero();
        let random = || will_retry.then(|| uuid::Uuid::new_v4().simple().to_string());
        let key = if extensions.idempotency_key { self.key.or_else(random) } else { None };
        Ok((Outgoing { queue_kind: self.queue_kind, post: self.post?, key }, self.then_ack))
    }

    async fn send(self) -> Result<MessageId> {
        let session = self.session;
        // A message that is not valid fails without a call to the provider.
        self.post.as_ref().map_err(Clone::clone)?;
        let (message, request) = self.prepare(session, session.extensions().await?)?;
        let id = post_some(session, &[message], &mut 1).await?.swap_remove(0);
        if let Some(request) = request {
            request.ack().await.map_err(|error| error.of_mutation(true))?;
        }
        Ok(id)
    }
}

impl<'a> IntoFuture for Post<'a> {
    type Output = Result<MessageId>;
    type IntoFuture = BoxFuture<'a, Result<MessageId>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.send())
    }
}
