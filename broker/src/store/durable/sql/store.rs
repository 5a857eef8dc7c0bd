//! The [`Store`] trait for SQL: each method prepares a step, submits it, and decodes what comes back.

use std::{collections::HashMap, sync::Arc};

use async_trait::async_trait;
use isbm_model::Topic;
use parking_lot::{Mutex, RwLock};

use super::{
    Context,
    Durability::{self, Synced, SyncedIfRequired, Unsynced},
    Engine, Failure, FailureKind, Job, Lane, Prefetch, Query, Row, Step, Unlocked, Value, format, modify,
    step,
    steps::{EncodedRead, PostOutcome, RetainedRead},
};
use crate::{
    Id, Millis, Reservation, Schedule,
    clock::Moment,
    store::{durable::keys::Keyring, *},
    tokens::TokenKeys,
};

/// The reason that is kept with a message that a batch found damaged.
const DAMAGED: &str = "It has changed on disk since it was written, so it cannot be given out.";

pub(crate) struct SqlStore {
    engine: Box<dyn Engine>,
    /// Whether other servers use the database too.
    pub(super) shared: bool,
    pub(super) context: Arc<Context>,
    pub(super) keyring: Arc<Keyring>,
    pub(super) token_keys: Arc<TokenKeys>,
    /// The id of the master key for new messages, where they are encrypted.
    pub(super) encrypt_for: Option<RwLock<Arc<str>>>,
    /// The channel of each session that was lately asked about by its id alone.
    pub(super) session_channels: Mutex<HashMap<Id, Id>>,
}

impl SqlStore {
    pub fn new(
        engine: Box<dyn Engine>,
        context: Arc<Context>,
        keyring: Arc<Keyring>,
        unlocked: &Unlocked,
        encrypt_messages: bool,
    ) -> Self {
        Self {
            engine,
            shared: unlocked.shared,
            context,
            keyring,
            token_keys: Arc::new(TokenKeys::derive(&unlocked.secret)),
            encrypt_for: encrypt_messages.then(|| RwLock::new(unlocked.current_key.clone())),
            session_channels: Mutex::default(),
        }
    }

    /// Repairs what a crash of the last server may have left. Call it before serving.
    pub async fn recover(&self) -> StoreResult<()> {
        if self.shared {
            return Ok(());
        }
        let restore = || {
            self.submit(
                Lane::Upkeep,
                Prefetch::default(),
                Synced,
                step(|batch| Box::pin(batch.restore_marks())),
            )
        };
        // On a full disk the first failure makes the engine give up its reserve of space.
        if restore().await.is_ok() { Ok(()) } else { restore().await }
    }

    pub(super) async fn submit<T: Send + 'static>(
        &self,
        lane: Lane,
        prefetch: Prefetch,
        durability: Durability,
        step: impl Step<T>,
    ) -> StoreResult<T> {
        let (job, answer) = Job::new(lane, prefetch, durability, step);
        self.engine.submit(job);
        answer.await
    }

    /// Runs a synced step under the channel's lock.
    pub(super) async fn on_channel<T: Send + 'static>(
        &self,
        id: Id,
        prefetch: Prefetch,
        step: impl Step<T>,
    ) -> StoreResult<T> {
        self.submit(Lane::Channel(id), prefetch, Synced, step).await
    }

    /// The same, for a step that needs one session.
    async fn on_session<T: Send + 'static>(
        &self,
        expected: Precondition,
        session: Id,
        step: impl Step<T>,
    ) -> StoreResult<T> {
        self.on_channel(expected.channel, Prefetch::session(session), step).await
    }

    /// Runs a step that is one query.
    pub(super) async fn query(&self, lane: Lane, query: Query) -> StoreResult<Vec<Row>> {
        let run = step(|batch| Box::pin(async { Ok(batch.query(query).await?) }));
        self.submit(lane, Prefetch::default(), Synced, run).await
    }

    /// Runs `decode`, and turns its failure into a logged error for the caller.
    pub(super) fn decoded<T>(&self, decode: impl FnOnce() -> Result<T, Failure>) -> StoreResult<T> {
        decode().map_err(|failure| self.context.not_done(&failure))
    }
}

#[async_trait]
impl Store for SqlStore {
    fn is_shared(&self) -> bool {
        self.shared
    }

    fn problem(&self) -> Option<StoreProblem> {
        self.engine.problem()
    }

    async fn ping(&self) -> StoreResult<()> {
        if let Some(problem @ StoreProblem::FileGone) = self.problem() {
            return Err(self.context.not_done(&Failure::unavailable(problem)));
        }
        self.submit(Lane::Lookups, Prefetch::default(), Synced, step(|_| Box::pin(async { Ok(()) }))).await
    }

