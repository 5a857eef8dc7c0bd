//! Where a bus keeps its state.
//!
//! The broker decides who may do what, and a [`Store`] carries it out. Each method of the trait is a *step*: it
//! takes effect wholly or not at all. There are two implementations, `memory` and the SQL one in `durable`. Both
//! take their decisions about queues from `rules`.
//!
//! Several servers may share a store, so what the broker has cached can be out of date. Each step therefore
//! carries a [`Precondition`], the revision of the channel that the broker saw. If that has changed, or the channel
//! or session is gone, the store changes nothing and answers [`StoreError::Stale`]. The broker then looks again.

#[cfg(any(feature = "sqlite", feature = "postgres"))]
mod durable;
mod memory;
mod options;
mod records;
pub(crate) mod rules;

use std::{collections::HashMap, sync::Arc};

use async_trait::async_trait;
#[cfg(any(feature = "sqlite", feature = "postgres"))]
pub use durable::Rotation;
#[cfg(any(feature = "sqlite", feature = "postgres"))]
pub(crate) use durable::serve;
use isbm_model::Topic;
pub(crate) use memory::MemoryStore;
pub use options::{Location, OpenError, Pkcs11Key, StoreFacts, StoreOptions};
pub(crate) use records::*;
pub use records::{Author, DeclaredTopic, Disposal, SetAsideMessage};

use crate::{Id, Millis, Reservation, Schedule, clock::Moment};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum StoreError {
    /// The broker's view is out of date. Nothing was changed.
    Stale,
    /// The limit with this key and value is reached. Nothing was changed.
    Full { key: &'static str, limit: u64 },
    /// This session's queue has no room for a post. Nothing was changed.
    QueueFull { session: Id, limit: u64 },
    /// The reader's reservation does not cover a message of this size, so it was not loaded or marked as read.
    #[allow(dead_code, reason = "the memory store loads nothing")]
    NotCovered { bytes: u64 },
    /// The message at this index of a post has an idempotency key that was used for other content. Nothing was
    /// changed.
    KeyReused { index: usize },
    /// The store cannot be used now, and nothing was changed. The text is for the caller, so the cause in full goes to the log.
    #[allow(dead_code, reason = "the memory store is always available")]
    Unavailable(String),
    /// What the step needs has changed on disk. Nothing was changed, and the text is for the caller.
    #[allow(dead_code, reason = "the memory store is never damaged")]
    Damaged(String),
    /// The step's commit was not confirmed, so it may have taken effect.
    #[allow(dead_code, reason = "the memory store is never in doubt")]
    InDoubt,
}

/// What keeps a store from taking posts, though it serves readers. The text is for the operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreProblem {
    /// It ends by itself once there is room.
    #[error(
        "The store's disk is full, so posts are refused. Free some space, or let consumers empty their queues."
    )]
    DiskFull,
    /// What the server writes would be lost when it stops.
    #[error(
        "The store's file has been deleted or moved, so posts are refused. Let consumers empty their queues, and then restart the server."
    )]
    FileGone,
}

impl StoreError {
    pub fn full(key: &'static str, limit: usize) -> Self {
        Self::Full { key, limit: limit as u64 }
    }
}

pub(crate) type StoreResult<T> = Result<T, StoreError>;

/// The result of a step that may have many expired messages to drop before it can do its work.
pub(crate) enum Attempt<T> {
    Done(T),
    /// It dropped as many as one step should. The caller lets others in, and repeats it.
    Again,
}

