//! One open session in the memory store.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    sync::{Arc, Weak},
};

use super::{
    account::{self, Charge, RECORD_BYTES, Size},
    log::{Log, Routing},
    queue::Queue,
};
use crate::{
    Id, Limits, Millis, Schedule,
    store::{
        CallbackEvent, Idempotency, PendingCallback, Position, SessionRecord, StoredMessage,
        rules::{self, Recipient, SessionFlags, UsedKey},
    },
};

pub(super) struct MemorySession {
    pub record: Arc<SessionRecord>,
    pub flags: SessionFlags,
    pub schedule: Schedule,
    pub last_active: Millis,
    /// Its number among the channel's receivers, or 0 if it is no receiver.
    pub number: u64,
    /// The position of the first message that was posted after it was opened.
    pub opened_before: Position,
    pub queue: Queue,
    /// When and why each message was set aside, by the message's position.
    pub set_aside: BTreeMap<Position, (Millis, String)>,
    pub dropped: u64,
    /// The routing of its last post, which the next is likely to share.
    pub last_routing: Weak<Routing>,
    /// Whether any of its posts went to a session that has an expiration listener.
    pub reached_expiry_listener: bool,
    pub keys: IdempotencyKeys,
    callbacks: VecDeque<PendingCallback>,
    callbacks_made: u64,
    /// The long texts of its callbacks, and of its reasons for setting messages aside.
    pub text_bytes: u64,
    charge: Charge,
}

/// A callback keeps these texts after its message has gone.
fn text_bytes(callback: &PendingCallback) -> u64 {
    let ids = [&callback.request_id, &callback.original_id].into_iter().flatten().map(|id| id.len());
    account::topic_bytes(&callback.topics) + account::beyond_short(ids.sum())
}

impl MemorySession {
    pub fn new(
        record: Arc<SessionRecord>,
        schedule: Schedule,
        number: u64,
        service_time: Millis,
        log: &Log,
    ) -> Self {
        Self {
            last_active: service_time,
            flags: SessionFlags::of(&record),
            record,
            schedule,
            number,
            opened_before: log.next_position(),
            queue: Queue::default(),
            set_aside: BTreeMap::new(),
            dropped: 0,
            last_routing: Weak::new(),
            reached_expiry_listener: false,
            keys: IdempotencyKeys::default(),
            callbacks: VecDeque::new(),
            callbacks_made: 0,
            text_bytes: 0,
            charge: Charge::new(log.account(), Size::default()),
        }
    }

    /// Brings its part of the account up to date. Steps call it where that can grow quickly, and upkeep once a second.
    pub fn recount(&mut self) {
        let records =
            self.queue.leases() + self.set_aside.len() + self.callbacks.len() + self.keys.oldest_first.len();
        self.charge.set(Size { content: self.text_bytes, bookkeeping: RECORD_BYTES * records as u64 });
    }

    pub fn as_recipient(&self) -> Recipient {
        Recipient {
            id: self.record.id,
            flags: self.flags,
            held: (self.queue.len() + self.set_aside.len()) as u64,
        }
    }

    pub fn add_callback(&mut self, event: CallbackEvent, message: &StoredMessage, limits: &Limits) {
        self.callbacks_made += 1;
        self.callbacks.push_back(PendingCallback {
            number: self.callbacks_made,
            event,
            message: message.id,
            topics: message.topics.clone(),
            request_id: message.request_id.clone(),
            original_id: message.original_id.clone(),
        });
        self.text_bytes += self.callbacks.back().map_or(0, text_bytes);
        let excess = rules::excess_callbacks(self.callbacks.len() as u64, limits) as usize;
        self.text_bytes -= self.callbacks.drain(..excess).map(|callback| text_bytes(&callback)).sum::<u64>();
        self.recount();
    }

    pub fn callbacks(&self) -> &VecDeque<PendingCallback> {
        &self.callbacks
    }

    pub fn finish_callback(&mut self, number: u64) {
        let finished = self.callbacks.pop_front_if(|callback| callback.number == number);
        self.text_bytes -= finished.as_ref().map_or(0, text_bytes);
        self.recount();
        if self.callbacks.is_empty() {
            self.callbacks.shrink_to(16);
        }
    }

    pub fn has_call_to_make(&self) -> bool {
        self.flags.has_call_to_make(self.schedule, !self.callbacks.is_empty(), self.queue.len() > 0)
    }
}

/// The idempotency keys that a poster has used.
#[derive(Default)]
pub(super) struct IdempotencyKeys {
    used: HashMap<[u8; 16], UsedKey>,
    /// Each with its `until`, which tells this use of a key from a later one.
    oldest_first: VecDeque<([u8; 16], Millis)>,
}

impl IdempotencyKeys {
    pub fn get(&self, key: &[u8; 16]) -> Option<UsedKey> {
        self.used.get(key).copied()
    }

    pub fn add(&mut self, idempotency: Idempotency, id: Id, limit: usize, service_time: Millis) {
        let used = UsedKey::new(idempotency, id, service_time);
        self.used.insert(idempotency.key, used);
        self.oldest_first.push_back((idempotency.key, used.until));
        if self.oldest_first.len() > limit {
            self.forget_oldest();
        }
    }

    pub fn forget_old(&mut self, service_time: Millis) {
        while self.oldest_first.front().is_some_and(|(_, until)| *until <= service_time) {
            self.forget_oldest();
        }
    }

    fn forget_oldest(&mut self) {
        if let Some((key, until)) = self.oldest_first.pop_front()
            && self.get(&key).is_some_and(|used| used.until == until)
        {
            self.used.remove(&key);
        }
        if self.oldest_first.is_empty() {
            // This gives the tables' memory back.
            *self = Self::default();
        }
    }
}
