//! The rows that steps read and change, as Rust values.
//!
//! `sqlite/v1.sql` and `sqlite/v2.sql` say what each column means. A stored name never changes, so some differ from
//! the names here. Each such field says which column it is.

use std::sync::Arc;

use bytes::Bytes;

use super::{Failure, Query, Row, Value, query, values};
use crate::{
    Id, Millis, Schedule,
    store::{
        Position,
        rules::{QueueEntry, ReadMark, Recipient, References, ResponseReads, SessionFlag, SessionFlags},
    },
};

/// A session's key in the tables. It is shorter than its id, and is never used again.
pub(super) type SessionNumber = i64;

/// A `sweep_at` that is due whatever the clock says.
pub(super) const AT_ONCE: Option<Millis> = Some(Millis::MIN);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ChannelRow {
    pub id: Id,
    pub keeps_latest: bool,
    pub retains: bool,
    /// `None` once it is deleted.
    pub revision: Option<i64>,
    /// The column `roster_version`. It rises each time a receiver is opened.
    pub receivers_version: i64,
    /// How many receivers are open.
    pub receivers: i64,
    /// How many sessions are open.
    pub sessions: i64,
    /// How many publications it retains.
    pub retained: i64,
    /// How many topics have a latest publication.
    pub topics: i64,
    /// When the sweep next has work to do on the channel itself.
    pub sweep_at: Option<Millis>,
}

impl ChannelRow {
    pub fn select(id: Option<Id>) -> Query {
        query!([
            "SELECT id, keeps_latest, retains, revision, roster_version, receivers, sessions, retained, topics, \
             sweep_at FROM isbm_channels WHERE id",
            in id
        ])
    }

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

