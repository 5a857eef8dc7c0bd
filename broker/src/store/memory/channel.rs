//! The steps on one channel of the memory store.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, atomic::AtomicU64},
};

use isbm_model::ChannelType;

use super::{
    log::{Entry, Log, Position, Routing},
    session::MemorySession,
};
use crate::{Id, Limits, Millis, Schedule, id::FastMap, store::*};

/// How many messages are dealt with under one hold of the channel's lock.
pub(super) const MESSAGES_PER_LOCK: usize = 512;

pub(super) enum Progress<T> {
    Done(T),
    /// A batch was dropped and more remain, so the step must be taken again.
    Again,
}

pub(super) struct ChannelState {
    pub record: Arc<ChannelRecord>,
    pub sessions: FastMap<Id, MemorySession>,
    pub log: Log,
    limits: Arc<Limits>,
    deleted: bool,
    receivers: BTreeMap<u64, Arc<SessionRecord>>,
    receivers_version: u64,
    /// Queues that were closed or purged, and still hold their messages.
    discarded: Vec<BTreeSet<Position>>,
}

impl ChannelState {
    pub fn new(record: ChannelRecord, limits: Arc<Limits>, store_body_bytes: Arc<AtomicU64>) -> Self {
        Self {
            record: Arc::new(record),
            sessions: FastMap::default(),
            log: Log::new(limits.clone(), store_body_bytes),
            limits,
            deleted: false,
            receivers: BTreeMap::new(),
            receivers_version: 0,
            discarded: Vec::new(),
        }
    }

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

    pub fn member(&mut self, session: Id) -> StoreResult<&mut MemorySession> {
        self.sessions.get_mut(&session).ok_or(StoreError::Stale)
    }

    pub fn session(&self, id: Id) -> Option<OpenSession> {
        let member = self.sessions.get(&id)?;
        Some(OpenSession {
            record: member.record.clone(),
            schedule: member.schedule,
            last_active: member.last_active,
            channel: self.record.clone(),
        })
    }

    pub fn open(&mut self, record: Arc<SessionRecord>, schedule: Schedule) {
        let mut number = 0;
        if record.spec.kind.is_receiver() {
            self.receivers_version += 1;
            number = self.receivers_version;
            self.receivers.insert(number, record.clone());
        }
        self.sessions.insert(record.id, MemorySession::new(record, schedule, number));
    }

    pub fn receivers(&self, since: u64) -> ReceiverChanges {
        let added = self.receivers.range(since + 1..).map(|(_, record)| record.clone()).collect();
        ReceiverChanges { version: self.receivers_version, open: self.receivers.len(), added }
    }

    pub fn close(&mut self, session: Id, now: Millis) -> StoreResult<Vec<Id>> {
        let member = self.sessions.remove(&session).ok_or(StoreError::Stale)?;
        self.receivers.remove(&member.number);
        let mut notified = BTreeSet::new();
        if member.record.takes_responses() && member.reached_expiry_listener {
            for entry in self.log.posted_by(session).filter(|entry| !self.log.is_expired(entry, now)) {
                notified.extend(add_expiry_callbacks(&mut self.sessions, entry, &self.limits));
            }
        }
        self.log.close_poster(session, member.record.expires_posts_on_close());
        self.discarded.push(member.queue.all);
        self.sweep(now);
        Ok(notified.into_iter().collect())
    }

