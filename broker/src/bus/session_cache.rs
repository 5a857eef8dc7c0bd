//! This process's cache of sessions and channels, which lets most calls make just one trip to the store.
//!
//! Another server may have changed what is cached, so nothing here is trusted. Each step tells the store which
//! revision of the channel it was decided on, and the store refuses it if that is out of date.
//!
//! The cache also notes when each session was last used. Upkeep writes those times to the store in bulk. Every time
//! here is a service time.

use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering},
};

use parking_lot::{Mutex, RwLock};

use super::{filtering::Turns, receiver_index::ReceiverIndex};
use crate::{
    Id, Millis, Schedule,
    id::FastMap,
    store::{ChannelRecord, OpenSession, SessionRecord},
};

/// How long an unused session stays in the cache. Another server may have closed it.
const FORGET_AFTER: Millis = 10 * 60 * 1_000;

#[derive(Default)]
pub(super) struct SessionCache {
    sessions: RwLock<FastMap<Id, Arc<CachedSession>>>,
    channels: Mutex<FastMap<Id, Arc<CachedChannel>>>,
}

pub(super) struct CachedChannel {
    record: RwLock<Arc<ChannelRecord>>,
    pub receivers: RwLock<ReceiverIndex>,
    pub filter_turns: Turns,
    used_at: AtomicI64,
}

impl CachedChannel {
    pub fn record(&self) -> Arc<ChannelRecord> {
        self.record.read().clone()
    }
}

pub(super) struct CachedSession {
    pub record: Arc<SessionRecord>,
    pub schedule: Schedule,
    pub channel: Arc<CachedChannel>,
    cached_at: Millis,
    used_at: AtomicI64,
    /// The latest `used_at` that has been written to the store.
    reported: AtomicI64,
}

impl CachedSession {
    pub fn mark_used(&self, now: Millis) {
        if self.used_at.load(Ordering::Relaxed) < now {
            self.used_at.store(now, Ordering::Relaxed);
        }
    }
}

impl SessionCache {
    pub fn session(&self, id: Id) -> Option<Arc<CachedSession>> {
        self.sessions.read().get(&id).cloned()
    }

    pub fn insert_channel(&self, record: Arc<ChannelRecord>, now: Millis) -> Arc<CachedChannel> {
        let mut channels = self.channels.lock();
        let known = channels.entry(record.id).or_insert_with(|| {
            Arc::new(CachedChannel {
                record: RwLock::new(record.clone()),
                receivers: RwLock::default(),
                filter_turns: Turns::default(),
                used_at: now.into(),
            })
        });
        known.used_at.store(now, Ordering::Relaxed);
        let mut current = known.record.write();
        if current.revision < record.revision {
            *current = record;
        }
        known.clone()
    }

    /// The cached revision of this channel, if it is later than the record's.
    pub fn revision_after(&self, record: &ChannelRecord) -> Option<u64> {
        let revision = self.channels.lock().get(&record.id)?.record.read().revision;
        (revision > record.revision).then_some(revision)
    }

    /// Replaces a cached revision that the store no longer has, since its database was restored.
    pub fn roll_back_channel(&self, lost: u64, record: &Arc<ChannelRecord>) {
        if let Some(known) = self.channels.lock().get(&record.id) {
            let mut current = known.record.write();
            if current.revision == lost {
                *current = record.clone();
            }
        }
    }

    /// The last use on this server, which the store may not have been told of.
    pub fn last_use(&self, id: Id) -> Millis {
        self.session(id).map_or(Millis::MIN, |known| known.used_at.load(Ordering::Relaxed))
    }

    pub fn insert_session(&self, open: OpenSession, now: Millis) -> Arc<CachedSession> {
        let channel = self.insert_channel(open.channel, now);
        let mut sessions = self.sessions.write();
        let earlier = sessions.get(&open.record.id);
        let (used_at, reported) = earlier.map_or((Millis::MIN, Millis::MIN), |earlier| {
            (earlier.used_at.load(Ordering::Relaxed), earlier.reported.load(Ordering::Relaxed))
        });
        let known = Arc::new(CachedSession {
            record: open.record,
            schedule: open.schedule,
            channel,
            cached_at: now,
            used_at: used_at.into(),
            reported: reported.into(),
        });
        sessions.insert(known.record.id, known.clone());
        known
    }

    pub fn forget_session(&self, id: Id) {
        if self.session(id).is_none() {
            return;
        }
        let known = self.sessions.write().remove(&id);
        if let Some(known) = known {
            known.channel.receivers.write().remove(id);
        }
    }

    pub fn forget_channel(&self, id: Id) -> Vec<Id> {
        self.channels.lock().remove(&id);
        self.sessions.write().extract_if(|_, known| known.record.channel == id).map(|(id, _)| id).collect()
    }

    /// The sessions whose last use has not been written to the store, each with its time.
    pub fn unreported_uses(&self) -> Vec<(Id, Millis)> {
        let unreported = |(&id, known): (&Id, &Arc<CachedSession>)| {
            let used_at = known.used_at.load(Ordering::Relaxed);
            (known.reported.load(Ordering::Relaxed) < used_at).then_some((id, used_at))
        };
        self.sessions.read().iter().filter_map(unreported).collect()
    }

    pub fn mark_reported(&self, uses: &[(Id, Millis)]) {
        for &(id, used_at) in uses {
            if let Some(known) = self.session(id) {
                known.reported.fetch_max(used_at, Ordering::Relaxed);
            }
        }
    }

    pub fn forget_unused(&self, now: Millis) {
        let before = now.saturating_sub(FORGET_AFTER);
        self.sessions
            .write()
            .retain(|_, known| known.cached_at.max(known.used_at.load(Ordering::Relaxed)) > before);
        self.channels.lock().retain(|_, known| {
            Arc::strong_count(known) > 1 || known.used_at.load(Ordering::Relaxed) > before
        });
    }
}
