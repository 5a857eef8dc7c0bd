//! The durable stores' steps, written once for SQLite and PostgreSQL.
//!
//! A call prepares its step (hashing, encrypting) and hands it to an [`Engine`] as a [`Job`]. The engine
//! gathers the jobs that wait for one channel into a [`ChannelBatch`], which has that channel to itself, commits
//! them together, and only then answers. So a channel's order is its order of commits, and concurrent callers
//! share one sync.

mod batch;
mod database;
mod encoding;
mod format;
mod job;
mod lookups;
mod opening;
mod rotation;
mod rows;
mod steps;

use std::{collections::HashMap, sync::Arc};

use async_trait::async_trait;
pub(crate) use batch::ChannelBatch;
pub(crate) use database::*;
use isbm_model::Topic;
pub(crate) use job::*;
pub(crate) use opening::{Unlocked, unlock};
use parking_lot::{Mutex, RwLock};
pub use rotation::Rotation;
#[cfg(feature = "sqlite")]
pub(crate) use rows::BodyRow;
use steps::{PostOutcome, Progress};

use super::keys::Keyring;
use crate::{Id, Millis, Schedule, store::*, tokens::TokenKeys};

pub(crate) struct SqlStore {
    engine: Box<dyn Engine>,
    shared: bool,
    context: Arc<Context>,
    keyring: Arc<Keyring>,
    token_keys: TokenKeys,
    /// The master key for new messages, where they are encrypted.
    encrypt_for: Option<RwLock<Arc<str>>>,
    /// The channels of the sessions that were lately asked about by their id alone.
    session_channels: Mutex<HashMap<Id, Id>>,
    /// Since when this server has had the store without a break.
    present_since: Mutex<Option<Millis>>,
}

/// Whether a crash may undo a step after it was answered.
const SYNCED: bool = true;
const UNSYNCED: bool = false;

fn prefetch_session(id: Id) -> Prefetch {
    Prefetch { sessions: vec![id], ..Prefetch::default() }
}

impl SqlStore {
    async fn submit<T: Send + 'static>(
        &self,
        lane: Lane,
        wants: Prefetch,
        synced: bool,
        step: impl Step<T>,
    ) -> StoreResult<T> {
        let (job, answer) = Job::new(lane, wants, synced, step);
        self.engine.submit(job);
        answer.await
    }

    async fn on_channel<T: Send + 'static>(
        &self,
        id: Id,
        wants: Prefetch,
        step: impl Step<T>,
    ) -> StoreResult<T> {
        self.submit(Lane::Channel(id), wants, SYNCED, step).await
    }

    async fn query(&self, lane: Lane, query: Query) -> StoreResult<Vec<Row>> {
        self.submit(
            lane,
            Prefetch::default(),
            SYNCED,
            step(|batch| Box::pin(async { Ok(batch.query(query).await?) })),
        )
        .await
    }

    fn decoded<T>(&self, decode: impl FnOnce() -> Result<T, Failure>) -> StoreResult<T> {
        decode().map_err(|failure| self.context.not_done(&failure))
    }
}

#[async_trait]
impl Store for SqlStore {
    fn is_shared(&self) -> bool {
        self.shared
    }

    async fn ping(&self) -> StoreResult<()> {
        self.submit(Lane::Lookups, Prefetch::default(), SYNCED, step(|_| Box::pin(async { Ok(()) }))).await
    }

    async fn shut_down(&self) {
        self.leave().await;
        self.engine.shut_down().await;
    }

    async fn create_channel(&self, record: ChannelRecord) -> StoreResult<()> {
        self.on_channel(record.id, Prefetch::default(), step(|batch| Box::pin(batch.create_channel(record))))
            .await
    }

    async fn channel(&self, uri: &str) -> StoreResult<Option<Arc<ChannelRecord>>> {
        self.find_channel(uri).await
    }

    async fn channels(&self) -> StoreResult<Vec<Arc<ChannelRecord>>> {
        self.list_channels().await
    }

    async fn update_channel(&self, expected: Precondition, record: ChannelRecord) -> StoreResult<()> {
        let (revision, record) = (record.revision, format::write_channel(record));
        let update = step(move |batch| Box::pin(batch.update_channel(expected, revision, record)));
        self.on_channel(expected.channel, Prefetch::default(), update).await
    }

