//! Removes without `If-Match` that got no answer, and may still be on their way to the provider.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::{MessageId, SessionId};

/// The client keeps them, since a remove in flight outlives the handle that sent it.
pub(crate) struct Doubts {
    /// How long a remove is given to arrive after the client has stopped waiting for it.
    patience: Duration,
    since: Mutex<HashMap<(SessionId, MessageId), Instant>>,
}

/// A remove under way. Unless it is settled, it is in doubt from the moment this is dropped.
pub(super) struct Pending<'a> {
    doubts: &'a Doubts,
    session: &'a SessionId,
    message: Option<MessageId>,
}

impl Doubts {
    pub(crate) fn new(patience: Duration) -> Self {
        Self { patience, since: Mutex::default() }
    }

    pub(super) fn watch<'a>(&'a self, session: &'a SessionId, message: Option<MessageId>) -> Pending<'a> {
        Pending { doubts: self, session, message }
    }

    /// For how much longer an earlier remove of this message may arrive.
    pub(super) fn time_left(&self, session: &SessionId, message: &MessageId) -> Option<Duration> {
        let since = self.since.lock();
        if since.is_empty() {
            return None;
        }
        let elapsed = since.get(&(session.clone(), message.clone()))?.elapsed();
        self.patience.checked_sub(elapsed).filter(|left| !left.is_zero())
    }
}

impl Pending<'_> {
    pub(super) fn settle(mut self) {
        self.message = None;
    }
}

impl Drop for Pending<'_> {
    fn drop(&mut self) {
        if let Some(message) = self.message.take() {
            let mut since = self.doubts.since.lock();
            since.retain(|_, moment| moment.elapsed() < self.doubts.patience);
            since.insert((self.session.clone(), message), Instant::now());
        }
    }
}
