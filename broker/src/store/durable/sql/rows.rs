//! The rows that steps change. `sqlite/v1.sql` says what each column means.

use std::sync::Arc;

use bytes::Bytes;

use super::{Failure, Row, Value, values};
use crate::{Id, Millis, Schedule, store::SessionRecord};

/// A `sweep_at` that is due whatever the clock says.
pub(super) const AT_ONCE: Option<Millis> = Some(Millis::MIN);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ChannelRow {
    pub id: Id,
    pub keeps_latest: bool,
    pub retains: bool,
    /// `None` once it is deleted.
    pub revision: Option<i64>,
    pub receivers_version: i64,
    pub receivers: i64,
    pub sessions: i64,
    pub retained: i64,
    pub topics: i64,
    pub sweep_at: Option<Millis>,
}

impl ChannelRow {
    pub const SELECT: &str = "SELECT id, keeps_latest, retains, revision, roster_version, receivers, sessions, \
        retained, topics, sweep_at FROM isbm_channels WHERE id = ANY($1)";
    pub const UPDATE: &str = "UPDATE isbm_channels SET revision = $2, roster_version = $3, receivers = $4, \
        sessions = $5, retained = $6, topics = $7, sweep_at = $8 WHERE id = $1";

    pub fn read(mut row: Row) -> Result<Self, Failure> {
        Ok(Self {
            id: row.take()?,
            keeps_latest: row.take()?,
            retains: row.take()?,
            revision: row.take()?,
            receivers_version: row.take()?,
            receivers: row.take()?,
            sessions: row.take()?,
            retained: row.take()?,
            topics: row.take()?,
            sweep_at: row.take()?,
        })
    }

    pub fn update(&self) -> Vec<Value> {
        let Self { id, revision, receivers_version, receivers, sessions, retained, topics, sweep_at, .. } =
            *self;
        values![id, revision, receivers_version, receivers, sessions, retained, topics, sweep_at]
    }
}

/// The bits of a session's `flags`.
#[derive(Clone, Copy)]
pub(super) enum SessionFlag {
    ArrivalCallbacks = 1,
    ExpiryCallbacks = 2,
    PushedTo = 4,
    ExpiresPostsOnClose = 8,
    TakesResponses = 16,
    ByCursor = 32,
}

pub(super) fn flags_of(record: &SessionRecord) -> i64 {
    [
        (SessionFlag::ArrivalCallbacks, record.wants_arrival_callbacks()),
        (SessionFlag::ExpiryCallbacks, record.wants_expiry_callbacks()),
        (SessionFlag::PushedTo, record.spec.push),
        (SessionFlag::ExpiresPostsOnClose, record.expires_posts_on_close()),
        (SessionFlag::TakesResponses, record.takes_responses()),
        (SessionFlag::ByCursor, record.by_cursor),
    ]
    .into_iter()
    .map(|(bit, set)| bit as i64 * i64::from(set))
    .sum()
}

#[derive(Clone, Copy, Debug)]
pub(super) struct SessionRow {
    pub number: i64,
    pub id: Id,
    pub receiver_number: Option<i64>,
    pub flags: i64,
    pub schedule: Schedule,
    pub last_active: Millis,
    pub closed_at: Option<Millis>,
    pub depth: i64,
    pub removed_through: i64,
    pub newest: i64,
    pub marked: Option<i64>,
    pub callbacks_made: i64,
    pub callbacks_done: i64,
    pub keys_made: i64,
    pub remembered: i64,
    pub swept_to: i64,
    pub sweep_at: Option<Millis>,
    pub caller: Option<Id>,
}

macro_rules! select_sessions {
    ($rest:literal) => {
        concat!(
            "SELECT number, id, roster_number, traits, paused, ends_at, last_active, closed_at, depth, passed, \
             newest, pinned, notices_made, notices_done, keys_made, remembered, swept_to, sweep_at, caller \
             FROM isbm_sessions ",
            $rest
        )
    };
}
pub(super) use select_sessions;

impl SessionRow {
    pub const UPDATE: &str = "UPDATE isbm_sessions SET paused = $2, ends_at = $3, last_active = $4, \
        closed_at = $5, depth = $6, passed = $7, newest = $8, pinned = $9, notices_made = $10, \
        notices_done = $11, keys_made = $12, remembered = $13, swept_to = $14, sweep_at = $15, caller = $16 \
        WHERE number = $1";

    pub fn read(mut row: Row) -> Result<Self, Failure> {
        Ok(Self {
            number: row.take()?,
            id: row.take()?,
            receiver_number: row.take()?,
            flags: row.take()?,
            schedule: Schedule { paused: row.take()?, ends_at: row.take()? },
            last_active: row.take()?,
            closed_at: row.take()?,
            depth: row.take()?,
            removed_through: row.take()?,
            newest: row.take()?,
            marked: row.take()?,
            callbacks_made: row.take()?,
            callbacks_done: row.take()?,
            keys_made: row.take()?,
            remembered: row.take()?,
            swept_to: row.take()?,
            sweep_at: row.take()?,
            caller: row.take()?,
        })
    }

    pub fn update(&self) -> Vec<Value> {
        values![
            self.number,
            self.schedule.paused,
            self.schedule.ends_at,
            self.last_active,
            self.closed_at,
            self.depth,
            self.removed_through,
            self.newest,
            self.marked,
            self.callbacks_made,
            self.callbacks_done,
            self.keys_made,
            self.remembered,
            self.swept_to,
            self.sweep_at,
            self.caller,
        ]
    }