    async fn delete_channel(&self, expected: Precondition) -> StoreResult<()> {
        self.on_channel(
            expected.channel,
            Prefetch::default(),
            step(move |batch| Box::pin(batch.delete_channel(expected))),
        )
        .await
    }

    async fn open_session(
        &self,
        expected: Precondition,
        record: Arc<SessionRecord>,
        schedule: Schedule,
    ) -> StoreResult<()> {
        let encoded = format::write_session(&record, &self.token_keys);
        let wants = Prefetch { number: true, bytes: encoded.len(), ..Prefetch::default() };
        let open = step(move |batch| Box::pin(batch.open_session(expected, record, encoded, schedule)));
        self.on_channel(expected.channel, wants, open).await
    }

    async fn session(&self, id: Id) -> StoreResult<Option<OpenSession>> {
        self.find_session(id).await
    }

    async fn reschedule(
        &self,
        expected: Precondition,
        session: Id,
        from: Schedule,
        to: Schedule,
    ) -> StoreResult<()> {
        let reschedule = step(move |batch| Box::pin(batch.reschedule(expected, session, from, to)));
        self.on_channel(expected.channel, prefetch_session(session), reschedule).await
    }

    async fn close_session(&self, expected: Precondition, session: Id) -> StoreResult<Vec<Id>> {
        let close = step(move |batch| Box::pin(batch.close_session(expected, session)));
        self.on_channel(expected.channel, prefetch_session(session), close).await
    }

    async fn receivers(&self, channel: Id, since: u64) -> StoreResult<ReceiverChanges> {
        let (version, open, added) = self
            .on_channel(channel, Prefetch::default(), step(move |batch| Box::pin(batch.receivers(since))))
            .await?;
        let added = self.decoded(|| added.iter().map(|parts| parts.decode(&self.token_keys)).collect())?;
        Ok(ReceiverChanges { version: version.cast_unsigned(), open: open as usize, added })
    }

    async fn post(&self, expected: Precondition, post: NewPost) -> StoreResult<Posted> {
        loop {
            let (encoded, wants) = self.seal(expected.channel, &post).await?;
            match self
                .on_channel(
                    expected.channel,
                    wants,
                    step(move |batch| Box::pin(batch.post(expected, encoded))),
                )
                .await?
            {
                PostOutcome::Posted(posted) => return Ok(posted),
                PostOutcome::Rotated(current) => {
                    self.encrypt_for.iter().for_each(|key| *key.write() = current.clone())
                }
            }
        }
    }

    async fn expire(&self, expected: Precondition, session: Id, message: Id) -> StoreResult<Vec<Id>> {
        let expire = step(move |batch| Box::pin(batch.expire(expected, session, message)));
        self.on_channel(expected.channel, prefetch_session(session), expire).await
    }

    async fn read(
        &self,
        expected: Precondition,
        session: Id,
        read: Read<'_>,
    ) -> StoreResult<Option<StoredMessage>> {
        let (request, Read { mark_read, drop_through, .. }) = (read.request_id.map(format::name_hash), read);
        loop {
            let read =
                step(move |batch| Box::pin(batch.read(expected, session, request, mark_read, drop_through)));
            if let Progress::Done(found) =
                self.on_channel(expected.channel, prefetch_session(session), read).await?
            {
                return self.decode(found).await;
            }
        }
    }

    async fn remove(
        &self,
        expected: Precondition,
        session: Id,
        request_id: Option<&str>,
        only: Option<Id>,
    ) -> StoreResult<Option<Id>> {
        let request = request_id.map(format::name_hash);
        loop {
            let remove = step(move |batch| Box::pin(batch.remove(expected, session, request, only)));
            if let Progress::Done(removed) =
                self.on_channel(expected.channel, prefetch_session(session), remove).await?
            {
                return Ok(removed);
            }
        }
    }

    async fn purge(&self, expected: Precondition, session: Id) -> StoreResult<u64> {
        let purge = step(move |batch| Box::pin(batch.purge(expected, session)));
        self.on_channel(expected.channel, prefetch_session(session), purge).await
    }

