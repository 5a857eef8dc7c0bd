//! One lane's part of a transaction: the rows that its steps have read, and the changes still to be written.
//!
//! Steps change rows here, and a row is written once however many steps changed it. Every query first
//! writes what is outstanding. Nothing outlives the turn, so nothing can be out of date.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::{
    BLOCK, Context, Database, Failure, Lane, Prefetch, Query, Row, StepResult, VERSION, Value, Write, query,
    rows::*, values,
};
use crate::{
    Id, Millis,
    id::FastMap,
    store::{Precondition, StoreError},
};

/// How many messages one step deals with, where their number grows with a backlog.
pub(super) const ROWS_PER_STEP: i64 = 256;

/// What a poster got for an idempotency key.
#[derive(Clone, Copy)]
pub(super) struct PostKey {
    pub digest: [u8; 16],
    pub message: Id,
    pub until: Millis,
}

pub(crate) struct ChannelBatch<'a> {
    database: &'a mut dyn Database,
    pub(super) context: &'a Context,
    pub(super) keys: KeysRow,
    /// The lane's channel, and the same as it is in the database.
    channel: Option<(ChannelRow, ChannelRow)>,
    numbers: std::ops::Range<i64>,
    sessions: FastMap<i64, SessionRow>,
    session_numbers: FastMap<Id, i64>,
    changed_sessions: BTreeSet<i64>,
    messages: BTreeMap<i64, MessageRow>,
    /// For each, whether its body is in the database.
    changed_messages: BTreeMap<i64, bool>,
    new_bodies: BTreeMap<i64, BodyRow>,
    /// Posters that have closed, and so expired all that they posted.
    pub(super) closed_posters: HashSet<i64>,
    pub(super) post_keys: HashMap<[u8; 16], PostKey>,
    /// The latest publication of each topic that a job wants, if it has one.
    pub(super) latest: HashMap<[u8; 16], i64>,
    pub(super) changed_topics: BTreeSet<[u8; 16]>,
    writes: Vec<Write>,
}

impl<'a> ChannelBatch<'a> {
    /// Fetches all that the jobs want, in one round trip.
    pub(super) async fn start(
        database: &'a mut dyn Database,
        context: &'a Context,
        lane: Lane,
        wants: Vec<Prefetch>,
    ) -> Result<Self, Failure> {
        let channel = if let Lane::Channel(id) = lane { Some(id) } else { None };
        let wants = || wants.iter();
        let sessions: BTreeSet<_> = wants().flat_map(|wants| &wants.sessions).copied().collect();
        let topics: BTreeSet<_> = wants().flat_map(|wants| &wants.topics).copied().collect();
        let post_keys: BTreeSet<_> = wants().filter_map(|wants| wants.post_key).collect();
        let mut queries = vec![
            query!(KeysRow::SELECT),
            query!(ChannelRow::SELECT, Value::list(channel)),
            query!(select_sessions!("WHERE id = ANY($1)"), Value::list(sessions)),
            query!(
                select_messages!(
                    ", l.topic FROM isbm_latest l JOIN isbm_messages m ON m.position = l.position \
                     WHERE l.topic = ANY($1)"
                ),
                Value::list(topics)
            ),
            query!(
                "SELECT hash, digest, message, until FROM isbm_post_keys WHERE hash = ANY($1)",
                Value::list(post_keys)
            ),
        ];
        let numbers = database.spare_numbers().map_or(0..0, std::mem::take);
        if numbers.end - numbers.start < bound(wants().filter(|wants| wants.number).count()) {
            queries.push(query!(database.dialect().draw_numbers));
        }

        let mut results = database.query(queries).await?.into_iter();
        let mut next = || results.next().unwrap_or_default();
        let (version, keys) = KeysRow::read(next())?;
        if version != VERSION {
            return Err(Failure::away(format!("a newer server has taken the store to version {version}")));
        }
        let mut batch = Self {
            database,
            context,
            keys,
            channel: next().pop().map(ChannelRow::read).transpose()?.map(|row| (row, row)),
            numbers,
            sessions: FastMap::default(),
            session_numbers: FastMap::default(),
            changed_sessions: BTreeSet::new(),
            messages: BTreeMap::new(),
            changed_messages: BTreeMap::new(),
            new_bodies: BTreeMap::new(),
            closed_posters: HashSet::new(),
            post_keys: HashMap::new(),
            latest: HashMap::new(),
            changed_topics: BTreeSet::new(),
            writes: Vec::new(),
        };
        batch.keep_sessions(next())?;
        for mut row in next() {
            let position = batch.keep_message(&mut row)?;
            batch.latest.insert(row.take()?, position);
        }
        for mut row in next() {
            batch.post_keys.insert(
                row.take()?,
                PostKey { digest: row.take()?, message: row.take()?, until: row.take()? },
            );
        }
        if let Some(first) = next().pop().map(|mut row| row.take::<i64>()).transpose()? {
            batch.numbers = first..first + BLOCK;
        }
        Ok(batch)
    }