    pub fn is(&self, which: SessionFlag) -> bool {
        self.flags & which as i64 != 0
    }

    pub fn is_open(&self) -> bool {
        self.closed_at.is_none()
    }

    pub fn sweep_by(&mut self, time: Millis) {
        self.sweep_at = Some(self.sweep_at.map_or(time, |earlier| earlier.min(time)));
    }
}

/// Whether a message's poster still knows its id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IdMemory {
    No = 0,
    WhileQueued = 1,
    /// No queue holds it, so it counts towards `remembered_ids`.
    Remembered = 2,
}

#[derive(Clone, Debug)]
pub(crate) struct MessageRow {
    pub position: i64,
    pub id: Id,
    pub channel: Id,
    pub poster: Option<i64>,
    pub posted_at: Millis,
    pub expires_at: Option<Millis>,
    pub dropped_from_queues: bool,
    pub queues: i64,
    pub latest_of: i64,
    pub retained: bool,
    pub known: IdMemory,
    pub receivers: Bytes,
    pub header: Bytes,
}

/// Selects the columns of `m`, then whether its poster has closed and so expired it, then any others.
macro_rules! select_messages {
    ($rest:literal) => {
        concat!(
            "SELECT m.position, m.id, m.channel, m.poster, m.posted_at, m.expires_at, m.buried, m.queues, \
             m.latest_of, m.retained, m.known, m.receivers, m.header, \
             (SELECT p.traits & 8 FROM isbm_sessions p WHERE p.number = m.poster AND p.closed_at IS NOT NULL) ",
            $rest
        )
    };
}
pub(super) use select_messages;

impl MessageRow {
    pub const INSERT: &str = "INSERT INTO isbm_messages (position, expires_at, buried, queues, latest_of, \
        retained, known, id, channel, poster, posted_at, receivers, header) \
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)";
    pub const UPDATE: &str = "UPDATE isbm_messages SET expires_at = $2, buried = $3, queues = $4, \
        latest_of = $5, retained = $6, known = $7 WHERE position = $1";

    pub fn read(row: &mut Row) -> Result<Self, Failure> {
        Ok(Self {
            position: row.take()?,
            id: row.take()?,
            channel: row.take()?,
            poster: row.take()?,
            posted_at: row.take()?,
            expires_at: row.take()?,
            dropped_from_queues: row.take()?,
            queues: row.take()?,
            latest_of: row.take()?,
            retained: row.take()?,
            known: match row.take::<i64>()? {
                0 => IdMemory::No,
                1 => IdMemory::WhileQueued,
                _ => IdMemory::Remembered,
            },
            receivers: row.take()?,
            header: row.take()?,
        })
    }

    pub fn update(&self) -> Vec<Value> {
        let Self { position, expires_at, dropped_from_queues, queues, latest_of, retained, known, .. } =
            *self;
        values![position, expires_at, dropped_from_queues, queues, latest_of, retained, known as i64]
    }

    pub fn insert(&self) -> Vec<Value> {
        let Self { id, channel, poster, posted_at, .. } = *self;
        let mut row = self.update();
        row.extend(values![id, channel, poster, posted_at, self.receivers.clone(), self.header.clone()]);
        row
    }

    pub fn needs_body(&self) -> bool {
        self.queues > 0 || self.latest_of > 0 || (self.retained && !self.dropped_from_queues)
    }

    pub fn is_needed(&self) -> bool {
        self.needs_body() || self.retained || self.known != IdMemory::No
    }
}

/// A payload as it is stored.
#[derive(Clone)]
pub(crate) struct BodyRow {
    pub checksum: i64,
    /// The master key that wraps the message's own, where it is encrypted.
    pub key_id: Option<Arc<str>>,
    pub wrapped_key: Option<Bytes>,
    pub content: Bytes,
}

impl BodyRow {
    pub const SELECT: &str =
        "SELECT checksum, key_id, wrapped_key, content FROM isbm_bodies WHERE position = $1";
    pub const INSERT: &str = "INSERT INTO isbm_bodies (position, checksum, key_id, wrapped_key, content) \
        VALUES ($1, $2, $3, $4, $5)";

    pub fn read(mut row: Row) -> Result<Self, Failure> {
        Ok(Self {
            checksum: row.take()?,
            key_id: row.take()?,
            wrapped_key: row.take()?,
            content: row.take()?,
        })
    }

    pub fn insert(self, position: i64) -> Vec<Value> {
        values![position, self.checksum, self.key_id, self.wrapped_key, self.content]
    }
}

/// The one row of `isbm_store`, apart from its version.
#[derive(Clone)]
pub(super) struct KeysRow {
    pub current: Arc<str>,
    /// Set from the start of a rotation to its end.
    pub next: Option<Arc<str>>,
    pub wrapped_secret: Bytes,
}

impl KeysRow {
    pub const SELECT: &str = "SELECT version, current_key, next_key, wrapped_secret FROM isbm_store";

    /// Also gives the version.
    pub fn read(rows: Vec<Row>) -> Result<(i64, Self), Failure> {
        let mut row = rows.into_iter().next().ok_or_else(|| Failure::damaged("isbm_store is empty"))?;
        Ok((row.take()?, Self { current: row.take()?, next: row.take()?, wrapped_secret: row.take()? }))
    }
}
