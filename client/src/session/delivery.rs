//! Messages that can acknowledge themselves.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::Post;
use super::lease::Lease;
use super::queue::Queue;
use crate::binding::QueueKind;
use crate::binding::batch::ReceiveCall;
use crate::{Content, Message, MessageId, Result};

/// A longer reason for setting a message aside is cut to this many bytes.
const REASON_BYTES: usize = 1000;

/// A [`Message`] that is still in its queue. It stays there, and comes again, until you acknowledge it with
/// [`ack`](Self::ack).
///
/// It dereferences to the message, so you can use its `id`, `content` and `topics` directly.
///
/// ```
/// # use isbm_client::ChannelType;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
/// # let mut orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
/// # let publisher = client.publisher("/Plant/Orders").await?;
/// publisher.publish(["Released"], "order 7").await?;
///
/// let order = orders.next().await.unwrap()?;
/// assert_eq!(order.content.as_str(), Some("order 7"));
/// assert_eq!(order.topics, ["Released"]);
/// order.ack().await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Delivery {
    message: Message,
    pub(super) queue: Arc<Queue>,
    source: Source,
}

/// How a message was obtained, which decides how it is acknowledged.
#[derive(Clone)]
pub(super) enum Source {
    /// By the standard's read, so it was first in its queue.
    Read,
    /// By the `receive` route, so it can be anywhere in its queue.
    Batch,
    /// The same, with a lease.
    Leased(Arc<Lease>),
}

impl Delivery {
    /// For a message that the standard's read gave.
    pub(super) fn new(message: Message, queue: Arc<Queue>) -> Self {
        Self::with_source(message, queue, Source::Read)
    }

    pub(super) fn with_source(message: Message, queue: Arc<Queue>, source: Source) -> Self {
        Self { message, queue, source }
    }

    pub(super) fn lease(&self) -> Option<&Lease> {
        match &self.source {
            Source::Leased(lease) => Some(lease),
            Source::Read | Source::Batch => None,
        }
    }

    /// Acknowledges this message, which removes it from its queue. Call it once you have dealt with the
    /// message.
    ///
    /// It is safe to repeat and to cancel. The standard's remove names no message, and takes whichever is
    /// first. So if a reply is lost, the client checks that this message is still first before it removes
    /// again.
    ///
    /// A provider that takes the `If-Match` header makes that check itself. With any other, the client first
    /// waits up to its [timeout](crate::ClientBuilder::timeout) for the earlier remove to arrive. Only one
    /// process may then read a session, because another could remove a message between the check and the
    /// remove.
    ///
    /// Each `ack` is a call to the provider. To acknowledge a whole batch at once, use
    /// [`Receive::ack`](crate::Receive::ack).
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let mut orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// publisher.publish(["Released"], "order 7").await?;
    /// let order = orders.next().await.unwrap()?;
    /// assert!(orders.read().await?.is_some()); // Reading left it in the queue.
    ///
    /// order.ack().await?;
    /// assert!(orders.read().await?.is_none());
    /// # Ok(()) }
    /// ```
    pub async fn ack(&self) -> Result<()> {
        match self.source {
            Source::Read => self.queue.ack(&self.id).await,
            _ => self.take_out(ReceiveCall { ack: vec![self.id.clone()], ..Default::default() }).await,
        }
    }

    /// Sets aside a message that cannot be handled, so that it no longer holds up its queue.
    ///
    /// The provider keeps it with the reason, and its administrator can put it back or discard it. It is safe
    /// to repeat and to cancel. On a provider without batches it fails with
    /// [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported), and the message stays in the queue.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let mut orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// publisher.publish(["Released"], "not JSON").await?;
    ///
    /// let order = orders.next().await.unwrap()?;
    /// match order.content.parse_json::<Vec<u32>>() {
    ///     Ok(_lots) => order.ack().await?,
    ///     Err(error) => order.reject(format!("it is not a list of lots: {error}")).await?,
    /// }
    /// assert!(orders.read().await?.is_none());
    /// # Ok(()) }
    /// ```
    pub async fn reject(&self, reason: impl Into<String>) -> Result<()> {
        let reject = vec![(self.id.clone(), fit_reason(&reason.into()))];
        self.queue.session.require_batches("setting a message aside").await?;
        self.take_out(ReceiveCall { reject, ..Default::default() }).await
    }

