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

/// A [`Message`] that is still in its queue. It stays there, and comes again, until it is acknowledged.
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

    /// Removes this message from its queue. Call it once the message has been dealt with.
    ///
    /// It is safe to repeat and to cancel. If a reply is lost, it finds out whether this message is still
    /// first before it removes again. Unless the provider takes `If-Match`, it then gives the earlier remove
    /// the client's timeout to arrive, and only one process may read a session: another could remove a
    /// message between that check and the remove.
    ///
    /// It costs a call. To acknowledge a whole batch at once, use [`Receive::ack`](crate::Receive::ack).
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
    /// ```no_run
    /// # async fn run(order: isbm_client::Delivery) -> isbm_client::Result<()> {
    /// match order.content.parse_json::<Vec<u32>>() {
    ///     Ok(_lots) => order.ack().await,
    ///     Err(error) => order.reject(format!("it is not a list of lots: {error}")).await,
    /// }
    /// # }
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
    pub async fn release(&self) -> Result<()> {
        match self.lease() {
            Some(lease) => lease.release().await,
            None => Ok(()),
        }
    }

    /// For a leased message, how often it has been leased. The first time gives 1.
    pub fn deliveries(&self) -> Option<u32> {
        self.lease().map(|lease| lease.deliveries)
    }

    /// Whether this message's lease still holds, as far as the client knows.
    ///
    /// A lease is lost when the provider cannot be reached for its whole length, and another worker may then have
    /// the message too. Check this before a step that should not be done twice.
    pub fn holds_lease(&self) -> bool {
        self.lease().is_some_and(Lease::is_held)
    }

    /// For a response, the id of the request that it answers.
    pub fn request_id(&self) -> Option<&MessageId> {
        self.queue.queue_kind.request()
    }

    /// The message alone, without acknowledging it.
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
#[derive(Clone, Debug)]
pub struct Request(pub(super) Delivery);

impl Request {
    pub(super) fn new(message: Message, queue: Arc<Queue>) -> Self {
        Self(Delivery::new(message, queue))
    }

    /// Posts a response, and then acknowledges the request. Call it again to send more responses.
    pub fn respond(&self, content: impl Into<Content>) -> Post<'_> {
        Post::new(&self.0.queue.session, QueueKind::Responses(self.id.clone()), [""; 0], content.into())
            .then_ack(&self.0)
    }

    /// Removes the request from the queue without answering it, as [`Delivery::ack`] does. It can still
    /// be answered afterwards.
    pub async fn ack(&self) -> Result<()> {
        self.0.ack().await
    }

    /// Sets the request aside without answering it, as [`Delivery::reject`] does.
    pub async fn reject(&self, reason: impl Into<String>) -> Result<()> {
        self.0.reject(reason).await
    }

    /// Ends the request's lease now, as [`Delivery::release`] does.
    pub async fn release(&self) -> Result<()> {
        self.0.release().await
    }

    /// For a leased request, how often it has been leased. The first time gives 1.
    pub fn deliveries(&self) -> Option<u32> {
        self.0.deliveries()
    }

    /// Whether the request's lease still holds: see [`Delivery::holds_lease`].
    pub fn holds_lease(&self) -> bool {
        self.0.holds_lease()
    }

    /// The message alone, without acknowledging it.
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
