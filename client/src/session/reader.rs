//! The handles that read a queue.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::stream::{BoxStream, Stream, StreamExt};
use parking_lot::Mutex;

use super::queue::Queue;
use super::{Delivery, Post, Receive, Request, SendBatch, Session};
use crate::binding::QueueKind;
use crate::{Content, Message, MessageId, Result, SessionId};

struct Reader {
    queue: Arc<Queue>,
    /// The mutex is never locked. It only lets the handle be shared between threads.
    stream: Mutex<BoxStream<'static, Result<Message>>>,
}

impl Reader {
    fn new(session: Session, queue_kind: QueueKind) -> Self {
        let queue = Queue::new(session, queue_kind);
        Self { stream: Mutex::new(queue.clone().stream().fuse().boxed()), queue }
    }
}

/// A session that receives publications, as a `Stream`.
///
/// Each publication comes again until it is [acknowledged](Delivery::ack). Dropping the handle leaves
/// the session open, and its queue filling: [resume](crate::Client::resume_subscription) it later, or
/// [`close`](Self::close) it.
///
/// ```
/// # use isbm_client::ChannelType;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
/// # let publisher = client.publisher("/Plant/Orders").await?;
/// let mut orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
/// publisher.publish(["Released"], "order 7").await?;
/// publisher.publish(["Released"], "order 8").await?;
///
/// for expected in ["order 7", "order 8"] {
///     let order = orders.next().await.unwrap()?;
///     assert_eq!(order.content.as_str(), Some(expected));
///     order.ack().await?;
/// }
/// orders.close().await?;
/// # Ok(()) }
/// ```
pub struct Subscription(Reader);

/// A session that receives requests, as a `Stream`.
///
/// Each request comes again until it is [answered](Request::respond) or acknowledged. Dropping the handle
/// leaves the session open, and its queue filling: [resume](crate::Client::resume_responder) it later, or
/// [`close`](Self::close) it.
///
/// ```
/// # use std::time::Duration;
/// # use isbm_client::ChannelType;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
/// # let requester = client.requester("/Plant/Stock").await?;
/// let mut responder = client.responder("/Plant/Stock", ["Level"]).await?;
/// tokio::spawn(async move {
///     while let Some(request) = responder.next().await.transpose()? {
///         let part = request.content.as_str().unwrap_or_default();
///         request.respond(format!("40 {part} in stock")).await?;
///     }
///     isbm_client::Result::<()>::Ok(())
/// });
///
/// let response = requester.request("Level", "bolts", Duration::from_secs(30)).await?;
/// assert_eq!(response.content.as_str(), Some("40 bolts in stock"));
/// # Ok(()) }
/// ```
pub struct Responder(Reader);

/// The responses to one request, as a `Stream`.
///
/// The standard does not mark the last one, so read for as long or as many as you expect.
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
/// responder.post_response(&question, "40 in hall 1").await?;
/// responder.post_response(&question, "12 in hall 2").await?;
///
/// let mut responses = requester.responses(question);
/// for expected in ["40 in hall 1", "12 in hall 2"] {
///     let response = responses.next().await.unwrap()?;
///     assert_eq!(response.content.as_str(), Some(expected));
///     response.ack().await?;
/// }
/// # Ok(()) }
/// ```
pub struct Responses(Reader);

impl Subscription {
    pub(crate) fn new(session: Session) -> Self {
        Self(Reader::new(session, QueueKind::Publications))
    }

    /// Receives a batch of publications. [`Receive`] has the options.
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
    /// publisher.publish(["Released"], "order 8").await?;
    ///
    /// let batch = orders.receive().await?;
    /// assert_eq!(batch.len(), 2);
    /// # Ok(()) }
    /// ```
    pub fn receive(&self) -> Receive<Delivery> {
        Receive::new(&self.0.queue.session, Some(&self.0.queue), |publication| publication)
    }
}

impl Responder {
    pub(crate) fn new(session: Session) -> Self {
        Self(Reader::new(session, QueueKind::Requests))
    }

    /// Receives a batch of requests. [`Receive`] has the options.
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
    /// requester.post_request("Level", "nuts").await?;
    ///
    /// let requests = responder.receive().await?;
    /// assert_eq!(requests.len(), 2);
    /// # Ok(()) }
    /// ```
    pub fn receive(&self) -> Receive<Request> {
        Receive::new(&self.0.queue.session, Some(&self.0.queue), Request)
    }

