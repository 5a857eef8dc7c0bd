//! Closing the sessions that are idle or have reached their end.
//!
//! Closing a session drops its queue and expires its posts, so every doubt is settled in favour of keeping it:
//!
//! - Idleness is measured in service time (see `clock`), which leaves out outages, pauses and steps of the clock.
//! - A server closes no session as idle until it has itself served for the whole timeout.
//! - A session stays open while another session holds one of its posts.

use std::time::Duration;

use parking_lot::Mutex;

use super::{Broker, sessions::Closing, upkeep::ROUND};
use crate::{Error, Id, Millis, clock::millis, id::FastMap, store::rules::SessionFlags};

/// How long an idle session whose posts are still held is left alone, before the store is asked about them again.
const ASK_AGAIN_AFTER: Millis = 10_000;

pub(super) struct IdleSessions {
    /// The service time at which this server started.
    serving_since: Millis,
    /// The sessions that are left alone, each until a service time.
    postponed: Mutex<FastMap<Id, Millis>>,
}

impl IdleSessions {
    pub fn new(serving_since: Millis) -> Self {
        Self { serving_since, postponed: Mutex::default() }
    }
}

impl Broker {
    /// The service time by which a session was last used if it is idle now.
    pub(super) fn idle_before(&self, service_time: Millis) -> Option<Millis> {
        // Another server reports a session's use up to a round late.
        let grace = if self.0.store.is_shared() { 2 * ROUND } else { Duration::ZERO };
        let before = service_time.saturating_sub(millis(self.0.settings.idle_timeout?.saturating_add(grace)));
        (before >= self.0.idle_sessions.serving_since).then_some(before)
    }

    /// Takes from `sessions` those that are left alone for now.
    pub(super) fn drop_postponed(&self, sessions: &mut Vec<Id>, service_time: Millis) {
        let mut postponed = self.0.idle_sessions.postponed.lock();
        postponed.retain(|_, until| *until > service_time);
        sessions.retain(|session| !postponed.contains_key(session));
    }

    /// Each close waits for the disk, so a session can be used or renewed after it was found to be due.
    pub(crate) async fn close_if_due(&self, id: Id, idle_before: Option<Millis>) -> Result<(), Error> {
        let settled = self.close_by_bus(id, "it was idle or reached its end", |open| {
            if open.schedule.has_ended(self.now()) {
                return Some(Closing::Now);
            }
            let last_use = open.last_active.max(self.0.cache.last_use(id));
            SessionFlags::of(&open.record).is_idle(last_use, idle_before).then_some(Closing::OncePostsAreRead)
        });
        if !settled.await? {
            let until = self.service_time().saturating_add(ASK_AGAIN_AFTER);
            self.0.idle_sessions.postponed.lock().insert(id, until);
        }
        Ok(())
    }
}
