//! Messages that can acknowledge themselves.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::Post;
use super::queue::Queue;
use crate::binding::QueueKind;
use crate::{Content, Message, Result};

/// A [`Message`] that is first in its queue. It stays there, and is read again, until it is acknowledged.
#[derive(Clone)]
pub struct Delivery {
    message: Message,
    queue: Arc<Queue>,
}

impl Delivery {
    pub(super) fn new(message: Message, queue: Arc<Queue>) -> Self {
        Self { message, queue }
    }

    /// Removes this message from its queue. Call it once the message has been dealt with.
    ///
    /// It is safe to repeat and to cancel. If a reply is lost, it finds out whether this message is still
    /// first before it removes again. Unless the provider takes `If-Match`, it then gives the earlier remove
    /// the client's timeout to arrive, and only one process may read a session: another could remove a
    /// message between that check and the remove.
    pub async fn ack(&self) -> Result<()> {
        self.queue.ack(&self.message.id).await
    }

    /// The message alone, without acknowledging it.
    pub fn into_message(self) -> Message {
        self.message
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

/// A request that is first in a responder's queue. It stays there until it is answered or acknowledged.
#[derive(Clone, Debug)]
pub struct Request(Delivery);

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

    /// The message alone, without acknowledging it.
    pub fn into_message(self) -> Message {
        self.0.message
    }
}

impl Deref for Request {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.0.message
    }
}