    /// The values for `UPDATE_CHANNEL`.
    pub fn update(&self) -> Vec<Value> {
        let Self { id, revision, receivers_version, receivers, sessions, retained, topics, sweep_at, .. } =
            *self;
        values![id, revision, receivers_version, receivers, sessions, retained, topics, sweep_at]
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct SessionRow {
    pub number: SessionNumber,
    pub id: Id,
    /// The column `roster_number`: for a receiver, the channel's `receivers_version` once it was opened.
    pub receiver_number: Option<i64>,
    /// The column `traits`.
    pub flags: SessionFlags,
    pub schedule: Schedule,
    /// In service time, as `next_lease_end` and `sweep_at` are.
    pub last_active: Millis,
    /// The row stays after closing, until the sweep has freed all that the session left.
    pub closed_at: Option<Millis>,
    /// How many entries its queue has.
    pub depth: i64,
    /// The column `passed`. No entry up to this position is in the queue, even if its row is still there. This lets
    /// a purge finish at once, and spares PostgreSQL a walk over deleted rows at each read.
    pub removed_through: Position,
    /// The position of the last entry that it was given.
    pub newest: Position,
    /// The columns `pinned`, `mark_lost` and `response_reads`.
    pub mark: ReadMark,
    /// Whether `mark` may be written without a sync. See `steps/read_marks.rs`.
    pub marks_unsynced: bool,
    /// Leases are taken in order. Entries up to this position have been leased at least once, and later ones never.
    pub leased_through: Position,
    /// No running lease ends before this.
    pub next_lease_end: Option<Millis>,
    /// Whether any entry may have `leased_until = 0`, which says that its lease has ended.
    pub has_ended_leases: bool,
    /// How many messages it has set aside.
    pub set_aside: i64,
    /// How many messages `drop-oldest` has taken from it.
    pub dropped: i64,
    /// The column `notices_made`: the number of its newest callback.
    pub callbacks_made: i64,
    /// The column `notices_done`: the number of the last callback that was accepted or dropped.
    pub callbacks_done: i64,
    /// The number of its newest idempotency key.
    pub keys_made: i64,
    /// How many of its posts are [`IdRetention::Remembered`].
    pub remembered: i64,
    /// The last of its posts that the sweep has visited since it closed.
    pub swept_to: Position,
    /// When the sweep next has work to do on it.
    pub sweep_at: Option<Millis>,
    /// The column `caller`: the server that is calling its listeners.
    pub calling_server: Option<Id>,
}

/// Selects the columns that [`SessionRow::read`] takes.
macro_rules! select_sessions {
    ($rest:literal) => {
        concat!(
            "SELECT number, id, roster_number, traits, paused, ends_at, last_active, closed_at, depth, passed, \
             newest, pinned, mark_lost, response_reads, marks_unsynced, leased_through, next_lease_end, \
             has_ended_leases, set_aside, dropped, notices_made, notices_done, keys_made, remembered, swept_to, \
             sweep_at, caller FROM isbm_sessions ",
            $rest
        )
    };
}
pub(super) use select_sessions;

impl SessionRow {
    pub fn read(mut row: Row) -> Result<Self, Failure> {
        Ok(Self {
            number: row.take()?,
            id: row.take()?,
            receiver_number: row.take()?,
            flags: SessionFlags(row.take()?),
            schedule: Schedule { paused: row.take()?, ends_at: row.take()? },
            last_active: row.take()?,
            closed_at: row.take()?,
            depth: row.take()?,
            removed_through: row.take()?,
            newest: row.take()?,
            mark: ReadMark {
                position: row.take()?,
                is_lost: row.take()?,
                responses: match row.take::<i64>()? {
                    0 => ResponseReads::NoneYet,
                    1 => ResponseReads::Undisturbed,
                    _ => ResponseReads::Disturbed,
                },
            },
            marks_unsynced: row.take()?,
            leased_through: row.take()?,
            next_lease_end: row.take()?,
            has_ended_leases: row.take()?,
            set_aside: row.take()?,
            dropped: row.take()?,
            callbacks_made: row.take()?,
            callbacks_done: row.take()?,
            keys_made: row.take()?,
            remembered: row.take()?,
            swept_to: row.take()?,
            sweep_at: row.take()?,
            calling_server: row.take()?,
        })
    }

    /// The values for `UPDATE_SESSION`.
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
            self.mark.position,
            self.mark.is_lost,
            self.mark.responses as i64,
            self.marks_unsynced,
            self.leased_through,
            self.next_lease_end,
            self.has_ended_leases,
            self.set_aside,
            self.dropped,
            self.callbacks_made,
            self.callbacks_done,
            self.keys_made,
            self.remembered,
            self.swept_to,
            self.sweep_at,
            self.calling_server,
        ]
    }

    pub fn has(&self, flag: SessionFlag) -> bool {
        self.flags.has(flag)
    }

    pub fn is_open(&self) -> bool {
        self.closed_at.is_none()
    }

    pub fn as_recipient(&self) -> Recipient {
        Recipient { id: self.id, flags: self.flags, held: (self.depth + self.set_aside).cast_unsigned() }
    }

    /// Has the sweep visit the session by this time.
    pub fn sweep_by(&mut self, time: Millis) {
        self.sweep_at = Some(self.sweep_at.map_or(time, |earlier| earlier.min(time)));
    }

    /// Empties the queue without visiting its rows. The sweep deletes them.
    pub fn empty_queue(&mut self) {
        if self.depth > 0 {
            self.mark.queue_emptied();
        }
        (self.removed_through, self.depth, self.sweep_at) = (self.newest, 0, AT_ONCE);
        (self.next_lease_end, self.has_ended_leases) = (None, false);
    }

    /// Accounts for an entry's lease that ends at `until`.
    pub fn note_lease(&mut self, position: Position, until: Millis) {
        self.leased_through = self.leased_through.max(position);
        self.next_lease_end = Some(self.next_lease_end.map_or(until, |earlier| earlier.min(until)));
    }
}

