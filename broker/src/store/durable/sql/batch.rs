//! The state that the steps of one transaction share.
//!
//! A [`ChannelBatch`] is a write-back cache over the database, for one transaction and one [`Lane`], which is a
//! queue of jobs and usually one channel's. It starts by
//! fetching, in one round trip, the rows that its jobs have said they will need. Steps then change rows in the
//! cache, and each row is written once however many steps changed it: fifty posts to one subscriber update that
//! session's row once. Every query first writes what is outstanding, so it sees all earlier steps.
//!
//! On a channel's lane the batch holds that channel's lock, so no other transaction can change the rows that it has.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    ops::Range,
};

use super::{
    Context, Database, Failure, Lane, NUMBERS_PER_BLOCK, Prefetch, Query, Row, StepResult, VERSION, Value,
    Write, WriteStatement, query, rows::*, values, writes::*,
};
use crate::{
    Id, Millis,
    id::FastMap,
    store::{
        Position, Precondition, StoreError,
        rules::{self, QueueEntry, UsedKey},
    },
};

/// How many rows of a backlog one step deals with, so that other callers' steps can come in between.
pub(super) const ROWS_PER_STEP: i64 = 256;

/// For each of some sessions, selects its marked entry or else its oldest, with the message and the columns `$more`.
macro_rules! select_heads {
    ($more:expr, $joins:literal) => {
        concat!(
            "SELECT ", entry_columns!(), ", ", message_columns!(), ", s.number", $more,
            " FROM isbm_sessions s LEFT JOIN isbm_queues q ON q.session = s.number AND q.position = coalesce(s.pinned, \
             (SELECT f.position FROM isbm_queues f WHERE f.session = s.number AND f.position > s.passed \
              ORDER BY f.position LIMIT 1)) \
             LEFT JOIN isbm_messages m ON m.position = coalesce(q.message, q.position) ",
            $joins, " WHERE s.depth > 0 AND s.id"
        )
    };
}

pub(crate) struct ChannelBatch<'a> {
    database: &'a mut dyn Database,
    pub(super) context: &'a Context,
    pub(super) master_keys: MasterKeysRow,
    /// The lane's channel as it is now, and as it is in the database.
    channel: Option<(ChannelRow, ChannelRow)>,
    /// Numbers that are reserved for new sessions and messages.
    numbers: Range<i64>,
    sessions: FastMap<SessionNumber, SessionRow>,
    session_numbers: FastMap<Id, SessionNumber>,
    changed_sessions: BTreeSet<SessionNumber>,
    /// The first entry of each queue that a job will read or remove from. Any change to the session discards it.
    pub(super) prefetched_heads: FastMap<SessionNumber, QueueEntry>,
    pub(super) prefetched_bodies: FastMap<Position, BodyRow>,
    messages: FastMap<Position, MessageRow>,
    /// The value is true if `isbm_bodies` had the message's row before the change.
    changed_messages: BTreeMap<Position, bool>,
    new_bodies: FastMap<Position, BodyRow>,
    /// Posters that have closed, and so expired all that they posted.
    pub(super) closed_posters: HashSet<SessionNumber>,
    /// The idempotency keys that the jobs carry, where they have been used before.
    pub(super) used_keys: FastMap<[u8; 16], UsedKey>,
    /// The latest publication of each topic that a job names, by the topic's hash.
    pub(super) latest: HashMap<[u8; 16], Position>,
    pub(super) changed_topics: BTreeSet<[u8; 16]>,
    writes: Vec<Write>,
    sync_required: bool,
}

