//! Where a bus keeps its state.
//!
//! The broker decides and the store records. Since several servers may share a store, the broker's view
//! can be out of date. So each step carries a [`Precondition`], and the store answers [`StoreError::Stale`],
//! changing nothing, when the channel's revision differs or the channel or session is gone. The broker then
//! looks again and decides anew.

#[cfg(any(feature = "sqlite", feature = "postgres"))]
mod durable;
mod memory;
mod options;
mod records;

use std::{collections::HashMap, sync::Arc};

use async_trait::async_trait;
#[cfg(any(feature = "sqlite", feature = "postgres"))]
pub use durable::Rotation;
#[cfg(any(feature = "sqlite", feature = "postgres"))]
pub(crate) use durable::serve;
use isbm_model::Topic;
pub(crate) use memory::MemoryStore;
pub use options::{Location, OpenError, Pkcs11Key, StoreFacts, StoreOptions};
pub use records::DeclaredTopic;
pub(crate) use records::*;

use crate::{Id, Millis, Schedule};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum StoreError {
    /// The broker's view is out of date. Nothing was changed.
    Stale,
    /// The limit with this key and value is reached. Nothing was changed.
    Full { key: &'static str, limit: u64 },
    /// The store cannot be used now, and nothing was changed. The text is for the caller, so the cause in full goes to the log.
    #[allow(dead_code, reason = "the memory store is never away")]
    Unavailable(String),
    /// The step's commit was not confirmed, so it may have taken effect.
    #[allow(dead_code, reason = "the memory store is never in doubt")]
    InDoubt,
}

impl StoreError {
    pub fn full(key: &'static str, limit: usize) -> Self {
        Self::Full { key, limit: limit as u64 }
    }
}

pub(crate) type StoreResult<T> = Result<T, StoreError>;

/// Each method is one atomic step. In a durable store, what a step did or saw is on disk when it returns.
///
/// A message is *dead* once its time is up, it was expired, or its poster closed and
/// `expires_posts_on_close`. The *head* of a queue is its pinned message if it has one, else its oldest that
/// is not dead; of one request's responses, it is the oldest.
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

    /// Succeeds while the store can be used.
    async fn ping(&self) -> StoreResult<()>;

    /// Finishes what is in flight and lets go of the store.
    async fn shut_down(&self) {}

    /// Stale where the URI is taken.
    async fn create_channel(&self, record: ChannelRecord) -> StoreResult<()>;

    async fn channel(&self, uri: &str) -> StoreResult<Option<Arc<ChannelRecord>>>;

    /// In any order.
    async fn channels(&self) -> StoreResult<Vec<Arc<ChannelRecord>>>;

    /// Replaces the tokens and topics. The record has a higher revision.
    async fn update_channel(&self, expected: Precondition, record: ChannelRecord) -> StoreResult<()>;

    /// Its sessions, messages and notices go with it.
    async fn delete_channel(&self, expected: Precondition) -> StoreResult<()>;

    async fn open_session(
        &self,
        expected: Precondition,
        record: Arc<SessionRecord>,
        schedule: Schedule,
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

    /// Drops the session's queue and notices, and expires its posts if it `expires_posts_on_close`. Where
    /// it `takes_responses`, each post that was not dead leaves notices as in [`expire`](Self::expire), oldest
    /// first. Gives the sessions that got one.
    async fn close_session(&self, expected: Precondition, session: Id) -> StoreResult<Vec<Id>>;

    async fn receivers(&self, channel: Id, since: u64) -> StoreResult<ReceiverChanges>;

    /// Puts the message last in the channel's one order, and gives it to its audience: a place in the queue
    /// unless the session reads `by_cursor`, and a notice if it `wants_arrival_callbacks`. One full queue refuses the
    /// post for all. A known idempotency key is answered before any limit is checked.
    ///
    /// On a publication channel that is not private the message also becomes the latest of its topics, and
    /// is retained if the channel `retains`. A message that is dead already reaches nobody.
    ///
    /// Once no queue holds it, its id is still remembered if its poster `takes_responses` or it was given
    /// to a session that `wants_expiry_callbacks`: the newest `remembered_ids` of each open poster.
    async fn post(&self, expected: Precondition, post: NewPost) -> StoreResult<Posted>;

    /// Expires the message if this session posted it and it is not dead. Every open session that was given
    /// it and `wants_expiry_callbacks` gets a notice. Gives those sessions.
    async fn expire(&self, expected: Precondition, session: Id, message: Id) -> StoreResult<Vec<Id>>;

    /// The head.
    async fn read(
        &self,
        expected: Precondition,
        session: Id,
        read: Read<'_>,
    ) -> StoreResult<Option<StoredMessage>>;

    /// Removes the head, if it is `only` where that is given. Gives the id that was removed.
    async fn remove(
        &self,
        expected: Precondition,
        session: Id,
        request_id: Option<&str>,
        only: Option<Id>,
    ) -> StoreResult<Option<Id>>;

    /// Empties the queue, and says how many messages it held.
    async fn purge(&self, expected: Precondition, session: Id) -> StoreResult<u64>;

    /// The first retained publication from `cursor` that is not dead and has one of `topics`, with its position.
    async fn read_retained(
        &self,
        expected: Precondition,
        session: Id,
        cursor: Cursor,
        topics: &[Topic],
    ) -> StoreResult<Option<(u64, StoredMessage)>>;

    /// The last publication with this topic, unless it is dead.
    async fn latest(&self, expected: Precondition, topic: &Topic) -> StoreResult<Option<StoredMessage>>;

    /// Makes this server the one that calls the session's listeners, if it has a notice, or is pushed to,
    /// not paused and has something queued. `None` where there is nothing to do, which lets go of the
    /// session, or where another live server has it.
    async fn claim(&self, session: Id, now: Millis) -> StoreResult<Option<Claim>>;

    /// Forgets a notice that its listener has accepted.
    async fn finish_callback(&self, session: Id, number: u64) -> StoreResult<()>;

    /// Whether the nonce is new. It is remembered until `until`.
    async fn claim_nonce(&self, nonce: [u8; 32], now: Millis, until: Millis) -> StoreResult<bool>;

    /// Moves each session's last activity forward to the given time.
    async fn touch(&self, sessions: Vec<(Id, Millis)>) -> StoreResult<()>;

    /// For those of these sessions that are open, a number that changes whenever one is given a message.
    /// Asked only of a shared store, for reads that are held while other servers post.
    async fn arrivals(&self, _sessions: Vec<Id>) -> StoreResult<HashMap<Id, u64>> {
        Ok(HashMap::new())
    }

    /// Called about once a second, so a shared store also takes it as this server's sign of life.
    async fn due_work(&self, now: Millis, idle_before: Option<Millis>) -> StoreResult<DueWork>;

    /// Frees some of what is dead or forgotten, little enough to stall nobody. Says whether more is left.
    async fn sweep(&self, now: Millis) -> StoreResult<bool>;

    /// Every session, in any order.
    async fn sessions(&self) -> StoreResult<Vec<SessionState>>;
}

/// The number after `previous`, for a version that servers remember. It follows the clock, so that a database
/// that has gone back, by a restore or a failover, does not give a remembered number to another state.
pub(crate) fn next_version(previous: u64, now: Millis) -> u64 {
    (previous + 1).max(now.saturating_mul(1_000).max(0).cast_unsigned())
}