    pub(super) fn finish(mut self) -> Result<(), Failure> {
        self.flush()?;
        if let Some(spare) = self.database.spare_numbers() {
            *spare = self.numbers;
        }
        Ok(())
    }

    pub(super) fn is_shared(&self) -> bool {
        self.database.dialect().shared
    }

    /// It was drawn under the channel's lock, so within a channel its order is that of the commits.
    pub(super) fn draw_number(&mut self) -> Result<i64, Failure> {
        self.numbers.next().ok_or_else(|| Failure::away("a step drew a number that it had not asked for"))
    }

    /// The lane's channel, even if it is deleted and not yet swept.
    pub(super) fn channel(&mut self) -> StepResult<&mut ChannelRow> {
        Ok(&mut self.channel.as_mut().ok_or(StoreError::Stale)?.0)
    }

    pub(super) fn checked(&mut self, expected: Precondition) -> StepResult<&mut ChannelRow> {
        let channel = self.channel()?;
        if channel.revision != Some(expected.revision.cast_signed()) {
            return Err(StoreError::Stale.into());
        }
        Ok(channel)
    }

    /// A session that a job wanted, if it is open.
    pub(super) fn find_open(&self, id: Id) -> Option<SessionRow> {
        self.session(*self.session_numbers.get(&id)?).filter(SessionRow::is_open)
    }

    pub(super) fn member(&mut self, expected: Precondition, id: Id) -> StepResult<SessionRow> {
        self.checked(expected)?;
        Ok(self.find_open(id).ok_or(StoreError::Stale)?)
    }

    pub(super) fn session(&self, number: i64) -> Option<SessionRow> {
        self.sessions.get(&number).copied()
    }

    pub(super) fn change_session(&mut self, number: i64, change: impl FnOnce(&mut SessionRow)) {
        if let Some(session) = self.sessions.get_mut(&number) {
            change(session);
            self.changed_sessions.insert(number);
        }
    }

    pub(super) fn delete_session(&mut self, number: i64) {
        self.sessions.remove(&number);
        self.write("DELETE FROM isbm_sessions WHERE number = $1", values![number]);
    }

    /// Fetches those that are not here yet. Some may be gone.
    pub(super) async fn load_sessions(&mut self, mut numbers: BTreeSet<i64>) -> Result<(), Failure> {
        numbers.retain(|number| !self.sessions.contains_key(number));
        if !numbers.is_empty() {
            let rows =
                self.query(query!(select_sessions!("WHERE number = ANY($1)"), Value::list(numbers))).await?;
            self.keep_sessions(rows)?;
        }
        Ok(())
    }

    pub(super) fn keep_sessions(&mut self, rows: Vec<Row>) -> Result<Vec<i64>, Failure> {
        let keep = |row| {
            let session = SessionRow::read(row)?;
            self.session_numbers.insert(session.id, session.number);
            Ok(self.sessions.entry(session.number).or_insert(session).number)
        };
        rows.into_iter().map(keep).collect()
    }

    /// For a step that changes nothing, yet tells its caller that an earlier one took effect. After a
    /// restart PostgreSQL shows commits that its standby may lack, and only a write waits for the standby.
    pub(super) fn force_replicated_write(&mut self, session: i64) {
        if self.is_shared() {
            self.change_session(session, |_| ());
        }
    }

    pub(super) fn message(&self, position: i64) -> Option<&MessageRow> {
        self.messages.get(&position).filter(|message| message.is_needed())
    }

    pub(super) fn is_expired(&self, message: &MessageRow, now: Millis) -> bool {
        message.dropped_from_queues
            || message.expires_at.is_some_and(|end| end <= now)
            || message.poster.is_some_and(|poster| self.closed_posters.contains(&poster))
    }

    /// Runs a query of `select_messages!`, and gives the positions in rising order.
    pub(super) async fn load_messages(&mut self, query: Query) -> Result<Vec<i64>, Failure> {
        let rows = self.query(query).await?;
        let mut positions: Vec<_> =
            rows.into_iter().map(|mut row| self.keep_message(&mut row)).collect::<Result<_, _>>()?;
        positions.sort_unstable();
        Ok(positions)
    }

