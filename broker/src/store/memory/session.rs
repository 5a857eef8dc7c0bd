//! One open session in the memory store.

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    sync::Arc,
};

use super::log::{Position, Routing};
use crate::{
    Id, Millis, Schedule,
    store::{CallbackEvent, Idempotency, PendingCallback, Posted, SessionRecord, StoredMessage},
};

pub(super) struct MemorySession {
    pub record: Arc<SessionRecord>,
    pub schedule: Schedule,
    pub last_active: Millis,
    /// Its number on the roster, or 0 if it is no receiver.
    pub number: u64,
    pub queue: Queue,
    /// The route of its last post, which the next is likely to share.
    pub last_routing: Option<Arc<Routing>>,
    /// Whether any of its posts went to a session that hears of expirations.
    pub reached_expiry_listener: bool,
    pub keys: IdempotencyKeys,
    callbacks: VecDeque<PendingCallback>,
    callbacks_made: u64,
}

impl MemorySession {
    pub fn new(record: Arc<SessionRecord>, schedule: Schedule, number: u64) -> Self {
        Self {
            last_active: record.opened_at,
            record,
            schedule,
            number,
            queue: Queue::default(),
            last_routing: None,
            reached_expiry_listener: false,
            keys: IdempotencyKeys::default(),
            callbacks: VecDeque::new(),
            callbacks_made: 0,
        }
    }

    pub fn add_callback(&mut self, event: CallbackEvent, message: &StoredMessage, limit: usize) {
        if self.callbacks.len() >= limit {
            self.callbacks.pop_front();
        }
        self.callbacks_made += 1;
        self.callbacks.push_back(PendingCallback {
            number: self.callbacks_made,
            event,
            message: message.id,
            topics: message.topics.clone(),
            request_id: message.request_id.clone(),
            original_id: message.original_id.clone(),
        });
    }

    pub fn callbacks(&self) -> &VecDeque<PendingCallback> {
        &self.callbacks
    }

    pub fn finish_callback(&mut self, number: u64) {
        self.callbacks.pop_front_if(|callback| callback.number == number);
        if self.callbacks.is_empty() {
            self.callbacks.shrink_to(16);
        }
    }

    pub fn has_callbacks(&self) -> bool {
        !self.callbacks.is_empty()
            || (self.record.spec.push && !self.schedule.paused && !self.queue.all.is_empty())
    }
}

/// The positions, in the channel's log, of the messages that a session has yet to remove.
#[derive(Default)]
pub(super) struct Queue {
    pub all: BTreeSet<Position>,
    pub marked: Option<Position>,
    by_request: BTreeSet<(Arc<str>, Position)>,
}

impl Queue {
    pub fn push(&mut self, position: Position, request_id: Option<&Arc<str>>) {
        self.all.insert(position);
        if let Some(request_id) = request_id {
            self.by_request.insert((request_id.clone(), position));
        }
    }

    /// Says whether it was there.
    pub fn take(&mut self, position: Position, request_id: Option<&Arc<str>>) -> bool {
        self.marked.take_if(|marked| *marked == position);
        if let Some(request_id) = request_id {
            self.by_request.remove(&(request_id.clone(), position));
        }
        self.all.remove(&position)
    }

    /// The head, if it is not dead.
    pub fn front(&self, request_id: Option<&str>) -> Option<Position> {
        let Some(request_id) = request_id else {
            return self.marked.or_else(|| self.all.first().copied());
        };
        let (found, position) = self.by_request.range((Arc::from(request_id), 0)..).next()?;
        (**found == *request_id).then_some(*position)
    }
}

/// The idempotency keys that a poster has used.
#[derive(Default)]
pub(super) struct IdempotencyKeys {
    used: HashMap<[u8; 16], (Idempotency, Id)>,
    oldest_first: VecDeque<[u8; 16]>,
}

impl IdempotencyKeys {
    pub fn find(&mut self, key: &[u8; 16], now: Millis) -> Option<Posted> {
        self.forget_old(now);
        self.used.get(key).map(|(first, id)| Posted::Before { id: *id, digest: first.digest })
    }

    pub fn add(&mut self, idempotency: Idempotency, id: Id, limit: usize) {
        self.used.insert(idempotency.key, (idempotency, id));
        self.oldest_first.push_back(idempotency.key);
        if self.oldest_first.len() > limit
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.used.remove(&oldest);
        }
    }

    pub fn forget_old(&mut self, now: Millis) {
        while let Some(key) =
            self.oldest_first.pop_front_if(|key| self.used.get(key).is_none_or(|(k, _)| k.until <= now))
        {
            self.used.remove(&key);
            if self.used.is_empty() {
                *self = Self::default();
            }
        }
    }
}