    /// Posts many responses in order, up to 1,000 in a call. Make each with [`Request::respond`], which also has
    /// its request acknowledged, or with [`post_response`](Self::post_response), which does not.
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
    /// requester.post_request("Level", "nuts").await?;
    ///
    /// let requests = responder.receive().await?;
    /// responder.send(requests.iter().map(|request| request.respond("in stock"))).await?;
    /// assert_eq!(requester.receive().await?.len(), 2);
    /// assert!(responder.read().await?.is_none());
    /// # Ok(()) }
    /// ```
    pub fn send<'a>(&'a self, responses: impl IntoIterator<Item = Post<'a>>) -> SendBatch<'a> {
        SendBatch::new(&self.0.queue.session, responses)
    }

    /// Posts a response to the request with this id. Unlike [`Request::respond`], it does not acknowledge the
    /// request.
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
    /// responder.post_response(&question, "counting").await?;
    /// assert!(responder.read().await?.is_some()); // The request is still in the queue.
    ///
    /// let response = requester.responses(question).next().await.unwrap()?;
    /// assert_eq!(response.content.as_str(), Some("counting"));
    /// # Ok(()) }
    /// ```
    pub fn post_response(&self, request: &MessageId, content: impl Into<Content>) -> Post<'_> {
        Post::new(&self.0.queue.session, QueueKind::Responses(request.clone()), [""; 0], content.into())
    }
}

impl Responses {
    pub(super) fn new(session: Session, request: MessageId) -> Self {
        Self(Reader::new(session, QueueKind::Responses(request)))
    }
}