/// Whether a message's id is kept for its poster, so that it can still be responded to or expired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IdRetention {
    No = 0,
    /// It is in a queue, and will be `Remembered` when it has left the last.
    WhileQueued = 1,
    /// No queue holds it, so it counts toward its poster's `remembered_ids`.
    Remembered = 2,
}

/// All of a message but its payload.
#[derive(Clone, Debug)]
pub(crate) struct MessageRow {
    pub position: Position,
    pub id: Id,
    pub channel: Id,
    pub poster: Option<SessionNumber>,
    pub posted_at: Millis,
    pub expires_at: Option<Millis>,
    /// The column `buried`: it has expired, and was taken from every queue that does not keep it.
    pub expiry_applied: bool,
    /// How many sessions have it in their queue or set aside.
    pub queues: i64,
    /// Of how many topics it is the latest publication.
    pub latest_of: i64,
    pub retained: bool,
    /// The column `known`.
    pub id_retention: IdRetention,
    /// The sessions that were given it, as `format::write_receivers` writes them.
    pub receivers: Bytes,
    /// Its topics and other texts, as `format::Header` writes them. It is empty if it is large, since a step may hold a
    /// thousand rows and a header may have a megabyte. `ChannelBatch::header_of` fetches it.
    pub header: Bytes,
}

/// The columns of `m` that [`MessageRow::read`] takes, and then whether its poster has closed and so expired it.
/// In `traits`, 8 is [`SessionFlag::ExpiresPostsOnClose`].
macro_rules! message_columns {
    () => {
        "m.position, m.id, m.channel, m.poster, m.posted_at, m.expires_at, m.buried, m.queues, m.latest_of, \
         m.retained, m.known, m.receivers, CASE WHEN length(m.header) <= 4096 THEN m.header END, \
         (SELECT p.traits & 8 FROM isbm_sessions p WHERE p.number = m.poster AND p.closed_at IS NOT NULL)"
    };
}
pub(super) use message_columns;

/// Selects those columns. `$rest` may add more, and must name a table `m`.
macro_rules! select_messages {
    ($rest:literal) => {
        concat!("SELECT ", message_columns!(), " ", $rest)
    };
}
pub(super) use select_messages;

impl MessageRow {
    pub fn read(row: &mut Row) -> Result<Self, Failure> {
        Ok(Self {
            position: row.take()?,
            id: row.take()?,
            channel: row.take()?,
            poster: row.take()?,
            posted_at: row.take()?,
            expires_at: row.take()?,
            expiry_applied: row.take()?,
            queues: row.take()?,
            latest_of: row.take()?,
            retained: row.take()?,
            id_retention: match row.take::<i64>()? {
                0 => IdRetention::No,
                1 => IdRetention::WhileQueued,
                _ => IdRetention::Remembered,
            },
            receivers: row.take()?,
            header: row.take::<Option<Bytes>>()?.unwrap_or_default(),
        })
    }

    /// The values for `UPDATE_MESSAGE`.
    pub fn update(&self) -> Vec<Value> {
        let Self { position, expires_at, expiry_applied, queues, latest_of, retained, id_retention, .. } =
            *self;
        values![position, expires_at, expiry_applied, queues, latest_of, retained, id_retention as i64]
    }

    /// The values for `INSERT_MESSAGE`.
    pub fn insert(&self) -> Vec<Value> {
        let Self { id, channel, poster, posted_at, .. } = *self;
        let mut row = self.update();
        row.extend(values![id, channel, poster, posted_at, self.receivers.clone(), self.header.clone()]);
        row
    }

    pub fn references(&self) -> References {
        References {
            is_queued: self.queues > 0,
            is_latest_of_a_topic: self.latest_of > 0,
            is_retained: self.retained,
            expiry_applied: self.expiry_applied,
            is_id_remembered: self.id_retention != IdRetention::No,
        }
    }
}