    async fn shut_down(&self, service_time: Option<Millis>) {
        let _ = tokio::join!(self.service_time(service_time), self.leave());
        self.engine.shut_down().await;
    }

    async fn service_time(&self, reading: Option<Millis>) -> StoreResult<Option<Millis>> {
        self.exchange_service_time(reading).await
    }

    async fn create_channel(&self, record: ChannelRecord) -> StoreResult<()> {
        self.on_channel(
            record.id,
            Prefetch { writes_channel: true, ..Prefetch::default() },
            step(|batch| Box::pin(batch.create_channel(record))),
        )
        .await
    }

    async fn channel(&self, uri: &str) -> StoreResult<Option<Arc<ChannelRecord>>> {
        self.find_channel(uri).await
    }

    async fn channels(&self) -> StoreResult<Vec<Arc<ChannelRecord>>> {
        self.list_channels().await
    }

    async fn update_channel(&self, expected: Precondition, record: ChannelRecord) -> StoreResult<()> {
        let (revision, bytes, record) =
            (record.revision, record.bytes().cast_signed(), format::write_channel(record));
        let update = step(move |batch| Box::pin(batch.update_channel(expected, revision, record, bytes)));
        self.on_channel(expected.channel, Prefetch { writes_channel: true, ..Prefetch::default() }, update)
            .await
    }

    async fn delete_channel(&self, expected: Precondition) -> StoreResult<()> {
        let delete = step(move |batch| Box::pin(batch.delete_channel(expected)));
        self.on_channel(expected.channel, Prefetch::default(), delete).await
    }

    async fn open_session(
        &self,
        expected: Precondition,
        record: Arc<SessionRecord>,
        schedule: Schedule,
        bytes: u64,
    ) -> StoreResult<()> {
        let encoded = format::write_session(&record, &self.token_keys);
        let prefetch = Prefetch { numbers: 1, bytes: encoded.len(), ..Prefetch::default() };
        let open = step(move |batch| {
            Box::pin(batch.open_session(expected, record, encoded, schedule, bytes.cast_signed()))
        });
        self.on_channel(expected.channel, prefetch, open).await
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
        self.on_session(expected, session, reschedule).await
    }

    async fn close_session(&self, expected: Precondition, session: Id) -> StoreResult<Vec<Id>> {
        self.on_session(
            expected,
            session,
            step(move |batch| Box::pin(batch.close_session(expected, session))),
        )
        .await
    }

    async fn close_idle_session(&self, expected: Precondition, session: Id) -> StoreResult<Option<Vec<Id>>> {
        let close = step(move |batch| Box::pin(batch.close_idle_session(expected, session)));
        self.on_session(expected, session, close).await
    }

    async fn receivers(&self, channel: Id, since: u64) -> StoreResult<ReceiverChanges> {
        let list = step(move |batch| Box::pin(batch.receivers(since)));
        let (version, open, added) = self.on_channel(channel, Prefetch::default(), list).await?;
        let added =
            self.decoded(|| added.iter().map(|session| session.decode(&self.token_keys)).collect())?;
        Ok(ReceiverChanges { version: version.cast_unsigned(), open: open as usize, added })
    }

    async fn post(&self, expected: Precondition, post: NewPost<'_>) -> StoreResult<Posted> {
        let mut encoded = self.encode(expected.channel, post).await?;
        loop {
            let this = encoded.clone();
            let attempt = step(move |batch| Box::pin(batch.post(expected, this)));
            match self.on_channel(expected.channel, encoded.prefetch(), attempt).await? {
                PostOutcome::Posted(posted) => return Ok(posted),
                PostOutcome::MadeRoom => {}
                PostOutcome::KeyRotated(current) => {
                    self.encrypt_for.iter().for_each(|key| *key.write() = current.clone());
                    encoded = self.encode(expected.channel, post).await?;
                }
            }
        }
    }

    async fn expire(&self, expected: Precondition, session: Id, message: Id) -> StoreResult<Vec<Id>> {
        let expire = step(move |batch| Box::pin(batch.expire(expected, session, message)));
        self.on_session(expected, session, expire).await
    }

