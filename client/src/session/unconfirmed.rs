//! Removes without `If-Match` that got no reply, and may still be on their way to the provider.
//!
//! A plain remove takes whichever message is first. Suppose the remove for message A times out, and we send another.
//! If both arrive, the second takes B, which nobody has read. So an unconfirmed remove is noted here, and `ack`
//! gives it a grace period to arrive before it sends another for the same message.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::{MessageId, SessionId};

/// When each unconfirmed remove was given up. The client holds this, since a remove can outlive its handle.
pub(crate) struct UnconfirmedRemoves {
    /// How long a remove is given to arrive after the client has stopped waiting for it.
    grace_period: Duration,
    sent: Mutex<HashMap<(SessionId, MessageId), Instant>>,
}

/// A remove under way. If this is dropped without `confirm`, the remove is noted as unconfirmed.
pub(super) struct RemoveInFlight<'a> {
    unconfirmed: &'a UnconfirmedRemoves,
    session: &'a SessionId,
    message: Option<MessageId>,
}

impl UnconfirmedRemoves {
    pub(crate) fn new(grace_period: Duration) -> Self {
        Self { grace_period, sent: Mutex::default() }
    }

    pub(super) fn track<'a>(
        &'a self,
        session: &'a SessionId,
        message: Option<MessageId>,
    ) -> RemoveInFlight<'a> {
        RemoveInFlight { unconfirmed: self, session, message }
    }

    /// For how much longer an earlier remove of this message may arrive.
    pub(super) fn time_left(&self, session: &SessionId, message: &MessageId) -> Option<Duration> {
        let sent = self.sent.lock();
        if sent.is_empty() {
            return None;
        }
        let elapsed = sent.get(&(session.clone(), message.clone()))?.elapsed();
        self.grace_period.checked_sub(elapsed).filter(|left| !left.is_zero())
    }
}

impl RemoveInFlight<'_> {
    pub(super) fn confirm(mut self) {
        self.message = None;
    }
}

impl Drop for RemoveInFlight<'_> {
    fn drop(&mut self) {
        if let Some(message) = self.message.take() {
            let mut sent = self.unconfirmed.sent.lock();
            sent.retain(|_, moment| moment.elapsed() < self.unconfirmed.grace_period);
            sent.insert((self.session.clone(), message), Instant::now());
        }
    }
}