/// The columns of `q` that [`read_entry`] takes.
macro_rules! entry_columns {
    () => {
        "q.position, q.message, q.was_read, q.deliveries"
    };
}
pub(super) use entry_columns;

/// Selects the first queue entries that meet `$filter`, each with its message, and then the columns `$more`.
///
/// `$filter` holds the `WHERE`, `ORDER BY` and `LIMIT` clauses, and `$joins` names the tables that `$more` needs. A
/// `LEFT JOIN` leaves PostgreSQL no choice but to start from the queue, whatever its statistics say.
macro_rules! select_entries {
    ($filter:literal $(, $more:expr, $joins:expr)?) => {
        concat!(
            "SELECT ", entry_columns!(), ", ", message_columns!(), $(", ", $more,)?
            " FROM (SELECT position, message, was_read, deliveries FROM isbm_queues ", $filter,
            ") q LEFT JOIN isbm_messages m ON m.position = coalesce(q.message, q.position) " $(, $joins)?
        )
    };
}
pub(super) use select_entries;

/// `None` where an outer join found no entry.
pub(super) fn read_entry(row: &mut Row) -> Result<Option<QueueEntry>, Failure> {
    let Some(position) = row.take()? else { return Ok(None) };
    Ok(Some(QueueEntry {
        position,
        message: row.take::<Option<Position>>()?.unwrap_or(position),
        was_read: row.take::<Option<bool>>()?.unwrap_or(false),
        deliveries: row.take::<Option<u64>>()?.map_or(0, |count| u32::try_from(count).unwrap_or(u32::MAX)),
    }))
}

/// A payload as it is stored.
#[derive(Clone)]
pub(crate) struct BodyRow {
    pub checksum: i64,
    /// The master key that wraps the message's own key, where it is encrypted.
    pub key_id: Option<Arc<str>>,
    pub wrapped_key: Option<Bytes>,
    pub content: Bytes,
}

/// The columns of `b` that [`BodyRow::read`] takes, without the content where that needs a reservation. The number is
/// `byte_pool::FREE_BYTES`.
macro_rules! small_body_columns {
    () => {
        "b.checksum, b.key_id, b.wrapped_key, CASE WHEN length(b.content) <= 32768 THEN b.content END"
    };
}
pub(super) use small_body_columns;

impl BodyRow {
    /// Takes the columns `checksum`, `key_id`, `wrapped_key` and `content`. Gives `None` where the content is null.
    pub fn read(row: &mut Row) -> Result<Option<Self>, Failure> {
        let (checksum, key_id, wrapped_key): (Option<i64>, _, _) = (row.take()?, row.take()?, row.take()?);
        let content: Option<Bytes> = row.take()?;
        Ok(checksum.zip(content).map(|(checksum, content)| Self { checksum, key_id, wrapped_key, content }))
    }

    /// The values for `INSERT_BODY`.
    pub fn insert(self, position: Position) -> Vec<Value> {
        values![position, self.checksum, self.key_id, self.wrapped_key, self.content]
    }
}

/// The one row of `isbm_store`, apart from its version.
#[derive(Clone)]
pub(super) struct MasterKeysRow {
    /// The id of the master key that protects the store.
    pub current: Arc<str>,
    /// The id of the key that is to replace it, from the start of a rotation to its end.
    pub next: Option<Arc<str>>,
    /// The secret behind the tokens' hashes and the sessions' encryption, wrapped by the current key.
    pub wrapped_secret: Bytes,
}

impl MasterKeysRow {
    pub const SELECT: &str = "SELECT version, current_key, next_key, wrapped_secret FROM isbm_store";

    /// Also gives the version.
    pub fn read(rows: Vec<Row>) -> Result<(i64, Self), Failure> {
        let mut row = rows.into_iter().next().ok_or_else(|| Failure::damaged("isbm_store is empty"))?;
        Ok((row.take()?, Self { current: row.take()?, next: row.take()?, wrapped_secret: row.take()? }))
    }
}
