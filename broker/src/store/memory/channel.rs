//! The steps on one channel of the memory store.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, atomic::AtomicU64},
};

use isbm_model::ChannelType;

use super::{
    log::{Entry, Log, Position, Route},
    member::Member,
};
use crate::{Id, Limits, Millis, Schedule, id::OwnMap, store::*};

/// How many messages are dealt with under one hold of the channel's lock.
pub(super) const BATCH: usize = 512;

pub(super) enum Progress<T> {
    Done(T),
    /// A batch was dropped and more remain, so the step must be taken again.
    Again,
}

pub(super) struct ChannelState {
    pub record: Arc<ChannelRecord>,
    pub members: OwnMap<Id, Member>,
    pub log: Log,
    limits: Arc<Limits>,
    deleted: bool,
    roster: BTreeMap<u64, Arc<SessionRecord>>,
    roster_version: u64,
    /// Queues that were closed or purged, and still hold their messages.
    discarded: Vec<BTreeSet<Position>>,
}

impl ChannelState {
    pub fn new(record: ChannelRecord, limits: Arc<Limits>, store_body_bytes: Arc<AtomicU64>) -> Self {
        Self {
            record: Arc::new(record),
            members: OwnMap::default(),
            log: Log::new(limits.clone(), store_body_bytes),
            limits,
            deleted: false,
            roster: BTreeMap::new(),
            roster_version: 0,
            discarded: Vec::new(),
        }
    }

    pub fn guarded(&mut self, guard: Guard) -> StoreResult<&mut Self> {
        if self.deleted || self.record.revision != guard.revision { Err(StoreError::Stale) } else { Ok(self) }
    }

    /// Gives up all that it holds, for the caller to drop at leisure.
    pub fn delete(&mut self) -> (OwnMap<Id, Member>, Log) {
        self.deleted = true;
        (std::mem::take(&mut self.members), self.log.take())
    }

    pub fn member(&mut self, session: Id) -> StoreResult<&mut Member> {
        self.members.get_mut(&session).ok_or(StoreError::Stale)
    }

