//! Reading a session's queue in batches.
//!
//! Messages that have been dealt with are acknowledged by the call that fetches the next batch, so a batch costs
//! one round trip. On a bus without batches, each batch holds one message.

use std::time::{Duration, Instant};

use isbm_client::{Delivery, SessionId};
use parking_lot::Mutex;

use super::error::BridgeError;
use super::session::RouteSession;
use crate::batch_size::BatchSize;

/// The oldest messages of a queue. Give it to [`BatchReader::finish`] when the work on it has ended.
pub struct Batch {
    pub session: SessionId,
    pub messages: Vec<Delivery>,
    asked_at: Instant,
}

#[derive(Default)]
pub struct BatchReader {
    /// The messages to acknowledge with the next call, and their session.
    handled: Mutex<Option<(SessionId, Vec<Delivery>)>>,
    size: Mutex<BatchSize>,
}

impl BatchReader {
    /// The next batch of one session.
    pub async fn read(
        &self,
        role: &RouteSession,
        id: &SessionId,
        wait: Duration,
    ) -> Result<Batch, BridgeError> {
        // Another session is read only once the last was found empty or lost, so nothing of that one is left.
        let handled = self.handled.lock().take().filter(|(session, _)| session == id);
        let ack = handled.as_ref().map_or(&[][..], |(_, messages)| messages);
        let (max, asked_at) = (self.size.lock().get(), Instant::now());
        match role.receive(id, ack, max, wait).await {
            Ok(messages) => Ok(Batch { session: id.clone(), messages, asked_at }),
            Err(error) => {
                *self.handled.lock() = handled;
                self.start_small();
                Err(role.failed(id, &error).await)
            }
        }
    }

    /// The next batch of a role, which comes from its retired sessions for as long as they have messages.
    ///
    /// Two open sessions get the same posts, in queues that cannot be merged. So a retired one is drained
    /// before its successor is opened, and is read once more after that so that nothing falls between them.
    pub async fn next(&self, role: &RouteSession, wait: Duration) -> Result<Batch, BridgeError> {
        let retired = role.retired()?;
        for old in &retired {
            let batch = self.read(role, old, Duration::ZERO).await?;
            if !batch.messages.is_empty() {
                return Ok(batch);
            }
            role.check_that_the_bus_answers().await?;
            if retired.last() == Some(old) {
                role.current().await?;
            }
            let batch = self.read(role, old, Duration::ZERO).await?;
            if !batch.messages.is_empty() {
                return Ok(batch);
            }
            role.retire(old).await?;
        }
        self.read(role, &role.current().await?, wait).await
    }

    /// Has the next call acknowledge those messages of the batch whose index `is_handled` picks. The others come again.
    pub fn finish(&self, batch: Batch, is_handled: impl Fn(usize) -> bool) {
        self.size.lock().adapt(batch.messages.len(), batch.asked_at.elapsed());
        let handled = batch.messages.into_iter().enumerate().filter(|(index, _)| is_handled(*index));
        *self.handled.lock() = Some((batch.session, handled.map(|(_, message)| message).collect()));
    }

    /// Call this after a failure, which may have come from a batch that was too much for a link or a queue.
    pub fn start_small(&self) {
        *self.size.lock() = BatchSize::default();
    }
}