    async fn read_retained(
        &self,
        expected: Precondition,
        session: Id,
        mut cursor: Cursor,
        topics: &[Topic],
    ) -> StoreResult<Option<(u64, StoredMessage)>> {
        let topics = Arc::<[Topic]>::from(topics);
        loop {
            let topics = topics.clone();
            let read = step(move |batch| Box::pin(batch.read_retained(expected, session, cursor, topics)));
            match self.on_channel(expected.channel, prefetch_session(session), read).await? {
                Progress::Again(position) => cursor = Cursor::AfterPosition(position.cast_unsigned()),
                Progress::Done(found) => {
                    let position = found.as_ref().map(|found| found.message.position.cast_unsigned());
                    return Ok(position.zip(self.decode(found).await?));
                }
            }
        }
    }

    async fn latest(&self, expected: Precondition, topic: &Topic) -> StoreResult<Option<StoredMessage>> {
        let topic = format::topic_hash(expected.channel, topic);
        let wants = Prefetch { topics: vec![topic], ..Prefetch::default() };
        let read = step(move |batch| Box::pin(batch.read_latest(expected, topic)));
        self.decode(self.on_channel(expected.channel, wants, read).await?).await
    }

    async fn claim(&self, session: Id, now: Millis) -> StoreResult<Option<Claim>> {
        let Some(channel) = self.channels_of(&[session]).await?.remove(&session) else { return Ok(None) };
        // A listener must hear only of what is on disk. PostgreSQL shows nothing else in the first place.
        let synced = !self.shared;
        let claim = step(move |batch| Box::pin(batch.claim(session, now)));
        let Some(parts) =
            self.submit(Lane::Channel(channel), prefetch_session(session), synced, claim).await?
        else {
            return Ok(None);
        };
        self.decoded(|| {
            let (record, channel) = (parts.session.decode(&self.token_keys)?, parts.channel.decode()?);
            Ok(Some(Claim {
                session: OpenSession { record, schedule: parts.schedule, channel, last_active: now },
                callback: parts.callback,
            }))
        })
    }

    /// If a crash undoes it, the callback is made once more.
    async fn finish_callback(&self, session: Id, number: u64) -> StoreResult<()> {
        let Some(channel) = self.channels_of(&[session]).await?.remove(&session) else { return Ok(()) };
        let finish = step(move |batch| Box::pin(batch.finish_callback(session, number.cast_signed())));
        self.submit(Lane::Channel(channel), prefetch_session(session), UNSYNCED, finish).await
    }

    async fn claim_nonce(&self, nonce: [u8; 32], now: Millis, until: Millis) -> StoreResult<bool> {
        let claim = "INSERT INTO isbm_nonces (nonce, until) VALUES ($1, $2) ON CONFLICT (nonce) \
            DO UPDATE SET until = excluded.until WHERE isbm_nonces.until <= $3 RETURNING until";
        Ok(!self.query(Lane::Nonces, query!(claim, Value::blob(&nonce), until, now)).await?.is_empty())
    }

    async fn touch(&self, sessions: Vec<(Id, Millis)>) -> StoreResult<()> {
        self.record_uses(sessions).await
    }

    async fn arrivals(&self, sessions: Vec<Id>) -> StoreResult<HashMap<Id, u64>> {
        self.newest_of(sessions).await
    }

    async fn due_work(&self, now: Millis, idle_before: Option<Millis>) -> StoreResult<DueWork> {
        // Nobody could use a session while the store was away, so that time must not count against it.
        let since = self.present_since.lock().take().unwrap_or(now);
        let due_work = self.find_due_work(now, idle_before.filter(|&before| before >= since)).await?;
        *self.present_since.lock() = Some(since);
        Ok(due_work)
    }

    async fn sweep(&self, now: Millis) -> StoreResult<bool> {
        let find = step(move |batch| Box::pin(batch.find_sweep_tasks(now)));
        let (due, mut more) = self.submit(Lane::Upkeep, Prefetch::default(), UNSYNCED, find).await?;
        // One at a time, so that callers' steps come in between.
        for (channel, task) in due {
            let sweep = step(move |batch| Box::pin(batch.sweep(task, now)));
            more |= match self.submit(Lane::Channel(channel), Prefetch::default(), UNSYNCED, sweep).await {
                Err(StoreError::Stale) => false,
                swept => swept?,
            };
        }
        Ok(more || self.engine.reclaim_space().await)
    }

    async fn sessions(&self) -> StoreResult<Vec<SessionState>> {
        self.list_sessions().await
    }
}
