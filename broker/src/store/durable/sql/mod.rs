//! The durable stores' steps, written once for SQLite and PostgreSQL.
//!
//! A call prepares its step (hashing, encrypting) and hands it to an [`Engine`] as a [`Job`]. The engine
//! gathers the jobs that wait for one channel into a [`Turn`], which has that channel to itself, commits
//! them together, and only then answers. So a channel's order is its order of commits, and concurrent callers
//! share one sync.

mod database;
mod format;
mod job;
mod lookups;
mod opening;
mod rotation;
mod rows;
mod sealing;
mod steps;
mod turn;

use std::{collections::HashMap, sync::Arc};

use async_trait::async_trait;
pub(crate) use database::*;
use isbm_model::Topic;
pub(crate) use job::*;
pub(crate) use opening::{Unlocked, unlock};
use parking_lot::{Mutex, RwLock};
pub use rotation::Rotation;
#[cfg(feature = "sqlite")]
pub(crate) use rows::BodyRow;
use steps::{Progress, Verdict};
pub(crate) use turn::Turn;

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
    homes: Mutex<HashMap<Id, Id>>,
    /// Since when this server has had the store without a break.
    present_since: Mutex<Option<Millis>>,
}

/// Whether a crash may undo a step after it was answered.
const SYNCED: bool = true;
const UNSYNCED: bool = false;

fn wants_session(id: Id) -> Wants {
    Wants { sessions: vec![id], ..Wants::default() }
}