    async fn read(
        &self,
        expected: Precondition,
        session: Id,
        read: Read<'_>,
    ) -> StoreResult<Option<StoredMessage>> {
        let (request, Read { with_retained, mark_read, drop_through, .. }) =
            (read.request_id.map(format::name_hash), read);
        loop {
            let head_with_body = (request.is_none() && drop_through.is_none()).then_some(session);
            let prefetch =
                Prefetch { head_with_body, numbers: with_retained.into(), ..Prefetch::session(session) };
            let read = EncodedRead {
                request,
                with_retained,
                mark_read,
                drop_through,
                reservation: read.reservation.cloned(),
            };
            let read = step(move |batch| Box::pin(batch.read(expected, session, read)));
            let lane = Lane::Channel(expected.channel);
            if let Attempt::Done(found) = self.submit(lane, prefetch, SyncedIfRequired, read).await? {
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
            let prefetch =
                Prefetch { head: request.is_none().then_some(session), ..Prefetch::session(session) };
            let remove = step(move |batch| Box::pin(batch.remove(expected, session, request, only)));
            if let Attempt::Done(removed) = self.on_channel(expected.channel, prefetch, remove).await? {
                return Ok(removed);
            }
        }
    }

    async fn receive(&self, expected: Precondition, session: Id, receive: &Receive) -> StoreResult<Received> {
        let submit = |receive: Receive| {
            let keys = self.token_keys.clone();
            let step = step(move |batch| Box::pin(batch.receive(expected, session, receive, keys)));
            self.submit(Lane::Channel(expected.channel), Prefetch::session(session), SyncedIfRequired, step)
        };
        let Received {
            messages,
            acknowledged,
            set_aside,
            not_extended,
            is_cut_short,
            next_lease_end,
            not_covered,
        } = submit(receive.clone()).await?;
        let mut received = Received {
            messages: Vec::new(),
            acknowledged,
            set_aside,
            not_extended,
            is_cut_short,
            next_lease_end,
            not_covered,
        };
        let (messages, deliveries): (Vec<_>, Vec<_>) = messages.into_iter().unzip();
        let mut damaged = Vec::new();
        let has_effects = receive.lease.is_some() || !receive.ack.is_empty() || !receive.reject.is_empty();
        for ((id, decoded), deliveries) in self.decode_all(messages).await?.into_iter().zip(deliveries) {
            match decoded {
                Ok(message) => received.messages.push((message, deliveries)),
                Err(failure) if failure.kind == FailureKind::Damaged => {
                    tracing::error!(cause = ?failure.cause, ?session, "a damaged message is set aside");
                    damaged.push((id, DAMAGED.into()));
                }
                // The step has been committed, so the caller must not be told that nothing was changed.
                Err(failure) if has_effects => return Err(self.context.perhaps_done(&failure)),
                Err(failure) => return Err(self.cannot_give_out(id, &failure)),
            }
        }
        // The caller never learns a damaged message's id, so it could not get past it by itself.
        // If this fails, the next call meets the message and tries again.
        if !damaged.is_empty()
            && let Ok(rejected) = submit(Receive { reject: damaged, ..Receive::default() }).await
        {
            received.set_aside.extend(rejected.set_aside);
            received.is_cut_short = true;
        }
        Ok(received)
    }

    async fn set_head_aside(
        &self,
        expected: Precondition,
        session: Id,
        only: Option<Id>,
        reason: &str,
    ) -> StoreResult<Option<Id>> {
        loop {
            let (reason, keys) = (reason.to_owned(), self.token_keys.clone());
            let set_aside =
                step(move |batch| Box::pin(batch.set_head_aside(expected, session, only, reason, keys)));
            if let Attempt::Done(id) = self.on_session(expected, session, set_aside).await? {
                return Ok(id);
            }
        }
    }

    async fn list_set_aside(
        &self,
        expected: Precondition,
        session: Id,
        after: Position,
        limit: usize,
    ) -> StoreResult<Vec<SetAsideMessage>> {
        let keys = self.token_keys.clone();
        let list = step(move |batch| Box::pin(batch.list_set_aside(expected, session, after, limit, keys)));
        self.on_session(expected, session, list).await
    }

    async fn read_set_aside(
        &self,
        expected: Precondition,
        session: Id,
        message: Id,
    ) -> StoreResult<Option<StoredMessage>> {
        let read = step(move |batch| Box::pin(batch.read_set_aside(expected, session, message)));
        self.decode(self.on_session(expected, session, read).await?).await
    }

    async fn dispose(
        &self,
        expected: Precondition,
        session: Id,
        message: Id,
        disposal: Disposal,
    ) -> StoreResult<bool> {
        let dispose = step(move |batch| Box::pin(batch.dispose(expected, session, message, disposal)));
        self.on_channel(expected.channel, Prefetch { numbers: 1, ..Prefetch::session(session) }, dispose)
            .await
    }

    async fn purge(&self, expected: Precondition, session: Id) -> StoreResult<u64> {
        self.on_session(expected, session, step(move |batch| Box::pin(batch.purge(expected, session)))).await
    }

    async fn read_retained(
        &self,
        expected: Precondition,
        session: Id,
        mut cursor: Cursor,
        topics: &[Topic],
        reservation: Option<&Reservation>,
    ) -> StoreResult<Option<(Position, StoredMessage)>> {
        let topics = Arc::<[Topic]>::from(topics);
        loop {
            let (topics, reservation) = (topics.clone(), reservation.cloned());
            let read = step(move |batch| {
                Box::pin(batch.read_retained(expected, session, cursor, topics, reservation))
            });
            match self.on_session(expected, session, read).await? {
                RetainedRead::NoneThrough(position) => cursor = Cursor::AfterPosition(position),
                RetainedRead::Done(found) => {
                    let position = found.as_ref().map(|found| found.row.position);
                    return Ok(position.zip(self.decode(found.map(|found| *found)).await?));
                }
            }
        }
    }

    async fn latest(
        &self,
        expected: Precondition,
        topic: &Topic,
        reservation: Option<&Reservation>,
    ) -> StoreResult<Option<StoredMessage>> {
        let topic = format::topic_hash(expected.channel, topic);
        let prefetch = Prefetch { topics: vec![topic], ..Prefetch::default() };
        let reservation = reservation.cloned();
        let read = step(move |batch| Box::pin(batch.read_latest(expected, topic, reservation)));
        self.decode(self.on_channel(expected.channel, prefetch, read).await?).await
    }

    async fn current_topics(&self, expected: Precondition) -> StoreResult<Vec<Topic>> {
        let list = step(move |batch| Box::pin(batch.current_topics(expected)));
        self.submit(Lane::Channel(expected.channel), Prefetch::default(), Unsynced, list).await
    }

    async fn topics_of(&self, expected: Precondition, message: Id) -> StoreResult<Option<Arc<[Topic]>>> {
        let find = step(move |batch| Box::pin(batch.topics_of(expected, message)));
        self.submit(Lane::Channel(expected.channel), Prefetch::default(), Unsynced, find).await
    }

    async fn claim(&self, session: Id, now: Millis) -> StoreResult<Option<Claim>> {
        let Some(channel) = self.channels_of(&[session]).await?.remove(&session) else { return Ok(None) };
        // A listener must hear only of what is on disk. PostgreSQL shows nothing else in the first place.
        let claim = step(move |batch| Box::pin(batch.claim(session, now)));
        let claimed =
            self.submit(Lane::Channel(channel), Prefetch::session(session), SyncedIfRequired, claim);
        let Some(claim) = claimed.await? else { return Ok(None) };
        self.decoded(|| {
            let (record, channel) = (claim.session.decode(&self.token_keys)?, claim.channel.decode()?);
            Ok(Some(Claim {
                session: OpenSession {
                    record,
                    schedule: claim.schedule,
                    channel,
                    last_active: claim.last_active,
                },
                callback: claim.callback,
            }))
        })
    }

    /// If a crash undoes this, the callback is made once more.
    async fn finish_callback(&self, session: Id, number: u64) -> StoreResult<()> {
        let Some(channel) = self.channels_of(&[session]).await?.remove(&session) else { return Ok(()) };
        let finish = step(move |batch| Box::pin(batch.finish_callback(session, number.cast_signed())));
        self.submit(Lane::Channel(channel), Prefetch::session(session), Unsynced, finish).await
    }

    async fn claim_nonce(&self, nonce: [u8; 32], now: Millis, until: Millis) -> StoreResult<bool> {
        let claim = "INSERT INTO isbm_nonces (nonce, until) VALUES ($1, $2) ON CONFLICT (nonce) \
            DO UPDATE SET until = excluded.until WHERE isbm_nonces.until <= $3 RETURNING until";
        Ok(!self.query(Lane::Nonces, modify!(claim, Value::blob(&nonce), until, now)).await?.is_empty())
    }

    async fn touch(&self, sessions: Vec<(Id, Millis)>) -> StoreResult<()> {
        self.record_uses(sessions).await
    }

    async fn arrivals(&self, sessions: Vec<Id>) -> StoreResult<HashMap<Id, u64>> {
        self.newest_positions(sessions).await
    }

    async fn due_work(&self, now: Moment, idle_before: Option<Millis>) -> StoreResult<DueWork> {
        self.find_due_work(now.wall, idle_before).await
    }

    async fn sweep(&self, now: Moment) -> StoreResult<bool> {
        let find = step(move |batch| Box::pin(batch.find_sweep_tasks(now)));
        let (tasks, mut more) = self.submit(Lane::Upkeep, Prefetch::default(), Unsynced, find).await?;
        // The tasks go one at a time, so that callers' steps come in between.
        for (channel, task) in tasks {
            let sweep = step(move |batch| Box::pin(batch.sweep(task, now)));
            more |= match self.submit(Lane::Channel(channel), Prefetch::default(), Unsynced, sweep).await {
                Err(StoreError::Stale) => false,
                swept => swept?,
            };
        }
        Ok(more || self.engine.reclaim_space().await)
    }

    async fn sessions(&self, service_time: Millis) -> StoreResult<Vec<SessionState>> {
        self.list_sessions(service_time).await
    }
}
