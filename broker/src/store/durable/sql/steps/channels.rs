//! Creating, changing and ending channels and sessions.

use std::sync::Arc;

use bytes::Bytes;

use crate::{
    Id, Millis, Schedule,
    store::{
        ChannelRecord, Precondition, SessionRecord, StoreError,
        durable::sql::{
            ChannelBatch, Failure, Query, Row, StepResult, batch::to_i64, format, modify, query, rows::*,
            values, writes::*,
        },
        next_version,
        rules::{self, SessionFlag, SessionFlags},
    },
    tokens::TokenKeys,
};

/// A channel's record as it is stored. Callers decode it, so that the transaction need not wait.
pub(crate) struct EncodedChannel(Id, i64, Bytes);

impl EncodedChannel {
    /// From the columns `id`, `revision` and `record`.
    pub fn read(row: &mut Row) -> Result<Self, Failure> {
        Ok(Self(row.take()?, row.take()?, row.take()?))
    }

    pub fn decode(&self) -> Result<Arc<ChannelRecord>, Failure> {
        format::read_channel(self.0, self.1, &self.2)
    }
}

/// A session's record as it is stored.
pub(crate) struct EncodedSession(Id, Id, Bytes);

impl EncodedSession {
    /// From the columns `id`, `channel` and `record`.
    pub fn read(row: &mut Row) -> Result<Self, Failure> {
        Ok(Self(row.take()?, row.take()?, row.take()?))
    }

    pub fn decode(&self, keys: &TokenKeys) -> Result<Arc<SessionRecord>, Failure> {
        format::read_session(self.0, self.1, &self.2, keys)
    }
}

const CHANNEL_BYTES: &str = "SELECT bytes FROM isbm_channel_records WHERE id = $1";

/// What the whole store has, or a change to that.
#[derive(Default)]
struct Totals {
    channels: i64,
    sessions: i64,
    /// What counts toward `metadata_bytes`.
    bytes: i64,
}

