//! What goes into a store and comes out of it.

use std::sync::Arc;

use isbm_model::{Channel, Content, Topic};
use serde::{Deserialize, Serialize};

use crate::{
    Id, Millis, Protocol, Schedule, SessionKind, SessionSpec,
    tokens::{Fingerprint, TokenRecord},
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ChannelRecord {
    /// Tells this channel from an earlier one with the same URI.
    pub id: Id,
    /// Rises by one with each change to this record.
    pub revision: u64,
    pub channel: Channel,
    pub tokens: Vec<TokenRecord>,
    pub topics: Vec<DeclaredTopic>,
    /// Keeps its newest publications for readers that go by a cursor.
    pub retains: bool,
    /// Serves the server's own ends: never listed, and found by its URI only by the administrator.
    pub private: bool,
}

impl ChannelRecord {
    pub fn expected(&self, now: Millis) -> Precondition {
        Precondition { channel: self.id, revision: self.revision, now }
    }
}

/// A topic that was created on a channel. Only ISBM 1.0 RC6 has these.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeclaredTopic {
    /// The topic.
    pub name: Topic,
    /// What it is for.
    pub description: Option<String>,
}

/// The channel as the broker saw it when it allowed a step, and the time of the step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Precondition {
    pub channel: Id,
    pub revision: u64,
    pub now: Millis,
}

/// The part of a session that never changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SessionRecord {
    pub id: Id,
    pub channel: Id,
    pub spec: SessionSpec,
    pub opened_at: Millis,
    /// The token that opened it, on a secured channel. Pushing stops while that token is removed.
    pub opened_with: Option<Fingerprint>,
    /// The protocol of the caller that opened it.
    pub protocol: Protocol,
    /// Reads the channel's retained publications, and so has no queue.
    pub by_cursor: bool,
}

impl SessionRecord {
    /// Whether each message that it is given leaves an [`CallbackEvent::Arrived`] notice.
    pub fn wants_arrival_callbacks(&self) -> bool {
        self.spec.listener.is_some() && !self.spec.push
    }

    pub fn wants_expiry_callbacks(&self) -> bool {
        self.spec.expiration_listener.is_some()
    }

    pub fn expires_posts_on_close(&self) -> bool {
        self.protocol.rules().closing_expires_posts
            && matches!(self.spec.kind, SessionKind::Publication | SessionKind::ConsumerRequest)
    }

    /// Whether its posts can be responded to. Expiring them by closing it also leaves notices.
    pub fn takes_responses(&self) -> bool {
        self.spec.kind == SessionKind::ConsumerRequest
    }
}

/// A session as it is now, with its channel.
#[derive(Clone, Debug)]
pub(crate) struct OpenSession {
    pub record: Arc<SessionRecord>,
    pub schedule: Schedule,
    pub channel: Arc<ChannelRecord>,
    /// The last use that the store was told of. A session that was just claimed or rescheduled has that moment.
    pub last_active: Millis,
}

/// The receivers of a channel: the sessions whose kind `is_receiver`.
#[derive(Debug)]
pub(crate) struct ReceiverChanges {
    /// How many receivers were ever opened on the channel. Each is numbered by this count, from 1.
    pub version: u64,
    /// How many are open now.
    pub open: usize,
    /// The open ones whose number is above the version asked for.
    pub added: Vec<Arc<SessionRecord>>,
}

#[derive(Clone, Debug)]
pub(crate) struct StoredMessage {
    pub id: Id,
    pub content: Content,
    pub topics: Arc<[Topic]>,
    pub original_id: Option<Arc<str>>,
    /// The request that a response answers.
    pub request_id: Option<Arc<str>>,
    pub protocol_data: Option<Arc<str>>,
    pub posted_at: Millis,
    /// It is expired from this moment on.
    pub expires_at: Option<Millis>,
}

#[derive(Clone, Debug)]
pub(crate) struct NewPost {
    /// `None` for a post without a session, which nobody can expire.
    pub poster: Option<Id>,
    pub message: StoredMessage,
    pub audience: Audience,
    pub idempotency: Option<Idempotency>,
}

#[derive(Clone, Debug)]
pub(crate) enum Audience {
    /// These sessions, which were chosen from the roster at this version. The step is stale if a receiver
    /// has been opened since. Those that have been closed are passed over.
    Sessions { version: u64, sessions: Vec<Id> },
    /// The open session on this channel that `takes_responses` and still knows this request, if any does.
    Requester(Option<Id>),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Idempotency {
    pub key: [u8; 16],
    /// Of all that the caller sent with the key.
    pub digest: [u8; 16],
    /// The key is forgotten from this moment on.
    pub until: Millis,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Posted {
    /// Done. For [`Audience::Requester`], with the session that was given the response.
    Now { requester: Option<Requester> },
    /// The poster has used this key before, so nothing was done.
    Before { id: Id, digest: [u8; 16] },
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Requester {
    pub session: Id,
    pub wants_arrival_callbacks: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Read<'a> {
    /// Looks only at the responses to this request.
    pub request_id: Option<&'a str>,
    /// Pins the head, so that it stays the head even if it expires.
    pub mark_read: bool,
    /// If this message is in the queue, it and all before it are removed first.
    pub drop_through: Option<Id>,
}

/// Where to start in a channel's retained publications.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Cursor {
    /// After this message, even if it has expired. From the oldest where it is not known.
    AfterId(Option<Id>),
    /// After a position that the store gave.
    AfterPosition(u64),
}

/// What a session's listener is still to be told.
#[derive(Clone, Debug)]
pub(crate) struct PendingCallback {
    /// Rises within a session.
    pub number: u64,
    pub event: CallbackEvent,
    pub message: Id,
    pub topics: Arc<[Topic]>,
    pub request_id: Option<Arc<str>>,
    pub original_id: Option<Arc<str>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CallbackEvent {
    Arrived,
    Expired,
}

/// A session whose listeners this server may now call.
#[derive(Debug)]
pub(crate) struct Claim {
    pub session: OpenSession,
    /// The oldest notice. Without one, there is a message to push.
    pub callback: Option<PendingCallback>,
}

#[derive(Debug, Default)]
pub(crate) struct DueWork {
    /// Sessions that are past their end, or idle. A session that is pushed to is never idle.
    pub to_close: Vec<Id>,
    /// Sessions for which [`claim`](super::Store::claim) would give this server something.
    pub to_call: Vec<Id>,
}

#[derive(Clone, Debug)]
pub(crate) struct SessionState {
    pub record: Arc<SessionRecord>,
    pub schedule: Schedule,
    pub last_active: Millis,
    /// It may count expired messages that are not yet swept.
    pub depth: u64,
    pub oldest_posted_at: Option<Millis>,
    pub pending_callbacks: u64,
}