    /// Makes a call that takes this message out of its queue.
    async fn take_out(&self, call: ReceiveCall) -> Result<()> {
        let _invalidation = self.queue.invalidate_head();
        self.queue.session.receive(&call).await?;
        self.lease().inspect(|lease| lease.stop_extending());
        Ok(())
    }

    /// Ends this message's [lease](crate::Receive::lease) now, so that any worker can get it at once. For a
    /// message without a lease it does nothing.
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
    /// publisher.publish(["Released"], "order 7").await?;
    /// let lease = Duration::from_secs(60);
    /// let order = orders.receive().lease(lease).await?.remove(0);
    ///
    /// order.release().await?;
    /// let again = orders.receive().lease(lease).wait(Duration::ZERO).await?;
    /// assert_eq!(again[0].id, order.id);
    /// # Ok(()) }
    /// ```
    pub async fn release(&self) -> Result<()> {
        match self.lease() {
            Some(lease) => lease.release().await,
            None => Ok(()),
        }
    }

    /// How many times this message has been [leased](crate::Receive::lease), counting this time. It is `None`
    /// without a lease.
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
    /// publisher.publish(["Released"], "order 7").await?;
    /// let lease = Duration::from_secs(60);
    /// let order = orders.receive().lease(lease).await?.remove(0);
    /// assert_eq!(order.deliveries(), Some(1));
    ///
    /// order.release().await?;
    /// let order = orders.receive().lease(lease).await?.remove(0);
    /// assert_eq!(order.deliveries(), Some(2));
    /// # Ok(()) }
    /// ```
    pub fn deliveries(&self) -> Option<u32> {
        self.lease().map(|lease| lease.deliveries)
    }

    /// Whether this message's lease still holds, as far as the client knows.
    ///
    /// A lease is lost when the provider cannot be reached for its whole length, and another worker may then have
    /// the message too. Check this before a step that should not be done twice.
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
    /// publisher.publish(["Released"], "order 7").await?;
    /// let order = orders.receive().lease(Duration::from_secs(60)).await?.remove(0);
    /// assert!(order.holds_lease());
    ///
    /// order.release().await?;
    /// assert!(!order.holds_lease());
    /// # Ok(()) }
    /// ```
    pub fn holds_lease(&self) -> bool {
        self.lease().is_some_and(Lease::is_held)
    }

    /// For a response, the id of the request that it answers.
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
    /// responder.post_response(&question, "40 in stock").await?;
    ///
    /// let responses = requester.receive().await?;
    /// assert_eq!(responses[0].request_id(), Some(&question));
    /// # Ok(()) }
    /// ```
    pub fn request_id(&self) -> Option<&MessageId> {
        self.queue.queue_kind.request()
    }

    /// Gives the message itself, without acknowledging it.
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
    /// publisher.publish(["Released"], "order 7").await?;
    /// let message = orders.read().await?.unwrap().into_message();
    /// assert_eq!(orders.read().await?.unwrap().id, message.id); // It is still in the queue.
    /// # Ok(()) }
    /// ```
    pub fn into_message(self) -> Message {
        self.message
    }
}

/// A reason is often an error's text, which can quote the bad message. That must not get the call refused.
fn fit_reason(reason: &str) -> String {
    let is_unprintable = |c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}');
    reason[..reason.floor_char_boundary(REASON_BYTES)].replace(is_unprintable, " ")
}

impl AsRef<Delivery> for Delivery {
    fn as_ref(&self) -> &Self {
        self
    }
}

impl Deref for Delivery {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.message
    }
}

impl fmt::Debug for Delivery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.message.fmt(f)
    }
}

/// A request that is still in a responder's queue. It stays there until it is answered or acknowledged.
///
/// It dereferences to its [`Message`], so you can use its `id`, `content` and `topics` directly.
///
/// ```
/// # use isbm_client::ChannelType;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
/// # let mut responder = client.responder("/Plant/Stock", ["Level"]).await?;
/// # let requester = client.requester("/Plant/Stock").await?;
/// requester.post_request("Level", "bolts").await?;
///
/// let request = responder.next().await.unwrap()?;
/// assert_eq!(request.content.as_str(), Some("bolts"));
/// request.respond("40 in stock").await?;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Request(pub(super) Delivery);

