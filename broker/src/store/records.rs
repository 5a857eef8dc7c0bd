//! What goes into a store and comes out of it.

use std::sync::Arc;

use isbm_model::{Channel, Content, Topic};
use serde::{Deserialize, Serialize};

use super::rules::Recipient;
use crate::{
    Id, Millis, Protocol, Reservation, Schedule, SessionSpec, WhenFull,
    clock::Moment,
    tokens::{Fingerprint, TokenRecord},
};

/// A message's number in the order of its channel. A later message has a higher one.
pub(crate) type Position = i64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ChannelRecord {
    /// Tells this channel from an earlier one with the same URI.
    pub id: Id,
    /// Rises with each change to this record, to at least the time of that change; see [`super::next_version`].
    pub revision: u64,
    pub channel: Channel,
    pub tokens: Vec<TokenRecord>,
    pub topics: Vec<DeclaredTopic>,
    /// Keeps its newest publications for readers that go by a cursor.
    pub retains: bool,
    /// The server made it for a pull point. It is never listed, and only the administrator finds it by its URI.
    pub private: bool,
}

impl ChannelRecord {
    /// What it counts toward `metadata_bytes`.
    pub fn bytes(&self) -> u64 {
        let described = |name: &str, description: &Option<String>| {
            2 * name.len() + description.as_ref().map_or(0, String::len)
        };
        let topics = self.topics.iter().map(|topic| 96 + described(topic.name.as_str(), &topic.description));
        let tokens = self
            .tokens
            .iter()
            .map(|token| 128 + token.password.as_ref().map_or(0, |sealed| sealed.ciphertext.len()));
        (described(self.channel.uri.as_str(), &self.channel.description)
            + topics.chain(tokens).sum::<usize>()) as u64
    }

    pub fn precondition(&self, now: Moment) -> Precondition {
        Precondition { channel: self.id, revision: self.revision, now: now.wall, service_time: now.service }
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

/// The revision of the channel on which the broker allowed a step, and the time of the step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Precondition {
    pub channel: Id,
    pub revision: u64,
    /// The wall time.
    pub now: Millis,
    pub service_time: Millis,
}

impl Precondition {
    pub fn moment(&self) -> Moment {
        Moment { wall: self.now, service: self.service_time }
    }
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

/// A session as it is now, with its channel.
#[derive(Clone, Debug)]
pub(crate) struct OpenSession {
    pub record: Arc<SessionRecord>,
    pub schedule: Schedule,
    pub channel: Arc<ChannelRecord>,
    /// The service time of the last use that the store was told of.
    pub last_active: Millis,
}

/// The receivers of a channel: the sessions whose kind `is_receiver`.
#[derive(Debug)]
pub(crate) struct ReceiverChanges {
    /// Rises each time a receiver is opened on the channel. That receiver gets the new version as its number.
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
    /// Kept only on a channel that has a journal.
    pub author: Option<Arc<Author>>,
    pub posted_at: Millis,
    /// It is expired from this moment on.
    pub expires_at: Option<Millis>,
}

/// Who posted a message.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Author {
    /// The name that the caller proved, if it proved one.
    pub identity: Option<String>,
    /// The handle of the session, if it was posted with one.
    pub session: Option<String>,
}

impl StoredMessage {
    /// The size of its payload and texts, all of which the caller chose.
    pub fn bytes(&self) -> u64 {
        let texts = [&self.original_id, &self.request_id, &self.protocol_data];
        let texts = texts.into_iter().flatten().map(|text| text.len());
        let topics = self.topics.iter().map(|topic| topic.as_str().len());
        (self.content.as_bytes().len() + texts.chain(topics).sum::<usize>()) as u64
    }

    /// The id of the request that it answers, if that can be one of this bus's.
    pub fn request(&self) -> Option<Id> {
        self.request_id.as_deref().and_then(Id::parse)
    }
}

/// A checked message, ready to be posted.
#[derive(Clone, Debug)]
pub(crate) struct NewMessage {
    pub message: StoredMessage,
    pub idempotency: Option<Idempotency>,
}

/// One or more messages, of which all or none are posted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NewPost<'a> {
    /// `None` for a post without a session, which nobody can expire.
    pub poster: Option<Id>,
    pub messages: &'a [NewMessage],
    pub audience: Audience<'a>,
    pub when_full: WhenFull,
}

/// Who is to get the messages of a post.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Audience<'a> {
    /// The version of the channel's receivers that the broker chose from. The step is stale if a receiver has been
    /// opened since.
    pub version: u64,
    /// For each message, the receivers that it chose. Those that have closed are passed over.
    pub sessions: &'a [Vec<Id>],
    /// Each message is a response. It also goes to the session that posted its request, if that session is open and
    /// still remembers the request.
    pub to_requesters: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Idempotency {
    pub key: [u8; 16],
    /// Of all that the caller sent with the key.
    pub digest: [u8; 16],
    /// For how much service time the key is remembered.
    pub lifetime: Millis,
}

