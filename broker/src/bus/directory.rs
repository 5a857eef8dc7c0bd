//! What this process remembers of sessions and channels, so that a call needs just one step of the store.
//!
//! Nothing here is trusted: a store refuses a step that was decided on an old view, and a refusal is
//! checked against the store before the caller gets it.

use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering},
};

use parking_lot::{Mutex, RwLock};

use super::roster::Roster;
use crate::{
    Id, Millis, Schedule,
    id::OwnMap,
    store::{ChannelRecord, OpenSession, SessionRecord},
};

/// How long an unused session is remembered. Another server may have closed it.
const FORGET_AFTER: Millis = 10 * 60 * 1_000;

#[derive(Default)]
pub(super) struct Directory {
    sessions: RwLock<OwnMap<Id, Arc<KnownSession>>>,
    channels: Mutex<OwnMap<Id, Arc<KnownChannel>>>,
}

pub(super) struct KnownChannel {
    record: RwLock<Arc<ChannelRecord>>,
    pub roster: RwLock<Roster>,
    used_at: AtomicI64,
}

impl KnownChannel {
    pub fn record(&self) -> Arc<ChannelRecord> {
        self.record.read().clone()
    }
}

pub(super) struct KnownSession {
    pub record: Arc<SessionRecord>,
    pub schedule: Schedule,
    pub channel: Arc<KnownChannel>,
    learned_at: Millis,
    used_at: AtomicI64,
    /// The use that the store was last told of.
    reported: AtomicI64,
}

impl KnownSession {
    pub fn mark_used(&self, now: Millis) {
        if self.used_at.load(Ordering::Relaxed) < now {
            self.used_at.store(now, Ordering::Relaxed);
        }
    }
}

impl Directory {
    pub fn session(&self, id: Id) -> Option<Arc<KnownSession>> {
        self.sessions.read().get(&id).cloned()
    }

    pub fn learn_channel(&self, record: Arc<ChannelRecord>, now: Millis) -> Arc<KnownChannel> {
        let mut channels = self.channels.lock();
        let known = channels.entry(record.id).or_insert_with(|| {
            Arc::new(KnownChannel {
                record: RwLock::new(record.clone()),
                roster: RwLock::default(),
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

    /// The remembered revision of this channel, if it is later than the record's.
    pub fn revision_after(&self, record: &ChannelRecord) -> Option<u64> {
        let revision = self.channels.lock().get(&record.id)?.record.read().revision;
        (revision > record.revision).then_some(revision)
    }

    /// Replaces a remembered revision that the store has lost.
    pub fn take_back(&self, lost: u64, record: &Arc<ChannelRecord>) {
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

    pub fn learn_session(&self, open: OpenSession, now: Millis) -> Arc<KnownSession> {
        let channel = self.learn_channel(open.channel, now);
        let mut sessions = self.sessions.write();
        let earlier = sessions.get(&open.record.id);
        let (used_at, reported) = earlier.map_or((Millis::MIN, Millis::MIN), |earlier| {
            (earlier.used_at.load(Ordering::Relaxed), earlier.reported.load(Ordering::Relaxed))
        });
        let known = Arc::new(KnownSession {
            record: open.record,
            schedule: open.schedule,
            channel,
            learned_at: now,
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
            known.channel.roster.write().remove(id);
        }
    }

    pub fn forget_channel(&self, id: Id) -> Vec<Id> {
        self.channels.lock().remove(&id);
        self.sessions.write().extract_if(|_, known| known.record.channel == id).map(|(id, _)| id).collect()
    }

    /// The uses that the store has not been told of.
    pub fn unreported_uses(&self) -> Vec<(Id, Millis)> {
        let unreported = |(&id, known): (&Id, &Arc<KnownSession>)| {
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
            .retain(|_, known| known.learned_at.max(known.used_at.load(Ordering::Relaxed)) > before);
        self.channels.lock().retain(|_, known| {
            Arc::strong_count(known) > 1 || known.used_at.load(Ordering::Relaxed) > before
        });
    }
}