    pub fn post(&mut self, post: NewPost, now: Millis) -> StoreResult<Posted> {
        let NewPost { poster, message, audience, idempotency } = post;
        let mut takes_responses = false;
        if let Some(poster) = poster {
            let poster = self.member(poster)?;
            takes_responses = poster.record.takes_responses();
            if let Some(before) = idempotency.and_then(|idempotency| poster.keys.find(&idempotency.key, now))
            {
                return Ok(before);
            }
        }
        let (mut receivers, requester) = match audience {
            Audience::Sessions { version, .. } if version != self.receivers_version => {
                return Err(StoreError::Stale);
            }
            Audience::Sessions { sessions, .. } => (sessions, None),
            Audience::Requester(request) => {
                let requester = request.and_then(|request| self.requester(request));
                (requester.iter().map(|requester| requester.session).collect(), requester)
            }
        };
        let alive = message.expires_at.is_none_or(|end| end > now);
        receivers.retain(|session| alive && self.sessions.contains_key(session));
        if self.check_room(&message, &receivers).is_err() {
            self.sweep(now);
            if !self.log.has_room_for(&message) {
                self.log.trim_latest(0);
            }
            self.check_room(&message, &receivers)?;
        }

        let position = self.log.next_position();
        let (mut queues, mut has_expiry_listener) = (0, false);
        for session in &receivers {
            let Some(member) = self.sessions.get_mut(session) else { continue };
            if !member.record.by_cursor {
                member.queue.push(position, message.request_id.as_ref());
                queues += 1;
            }
            if member.record.wants_arrival_callbacks() {
                member.add_callback(CallbackEvent::Arrived, &message, self.limits.pending_callbacks);
            }
            has_expiry_listener |= member.record.wants_expiry_callbacks();
        }
        let remembered = poster.is_some() && (takes_responses || has_expiry_listener);
        let routing = Routing { poster, topics: message.topics.clone(), receivers, remembered };
        let routing = match poster.and_then(|poster| self.sessions.get_mut(&poster)) {
            Some(poster) => {
                poster.reached_expiry_listener |= has_expiry_listener;
                if let Some(idempotency) = idempotency {
                    poster.keys.add(idempotency, message.id, self.limits.idempotency_keys);
                }
                poster.last_routing.take_if(|last| **last != routing);
                poster.last_routing.get_or_insert_with(|| Arc::new(routing)).clone()
            }
            None => Arc::new(routing),
        };
        let current = self.record.channel.channel_type == ChannelType::Publication && !self.record.private;
        self.log.append(message, routing, queues, current, self.record.retains);
        Ok(Posted::Now { requester })
    }

    fn requester(&self, request: Id) -> Option<Requester> {
        let (_, entry) = self.log.find(request).filter(|(_, entry)| entry.is_known())?;
        let record = &self.sessions.get(&entry.routing.poster?)?.record;
        record.takes_responses().then(|| Requester {
            session: record.id,
            wants_arrival_callbacks: record.wants_arrival_callbacks(),
        })
    }

    fn check_room(&self, message: &StoredMessage, receivers: &[Id]) -> StoreResult<()> {
        let mut sessions = receivers.iter().filter_map(|session| self.sessions.get(session));
        if sessions.any(|member| member.queue.all.len() >= self.limits.queue_messages) {
            return Err(StoreError::full("queue_messages", self.limits.queue_messages));
        }
        if !self.log.has_room_for(message) {
            return Err(StoreError::Full { key: "memory_bytes", limit: self.limits.memory_bytes });
        }
        Ok(())
    }

    pub fn expire(&mut self, session: Id, message: Id, now: Millis) -> StoreResult<Vec<Id>> {
        self.member(session)?;
        let Some((position, entry)) = self.log.find(message) else { return Ok(Vec::new()) };
        if entry.routing.poster != Some(session) || self.log.is_expired(entry, now) {
            return Ok(Vec::new());
        }
        let notified = add_expiry_callbacks(&mut self.sessions, entry, &self.limits);
        self.drop_from_queues(position);
        Ok(notified)
    }

    /// Takes a dead message from every queue that has not pinned it.
    fn drop_from_queues(&mut self, position: Position) {
        let Some(routing) = self.log.get(position).map(|entry| entry.routing.clone()) else { return };
        for &session in &routing.receivers {
            if self.sessions.get(&session).is_some_and(|member| member.queue.marked != Some(position)) {
                self.dequeue(session, position);
            }
        }
        self.log.expire(position);
    }

    fn dequeue(&mut self, session: Id, position: Position) {
        let request_id = self.log.get(position).and_then(Entry::request_id);
        if self.sessions.get_mut(&session).is_some_and(|member| member.queue.take(position, request_id)) {
            self.log.release(position);
        }
    }

