//! The four kinds of session.

mod delivery;
mod lease;
mod open;
mod post;
mod publisher;
mod queue;
mod reader;
mod receive;
mod requester;
mod send;
mod unconfirmed;

use std::fmt;

pub use delivery::{Delivery, Request};
pub use open::Open;
pub use post::Post;
pub use publisher::Publisher;
pub(crate) use queue::QueueState;
pub use reader::{Responder, Responses, Subscription};
pub use receive::Receive;
pub use requester::Requester;
pub use send::SendBatch;
pub(crate) use unconfirmed::UnconfirmedRemoves;

use crate::binding::batch::{ReceiveCall, ReceiveReply, needs_routes};
use crate::binding::{Extensions, SessionKind};
use crate::retry::RetrySafety;
use crate::{Client, FaultKind, MessageId, Result, SessionId};

/// What every handle holds.
#[derive(Clone)]
pub(crate) struct Session {
    client: Client,
    kind: SessionKind,
    id: SessionId,
}

impl Session {
    pub(crate) fn new(client: Client, kind: SessionKind, id: SessionId) -> Self {
        Self { client, kind, id }
    }

    async fn extensions(&self) -> Result<Extensions> {
        self.client.retrier(RetrySafety::ReadOnly).run(|| self.client.provider().extensions(self.kind)).await
    }

    async fn supports_batches(&self) -> Result<bool> {
        Ok(self.extensions().await?.batches)
    }

    /// Fails unless the provider has the routes for batches. `what` is the subject of the error.
    async fn require_batches(&self, what: &str) -> Result<()> {
        if self.supports_batches().await? { Ok(()) } else { Err(needs_routes(what)) }
    }

    /// Calls `receive`, with retries. Everything in it names its messages by id, so a repeat does no harm.
    async fn receive(&self, call: &ReceiveCall) -> Result<ReceiveReply> {
        let is_read_only = call.ack.is_empty() && call.reject.is_empty() && call.lease.is_none();
        let safety = if is_read_only { RetrySafety::ReadOnly } else { RetrySafety::Idempotent };
        self.client.retrier(safety).run(|| self.client.provider().receive(self.kind, &self.id, call)).await
    }

    async fn expire(&self, message: &MessageId) -> Result<()> {
        let retrier = self.client.retrier(RetrySafety::Idempotent);
        retrier.run(|| self.client.provider().expire(self.kind, &self.id, message)).await
    }

    async fn close(&self) -> Result<()> {
        let retrier = self.client.retrier(RetrySafety::Idempotent);
        retrier.run_until_gone(FaultKind::Session, || self.client.provider().close(self.kind, &self.id)).await
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.id, f)
    }
}