impl SqlStore {
    async fn submit<T: Send + 'static>(
        &self,
        lane: Lane,
        wants: Wants,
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
        wants: Wants,
        step: impl Step<T>,
    ) -> StoreResult<T> {
        self.submit(Lane::Channel(id), wants, SYNCED, step).await
    }

    async fn ask(&self, lane: Lane, query: Query) -> StoreResult<Vec<Row>> {
        self.submit(
            lane,
            Wants::default(),
            SYNCED,
            step(|turn| Box::pin(async { Ok(turn.query(query).await?) })),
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
        self.submit(Lane::Lookups, Wants::default(), SYNCED, step(|_| Box::pin(async { Ok(()) }))).await
    }

    async fn shut_down(&self) {
        self.leave().await;
        self.engine.shut_down().await;
    }

    async fn create_channel(&self, record: ChannelRecord) -> StoreResult<()> {
        self.on_channel(record.id, Wants::default(), step(|turn| Box::pin(turn.create_channel(record)))).await
    }

    async fn channel(&self, uri: &str) -> StoreResult<Option<Arc<ChannelRecord>>> {
        self.find_channel(uri).await
    }

    async fn channels(&self) -> StoreResult<Vec<Arc<ChannelRecord>>> {
        self.list_channels().await
    }

    async fn update_channel(&self, guard: Guard, record: ChannelRecord) -> StoreResult<()> {
        let (revision, record) = (record.revision, format::write_channel(record));
        let update = step(move |turn| Box::pin(turn.update_channel(guard, revision, record)));
        self.on_channel(guard.channel, Wants::default(), update).await
    }

    async fn delete_channel(&self, guard: Guard) -> StoreResult<()> {
        self.on_channel(
            guard.channel,
            Wants::default(),
            step(move |turn| Box::pin(turn.delete_channel(guard))),
        )
        .await
    }

    async fn open_session(
        &self,
        guard: Guard,
        record: Arc<SessionRecord>,
        schedule: Schedule,
    ) -> StoreResult<()> {
        let sealed = format::write_session(&record, &self.token_keys);
        let wants = Wants { number: true, bytes: sealed.len(), ..Wants::default() };
        let open = step(move |turn| Box::pin(turn.open_session(guard, record, sealed, schedule)));
        self.on_channel(guard.channel, wants, open).await
    }

    async fn session(&self, id: Id) -> StoreResult<Option<OpenSession>> {
        self.find_session(id).await
    }

    async fn reschedule(&self, guard: Guard, session: Id, from: Schedule, to: Schedule) -> StoreResult<()> {
        let reschedule = step(move |turn| Box::pin(turn.reschedule(guard, session, from, to)));
        self.on_channel(guard.channel, wants_session(session), reschedule).await
    }

    async fn close_session(&self, guard: Guard, session: Id) -> StoreResult<Vec<Id>> {
        let close = step(move |turn| Box::pin(turn.close_session(guard, session)));
        self.on_channel(guard.channel, wants_session(session), close).await
    }

    async fn roster(&self, channel: Id, since: u64) -> StoreResult<RosterChanges> {
        let (version, open, added) = self
            .on_channel(channel, Wants::default(), step(move |turn| Box::pin(turn.roster(since))))
            .await?;
        let added = self.decoded(|| added.iter().map(|parts| parts.decode(&self.token_keys)).collect())?;
        Ok(RosterChanges { version: version.cast_unsigned(), open: open as usize, added })
    }

    async fn post(&self, guard: Guard, post: NewPost) -> StoreResult<Posted> {
        loop {
            let (sealed, wants) = self.seal(guard.channel, &post).await?;
            match self
                .on_channel(guard.channel, wants, step(move |turn| Box::pin(turn.post(guard, sealed))))
                .await?
            {
                Verdict::Posted(posted) => return Ok(posted),
                Verdict::Rotated(current) => {
                    self.encrypt_for.iter().for_each(|key| *key.write() = current.clone())
                }
            }
        }
    }

    async fn expire(&self, guard: Guard, session: Id, message: Id) -> StoreResult<Vec<Id>> {
        let expire = step(move |turn| Box::pin(turn.expire(guard, session, message)));
        self.on_channel(guard.channel, wants_session(session), expire).await
    }

    async fn read(&self, guard: Guard, session: Id, read: Read<'_>) -> StoreResult<Option<StoredMessage>> {
        let (request, Read { pin, drop_through, .. }) = (read.request_id.map(format::name_hash), read);
        loop {
            let read = step(move |turn| Box::pin(turn.read(guard, session, request, pin, drop_through)));
            if let Progress::Done(found) =
                self.on_channel(guard.channel, wants_session(session), read).await?
            {
                return self.unseal(found).await;
            }
        }
    }

    async fn remove(
        &self,
        guard: Guard,
        session: Id,
        request_id: Option<&str>,
        only: Option<Id>,
    ) -> StoreResult<Option<Id>> {
        let request = request_id.map(format::name_hash);
        loop {
            let remove = step(move |turn| Box::pin(turn.remove(guard, session, request, only)));
            if let Progress::Done(removed) =
                self.on_channel(guard.channel, wants_session(session), remove).await?
            {
                return Ok(removed);
            }
        }
    }

    async fn purge(&self, guard: Guard, session: Id) -> StoreResult<u64> {
        let purge = step(move |turn| Box::pin(turn.purge(guard, session)));
        self.on_channel(guard.channel, wants_session(session), purge).await
    }

    async fn read_retained(
        &self,
        guard: Guard,
        session: Id,
        mut cursor: Cursor,
        topics: &[Topic],
    ) -> StoreResult<Option<(u64, StoredMessage)>> {
        let topics = Arc::<[Topic]>::from(topics);
        loop {
            let topics = topics.clone();
            let read = step(move |turn| Box::pin(turn.read_retained(guard, session, cursor, topics)));
            match self.on_channel(guard.channel, wants_session(session), read).await? {
                Progress::Again(position) => cursor = Cursor::AfterPosition(position.cast_unsigned()),
                Progress::Done(found) => {
                    let position = found.as_ref().map(|found| found.message.position.cast_unsigned());
                    return Ok(position.zip(self.unseal(found).await?));
                }
            }
        }
    }

    async fn latest(&self, guard: Guard, topic: &Topic) -> StoreResult<Option<StoredMessage>> {
        let topic = format::topic_hash(guard.channel, topic);
        let wants = Wants { topics: vec![topic], ..Wants::default() };
        let read = step(move |turn| Box::pin(turn.read_latest(guard, topic)));
        self.unseal(self.on_channel(guard.channel, wants, read).await?).await
    }

    async fn claim(&self, session: Id, now: Millis) -> StoreResult<Option<Claim>> {
        let Some(channel) = self.homes_of(&[session]).await?.remove(&session) else { return Ok(None) };
        // A listener must hear only of what is on disk. PostgreSQL shows nothing else in the first place.
        let synced = !self.shared;
        let claim = step(move |turn| Box::pin(turn.claim(session, now)));
        let Some(parts) = self.submit(Lane::Channel(channel), wants_session(session), synced, claim).await?
        else {
            return Ok(None);
        };
        self.decoded(|| {
            let (record, channel) = (parts.session.decode(&self.token_keys)?, parts.channel.decode()?);
            Ok(Some(Claim {
                session: OpenSession { record, schedule: parts.schedule, channel, last_active: now },
                notice: parts.notice,
            }))
        })
    }

    /// If a crash undoes it, the callback is made once more.
    async fn finish_notice(&self, session: Id, number: u64) -> StoreResult<()> {
        let Some(channel) = self.homes_of(&[session]).await?.remove(&session) else { return Ok(()) };
        let finish = step(move |turn| Box::pin(turn.finish_notice(session, number.cast_signed())));
        self.submit(Lane::Channel(channel), wants_session(session), UNSYNCED, finish).await
    }

    async fn claim_nonce(&self, nonce: [u8; 32], now: Millis, until: Millis) -> StoreResult<bool> {
        let claim = "INSERT INTO isbm_nonces (nonce, until) VALUES ($1, $2) ON CONFLICT (nonce) \
            DO UPDATE SET until = excluded.until WHERE isbm_nonces.until <= $3 RETURNING until";
        Ok(!self.ask(Lane::Nonces, query!(claim, Value::blob(&nonce), until, now)).await?.is_empty())
    }

    async fn touch(&self, sessions: Vec<(Id, Millis)>) -> StoreResult<()> {
        self.record_uses(sessions).await
    }

    async fn arrivals(&self, sessions: Vec<Id>) -> StoreResult<HashMap<Id, u64>> {
        self.newest_of(sessions).await
    }

    async fn chores(&self, now: Millis, idle_before: Option<Millis>) -> StoreResult<Chores> {
        // Nobody could use a session while the store was away, so that time must not count against it.
        let since = self.present_since.lock().take().unwrap_or(now);
        let chores = self.find_chores(now, idle_before.filter(|&before| before >= since)).await?;
        *self.present_since.lock() = Some(since);
        Ok(chores)
    }

    async fn sweep(&self, now: Millis) -> StoreResult<bool> {
        let find = step(move |turn| Box::pin(turn.find_untidy(now)));
        let (due, mut more) = self.submit(Lane::Upkeep, Wants::default(), UNSYNCED, find).await?;
        // One at a time, so that callers' steps come in between.
        for (channel, untidy) in due {
            let sweep = step(move |turn| Box::pin(turn.sweep(untidy, now)));
            more |= match self.submit(Lane::Channel(channel), Wants::default(), UNSYNCED, sweep).await {
                Err(StoreError::Stale) => false,
                swept => swept?,
            };
        }
        Ok(more || self.engine.tidy().await)
    }

    async fn sessions(&self) -> StoreResult<Vec<SessionState>> {
        self.list_sessions().await
    }
}
