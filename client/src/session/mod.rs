//! The four kinds of session.

mod delivery;
mod doubts;
mod open;
mod post;
mod publisher;
mod queue;
mod reader;
mod requester;

use std::fmt;

pub use delivery::{Delivery, Request};
pub(crate) use doubts::Doubts;
pub use open::Open;
pub use post::Post;
pub use publisher::Publisher;
pub(crate) use queue::QueueState;
pub use reader::{Responder, Responses, Subscription};
pub use requester::Requester;

use crate::binding::{Extensions, Kind};
use crate::retry::Repeat;
use crate::{Client, FaultKind, MessageId, Result, SessionId};

/// What every handle holds.
#[derive(Clone)]
pub(crate) struct Session {
    client: Client,
    kind: Kind,
    id: SessionId,
}

impl Session {
    pub(crate) fn new(client: Client, kind: Kind, id: SessionId) -> Self {
        Self { client, kind, id }
    }

    async fn extensions(&self) -> Result<Extensions> {
        self.client.attempts(Repeat::Query).run(|| self.client.provider().extensions(self.kind)).await
    }

    async fn expire(&self, message: &MessageId) -> Result<()> {
        let attempts = self.client.attempts(Repeat::Idempotent);
        attempts.run(|| self.client.provider().expire(self.kind, &self.id, message)).await
    }

    async fn close(&self) -> Result<()> {
        let attempts = self.client.attempts(Repeat::Idempotent);
        attempts
            .run_until_gone(FaultKind::Session, || self.client.provider().close(self.kind, &self.id))
            .await
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.id, f)
    }
}