impl<'a> ChannelBatch<'a> {
    /// Fetches all that the jobs need, in one round trip.
    pub(super) async fn start(
        database: &'a mut dyn Database,
        context: &'a Context,
        lane: Lane,
        needs: Vec<Prefetch>,
    ) -> Result<Self, Failure> {
        let channel = if let Lane::Channel(id) = lane { Some(id) } else { None };
        let needs = || needs.iter();
        let sessions: BTreeSet<_> = needs().flat_map(|needs| &needs.sessions).copied().collect();
        let topics: BTreeSet<_> = needs().flat_map(|needs| &needs.topics).copied().collect();
        let keys: BTreeSet<_> = needs().flat_map(|needs| &needs.idempotency_keys).copied().collect();
        let heads: BTreeSet<_> = needs().filter_map(|needs| needs.head).collect();
        let heads_with_body: BTreeSet<_> = needs().filter_map(|needs| needs.head_with_body).collect();
        let mut queries = vec![
            query!(MasterKeysRow::SELECT),
            ChannelRow::select(channel),
            query!([select_sessions!("WHERE id"), in sessions]),
            query!([
                select_messages!(", l.topic FROM isbm_latest l LEFT JOIN isbm_messages m ON m.position = l.position WHERE l.topic"),
                in topics
            ]),
            query!(["SELECT hash, digest, message, until FROM isbm_post_keys WHERE hash", in keys]),
            query!([select_heads!("", ""), in heads]),
            query!([
                select_heads!(
                    concat!(", ", small_body_columns!()),
                    "LEFT JOIN isbm_bodies b ON b.position = m.position"
                ),
                in heads_with_body
            ]),
        ];
        let numbers = database.spare_numbers().map_or(0..0, std::mem::take);
        if numbers.end - numbers.start < to_i64(needs().map(|needs| needs.numbers).sum()) {
            queries.push(query!(database.dialect().draw_numbers));
        }

        // The results are taken in the order of `queries`.
        let mut results = database.query(queries).await?.into_iter();
        let mut next = || results.next().unwrap_or_default();
        let (version, master_keys) = MasterKeysRow::read(next())?;
        if version != VERSION {
            return Err(Failure::unavailable(format!(
                "a newer server has taken the store to version {version}"
            )));
        }
        let mut batch = Self {
            database,
            context,
            master_keys,
            channel: next().pop().map(ChannelRow::read).transpose()?.map(|row| (row, row)),
            numbers,
            sessions: FastMap::default(),
            session_numbers: FastMap::default(),
            changed_sessions: BTreeSet::new(),
            prefetched_heads: FastMap::default(),
            prefetched_bodies: FastMap::default(),
            messages: FastMap::default(),
            changed_messages: BTreeMap::new(),
            new_bodies: FastMap::default(),
            closed_posters: HashSet::new(),
            used_keys: FastMap::default(),
            latest: HashMap::new(),
            changed_topics: BTreeSet::new(),
            writes: Vec::new(),
            sync_required: false,
        };
        batch.cache_sessions(next())?;
        for mut row in next() {
            let position = batch.cache_message(&mut row)?;
            batch.latest.insert(row.take()?, position);
        }
        for mut row in next() {
            batch.used_keys.insert(
                row.take()?,
                UsedKey { digest: row.take()?, message: row.take()?, until: row.take()? },
            );
        }
        for has_body in [false, true] {
            for mut row in next() {
                let Some(entry) = batch.cache_entry(&mut row)? else { continue };
                batch.prefetched_heads.insert(row.take()?, entry);
                if has_body {
                    batch
                        .prefetched_bodies
                        .extend(BodyRow::read(&mut row)?.map(|body| (entry.message, body)));
                }
            }
        }
        if let Some(first) = next().pop().map(|mut row| row.take::<i64>()).transpose()? {
            batch.numbers = first..first + NUMBERS_PER_BLOCK;
        }
        Ok(batch)
    }

    /// Writes what is outstanding, and says whether a step called [`require_sync`](Self::require_sync).
    pub(super) fn finish(mut self) -> Result<bool, Failure> {
        self.flush()?;
        if let Some(spare) = self.database.spare_numbers() {
            *spare = self.numbers;
        }
        Ok(self.sync_required)
    }

    /// Whether other servers use the database too, which is so on PostgreSQL.
    pub(super) fn is_shared(&self) -> bool {
        self.database.dialect().shared
    }

    /// Has the transaction synced before this step's caller is answered.
    pub(super) fn require_sync(&mut self) {
        self.sync_required = true;
    }

    /// For a step that changes nothing, yet tells its caller that an earlier step took effect, as a repeated Remove
    /// does. After a restart PostgreSQL shows commits that its standby may lack, and only a commit that writes
    /// waits for the standby. So this rewrites the session's row as it is.
    pub(super) fn force_replicated_write(&mut self, session: SessionNumber) {
        if self.is_shared() {
            self.changed_sessions.insert(session);
            self.require_sync();
        }
    }

    /// A number for a new session or a position. The block was reserved under the channel's lock, so within a
    /// channel the numbers rise in the order of the commits.
    pub(super) fn draw_number(&mut self) -> Result<i64, Failure> {
        self.numbers
            .next()
            .ok_or_else(|| Failure::unavailable("a step drew a number that it had not asked for"))
    }

    /// The lane's channel, even if it is deleted and not yet swept.
    pub(super) fn channel(&mut self) -> StepResult<&mut ChannelRow> {
        Ok(&mut self.channel.as_mut().ok_or(StoreError::Stale)?.0)
    }

    /// The lane's channel, if it is still as the broker saw it.
    pub(super) fn checked_channel(&mut self, expected: Precondition) -> StepResult<&mut ChannelRow> {
        let channel = self.channel()?;
        if channel.revision != Some(expected.revision.cast_signed()) {
            return Err(StoreError::Stale.into());
        }
        Ok(channel)
    }