impl Request {
    pub(super) fn new(message: Message, queue: Arc<Queue>) -> Self {
        Self(Delivery::new(message, queue))
    }

    /// Posts a response, and then acknowledges the request. Call it again to send more responses.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let mut responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// let question = requester.post_request("Level", "bolts").await?;
    /// responder.next().await.unwrap()?.respond("40 in stock").await?;
    /// assert!(responder.read().await?.is_none());
    ///
    /// let response = requester.responses(question).next().await.unwrap()?;
    /// assert_eq!(response.content.as_str(), Some("40 in stock"));
    /// # Ok(()) }
    /// ```
    pub fn respond(&self, content: impl Into<Content>) -> Post<'_> {
        Post::new(&self.0.queue.session, QueueKind::Responses(self.id.clone()), [""; 0], content.into())
            .then_ack(&self.0)
    }

    /// Removes the request from the queue without answering it, as [`Delivery::ack`] does. It can still
    /// be answered afterwards.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let mut responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// requester.post_request("Level", "bolts").await?;
    /// let request = responder.next().await.unwrap()?;
    ///
    /// request.ack().await?;
    /// assert!(responder.read().await?.is_none());
    /// # Ok(()) }
    /// ```
    pub async fn ack(&self) -> Result<()> {
        self.0.ack().await
    }

    /// Sets the request aside without answering it, as [`Delivery::reject`] does.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let mut responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// requester.post_request("Level", "bolts").await?;
    /// let request = responder.next().await.unwrap()?;
    ///
    /// request.reject("there is no such part").await?;
    /// assert!(responder.read().await?.is_none());
    /// # Ok(()) }
    /// ```
    pub async fn reject(&self, reason: impl Into<String>) -> Result<()> {
        self.0.reject(reason).await
    }

    /// Ends the request's lease now, as [`Delivery::release`] does.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// requester.post_request("Level", "bolts").await?;
    /// let lease = Duration::from_secs(60);
    /// let request = responder.receive().lease(lease).await?.remove(0);
    ///
    /// request.release().await?;
    /// let again = responder.receive().lease(lease).wait(Duration::ZERO).await?;
    /// assert_eq!(again[0].id, request.id);
    /// # Ok(()) }
    /// ```
    pub async fn release(&self) -> Result<()> {
        self.0.release().await
    }

    /// How many times this request has been [leased](crate::Receive::lease), counting this time. It is `None`
    /// without a lease.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// requester.post_request("Level", "bolts").await?;
    /// let lease = Duration::from_secs(60);
    /// let request = responder.receive().lease(lease).await?.remove(0);
    /// assert_eq!(request.deliveries(), Some(1));
    ///
    /// request.release().await?;
    /// let request = responder.receive().lease(lease).await?.remove(0);
    /// assert_eq!(request.deliveries(), Some(2));
    /// # Ok(()) }
    /// ```
    pub fn deliveries(&self) -> Option<u32> {
        self.0.deliveries()
    }

    /// Whether the request's lease still holds: see [`Delivery::holds_lease`].
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// requester.post_request("Level", "bolts").await?;
    /// let request = responder.receive().lease(Duration::from_secs(60)).await?.remove(0);
    /// assert!(request.holds_lease());
    ///
    /// request.release().await?;
    /// assert!(!request.holds_lease());
    /// # Ok(()) }
    /// ```
    pub fn holds_lease(&self) -> bool {
        self.0.holds_lease()
    }

    /// Gives the message itself, without acknowledging it.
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
    /// requester.post_request("Level", "bolts").await?;
    /// let message = responder.read().await?.unwrap().into_message();
    /// assert_eq!(responder.read().await?.unwrap().id, message.id); // It is still in the queue.
    /// # Ok(()) }
    /// ```
    pub fn into_message(self) -> Message {
        self.0.message
    }
}

impl AsRef<Delivery> for Request {
    fn as_ref(&self) -> &Delivery {
        &self.0
    }
}

impl Deref for Request {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.0.message
    }
}
