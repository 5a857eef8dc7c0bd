//! The store that lives and dies with the process.
//!
//! Each channel has a `log` that holds each message once, and each of its sessions has a `queue` of positions in
//! that log. A step locks one channel, so channels do not wait for each other. The lock of the index of channels may
//! be held while a channel's is taken, never the other way round.
//!
//! Work that grows with a backlog, such as freeing the queue of a closed session, is left to [`Store::sweep`], which
//! releases the lock after every few hundred messages.

mod account;
mod channel;
mod log;
mod posting;
mod queue;
mod reading;
mod session;

use std::{collections::HashMap, sync::Arc, time::Duration};

use account::{Account, Size};
use async_trait::async_trait;
use channel::ChannelState;
use isbm_model::{ChannelUri, Topic};
use parking_lot::{Mutex, RwLock};

use super::*;
use crate::{Limits, id::FastMap};

type SharedChannel = Arc<Mutex<ChannelState>>;

/// How fast a backlog is freed. The allocator returns a second's worth of freed memory to the system in one go,
/// during somebody's call, so freeing a gigabyte at once would stall that call.
const FREED_BYTES_A_MILLISECOND: u64 = 256 << 10;

/// Repeats `batch`, which says how many bytes it freed, or that it is done.
async fn free_gradually(mut batch: impl FnMut() -> Option<u64>) {
    while let Some(bytes) = batch() {
        match bytes / FREED_BYTES_A_MILLISECOND {
            0 => tokio::task::yield_now().await,
            milliseconds => tokio::time::sleep(Duration::from_millis(milliseconds)).await,
        }
    }
}

pub(crate) struct MemoryStore {
    limits: Arc<Limits>,
    index: RwLock<Index>,
    account: Arc<Account>,
    nonces: Mutex<HashMap<[u8; 32], Millis>>,
}

#[derive(Default)]
struct Index {
    by_uri: HashMap<ChannelUri, SharedChannel>,
    by_id: FastMap<Id, SharedChannel>,
    /// Each with what the session counts toward `metadata_bytes`.
    by_session: FastMap<Id, (SharedChannel, i64)>,
    metadata_bytes: i64,
}

impl Index {
    fn add_metadata(&mut self, bytes: i64, limits: &Limits) -> StoreResult<()> {
        rules::check_metadata(self.metadata_bytes, bytes, limits)?;
        self.metadata_bytes += bytes;
        Ok(())
    }

    fn remove_session(&mut self, session: Id) {
        self.metadata_bytes -= self.by_session.remove(&session).map_or(0, |(_, bytes)| bytes);
    }
}

impl MemoryStore {
    pub fn new(limits: &Limits) -> Self {
        Self {
            limits: Arc::new(limits.clone()),
            index: RwLock::default(),
            account: Account::new(limits.memory_bytes),
            nonces: Mutex::default(),
        }
    }

    fn find(&self, channel: Id) -> StoreResult<SharedChannel> {
        self.index.read().by_id.get(&channel).cloned().ok_or(StoreError::Stale)
    }

    fn find_by_session(&self, session: Id) -> Option<SharedChannel> {
        self.index.read().by_session.get(&session).map(|(channel, _)| channel.clone())
    }

    fn all(&self) -> Vec<SharedChannel> {
        self.index.read().by_id.values().cloned().collect()
    }

    fn step<T>(
        &self,
        expected: Precondition,
        step: impl FnOnce(&mut ChannelState) -> StoreResult<T>,
    ) -> StoreResult<T> {
        step(self.find(expected.channel)?.lock().checked(expected)?)
    }

    /// Repeats a step that may first have many expired messages to drop, letting others in between.
    async fn step_until_done<T>(
        &self,
        expected: Precondition,
        step: impl Fn(&mut ChannelState) -> StoreResult<Attempt<T>>,
    ) -> StoreResult<T> {
        loop {
            if let Attempt::Done(value) = self.step(expected, &step)? {
                return Ok(value);
            }
            tokio::task::yield_now().await;
        }
    }
}

#[async_trait]
impl Store for MemoryStore {
    fn held_bytes(&self) -> Option<u64> {
        Some(self.account.held_with(Size::default()))
    }

    async fn ping(&self) -> StoreResult<()> {
        Ok(())
    }

    async fn create_channel(&self, record: ChannelRecord) -> StoreResult<()> {
        let mut index = self.index.write();
        if index.by_uri.contains_key(&record.channel.uri) {
            return Err(StoreError::Stale);
        }
        if index.by_id.len() >= self.limits.channels {
            return Err(StoreError::full("channels", self.limits.channels));
        }
        index.add_metadata(record.bytes().cast_signed(), &self.limits)?;
        let (id, uri) = (record.id, record.channel.uri.clone());
        let channel = Arc::new(Mutex::new(ChannelState::new(record, self.limits.clone(), &self.account)));
        index.by_uri.insert(uri, channel.clone());
        index.by_id.insert(id, channel);
        Ok(())
    }

