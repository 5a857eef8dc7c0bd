//! How a session is treated.

use crate::{Limits, Millis, Schedule, SessionKind, store::SessionRecord};

/// Something that is true of a session for as long as it is open. The SQL stores keep these numbers.
#[derive(Clone, Copy)]
pub(crate) enum SessionFlag {
    /// Its listener is called for each message that it gets.
    ArrivalCallbacks = 1,
    /// Its listener is called when a message that it got is expired by its poster.
    ExpiryCallbacks = 2,
    /// Its messages are sent whole to its listener.
    PushedTo = 4,
    ExpiresPostsOnClose = 8,
    /// Its posts are requests, and it gets their responses.
    TakesResponses = 16,
    /// It reads the channel's retained publications, and has no queue.
    ByCursor = 32,
    /// It gets every message, even one that has expired, and keeps each until it is acknowledged.
    Journal = 64,
}

/// A set of [`SessionFlag`]s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SessionFlags(pub i64);

impl SessionFlags {
    pub fn of(record: &SessionRecord) -> Self {
        let spec = &record.spec;
        let posts = matches!(spec.kind, SessionKind::Publication | SessionKind::ConsumerRequest);
        let flags = [
            (SessionFlag::ArrivalCallbacks, spec.listener.is_some() && !spec.push),
            (SessionFlag::ExpiryCallbacks, spec.expiration_listener.is_some()),
            (SessionFlag::PushedTo, spec.push),
            (SessionFlag::ExpiresPostsOnClose, posts && record.protocol.rules().closing_expires_posts),
            (SessionFlag::TakesResponses, spec.kind == SessionKind::ConsumerRequest),
            (SessionFlag::ByCursor, record.by_cursor),
            (SessionFlag::Journal, spec.kind == SessionKind::Journal),
        ];
        Self(flags.into_iter().filter(|(_, is_set)| *is_set).map(|(flag, _)| flag as i64).sum())
    }

    pub fn has(self, flag: SessionFlag) -> bool {
        self.0 & flag as i64 != 0
    }

    /// Whether a new message in its queue leads to a call to its listener.
    pub fn is_called_on_arrival(self) -> bool {
        self.has(SessionFlag::ArrivalCallbacks) || self.has(SessionFlag::PushedTo)
    }

    /// Whether there is a call to make to one of the session's listeners.
    pub fn has_call_to_make(self, schedule: Schedule, has_callbacks: bool, has_messages: bool) -> bool {
        has_callbacks || (self.has(SessionFlag::PushedTo) && !schedule.paused && has_messages)
    }

    /// Whether it was last used by the service time `idle_before`. One that is pushed to makes no calls, so it is
    /// never idle. Nor is a journal, which must miss nothing however long it is away.
    pub fn is_idle(self, last_active: Millis, idle_before: Option<Millis>) -> bool {
        !self.has(SessionFlag::PushedTo)
            && !self.has(SessionFlag::Journal)
            && idle_before.is_some_and(|time| last_active <= time)
    }
}

/// How many of a session's oldest callbacks are dropped when it has `pending` of them.
pub(crate) fn excess_callbacks(pending: u64, limits: &Limits) -> u64 {
    pending.saturating_sub(limits.pending_callbacks.max(1) as u64)
}