/// What a post did.
#[derive(Debug, Default)]
pub(crate) struct Posted {
    /// One for each message, in order.
    pub ids: Vec<PostedId>,
    /// The sessions that got a message.
    pub recipients: Vec<Recipient>,
    pub dropped: Vec<Dropped>,
    /// The sessions that were closed for being full.
    pub closed: Vec<Id>,
    /// The sessions that got an expiry callback from those closings.
    pub notified: Vec<Id>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct PostedId {
    pub id: Id,
    /// The idempotency key was known, so this is the id of an earlier post.
    pub is_repeat: bool,
}

/// Messages that a post pushed out of one full queue.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dropped {
    pub session: Id,
    pub count: u64,
    /// The oldest of them, unless that was one of this very post.
    pub first: Option<Id>,
    /// Since the session was opened, with these.
    pub total: u64,
}

/// One step of a `receive` call. No id is twice in one list.
#[derive(Clone, Debug, Default)]
pub(crate) struct Receive {
    pub ack: Vec<Id>,
    /// Each with its reason.
    pub reject: Vec<(Id, String)>,
    /// Each with the count of deliveries that the worker was given. Their leases are set to end at `lease`.
    pub extend: Vec<(Id, u32)>,
    pub max: usize,
    pub lease: Option<Lease>,
    /// The batch ends where this cannot grow to cover it.
    pub reservation: Option<Reservation>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Lease {
    /// In service time.
    pub until: Millis,
    /// A message that has been leased this often is set aside, and not given.
    pub max_deliveries: Option<u32>,
}

/// What a step of a `receive` call did. `M` is a message in the form that the store has it in.
#[derive(Debug)]
pub(crate) struct Received<M = StoredMessage> {
    /// Each with how often it has now been leased.
    pub messages: Vec<(M, u32)>,
    pub acknowledged: Vec<Id>,
    pub set_aside: Vec<Id>,
    pub not_extended: Vec<Id>,
    /// The step stopped early so as not to hold up others. Another may find more messages.
    pub is_cut_short: bool,
    /// No lease on the queue ends before this service time.
    pub next_lease_end: Option<Millis>,
    /// The batch is empty because the reservation did not cover its first message, which has this size.
    pub not_covered: Option<u64>,
}

impl<M> Default for Received<M> {
    fn default() -> Self {
        Self {
            messages: Vec::new(),
            acknowledged: Vec::new(),
            set_aside: Vec::new(),
            not_extended: Vec::new(),
            is_cut_short: false,
            next_lease_end: None,
            not_covered: None,
        }
    }
}

/// A message that a session has set aside, without its payload.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SetAsideMessage {
    /// Its id.
    pub id: Id,
    /// Its place in the order of posting. Pass the last of one page to get the next.
    pub position: i64,
    /// The topics that it was posted with.
    pub topics: Vec<Topic>,
    /// When it was posted.
    pub posted_at: Millis,
    /// When it was set aside.
    pub set_aside_at: Millis,
    /// Why.
    pub reason: String,
}

/// What the administrator does with a message that was set aside.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disposal {
    /// It goes to the end of its queue, as if it had never been leased. It does not expire there.
    PutBack,
    /// It is gone for this session.
    Discard,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Read<'a> {
    /// Looks only at the responses to this request.
    pub request_id: Option<&'a str>,
    /// The retained responses from before the session was opened come first. One that is read joins the queue.
    pub with_retained: bool,
    /// Marks the head as read, so that it stays the head even if it expires.
    pub mark_read: bool,
    /// If this message is in the queue, it and all before it are removed first.
    pub drop_through: Option<Id>,
    /// A store that has to load the message does so only if this covers it.
    pub reservation: Option<&'a Reservation>,
}

/// Where to start in a channel's retained publications.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Cursor {
    /// After this message, even if it has expired. From the oldest where it is not known.
    AfterId(Option<Id>),
    /// After a position that the store gave.
    AfterPosition(Position),
}

/// A call that a session's listener has not accepted yet.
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
    /// The oldest callback. Without one, there is a message to push.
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
    /// In service time.
    pub last_active: Millis,
    /// It may count expired messages that are not yet swept.
    pub depth: u64,
    pub oldest_posted_at: Option<Millis>,
    pub pending_callbacks: u64,
    /// Messages of the queue whose lease has not ended.
    pub leased: u64,
    pub set_aside: u64,
    /// Messages that it has lost to `drop-oldest` since it was opened.
    pub dropped: u64,
}