    /// Finds the head, dropping the dead messages before it and all up to `drop_through`.
    fn head(
        &mut self,
        session: Id,
        request_id: Option<&str>,
        drop_through: Option<Id>,
        now: Millis,
    ) -> StoreResult<Progress<Option<Position>>> {
        let through = drop_through.and_then(|id| self.log.find(id)).map(|(position, _)| position);
        for _ in 0..MESSAGES_PER_LOCK {
            let queue = &self.sessions.get(&session).ok_or(StoreError::Stale)?.queue;
            let Some(position) = queue.front(request_id) else { return Ok(Progress::Done(None)) };
            let passed = through.is_some_and(|through| queue.all.contains(&through));
            let alive = || self.log.get(position).is_some_and(|entry| !self.log.is_expired(entry, now));
            if !passed && (queue.marked == Some(position) || alive()) {
                return Ok(Progress::Done(Some(position)));
            }
            self.dequeue(session, position);
        }
        Ok(Progress::Again)
    }

    pub fn read(
        &mut self,
        session: Id,
        read: Read<'_>,
        now: Millis,
    ) -> StoreResult<Progress<Option<StoredMessage>>> {
        let Progress::Done(head) = self.head(session, read.request_id, read.drop_through, now)? else {
            return Ok(Progress::Again);
        };
        if read.mark_read && head.is_some() {
            self.member(session)?.queue.marked = head;
        }
        Ok(Progress::Done(head.and_then(|head| self.log.get(head)).map(Entry::to_message)))
    }

    pub fn remove(
        &mut self,
        session: Id,
        request_id: Option<&str>,
        only: Option<Id>,
        now: Millis,
    ) -> StoreResult<Progress<Option<Id>>> {
        let Progress::Done(head) = self.head(session, request_id, None, now)? else {
            return Ok(Progress::Again);
        };
        let id = head.and_then(|head| self.log.get(head)).map(|entry| entry.id);
        let id = id.filter(|&id| only.is_none_or(|only| only == id));
        if let (Some(head), Some(_)) = (head, id) {
            self.dequeue(session, head);
        }
        Ok(Progress::Done(id))
    }

    pub fn purge(&mut self, session: Id) -> StoreResult<u64> {
        let queue = std::mem::take(&mut self.member(session)?.queue).all;
        let count = queue.len() as u64;
        self.discarded.push(queue);
        Ok(count)
    }

    pub fn claim(&self, session: Id) -> Option<Claim> {
        let member = self.sessions.get(&session).filter(|member| member.has_callbacks())?;
        Some(Claim { session: self.session(session)?, callback: member.callbacks().front().cloned() })
    }

    /// Sweeps one batch, and says whether more may be left.
    pub fn sweep(&mut self, now: Millis) -> bool {
        for _ in 0..MESSAGES_PER_LOCK {
            match self.discarded.last_mut().map(BTreeSet::pop_first) {
                Some(Some(position)) => self.log.release(position),
                Some(None) => drop(self.discarded.pop()),
                None => match self.log.sweep_one(now) {
                    Some(Some(expired)) => self.drop_from_queues(expired),
                    Some(None) => {}
                    None => return false,
                },
            }
        }
        true
    }

    pub fn session_states(&self) -> Vec<SessionState> {
        let state = |member: &MemorySession| SessionState {
            record: member.record.clone(),
            schedule: member.schedule,
            last_active: member.last_active,
            depth: member.queue.all.len() as u64,
            oldest_posted_at: member
                .queue
                .all
                .first()
                .and_then(|&oldest| self.log.get(oldest))
                .map(|entry| entry.posted_at),
            pending_callbacks: member.callbacks().len() as u64,
        };
        self.sessions.values().map(state).collect()
    }
}

/// Leaves a notice with each open session that was given the message and hears of expirations.
fn add_expiry_callbacks(
    sessions: &mut FastMap<Id, MemorySession>,
    entry: &Entry,
    limits: &Limits,
) -> Vec<Id> {
    let mut notified = Vec::new();
    for session in entry.routing.receivers.iter().filter(|_| entry.is_known()) {
        if let Some(member) =
            sessions.get_mut(session).filter(|member| member.record.wants_expiry_callbacks())
        {
            member.add_callback(CallbackEvent::Expired, &entry.to_message(), limits.pending_callbacks);
            notified.push(*session);
        }
    }
    notified
}