/// The methods of the handles that stand for a whole session. Each handle brings its own examples.
macro_rules! sessions {
    ($($handle:ident {
        $(#[$id:meta])* id,
        $(#[$supports_batches:meta])* supports_batches,
        $(#[$close:meta])* close,
    })*) => {$(
        impl $handle {
            /// The session's id, with which you can resume it later. Keep it secret, as you would a password.
            ///
            $(#[$id])*
            pub fn id(&self) -> &SessionId {
                &self.0.queue.session.id
            }

            /// Whether the provider has the routes for batches, leases and setting messages aside. They are
            /// an addition to the standard, which `isbm-server` offers over REST.
            ///
            $(#[$supports_batches])*
            pub async fn supports_batches(&self) -> Result<bool> {
                self.0.queue.session.supports_batches().await
            }

            /// Closes the session, and discards the messages in its queue.
            ///
            $(#[$close])*
            pub async fn close(&self) -> Result<()> {
                self.0.queue.session.close().await
            }
        }
    )*};
}

sessions! {
    Subscription {
        /// ```
        /// # use isbm_client::ChannelType;
        /// # #[tokio::main(flavor = "current_thread")]
        /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
        /// # let server = isbm_server::Server::start().await?;
        /// # let client = server.client();
        /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
        /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
        /// # let publisher = client.publisher("/Plant/Orders").await?;
        /// let saved = orders.id().to_string();
        /// let id = publisher.publish(["Released"], "order 7").await?;
        /// assert_eq!(client.resume_subscription(saved.parse()?).read().await?.unwrap().id, id);
        /// # Ok(()) }
        /// ```
        id,
        /// ```
        /// # use isbm_client::ChannelType;
        /// # #[tokio::main(flavor = "current_thread")]
        /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
        /// # let server = isbm_server::Server::start().await?;
        /// # let client = server.client();
        /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
        /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
        /// assert!(orders.supports_batches().await?);
        /// # Ok(()) }
        /// ```
        supports_batches,
        /// ```
        /// # use isbm_client::ChannelType;
        /// use isbm_client::FaultKind;
        ///
        /// # #[tokio::main(flavor = "current_thread")]
        /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
        /// # let server = isbm_server::Server::start().await?;
        /// # let client = server.client();
        /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
        /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
        /// orders.close().await?;
        /// assert_eq!(orders.read().await.unwrap_err().fault(), Some(FaultKind::Session));
        /// # Ok(()) }
        /// ```
        close,
    }

    Responder {
        /// ```
        /// # use isbm_client::ChannelType;
        /// # #[tokio::main(flavor = "current_thread")]
        /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
        /// # let server = isbm_server::Server::start().await?;
        /// # let client = server.client();
        /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
        /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
        /// # let requester = client.requester("/Plant/Stock").await?;
        /// let saved = responder.id().to_string();
        /// let id = requester.post_request("Level", "bolts").await?;
        /// assert_eq!(client.resume_responder(saved.parse()?).read().await?.unwrap().id, id);
        /// # Ok(()) }
        /// ```
        id,
        /// ```
        /// # use isbm_client::ChannelType;
        /// # #[tokio::main(flavor = "current_thread")]
        /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
        /// # let server = isbm_server::Server::start().await?;
        /// # let client = server.client();
        /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
        /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
        /// assert!(responder.supports_batches().await?);
        /// # Ok(()) }
        /// ```
        supports_batches,
        /// ```
        /// # use isbm_client::ChannelType;
        /// use isbm_client::FaultKind;
        ///
        /// # #[tokio::main(flavor = "current_thread")]
        /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
        /// # let server = isbm_server::Server::start().await?;
        /// # let client = server.client();
        /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
        /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
        /// responder.close().await?;
        /// assert_eq!(responder.read().await.unwrap_err().fault(), Some(FaultKind::Session));
        /// # Ok(()) }
        /// ```
        close,
    }
}

/// The methods of the handles that read a queue. Each handle brings its own examples.
macro_rules! readers {
    ($($handle:ident: $item:ident {
        $(#[$next:meta])* next,
        $(#[$read:meta])* read,
        $(#[$remove:meta])* remove,
    })*) => {$(
        impl $handle {
            /// Waits until the queue has a message, and gives the oldest. You get the same one again until it
            /// is acknowledged. It is cancel safe.
            ///
            /// An error means that retries ran out or the provider refused, and the next call tries again.
            /// Only a `SessionFault`, which says that the session is gone, is final: after it comes `None`.
            ///
            $(#[$next])*
            pub async fn next(&mut self) -> Option<Result<$item>> {
                StreamExt::next(self).await
            }

            /// Gives the oldest message and leaves it in the queue. It does not wait: an empty queue gives
            /// `None`.
            ///
            $(#[$read])*
            pub async fn read(&self) -> Result<Option<$item>> {
                Ok(self.0.queue.read(None).await?.map(|message| $item::new(message, self.0.queue.clone())))
            }

            /// Removes whichever message is oldest, **even one that nobody has read**. Prefer `ack`, and keep
            /// this for a message that cannot be read.
            ///
            /// If the reply is lost, the client does not try again, since that could remove a second message.
            ///
            $(#[$remove])*
            pub async fn remove(&self) -> Result<()> {
                self.0.queue.remove().await
            }
        }

        impl Stream for $handle {
            type Item = Result<$item>;

            fn poll_next(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Option<Self::Item>> {
                let next = self.0.stream.get_mut().poll_next_unpin(task);
                next.map_ok(|message| $item::new(message, self.0.queue.clone()))
            }
        }

        impl fmt::Debug for $handle {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($handle)).field(&self.0.queue.session).finish()
            }
        }
    )*};
}

readers! {
    Subscription: Delivery {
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
        /// # Ok(()) }
        /// ```
        next,
        /// ```
        /// # use isbm_client::ChannelType;
        /// # #[tokio::main(flavor = "current_thread")]
        /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
        /// # let server = isbm_server::Server::start().await?;
        /// # let client = server.client();
        /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
        /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
        /// # let publisher = client.publisher("/Plant/Orders").await?;
        /// assert!(orders.read().await?.is_none());
        ///
        /// let id = publisher.publish(["Released"], "order 7").await?;
        /// assert_eq!(orders.read().await?.unwrap().id, id);
        /// # Ok(()) }
        /// ```
        read,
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
        /// orders.remove().await?;
        /// assert!(orders.read().await?.is_none());
        /// # Ok(()) }
        /// ```
        remove,
    }

    Responder: Request {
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
        /// # Ok(()) }
        /// ```
        next,
        /// ```
        /// # use isbm_client::ChannelType;
        /// # #[tokio::main(flavor = "current_thread")]
        /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
        /// # let server = isbm_server::Server::start().await?;
        /// # let client = server.client();
        /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
        /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
        /// # let requester = client.requester("/Plant/Stock").await?;
        /// assert!(responder.read().await?.is_none());
        ///
        /// let id = requester.post_request("Level", "bolts").await?;
        /// assert_eq!(responder.read().await?.unwrap().id, id);
        /// # Ok(()) }
        /// ```
        read,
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
        /// responder.remove().await?;
        /// assert!(responder.read().await?.is_none());
        /// # Ok(()) }
        /// ```
        remove,
    }

    Responses: Delivery {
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
        /// let mut responses = requester.responses(question.clone());
        /// responder.post_response(&question, "40 in stock").await?;
        ///
        /// let response = responses.next().await.unwrap()?;
        /// assert_eq!(response.content.as_str(), Some("40 in stock"));
        /// # Ok(()) }
        /// ```
        next,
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
        /// let responses = requester.responses(question.clone());
        /// assert!(responses.read().await?.is_none());
        ///
        /// let id = responder.post_response(&question, "40 in stock").await?;
        /// assert_eq!(responses.read().await?.unwrap().id, id);
        /// # Ok(()) }
        /// ```
        read,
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
        /// let responses = requester.responses(question.clone());
        /// responder.post_response(&question, "40 in stock").await?;
        /// responses.remove().await?;
        /// assert!(responses.read().await?.is_none());
        /// # Ok(()) }
        /// ```
        remove,
    }
}