/// Each method is one atomic step. In a durable store, what a step did or saw is on disk when it returns, but for
/// leases.
///
/// A message has *expired* once its time is up, its poster expired it, or its poster closed and is of a kind that
/// expires its posts on closing. The *head* of a queue is the message that is marked as read if there is one, and
/// otherwise the oldest that has not expired. Among the responses to one request, it is the oldest.
#[async_trait]
pub(crate) trait Store: Send + Sync + 'static {
    /// Whether other servers change it too, so that a waiting reader has to look again by itself.
    fn is_shared(&self) -> bool {
        false
    }

    /// What counts toward `memory_bytes`, in a store that has that limit.
    fn held_bytes(&self) -> Option<u64> {
        None
    }

    fn problem(&self) -> Option<StoreProblem> {
        None
    }

    /// Succeeds while the store can be used.
    async fn ping(&self) -> StoreResult<()>;

    /// Finishes what is in flight, keeps the service time if that is given, and lets go of the store.
    async fn shut_down(&self, _service_time: Option<Millis>) {}

    /// Gives the latest service time that the store has kept, and keeps `reading` if that is later.
    async fn service_time(&self, _reading: Option<Millis>) -> StoreResult<Option<Millis>> {
        Ok(None)
    }

    /// Stale where the URI is taken.
    async fn create_channel(&self, record: ChannelRecord) -> StoreResult<()>;

    async fn channel(&self, uri: &str) -> StoreResult<Option<Arc<ChannelRecord>>>;

    /// In any order.
    async fn channels(&self) -> StoreResult<Vec<Arc<ChannelRecord>>>;

    /// Replaces the tokens and topics. The record has a higher revision.
    async fn update_channel(&self, expected: Precondition, record: ChannelRecord) -> StoreResult<()>;

    /// Its sessions, messages and callbacks go with it.
    async fn delete_channel(&self, expected: Precondition) -> StoreResult<()>;

    /// The session counts `bytes` toward `metadata_bytes`.
    async fn open_session(
        &self,
        expected: Precondition,
        record: Arc<SessionRecord>,
        schedule: Schedule,
        bytes: u64,
    ) -> StoreResult<()>;

    async fn session(&self, id: Id) -> StoreResult<Option<OpenSession>>;

    /// Stale unless the session's schedule is `from`.
    async fn reschedule(
        &self,
        expected: Precondition,
        session: Id,
        from: Schedule,
        to: Schedule,
    ) -> StoreResult<()>;

    /// Drops the session's queue, set-aside messages and callbacks, and expires its posts if its kind does that.
    /// Requests that this expires leave callbacks as in [`expire`](Self::expire), oldest first. Gives the sessions
    /// that got one.
    async fn close_session(&self, expected: Precondition, session: Id) -> StoreResult<Vec<Id>>;

    /// Like [`close_session`](Self::close_session), unless that would expire a post that another session still
    /// holds. Then it changes nothing, and gives `None`.
    async fn close_idle_session(&self, expected: Precondition, session: Id) -> StoreResult<Option<Vec<Id>>>;

    /// The channel's receivers that were opened after the version `since`.
    async fn receivers(&self, channel: Id, since: u64) -> StoreResult<ReceiverChanges>;

    /// Puts the messages last in the channel's order, and gives each to its audience: an entry in the queue unless
    /// the session reads by cursor, and a callback if it has a listener. [`rules::PostPlan`] has the details.
    ///
    /// On a channel that [keeps them](rules::keeps_latest), a message also becomes the latest of its topics. It
    /// [may be retained](rules::is_retained).
    ///
    /// Once no queue holds it, its id [may be remembered](rules::remembers_id): the newest `remembered_ids` of
    /// each open poster are.
    async fn post(&self, expected: Precondition, post: NewPost<'_>) -> StoreResult<Posted>;

    /// Expires the message if this session posted it and it has not expired. Every open session that was given it
    /// and has an expiration listener gets a callback. Gives those sessions.
    async fn expire(&self, expected: Precondition, session: Id, message: Id) -> StoreResult<Vec<Id>>;

    /// Gives the head.
    async fn read(
        &self,
        expected: Precondition,
        session: Id,
        read: Read<'_>,
    ) -> StoreResult<Option<StoredMessage>>;

    /// Removes the head, if [the read mark allows](rules::ReadMark::allows_remove). Gives the id that was removed.
    /// A response [may go for other readers too](rules::removes_for_all).
    async fn remove(
        &self,
        expected: Precondition,
        session: Id,
        request_id: Option<&str>,
        only: Option<Id>,
    ) -> StoreResult<Option<Id>>;

    /// Acknowledges, rejects, extends leases and gives a batch, in that order.
    async fn receive(&self, expected: Precondition, session: Id, receive: &Receive) -> StoreResult<Received>;

    /// Sets the head aside, if it is `only` where that is given. Gives its id.
    async fn set_head_aside(
        &self,
        expected: Precondition,
        session: Id,
        only: Option<Id>,
        reason: &str,
    ) -> StoreResult<Option<Id>>;

    /// Up to `limit` of the session's set-aside messages that were posted after the position `after`, in order.
    async fn list_set_aside(
        &self,
        expected: Precondition,
        session: Id,
        after: Position,
        limit: usize,
    ) -> StoreResult<Vec<SetAsideMessage>>;

    async fn read_set_aside(
        &self,
        expected: Precondition,
        session: Id,
        message: Id,
    ) -> StoreResult<Option<StoredMessage>>;

    /// Says whether the session had that message set aside.
    async fn dispose(
        &self,
        expected: Precondition,
        session: Id,
        message: Id,
        disposal: Disposal,
    ) -> StoreResult<bool>;

    /// Empties the queue, and says how many messages it held. Set-aside messages stay.
    async fn purge(&self, expected: Precondition, session: Id) -> StoreResult<u64>;

    /// The first retained publication from `cursor` that has not expired and has one of `topics`, with its position.
    async fn read_retained(
        &self,
        expected: Precondition,
        session: Id,
        cursor: Cursor,
        topics: &[Topic],
        reservation: Option<&Reservation>,
    ) -> StoreResult<Option<(Position, StoredMessage)>>;

    /// The last publication with this topic, unless it has expired.
    async fn latest(
        &self,
        expected: Precondition,
        topic: &Topic,
        reservation: Option<&Reservation>,
    ) -> StoreResult<Option<StoredMessage>>;

    /// The topics that have a latest publication, in any order.
    async fn current_topics(&self, expected: Precondition) -> StoreResult<Vec<Topic>>;

    /// The topics of a message of this channel, for as long as a session holds it or its id is remembered.
    async fn topics_of(&self, expected: Precondition, message: Id) -> StoreResult<Option<Arc<[Topic]>>>;

    /// Makes this server the one that calls the session's listeners, if it has a pending callback, or is pushed to,
    /// not paused and has something queued. `None` where there is nothing to do, which gives up the
    /// claim, or where another live server has it.
    async fn claim(&self, session: Id, now: Millis) -> StoreResult<Option<Claim>>;

    /// Deletes a callback that its listener has accepted.
    async fn finish_callback(&self, session: Id, number: u64) -> StoreResult<()>;

    /// Whether the nonce is new. It is remembered until `until`.
    async fn claim_nonce(&self, nonce: [u8; 32], now: Millis, until: Millis) -> StoreResult<bool>;

    /// Moves each session's last activity forward to the given service time.
    async fn touch(&self, sessions: Vec<(Id, Millis)>) -> StoreResult<()>;

    /// For those of these sessions that are open, a number that changes whenever one is given a message.
    /// Asked only of a shared store, for reads that are held while other servers post.
    async fn arrivals(&self, _sessions: Vec<Id>) -> StoreResult<HashMap<Id, u64>> {
        Ok(HashMap::new())
    }

    /// Called about once a second, so a shared store also takes it as this server's heartbeat. `idle_before` is a
    /// service time.
    async fn due_work(&self, now: Moment, idle_before: Option<Millis>) -> StoreResult<DueWork>;

    /// Frees some of what has expired or is no longer needed, little enough to stall nobody. Says whether more is left.
    async fn sweep(&self, now: Moment) -> StoreResult<bool>;

    /// Every session, in any order.
    async fn sessions(&self, service_time: Millis) -> StoreResult<Vec<SessionState>>;
}

/// The number after `previous`, for a version that servers remember. It follows the clock, so that a database
/// that has gone back, by a restore or a failover, does not give a remembered number to another state.
pub(crate) fn next_version(previous: u64, now: Millis) -> u64 {
    (previous + 1).max(now.saturating_mul(1_000).max(0).cast_unsigned())
}