    /// A prefetched session, if it is open.
    pub(super) fn find_open(&self, id: Id) -> Option<SessionRow> {
        self.session(*self.session_numbers.get(&id)?).filter(SessionRow::is_open)
    }

    /// A prefetched session, if it is open and its channel is still as the broker saw it.
    pub(super) fn checked_session(&mut self, expected: Precondition, id: Id) -> StepResult<SessionRow> {
        self.checked_channel(expected)?;
        Ok(self.find_open(id).ok_or(StoreError::Stale)?)
    }

    /// A copy of a cached session as it is now.
    pub(super) fn session(&self, number: SessionNumber) -> Option<SessionRow> {
        self.sessions.get(&number).copied()
    }

    /// The same, for a session that the step has already found.
    pub(super) fn current(&self, number: SessionNumber) -> StepResult<SessionRow> {
        Ok(self.session(number).ok_or(StoreError::Stale)?)
    }

    pub(super) fn change_session(&mut self, number: SessionNumber, change: impl FnOnce(&mut SessionRow)) {
        if let Some(session) = self.sessions.get_mut(&number) {
            change(session);
            self.changed_sessions.insert(number);
            self.prefetched_heads.remove(&number);
        }
    }

    /// Gives a cached session the read mark that is only in memory. Its row is not written for that.
    pub(super) fn apply_unwritten_mark(&mut self, number: SessionNumber) {
        self.sessions
            .get_mut(&number)
            .into_iter()
            .for_each(|session| self.context.unsynced_readers.add_unwritten_mark(session));
    }

    pub(super) fn delete_session(&mut self, number: SessionNumber) {
        self.sessions.remove(&number);
        self.write(&DELETE_SESSION, values![number]);
    }

    /// Fetches those that are not cached yet. Some may be gone.
    pub(super) async fn load_sessions(
        &mut self,
        mut numbers: BTreeSet<SessionNumber>,
    ) -> Result<(), Failure> {
        numbers.retain(|number| !self.sessions.contains_key(number));
        if !numbers.is_empty() {
            let rows = self.query(query!([select_sessions!("WHERE number"), in numbers])).await?;
            self.cache_sessions(rows)?;
        }
        Ok(())
    }

    /// Caches rows of `select_sessions!`. A session that is cached already stays as it is.
    pub(super) fn cache_sessions(&mut self, rows: Vec<Row>) -> Result<Vec<SessionNumber>, Failure> {
        let cache = |row| {
            let mut session = SessionRow::read(row)?;
            self.context.unsynced_readers.add_unwritten_mark(&mut session);
            self.session_numbers.insert(session.id, session.number);
            Ok(self.sessions.entry(session.number).or_insert(session).number)
        };
        rows.into_iter().map(cache).collect()
    }

    /// A cached message, unless a step has let go of the last reference to it.
    pub(super) fn message(&self, position: Position) -> Option<&MessageRow> {
        self.messages.get(&position).filter(|message| message.references().need_id())
    }

    pub(super) fn is_expired(&self, message: &MessageRow, now: Millis) -> bool {
        let poster_expired_all = message.poster.is_some_and(|poster| self.closed_posters.contains(&poster));
        message.expiry_applied || rules::has_expired(message.expires_at, poster_expired_all, now)
    }

    /// Runs a query of `select_messages!`, caches the messages, and gives their positions in rising order.
    pub(super) async fn load_messages(&mut self, query: Query) -> Result<Vec<Position>, Failure> {
        let rows = self.query(query).await?;
        let mut positions: Vec<_> =
            rows.into_iter().map(|mut row| self.cache_message(&mut row)).collect::<Result<_, _>>()?;
        positions.sort_unstable();
        Ok(positions)
    }

    /// Caches those messages of this channel that have one of the `ids`, and gives the position of each.
    pub(super) async fn find_messages(&mut self, ids: BTreeSet<Id>) -> StepResult<FastMap<Id, Position>> {
        let channel = self.channel()?.id;
        let found =
            self.load_messages(query!([select_messages!("FROM isbm_messages m WHERE m.id"), in ids])).await?;
        let found = found.into_iter().filter_map(|position| self.message(position));
        Ok(found
            .filter(|message| message.channel == channel)
            .map(|message| (message.id, message.position))
            .collect())
    }

    pub(super) async fn find_message(&mut self, id: Id) -> StepResult<Option<MessageRow>> {
        let found = self.find_messages([id].into()).await?;
        Ok(found.get(&id).and_then(|&position| self.message(position)).cloned())
    }

    /// Takes the `message_columns!` from a row. A message that is cached already stays as it is.
    pub(super) fn cache_message(&mut self, row: &mut Row) -> Result<Position, Failure> {
        let message = MessageRow::read(row)?;
        if row.take::<Option<bool>>()? == Some(true) {
            self.closed_posters.extend(message.poster);
        }
        Ok(self.messages.entry(message.position).or_insert(message).position)
    }