    /// The message of this channel with that id.
    pub(super) async fn find_message(&mut self, id: Id) -> StepResult<Option<MessageRow>> {
        let channel = self.channel()?.id;
        let found =
            self.load_messages(query!(select_messages!("FROM isbm_messages m WHERE m.id = $1"), id)).await?;
        let mut found = found.into_iter().filter_map(|position| self.message(position));
        Ok(found.find(|message| message.channel == channel).cloned())
    }

    fn keep_message(&mut self, row: &mut Row) -> Result<i64, Failure> {
        let message = MessageRow::read(row)?;
        if row.take::<Option<bool>>()? == Some(true) {
            self.closed_posters.extend(message.poster);
        }
        Ok(self.messages.entry(message.position).or_insert(message).position)
    }

    pub(super) fn add_message(&mut self, message: MessageRow, body: BodyRow) {
        self.new_bodies.insert(message.position, body);
        self.changed_messages.insert(message.position, false);
        self.messages.insert(message.position, message);
    }

    /// As much of the message as nothing needs afterwards is deleted.
    pub(super) fn change_message(&mut self, position: i64, change: impl FnOnce(&mut MessageRow)) {
        if let Some(message) = self.messages.get_mut(&position) {
            self.changed_messages.entry(position).or_insert(message.needs_body());
            change(message);
        }
    }

    /// Between two queries, all inserts come first, then updates, then deletes.
    pub(super) fn write(&mut self, sql: &'static str, row: Vec<Value>) {
        match self.writes.iter_mut().find(|write| write.sql == sql) {
            Some(write) => write.rows.push(row),
            None => self.writes.push(Write { sql, rows: vec![row] }),
        }
    }

    pub(super) async fn query(&mut self, query: Query) -> Result<Vec<Row>, Failure> {
        Ok(self.query_all(vec![query]).await?.pop().unwrap_or_default())
    }

    pub(super) async fn query_all(&mut self, queries: Vec<Query>) -> Result<Vec<Vec<Row>>, Failure> {
        self.flush()?;
        self.database.query(queries).await
    }

    pub(super) fn flush(&mut self) -> Result<(), Failure> {
        for (position, has_body) in std::mem::take(&mut self.changed_messages) {
            self.save_message(position, has_body);
        }
        for number in std::mem::take(&mut self.changed_sessions) {
            if let Some(session) = self.session(number) {
                self.write(SessionRow::UPDATE, session.update());
            }
        }
        if let Some((channel, stored)) = self.channel {
            for topic in std::mem::take(&mut self.changed_topics) {
                match self.latest.get(&topic) {
                    Some(&position) => self.write(
                        "INSERT INTO isbm_latest (topic, channel, position) VALUES ($1, $2, $3) \
                         ON CONFLICT (topic) DO UPDATE SET position = excluded.position",
                        values![topic, channel.id, position],
                    ),
                    None => self.write("DELETE FROM isbm_latest WHERE topic = $1", values![topic]),
                }
            }
            if channel != stored {
                self.write(ChannelRow::UPDATE, channel.update());
                self.channel = Some((channel, channel));
            }
        }
        self.writes
            .sort_by_key(|write| ["INSERT", "UPDATE", "DELETE"].map(|verb| !write.sql.starts_with(verb)));
        self.writes.drain(..).try_for_each(|write| self.database.write(write))
    }

    fn save_message(&mut self, position: i64, has_body: bool) {
        let new_body = self.new_bodies.remove(&position);
        let message = self.message(position);
        let needs_body = message.is_some_and(MessageRow::needs_body);
        match (message, &new_body) {
            (Some(message), Some(_)) => self.write(MessageRow::INSERT, message.insert()),
            (Some(message), None) => self.write(MessageRow::UPDATE, message.update()),
            (None, Some(_)) => {}
            (None, None) => self.write("DELETE FROM isbm_messages WHERE position = $1", values![position]),
        }
        if let Some(body) = new_body.filter(|_| needs_body) {
            self.write(BodyRow::INSERT, body.insert(position));
        } else if has_body && !needs_body {
            self.write("DELETE FROM isbm_bodies WHERE position = $1", values![position]);
        }
    }
}

/// A limit, as the database counts.
pub(super) fn bound(limit: usize) -> i64 {
    i64::try_from(limit).unwrap_or(i64::MAX)
}
