//! One channel of the memory store: its sessions, and the sweep. `posting` and `reading` have its other steps.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::{
    account::Account,
    log::{Entry, Log},
    session::MemorySession,
};
use crate::{
    Id, Limits, Millis, Schedule,
    id::FastMap,
    store::{
        rules::{QueueEntry, Removal, SessionFlag},
        *,
    },
};

/// How many messages of a backlog are dealt with before the channel's lock is released.
pub(super) const MESSAGES_PER_LOCK: usize = 512;

pub(super) struct ChannelState {
    pub record: Arc<ChannelRecord>,
    pub sessions: FastMap<Id, MemorySession>,
    pub log: Log,
    pub limits: Arc<Limits>,
    pub receivers_version: u64,
    receivers: BTreeMap<u64, Arc<SessionRecord>>,
    deleted: bool,
    /// The messages of queues that were closed or purged. The sweep releases them.
    abandoned: Vec<Box<dyn Iterator<Item = Position> + Send>>,
}

impl ChannelState {
    pub fn new(record: ChannelRecord, limits: Arc<Limits>, account: &Arc<Account>) -> Self {
        Self {
            record: Arc::new(record),
            sessions: FastMap::default(),
            log: Log::new(limits.clone(), account),
            limits,
            receivers_version: 0,
            receivers: BTreeMap::new(),
            deleted: false,
            abandoned: Vec::new(),
        }
    }

    /// The channel, if it is still as the broker saw it.
    pub fn checked(&mut self, expected: Precondition) -> StoreResult<&mut Self> {
        if self.deleted || self.record.revision != expected.revision {
            Err(StoreError::Stale)
        } else {
            Ok(self)
        }
    }

    /// Gives up all that it holds, for the caller to drop at leisure.
    pub fn delete(&mut self) -> (FastMap<Id, MemorySession>, Log) {
        self.deleted = true;
        (std::mem::take(&mut self.sessions), self.log.take())
    }

    pub fn session_mut(&mut self, session: Id) -> StoreResult<&mut MemorySession> {
        self.sessions.get_mut(&session).ok_or(StoreError::Stale)
    }

    pub fn describe_session(&self, id: Id) -> Option<OpenSession> {
        let session = self.sessions.get(&id)?;
        Some(OpenSession {
            record: session.record.clone(),
            schedule: session.schedule,
            last_active: session.last_active,
            channel: self.record.clone(),
        })
    }

    pub fn open(&mut self, record: Arc<SessionRecord>, schedule: Schedule, service_time: Millis) {
        let mut number = 0;
        if record.spec.kind.is_receiver() {
            self.receivers_version += 1;
            number = self.receivers_version;
            self.receivers.insert(number, record.clone());
        }
        self.sessions
            .insert(record.id, MemorySession::new(record, schedule, number, service_time, &self.log));
    }

    pub fn receivers(&self, since: u64) -> ReceiverChanges {
        let added = self.receivers.range(since + 1..).map(|(_, record)| record.clone()).collect();
        ReceiverChanges { version: self.receivers_version, open: self.receivers.len(), added }
    }

    /// Whether closing the session would expire a post that another session still holds.
    pub fn closing_loses_posts(&mut self, id: Id, now: Millis) -> StoreResult<bool> {
        Ok(self.session_mut(id)?.flags.has(SessionFlag::ExpiresPostsOnClose)
            && self
                .log
                .posted_by(id)
                .any(|entry| entry.references().is_queued && !self.log.is_expired(entry, now)))
    }

    pub fn close(&mut self, id: Id, now: Millis) -> StoreResult<Vec<Id>> {
        let mut session = self.sessions.remove(&id).ok_or(StoreError::Stale)?;
        self.receivers.remove(&session.number);
        let mut notified = BTreeSet::new();
        if session.flags.has(SessionFlag::TakesResponses) && session.reached_expiry_listener {
            for entry in self.log.posted_by(id).filter(|entry| !self.log.is_expired(entry, now)) {
                notified.extend(add_expiry_callbacks(&mut self.sessions, entry, &self.limits));
            }
        }
        self.log.close_poster(id, session.flags.has(SessionFlag::ExpiresPostsOnClose));
        self.abandoned.push(Box::new(session.queue.drain().chain(session.set_aside.into_keys())));
        self.sweep(now);
        Ok(notified.into_iter().collect())
    }