    /// Takes an entry and its message from a row of `select_entries!`, and caches the message.
    pub(super) fn cache_entry(&mut self, row: &mut Row) -> Result<Option<QueueEntry>, Failure> {
        let entry = read_entry(row)?;
        if entry.is_some() {
            self.cache_message(row)?;
        }
        Ok(entry)
    }

    pub(super) fn add_message(&mut self, message: MessageRow, body: BodyRow) {
        self.new_bodies.insert(message.position, body);
        self.changed_messages.insert(message.position, false);
        self.messages.insert(message.position, message);
    }

    /// If nothing needs the message's body or its row afterwards, that is deleted.
    pub(super) fn change_message(&mut self, position: Position, change: impl FnOnce(&mut MessageRow)) {
        if let Some(message) = self.messages.get_mut(&position) {
            self.changed_messages.entry(position).or_insert(message.references().need_body());
            change(message);
        }
    }

    /// Adds a row to be written before the next query. Those writes run by kind: inserts, updates, then deletes.
    ///
    /// So call `flush` between deleting a key and inserting it again, and between two writes of one row by one statement.
    pub(super) fn write(&mut self, statement: &'static WriteStatement, row: Vec<Value>) {
        match self.writes.iter_mut().find(|write| std::ptr::eq(write.statement, statement)) {
            Some(write) => write.rows.push(row),
            None => self.writes.push(Write { statement, rows: vec![row] }),
        }
    }

    /// Adds a delete for an `Action::DeleteRun`. The positions 7, 8 and 9 become one `BETWEEN 7 AND 9`.
    pub(super) fn delete_position(
        &mut self,
        statement: &'static WriteStatement,
        key: &[Value],
        position: Position,
    ) {
        let write = self.writes.iter_mut().find(|write| std::ptr::eq(write.statement, statement));
        match write.and_then(|write| write.rows.last_mut()).map(Vec::as_mut_slice) {
            Some([same @ .., _, Value::Int(Some(last))]) if same == key && *last + 1 == position => {
                *last = position
            }
            _ => self.write(statement, [key, &[position.into(), position.into()]].concat()),
        }
    }

    pub(super) async fn query(&mut self, query: Query) -> Result<Vec<Row>, Failure> {
        Ok(self.query_all(vec![query]).await?.pop().unwrap_or_default())
    }

    /// Gives each query's rows, in one round trip.
    pub(super) async fn query_all(&mut self, queries: Vec<Query>) -> Result<Vec<Vec<Row>>, Failure> {
        self.flush()?;
        self.database.query(queries).await
    }

    /// Hands every changed row and outstanding write to the database.
    pub(super) fn flush(&mut self) -> Result<(), Failure> {
        for (position, has_body) in std::mem::take(&mut self.changed_messages) {
            self.save_message(position, has_body);
        }
        for number in std::mem::take(&mut self.changed_sessions) {
            if let Some(session) = self.session(number) {
                self.write(&UPDATE_SESSION, session.update());
            }
        }
        if let Some((channel, stored)) = self.channel {
            for topic in std::mem::take(&mut self.changed_topics) {
                match self.latest.get(&topic) {
                    Some(&position) => self.write(&SET_LATEST, values![topic, channel.id, position]),
                    None => self.write(&DELETE_LATEST, values![topic]),
                }
            }
            if channel != stored {
                self.write(&UPDATE_CHANNEL, channel.update());
                self.channel = Some((channel, channel));
            }
        }
        self.writes.sort_by_key(|write| write.statement.rank());
        self.writes.drain(..).try_for_each(|write| self.database.write(write))
    }

    fn save_message(&mut self, position: Position, has_body: bool) {
        let new_body = self.new_bodies.remove(&position);
        let message = self.message(position);
        let needs_body = message.is_some_and(|message| message.references().need_body());
        match (message, &new_body) {
            (Some(message), Some(_)) => self.write(&INSERT_MESSAGE, message.insert()),
            (Some(message), None) => self.write(&UPDATE_MESSAGE, message.update()),
            // It was posted and freed again before it was ever written.
            (None, Some(_)) => {}
            (None, None) => self.delete_position(&DELETE_MESSAGES, &[], position),
        }
        if let Some(body) = new_body.filter(|_| needs_body) {
            self.write(&INSERT_BODY, body.insert(position));
        } else if has_body && !needs_body {
            self.delete_position(&DELETE_BODIES, &[], position);
        }
    }
}

/// A count or a limit, as the database holds numbers.
pub(super) fn to_i64(count: usize) -> i64 {
    i64::try_from(count).unwrap_or(i64::MAX)
}