impl ChannelBatch<'_> {
    pub(crate) async fn create_channel(&mut self, record: ChannelRecord) -> StepResult<()> {
        let (id, uri) = (record.id, format::name_hash(record.channel.uri.as_str()));
        let (limits, totals, bytes) =
            (&self.context.limits, self.totals().await?, record.bytes().cast_signed());
        let room = match totals.channels >= to_i64(limits.channels) {
            true => Err(StoreError::full("channels", limits.channels)),
            false => rules::check_metadata(totals.bytes, bytes, limits),
        };
        if let Err(full) = room {
            let taken =
                self.query(query!("SELECT id FROM isbm_channel_records WHERE uri_hash = $1", uri)).await?;
            return Err(if taken.is_empty() { full } else { StoreError::Stale }.into());
        }
        let keeps_latest = rules::keeps_latest(&record);
        let row = values![id, keeps_latest, record.retains, record.revision.cast_signed()];
        // Two callers that create the same URI hold the locks of different ids, so the unique index decides.
        let insert = "INSERT INTO isbm_channel_records (id, uri_hash, record, bytes) VALUES ($1, $2, $3, $4) \
            ON CONFLICT DO NOTHING RETURNING id";
        if self.query(modify!(insert, id, uri, format::write_channel(record), bytes)).await?.is_empty() {
            return Err(StoreError::Stale.into());
        }
        self.write(&INSERT_CHANNEL, row);
        Ok(self.add_to_totals(id, Totals { channels: 1, sessions: 0, bytes })?)
    }

    pub(crate) async fn update_channel(
        &mut self,
        expected: Precondition,
        revision: u64,
        record: Bytes,
        bytes: i64,
    ) -> StepResult<()> {
        self.checked_channel(expected)?;
        let added = bytes - self.sum(query!(CHANNEL_BYTES, expected.channel)).await?;
        rules::check_metadata(self.totals().await?.bytes, added, &self.context.limits)?;
        self.channel()?.revision = Some(revision.cast_signed());
        self.write(&UPDATE_CHANNEL_RECORD, values![expected.channel, record, bytes]);
        Ok(self.add_to_totals(expected.channel, Totals { bytes: added, ..Totals::default() })?)
    }

    /// Without its record, neither the channel nor its sessions can be found. The sweep does the rest.
    pub(crate) async fn delete_channel(&mut self, expected: Precondition) -> StepResult<()> {
        let channel = self.checked_channel(expected)?;
        (channel.revision, channel.sweep_at) = (None, AT_ONCE);
        let sessions = channel.sessions;
        let of_sessions = "SELECT CAST(sum((SELECT r.bytes FROM isbm_session_records r WHERE r.number = s.number)) AS bigint) \
            FROM isbm_sessions s WHERE s.channel = $1";
        let bytes = self.sum(query!(CHANNEL_BYTES, expected.channel)).await?
            + self.sum(query!(of_sessions, expected.channel)).await?;
        self.write(&DELETE_CHANNEL_RECORD, values![expected.channel]);
        Ok(self
            .add_to_totals(expected.channel, Totals { channels: -1, sessions: -sessions, bytes: -bytes })?)
    }

    pub(crate) async fn open_session(
        &mut self,
        expected: Precondition,
        record: Arc<SessionRecord>,
        encoded: Bytes,
        schedule: Schedule,
        bytes: i64,
    ) -> StepResult<()> {
        self.checked_channel(expected)?;
        let (limits, totals) = (&self.context.limits, self.totals().await?);
        if totals.sessions >= to_i64(limits.sessions) {
            return Err(StoreError::full("sessions", limits.sessions).into());
        }
        rules::check_metadata(totals.bytes, bytes, limits)?;
        let (number, channel) = (self.draw_number()?, self.channel()?);
        channel.sessions += 1;
        let receiver_number = record.spec.kind.is_receiver().then(|| {
            channel.receivers += 1;
            channel.receivers_version =
                next_version(channel.receivers_version.cast_unsigned(), expected.now).cast_signed();
            channel.receivers_version
        });
        let SessionRecord { id, channel, .. } = *record;
        self.write(
            &INSERT_SESSION,
            values![
                number,
                id,
                channel,
                receiver_number,
                SessionFlags::of(&record).0,
                schedule.paused,
                schedule.ends_at,
                expected.service_time
            ],
        );
        self.write(&INSERT_SESSION_RECORD, values![number, encoded, bytes]);
        Ok(self.add_to_totals(channel, Totals { channels: 0, sessions: 1, bytes })?)
    }

    pub(crate) async fn reschedule(
        &mut self,
        expected: Precondition,
        id: Id,
        from: Schedule,
        to: Schedule,
    ) -> StepResult<()> {
        let session = self.checked_session(expected, id)?;
        if session.schedule != from {
            return Err(StoreError::Stale.into());
        }
        self.force_replicated_write(session.number);
        if from != to {
            self.change_session(session.number, |session| session.schedule = to);
        }
        Ok(())
    }

    /// The first few hundred rows that it leaves behind are freed at once, and the rest by the sweep.
    pub(crate) async fn close_session(&mut self, expected: Precondition, id: Id) -> StepResult<Vec<Id>> {
        let session = self.checked_session(expected, id)?;
        let bytes = self
            .sum(query!("SELECT bytes FROM isbm_session_records WHERE number = $1", session.number))
            .await?;
        let channel = self.channel()?;
        channel.sessions -= 1;
        channel.receivers -= i64::from(session.receiver_number.is_some());
        self.mark_closed(session, expected.now);
        let (notified, _) = self.sweep_session(session.number, expected.service_time).await?;
        self.add_to_totals(expected.channel, Totals { channels: 0, sessions: -1, bytes: -bytes })?;
        Ok(notified)
    }

    pub(crate) async fn close_idle_session(
        &mut self,
        expected: Precondition,
        id: Id,
    ) -> StepResult<Option<Vec<Id>>> {
        let session = self.checked_session(expected, id)?;
        // Its newest post is the likeliest to be held. `sweep_posts` explains the `IN`.
        let held = "SELECT position FROM isbm_messages WHERE poster IN ($1, 0) AND queues > 0 \
            AND (expires_at IS NULL OR expires_at > $2) ORDER BY poster DESC, position DESC LIMIT 1";
        if session.has(SessionFlag::ExpiresPostsOnClose)
            && !self.query(query!(held, session.number, expected.now)).await?.is_empty()
        {
            return Ok(None);
        }
        self.close_session(expected, id).await.map(Some)
    }

    /// Makes the session closed for every caller, and due for the sweep.
    pub(super) fn mark_closed(&mut self, session: SessionRow, now: Millis) {
        if session.has(SessionFlag::ExpiresPostsOnClose) {
            self.closed_posters.insert(session.number);
        }
        self.change_session(session.number, |session| {
            session.closed_at = Some(now);
            session.schedule.ends_at = None;
            session.callbacks_done = session.callbacks_made;
            session.empty_queue();
        });
        self.write(&DELETE_SESSION_RECORD, values![session.number]);
    }

    /// The version of the channel's receivers, how many receivers are open, and those opened after `since`.
    pub(crate) async fn receivers(&mut self, since: u64) -> StepResult<(i64, i64, Vec<EncodedSession>)> {
        let channel = *self.channel()?;
        channel.revision.ok_or(StoreError::Stale)?;
        let select = "SELECT s.id, s.channel, r.record FROM isbm_sessions s \
            JOIN isbm_session_records r ON r.number = s.number WHERE s.channel = $1 AND s.roster_number > $2";
        let mut rows = self.query(query!(select, channel.id, since.cast_signed())).await?;
        let added = rows.iter_mut().map(EncodedSession::read).collect::<Result<_, _>>()?;
        Ok((channel.receivers_version, channel.receivers, added))
    }

    /// Moves the last activity of each session forward to the given service time.
    pub(crate) async fn touch(&mut self, uses: Vec<(Id, Millis)>) -> StepResult<()> {
        for (id, at) in uses {
            if let Some(session) = self.find_open(id).filter(|session| session.last_active < at) {
                self.change_session(session.number, |session| session.last_active = at);
            }
        }
        Ok(())
    }

    async fn totals(&mut self) -> Result<Totals, Failure> {
        let mut totals = Totals::default();
        for mut row in self.query(query!("SELECT channels, sessions, bytes FROM isbm_totals")).await? {
            totals.channels += row.take::<i64>()?;
            totals.sessions += row.take::<i64>()?;
            totals.bytes += row.take::<i64>()?;
        }
        Ok(totals)
    }

    /// The sum of the numbers that a query gives.
    async fn sum(&mut self, query: Query) -> Result<i64, Failure> {
        self.query(query).await?.into_iter().map(|mut row| Ok(row.take::<Option<i64>>()?.unwrap_or(0))).sum()
    }

    /// The totals are spread over several rows, so that channels seldom wait for each other's commits.
    fn add_to_totals(
        &mut self,
        channel: Id,
        Totals { channels, sessions, bytes }: Totals,
    ) -> Result<(), Failure> {
        self.write(
            &ADD_TO_TOTALS,
            values![i64::from(<[u8; 16]>::from(channel)[15] % 32), channels, sessions, bytes],
        );
        self.flush()
    }
}
