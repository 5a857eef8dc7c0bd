//! When a message has expired, and how much of it a store must keep.

use isbm_model::ChannelType;

use super::{QueueEntry, Recipient, SessionFlag, SessionFlags};
use crate::{Limits, Millis, store::ChannelRecord};

/// The `expires_at` of a message that was expired before its time.
pub(crate) const EXPIRED: Millis = Millis::MIN;

/// `poster_expired_all` says that its poster has closed, and is of a kind that expires its posts on closing.
pub(crate) fn has_expired(expires_at: Option<Millis>, poster_expired_all: bool, now: Millis) -> bool {
    poster_expired_all || expires_at.is_some_and(|end| end <= now)
}

/// Whether the channel keeps the latest publication of each topic, for WS-Notification's GetCurrentMessage.
pub(crate) fn keeps_latest(channel: &ChannelRecord) -> bool {
    channel.channel.channel_type == ChannelType::Publication && !channel.private
}

/// Whether a new message is kept for readers that come later. RC6 reads publications in that way, and the responses on
/// its Response channels, which are those that go to no requester.
pub(crate) fn is_retained(channel_retains: bool, is_response: bool, to_requesters: bool) -> bool {
    channel_retains || (is_response && !to_requesters)
}

/// Whether a Remove takes this response from all the readers of a Response channel. Each of them is given every
/// response, but reads only those to its own requests, so the others' would otherwise fill its queue.
pub(crate) fn removes_for_all(remover: SessionFlags, entry: &QueueEntry) -> bool {
    entry.was_read && !remover.has(SessionFlag::TakesResponses)
}

/// Whether a channel keeps the latest publication of too many topics. It is then cut back to `current_topics`.
/// Waiting for twice that many makes the cutting rare.
pub(crate) fn has_too_many_topics(topics: u64, limits: &Limits) -> bool {
    topics > (limits.current_topics as u64).saturating_mul(2)
}

/// Whether a new message's id is remembered after it has left every queue. A response may still name it, or its
/// poster may expire it, which its receivers' listeners must be told.
pub(crate) fn remembers_id(poster: Option<SessionFlags>, recipients: &[Recipient]) -> bool {
    poster.is_some_and(|poster| poster.has(SessionFlag::TakesResponses) || has_expiry_listener(recipients))
}

pub(crate) fn has_expiry_listener(recipients: &[Recipient]) -> bool {
    recipients.iter().any(|recipient| recipient.flags.has(SessionFlag::ExpiryCallbacks))
}

/// What refers to a stored message.
#[derive(Clone, Copy)]
pub(crate) struct References {
    /// A session has it in its queue, or has set it aside.
    pub is_queued: bool,
    pub is_latest_of_a_topic: bool,
    /// It is among the channel's retained publications.
    pub is_retained: bool,
    /// The sweep has dealt with its expiry.
    pub expiry_applied: bool,
    pub is_id_remembered: bool,
}

impl References {
    /// Whether anyone can still read it.
    pub fn need_body(self) -> bool {
        self.is_queued || self.is_latest_of_a_topic || (self.is_retained && !self.expiry_applied)
    }

    /// Whether anyone can still name it. A retained publication keeps its place after it has expired, since a
    /// cursor may point at it.
    pub fn need_id(self) -> bool {
        self.need_body() || self.is_retained || self.is_id_remembered
    }
}
