//! The four kinds of session.

mod delivery;
mod open;
mod post;
mod publisher;
mod queue;
mod reader;
mod requester;
mod unconfirmed;

use std::fmt;

pub use delivery::{Delivery, Request};
pub use open::Open;
pub use post::Post;
pub use publisher::Publisher;
pub(crate) use queue::QueueState;
pub use reader::{Responder, Responses, Subscription};
pub use requester::Requester;
pub(crate) use unconfirmed::UnconfirmedRemoves;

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