    async fn channel(&self, uri: &str) -> StoreResult<Option<Arc<ChannelRecord>>> {
        let channel = self.index.read().by_uri.get(uri).cloned();
        Ok(channel.map(|channel| channel.lock().record.clone()))
    }

    async fn channels(&self) -> StoreResult<Vec<Arc<ChannelRecord>>> {
        Ok(self.all().iter().map(|channel| channel.lock().record.clone()).collect())
    }

    async fn update_channel(&self, expected: Precondition, record: ChannelRecord) -> StoreResult<()> {
        let mut index = self.index.write();
        let shared = index.by_id.get(&expected.channel).cloned().ok_or(StoreError::Stale)?;
        let mut channel = shared.lock();
        let before = channel.checked(expected)?.record.bytes();
        index.add_metadata(record.bytes().cast_signed() - before.cast_signed(), &self.limits)?;
        channel.record = Arc::new(record);
        Ok(())
    }

    async fn delete_channel(&self, expected: Precondition) -> StoreResult<()> {
        let mut index = self.index.write();
        let shared = index.by_id.get(&expected.channel).cloned().ok_or(StoreError::Stale)?;
        let mut channel = shared.lock();
        let (sessions, mut log) = channel.checked(expected)?.delete();
        index.by_id.remove(&expected.channel);
        index.by_uri.remove(&channel.record.channel.uri);
        for session in sessions.keys() {
            index.remove_session(*session);
        }
        index.metadata_bytes -= channel.record.bytes().cast_signed();
        tokio::spawn(async move {
            free_gradually(|| log.drop_oldest(channel::MESSAGES_PER_LOCK)).await;
            tokio::task::spawn_blocking(move || drop((sessions, log)));
        });
        Ok(())
    }

    async fn open_session(
        &self,
        expected: Precondition,
        record: Arc<SessionRecord>,
        schedule: Schedule,
        bytes: u64,
    ) -> StoreResult<()> {
        let mut index = self.index.write();
        let shared = index.by_id.get(&expected.channel).cloned().ok_or(StoreError::Stale)?;
        let mut channel = shared.lock();
        let channel = channel.checked(expected)?;
        if index.by_session.len() >= self.limits.sessions {
            return Err(StoreError::full("sessions", self.limits.sessions));
        }
        index.add_metadata(bytes.cast_signed(), &self.limits)?;
        index.by_session.insert(record.id, (shared.clone(), bytes.cast_signed()));
        channel.open(record, schedule, expected.service_time);
        Ok(())
    }

    async fn session(&self, id: Id) -> StoreResult<Option<OpenSession>> {
        Ok(self.find_by_session(id).and_then(|channel| channel.lock().describe_session(id)))
    }

    async fn reschedule(
        &self,
        expected: Precondition,
        session: Id,
        from: Schedule,
        to: Schedule,
    ) -> StoreResult<()> {
        self.step(expected, |channel| match channel.session_mut(session)? {
            state if state.schedule == from => {
                state.schedule = to;
                Ok(())
            }
            _ => Err(StoreError::Stale),
        })
    }

    async fn close_session(&self, expected: Precondition, session: Id) -> StoreResult<Vec<Id>> {
        let notified = self.step(expected, |channel| channel.close(session, expected.now))?;
        self.index.write().remove_session(session);
        Ok(notified)
    }

    async fn close_idle_session(&self, expected: Precondition, session: Id) -> StoreResult<Option<Vec<Id>>> {
        let notified =
            self.step(expected, |channel| match channel.closing_loses_posts(session, expected.now)? {
                true => Ok(None),
                false => channel.close(session, expected.now).map(Some),
            })?;
        if notified.is_some() {
            self.index.write().remove_session(session);
        }
        Ok(notified)
    }

    async fn receivers(&self, channel: Id, since: u64) -> StoreResult<ReceiverChanges> {
        Ok(self.find(channel)?.lock().receivers(since))
    }

    async fn post(&self, expected: Precondition, post: NewPost<'_>) -> StoreResult<Posted> {
        let posted = self.step_until_done(expected, |channel| channel.post(post, expected.moment())).await?;
        for session in &posted.closed {
            self.index.write().remove_session(*session);
        }
        Ok(posted)
    }

    async fn expire(&self, expected: Precondition, session: Id, message: Id) -> StoreResult<Vec<Id>> {
        self.step(expected, |channel| channel.expire(session, message, expected.now))
    }

    async fn read(
        &self,
        expected: Precondition,
        session: Id,
        read: Read<'_>,
    ) -> StoreResult<Option<StoredMessage>> {
        self.step_until_done(expected, |channel| channel.read(session, read, expected.now)).await
    }

    async fn remove(
        &self,
        expected: Precondition,
        session: Id,
        request_id: Option<&str>,
        only: Option<Id>,
    ) -> StoreResult<Option<Id>> {
        self.step_until_done(expected, |channel| channel.remove(session, request_id, only, expected.now))
            .await
    }

