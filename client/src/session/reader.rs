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
pub struct Subscription(Reader);

/// A session that receives requests, as a `Stream`.
///
/// Each request comes again until it is [answered](Request::respond) or acknowledged. Dropping the handle
/// leaves the session open, and its queue filling: [resume](crate::Client::resume_responder) it later, or
/// [`close`](Self::close) it.
pub struct Responder(Reader);

/// The responses to one request, as a `Stream`.
///
/// The standard does not mark the last one, so read for as long or as many as you expect.
pub struct Responses(Reader);

impl Subscription {
    pub(crate) fn new(session: Session) -> Self {
        Self(Reader::new(session, QueueKind::Publications))
    }

    /// Receives a batch of publications. [`Receive`] has the options, and examples.
    pub fn receive(&self) -> Receive<Delivery> {
        Receive::new(&self.0.queue.session, Some(&self.0.queue), |publication| publication)
    }
}

impl Responder {
    pub(crate) fn new(session: Session) -> Self {
        Self(Reader::new(session, QueueKind::Requests))
    }

    /// Receives a batch of requests. [`Receive`] has the options.
    pub fn receive(&self) -> Receive<Request> {
        Receive::new(&self.0.queue.session, Some(&self.0.queue), Request)
    }

    /// Posts many responses in order, up to 1,000 in a call. Make each with [`Request::respond`], which also has
    /// its request acknowledged, or with [`post_response`](Self::post_response), which does not.
    ///
    /// ```no_run
    /// # async fn run(responder: isbm_client::Responder) -> isbm_client::Result<()> {
    /// let requests = responder.receive().await?;
    /// responder.send(requests.iter().map(|request| request.respond("in stock"))).await?;
    /// # Ok(()) }
    /// ```
    pub fn send<'a>(&'a self, responses: impl IntoIterator<Item = Post<'a>>) -> SendBatch<'a> {
        SendBatch::new(&self.0.queue.session, responses)
    }

    /// Posts a response to any request, and leaves the queue alone.
    pub fn post_response(&self, request: &MessageId, content: impl Into<Content>) -> Post<'_> {
        Post::new(&self.0.queue.session, QueueKind::Responses(request.clone()), [""; 0], content.into())
    }
}

impl Responses {
    pub(super) fn new(session: Session, request: MessageId) -> Self {
        Self(Reader::new(session, QueueKind::Responses(request)))
    }
}

macro_rules! sessions {
    ($($handle:ident),*) => {$(
        impl $handle {
            /// The session's id. Keep it secret.
            pub fn id(&self) -> &SessionId {
                &self.0.queue.session.id
            }

            /// Whether the provider has the routes for batches, leases and setting messages aside.
            pub async fn supports_batches(&self) -> Result<bool> {
                self.0.queue.session.supports_batches().await
            }

            /// Closes the session, and drops what is in its queue.
            pub async fn close(&self) -> Result<()> {
                self.0.queue.session.close().await
            }
        }
    )*};
}
sessions!(Subscription, Responder);

macro_rules! readers {
    ($($handle:ident: $item:ident),*) => {$(
        impl $handle {
            /// Waits for the first message in the queue. It is cancel safe.
            ///
            /// An error means that retries ran out or the provider refused, and the next call tries again.
            /// Only a `SessionFault` is final: after it comes `None`.
            pub async fn next(&mut self) -> Option<Result<$item>> {
                StreamExt::next(self).await
            }

            /// Gives the first message in the queue if there is one now, and leaves it there.
            pub async fn read(&self) -> Result<Option<$item>> {
                Ok(self.0.queue.read(None).await?.map(|message| $item::new(message, self.0.queue.clone())))
            }

            /// Removes whichever message is first, **even one that nobody has read**. Prefer `ack`, and keep
            /// this for a message that cannot be read. It is never sent again after a lost reply.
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
readers!(Subscription: Delivery, Responder: Request, Responses: Delivery);