    pub fn expire(&mut self, session: Id, message: Id, now: Millis) -> StoreResult<Vec<Id>> {
        self.session_mut(session)?;
        let Some((position, entry)) = self.log.find(message) else { return Ok(Vec::new()) };
        if entry.routing.poster != Some(session) || self.log.is_expired(entry, now) {
            return Ok(Vec::new());
        }
        let notified = add_expiry_callbacks(&mut self.sessions, entry, &self.limits);
        self.drop_from_queues(position);
        Ok(notified)
    }

    /// Takes an expired message from every queue that does not keep it.
    pub fn drop_from_queues(&mut self, position: Position) {
        let Some(routing) = self.log.get(position).map(|entry| entry.routing.clone()) else { return };
        for &id in &routing.receivers {
            let session = self.sessions.get(&id).filter(|session| !session.flags.has(SessionFlag::Journal));
            let Some(queue) = session.map(|session| &session.queue) else { continue };
            if let Some(entry) = queue.entry_of(position).filter(|entry| !queue.mark.keeps(entry, true)) {
                self.dequeue(id, entry, Removal::Expired);
            }
        }
        self.log.expire(position);
    }

    /// Takes an entry from a queue, and frees its message if nothing else refers to it.
    pub fn dequeue(&mut self, session: Id, entry: QueueEntry, removal: Removal) {
        if self.take_entry(session, entry, removal) {
            self.log.release(entry.message);
        }
    }

    /// Takes an entry from a queue, and says whether it was there. The session still holds the message.
    pub fn take_entry(&mut self, session: Id, entry: QueueEntry, removal: Removal) -> bool {
        let request_id = self.log.get(entry.message).and_then(Entry::request_id);
        let session = self.sessions.get_mut(&session);
        session.is_some_and(|session| session.queue.remove(entry.position, request_id, removal))
    }

    pub fn purge(&mut self, session: Id) -> StoreResult<u64> {
        let queue = &mut self.session_mut(session)?.queue;
        let (count, messages) = (queue.len() as u64, queue.drain());
        self.abandoned.push(Box::new(messages));
        Ok(count)
    }

    pub fn claim(&self, id: Id) -> Option<Claim> {
        let session = self.sessions.get(&id).filter(|session| session.has_call_to_make())?;
        Some(Claim { session: self.describe_session(id)?, callback: session.callbacks().front().cloned() })
    }

    /// Frees a few hundred messages, and says whether more may be left.
    pub fn sweep(&mut self, now: Millis) -> bool {
        for _ in 0..MESSAGES_PER_LOCK {
            match self.abandoned.last_mut().map(Iterator::next) {
                Some(Some(position)) => self.log.release(position),
                Some(None) => drop(self.abandoned.pop()),
                None => match self.log.sweep_one(now) {
                    Some(Some(expired)) => self.drop_from_queues(expired),
                    Some(None) => {}
                    None => return false,
                },
            }
        }
        true
    }

    pub fn session_states(&self, service_time: Millis) -> Vec<SessionState> {
        let state = |session: &MemorySession| {
            let oldest = session.queue.oldest().and_then(|entry| self.log.get(entry.message));
            SessionState {
                record: session.record.clone(),
                schedule: session.schedule,
                last_active: session.last_active,
                depth: session.queue.len() as u64,
                oldest_posted_at: oldest.map(|entry| entry.posted_at),
                pending_callbacks: session.callbacks().len() as u64,
                leased: session.queue.count_leased(service_time) as u64,
                set_aside: session.set_aside.len() as u64,
                dropped: session.dropped,
            }
        };
        self.sessions.values().map(state).collect()
    }
}

/// Adds a callback for each open session that was given the message and has an expiration listener.
fn add_expiry_callbacks(
    sessions: &mut FastMap<Id, MemorySession>,
    entry: &Entry,
    limits: &Limits,
) -> Vec<Id> {
    let mut notified = Vec::new();
    for id in entry.routing.receivers.iter().filter(|_| entry.is_id_remembered()) {
        if let Some(session) =
            sessions.get_mut(id).filter(|session| session.flags.has(SessionFlag::ExpiryCallbacks))
        {
            session.add_callback(CallbackEvent::Expired, &entry.to_message(), limits);
            notified.push(*id);
        }
    }
    notified
}