    async fn receive(&self, expected: Precondition, session: Id, receive: &Receive) -> StoreResult<Received> {
        self.step(expected, |channel| channel.receive(session, receive, expected.moment()))
    }

    async fn set_head_aside(
        &self,
        expected: Precondition,
        session: Id,
        only: Option<Id>,
        reason: &str,
    ) -> StoreResult<Option<Id>> {
        self.step_until_done(expected, |channel| channel.set_head_aside(session, only, reason, expected.now))
            .await
    }

    async fn list_set_aside(
        &self,
        expected: Precondition,
        session: Id,
        after: Position,
        limit: usize,
    ) -> StoreResult<Vec<SetAsideMessage>> {
        self.step(expected, |channel| channel.list_set_aside(session, after, limit))
    }

    async fn read_set_aside(
        &self,
        expected: Precondition,
        session: Id,
        message: Id,
    ) -> StoreResult<Option<StoredMessage>> {
        self.step(expected, |channel| {
            Ok(channel.find_set_aside(session, message)?.map(|(_, message)| message))
        })
    }

    async fn dispose(
        &self,
        expected: Precondition,
        session: Id,
        message: Id,
        disposal: Disposal,
    ) -> StoreResult<bool> {
        self.step(expected, |channel| channel.dispose(session, message, disposal))
    }

    async fn purge(&self, expected: Precondition, session: Id) -> StoreResult<u64> {
        self.step(expected, |channel| channel.purge(session))
    }

    async fn read_retained(
        &self,
        expected: Precondition,
        session: Id,
        cursor: Cursor,
        topics: &[Topic],
        _: Option<&Reservation>,
    ) -> StoreResult<Option<(Position, StoredMessage)>> {
        self.step(expected, |channel| {
            channel.session_mut(session)?;
            Ok(channel.log.retained_from(cursor, topics, expected.now))
        })
    }

    async fn latest(
        &self,
        expected: Precondition,
        topic: &Topic,
        _: Option<&Reservation>,
    ) -> StoreResult<Option<StoredMessage>> {
        self.step(expected, |channel| Ok(channel.log.latest(topic, expected.now)))
    }

    async fn current_topics(&self, expected: Precondition) -> StoreResult<Vec<Topic>> {
        self.step(expected, |channel| Ok(channel.log.current_topics()))
    }

    async fn topics_of(&self, expected: Precondition, message: Id) -> StoreResult<Option<Arc<[Topic]>>> {
        self.step(expected, |channel| {
            Ok(channel.log.find(message).map(|(_, entry)| entry.routing.topics.clone()))
        })
    }

    async fn claim(&self, session: Id, _now: Millis) -> StoreResult<Option<Claim>> {
        Ok(self.find_by_session(session).and_then(|channel| channel.lock().claim(session)))
    }

    async fn finish_callback(&self, session: Id, number: u64) -> StoreResult<()> {
        if let Some(channel) = self.find_by_session(session)
            && let Ok(state) = channel.lock().session_mut(session)
        {
            state.finish_callback(number);
        }
        Ok(())
    }

    async fn claim_nonce(&self, nonce: [u8; 32], now: Millis, until: Millis) -> StoreResult<bool> {
        let mut nonces = self.nonces.lock();
        let new = nonces.get(&nonce).is_none_or(|&kept_until| kept_until <= now);
        if new {
            nonces.insert(nonce, until);
        }
        Ok(new)
    }

    async fn touch(&self, sessions: Vec<(Id, Millis)>) -> StoreResult<()> {
        for (session, at) in sessions {
            if let Some(channel) = self.find_by_session(session)
                && let Ok(state) = channel.lock().session_mut(session)
            {
                state.last_active = state.last_active.max(at);
            }
        }
        Ok(())
    }

    async fn due_work(&self, now: Moment, idle_before: Option<Millis>) -> StoreResult<DueWork> {
        self.nonces.lock().retain(|_, until| *until > now.wall);
        let mut due_work = DueWork::default();
        for channel in self.all() {
            for (&id, state) in &mut channel.lock().sessions {
                state.keys.forget_old(now.service);
                state.recount();
                if state.flags.is_idle(state.last_active, idle_before) || state.schedule.has_ended(now.wall) {
                    due_work.to_close.push(id);
                }
                if state.has_call_to_make() {
                    due_work.to_call.push(id);
                }
            }
        }
        Ok(due_work)
    }

    async fn sweep(&self, now: Moment) -> StoreResult<bool> {
        for channel in self.all() {
            let sweep = || {
                let mut channel = channel.lock();
                let before = channel.log.body_bytes();
                channel.sweep(now.wall).then(|| before - channel.log.body_bytes())
            };
            free_gradually(sweep).await;
        }
        Ok(false)
    }

    async fn sessions(&self, service_time: Millis) -> StoreResult<Vec<SessionState>> {
        Ok(self.all().iter().flat_map(|channel| channel.lock().session_states(service_time)).collect())
    }
}