    pub fn session(&self, id: Id) -> Option<OpenSession> {
        let member = self.members.get(&id)?;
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
            self.roster_version += 1;
            number = self.roster_version;
            self.roster.insert(number, record.clone());
        }
        self.members.insert(record.id, Member::new(record, schedule, number));
    }

    pub fn roster(&self, since: u64) -> RosterChanges {
        let added = self.roster.range(since + 1..).map(|(_, record)| record.clone()).collect();
        RosterChanges { version: self.roster_version, open: self.roster.len(), added }
    }

    pub fn close(&mut self, session: Id, now: Millis) -> StoreResult<Vec<Id>> {
        let member = self.members.remove(&session).ok_or(StoreError::Stale)?;
        self.roster.remove(&member.number);
        let mut told = BTreeSet::new();
        if member.record.takes_responses() && member.was_heard {
            for entry in self.log.posted_by(session).filter(|entry| !self.log.is_dead(entry, now)) {
                told.extend(tell_expired(&mut self.members, entry, &self.limits));
            }
        }
        self.log.close_poster(session, member.record.expires_posts_on_close());
        self.discarded.push(member.queue.all);
        self.sweep(now);
        Ok(told.into_iter().collect())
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
            Audience::Sessions { roster, .. } if roster != self.roster_version => {
                return Err(StoreError::Stale);
            }
            Audience::Sessions { sessions, .. } => (sessions, None),
            Audience::Requester(request) => {
                let requester = request.and_then(|request| self.requester(request));
                (requester.iter().map(|requester| requester.session).collect(), requester)
            }
        };
        let alive = message.expires_at.is_none_or(|end| end > now);
        receivers.retain(|session| alive && self.members.contains_key(session));
        if self.check_room(&message, &receivers).is_err() {
            self.sweep(now);
            if !self.log.has_room_for(&message) {
                self.log.trim_latest(0);
            }
            self.check_room(&message, &receivers)?;
        }

        let position = self.log.next_position();
        let (mut queues, mut heard) = (0, false);
        for session in &receivers {
            let Some(member) = self.members.get_mut(session) else { continue };
            if !member.record.by_cursor {
                member.queue.push(position, message.request_id.as_ref());
                queues += 1;
            }
            if member.record.hears_arrivals() {
                member.add_notice(Event::Arrived, &message, self.limits.pending_callbacks);
            }
            heard |= member.record.hears_expirations();
        }
        let remembered = poster.is_some() && (takes_responses || heard);
        let route = Route { poster, topics: message.topics.clone(), receivers, remembered };
        let route = match poster.and_then(|poster| self.members.get_mut(&poster)) {
            Some(poster) => {
                poster.was_heard |= heard;
                if let Some(idempotency) = idempotency {
                    poster.keys.add(idempotency, message.id, self.limits.idempotency_keys);
                }
                poster.last_route.take_if(|last| **last != route);
                poster.last_route.get_or_insert_with(|| Arc::new(route)).clone()
            }
            None => Arc::new(route),
        };
        let current = self.record.channel.channel_type == ChannelType::Publication && !self.record.private;
        self.log.append(message, route, queues, current, self.record.retains);
        Ok(Posted::Now { requester })
    }

    fn requester(&self, request: Id) -> Option<Requester> {
        let (_, entry) = self.log.find(request).filter(|(_, entry)| entry.is_known())?;
        let record = &self.members.get(&entry.route.poster?)?.record;
        record
            .takes_responses()
            .then(|| Requester { session: record.id, hears_arrivals: record.hears_arrivals() })
    }

    fn check_room(&self, message: &StoredMessage, receivers: &[Id]) -> StoreResult<()> {
        let mut members = receivers.iter().filter_map(|session| self.members.get(session));
        if members.any(|member| member.queue.all.len() >= self.limits.queue_messages) {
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
        if entry.route.poster != Some(session) || self.log.is_dead(entry, now) {
            return Ok(Vec::new());
        }
        let told = tell_expired(&mut self.members, entry, &self.limits);
        self.bury(position);
        Ok(told)
    }

    /// Takes a dead message from every queue that has not pinned it.
    fn bury(&mut self, position: Position) {
        let Some(route) = self.log.get(position).map(|entry| entry.route.clone()) else { return };
        for &session in &route.receivers {
            if self.members.get(&session).is_some_and(|member| member.queue.pinned != Some(position)) {
                self.dequeue(session, position);
            }
        }
        self.log.expire(position);
    }

    fn dequeue(&mut self, session: Id, position: Position) {
        let request_id = self.log.get(position).and_then(Entry::request_id);
        if self.members.get_mut(&session).is_some_and(|member| member.queue.take(position, request_id)) {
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
        for _ in 0..BATCH {
            let queue = &self.members.get(&session).ok_or(StoreError::Stale)?.queue;
            let Some(position) = queue.front(request_id) else { return Ok(Progress::Done(None)) };
            let passed = through.is_some_and(|through| queue.all.contains(&through));
            let alive = || self.log.get(position).is_some_and(|entry| !self.log.is_dead(entry, now));
            if !passed && (queue.pinned == Some(position) || alive()) {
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
        if read.pin && head.is_some() {
            self.member(session)?.queue.pinned = head;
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
        let member = self.members.get(&session).filter(|member| member.has_callbacks())?;
        Some(Claim { session: self.session(session)?, notice: member.notices().front().cloned() })
    }

    /// Sweeps one batch, and says whether more may be left.
    pub fn sweep(&mut self, now: Millis) -> bool {
        for _ in 0..BATCH {
            match self.discarded.last_mut().map(BTreeSet::pop_first) {
                Some(Some(position)) => self.log.release(position),
                Some(None) => drop(self.discarded.pop()),
                None => match self.log.sweep_one(now) {
                    Some(Some(dead)) => self.bury(dead),
                    Some(None) => {}
                    None => return false,
                },
            }
        }
        true
    }

    pub fn session_states(&self) -> Vec<SessionState> {
        let state = |member: &Member| SessionState {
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
            pending_notices: member.notices().len() as u64,
        };
        self.members.values().map(state).collect()
    }
}

/// Leaves a notice with each open session that was given the message and hears of expirations.
fn tell_expired(members: &mut OwnMap<Id, Member>, entry: &Entry, limits: &Limits) -> Vec<Id> {
    let mut told = Vec::new();
    for session in entry.route.receivers.iter().filter(|_| entry.is_known()) {
        if let Some(member) = members.get_mut(session).filter(|member| member.record.hears_expirations()) {
            member.add_notice(Event::Expired, &entry.to_message(), limits.pending_callbacks);
            told.push(*session);
        }
    }
    told
}
