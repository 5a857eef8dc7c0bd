//! Lookups and upkeep that concern the whole store, and not one channel.

use std::{collections::HashMap, sync::Arc};

use futures_util::{StreamExt, TryStreamExt, stream};

use super::{
    Durability::{Synced, Unsynced},
    Failure, Lane, Prefetch, Row, SqlStore, format, modify, query, step,
    steps::{EncodedChannel, EncodedSession, SERVER_TIMEOUT},
    values,
    writes::{RECORD_HEARTBEAT, SET_SERVICE_TIME},
};
use crate::{
    Id, Millis, Schedule,
    store::{ChannelRecord, DueWork, OpenSession, SessionState, StoreResult},
};

/// The most entries of `SqlStore::session_channels`.
const CACHED_SESSION_CHANNELS: usize = 100_000;

/// A dead server's row is kept this long, in case it was only paused.
const FORGET_SERVER: Millis = 60 * SERVER_TIMEOUT;

fn ids(rows: Vec<Row>) -> Result<Vec<Id>, Failure> {
    rows.into_iter().map(|mut row| row.take()).collect()
}

impl SqlStore {
    pub(super) async fn find_channel(&self, uri: &str) -> StoreResult<Option<Arc<ChannelRecord>>> {
        let select = "SELECT c.id, c.revision, r.record FROM isbm_channel_records r \
            JOIN isbm_channels c ON c.id = r.id WHERE r.uri_hash = $1";
        let row = self.query(Lane::Lookups, query!(select, format::name_hash(uri))).await?.pop();
        self.decoded(|| row.map(|mut row| EncodedChannel::read(&mut row)?.decode()).transpose())
    }

    pub(super) async fn list_channels(&self) -> StoreResult<Vec<Arc<ChannelRecord>>> {
        let select = "SELECT c.id, c.revision, r.record FROM isbm_channel_records r \
            JOIN isbm_channels c ON c.id = r.id WHERE r.id > $1 ORDER BY r.id LIMIT 1000";
        let mut channels = Vec::<Arc<ChannelRecord>>::new();
        loop {
            let after = channels.last().map_or([0; 16], |last| last.id.into());
            let rows = self.query(Lane::Listings, query!(select, after)).await?;
            let more = rows.len() == 1_000;
            for mut row in rows {
                channels.push(self.decoded(|| EncodedChannel::read(&mut row)?.decode())?);
            }
            if !more {
                return Ok(channels);
            }
        }
    }

    pub(super) async fn find_session(&self, id: Id) -> StoreResult<Option<OpenSession>> {
        let select = "SELECT s.id, s.channel, r.record, s.paused, s.ends_at, c.id, c.revision, cr.record, \
            s.last_active FROM isbm_sessions s JOIN isbm_session_records r ON r.number = s.number \
            JOIN isbm_channels c ON c.id = s.channel JOIN isbm_channel_records cr ON cr.id = s.channel \
            WHERE s.id = $1";
        let Some(mut row) = self.query(Lane::Lookups, query!(select, id)).await?.pop() else {
            return Ok(None);
        };
        self.decoded(|| {
            Ok(Some(OpenSession {
                record: EncodedSession::read(&mut row)?.decode(&self.token_keys)?,
                schedule: Schedule { paused: row.take()?, ends_at: row.take()? },
                channel: EncodedChannel::read(&mut row)?.decode()?,
                last_active: row.take()?,
            }))
        })
    }

    pub(super) async fn list_sessions(&self, service_time: Millis) -> StoreResult<Vec<SessionState>> {
        // The `+ 0` makes the count of leases use their own index, and not walk the queue.
        let select = "SELECT s.number, s.id, s.channel, r.record, s.paused, s.ends_at, s.last_active, s.depth, \
            (SELECT m.posted_at FROM isbm_messages m WHERE m.position = (SELECT coalesce(q.message, q.position) \
             FROM isbm_queues q \
             WHERE q.session = s.number AND q.position > s.passed ORDER BY q.position LIMIT 1)), \
            s.notices_made - s.notices_done, s.set_aside, s.dropped, \
            CASE WHEN s.next_lease_end IS NULL THEN 0 ELSE (SELECT count(*) FROM isbm_queues q \
             WHERE q.session = s.number AND q.leased_until > $2 AND q.position + 0 > s.passed) END \
            FROM isbm_sessions s JOIN isbm_session_records r ON r.number = s.number \
            JOIN isbm_channel_records cr ON cr.id = s.channel WHERE s.number > $1 ORDER BY s.number LIMIT 1000";
        let (mut sessions, mut after) = (Vec::new(), 0i64);
        loop {
            let rows = self.query(Lane::Listings, query!(select, after, service_time)).await?;
            let more = rows.len() == 1_000;
            for mut row in rows {
                sessions.push(self.decoded(|| {
                    after = row.take()?;
                    Ok(SessionState {
                        record: EncodedSession::read(&mut row)?.decode(&self.token_keys)?,
                        schedule: Schedule { paused: row.take()?, ends_at: row.take()? },
                        last_active: row.take()?,
                        depth: row.take()?,
                        oldest_posted_at: row.take()?,
                        pending_callbacks: row.take()?,
                        set_aside: row.take()?,
                        dropped: row.take()?,
                        leased: row.take()?,
                    })
                })?);
            }
            if !more {
                return Ok(sessions);
            }
        }
    }

    /// The channel of each session that exists. A session never moves, so the answers can be kept.
    pub(super) async fn channels_of(&self, sessions: &[Id]) -> StoreResult<HashMap<Id, Id>> {
        let known = |id: &Id| Some((*id, *self.session_channels.lock().get(id)?));
        let mut found: HashMap<_, _> = sessions.iter().filter_map(known).collect();
        let missing: Vec<_> = sessions.iter().copied().filter(|id| !found.contains_key(id)).collect();
        for missing in missing.chunks(1_000) {
            let select =
                query!(["SELECT id, channel FROM isbm_sessions WHERE id", in missing.iter().copied()]);
            for mut row in self.query(Lane::Lookups, select).await? {
                let (session, channel) = self.decoded(|| Ok((row.take()?, row.take()?)))?;
                found.insert(session, channel);
                let mut session_channels = self.session_channels.lock();
                if session_channels.len() >= CACHED_SESSION_CHANNELS {
                    session_channels.clear();
                }
                session_channels.insert(session, channel);
            }
        }
        Ok(found)
    }

    /// Writes down when each session was last used.
    pub(super) async fn record_uses(&self, uses: Vec<(Id, Millis)>) -> StoreResult<()> {
        let session_channels = self.channels_of(&uses.iter().map(|(id, _)| *id).collect::<Vec<_>>()).await?;
        let mut by_channel = HashMap::<Id, Vec<_>>::new();
        for (session, at) in uses {
            if let Some(&channel) = session_channels.get(&session) {
                by_channel.entry(channel).or_default().push((session, at));
            }
        }
        let touch = |(channel, uses): (Id, Vec<(Id, Millis)>)| {
            let prefetch =
                Prefetch { sessions: uses.iter().map(|(id, _)| *id).collect(), ..Prefetch::default() };
            self.submit(Lane::Channel(channel), prefetch, Unsynced, step(|batch| Box::pin(batch.touch(uses))))
        };
        stream::iter(by_channel).map(touch).buffer_unordered(4).try_collect().await
    }

    /// The position of the last message that each of these sessions was given, for those that are open.
    pub(super) async fn newest_positions(&self, sessions: Vec<Id>) -> StoreResult<HashMap<Id, u64>> {
        let select =
            query!(["SELECT id, newest FROM isbm_sessions WHERE closed_at IS NULL AND id", in sessions]);
        let rows = self.query(Lane::Upkeep, select).await?;
        let read = |mut row: Row| Ok((row.take()?, row.take()?));
        self.decoded(|| rows.into_iter().map(read).collect())
    }

    /// Gives the stored service time, and stores `reading` if that is later. A crash may undo it, which only makes
    /// leases and idle times a little longer.
    pub(super) async fn exchange_service_time(&self, reading: Option<Millis>) -> StoreResult<Option<Millis>> {
        let exchange = step(move |batch| {
            Box::pin(async move {
                let row = batch.query(query!("SELECT service_time FROM isbm_clock")).await?.pop();
                let stored = row.map(|mut row| row.take()).transpose()?;
                // The write goes out with the commit, so a server that hangs does not keep the row locked.
                if reading > stored {
                    batch.write(&SET_SERVICE_TIME, values![1i64, reading]);
                }
                Ok(stored)
            })
        });
        self.submit(Lane::Clock, Prefetch::default(), Unsynced, exchange).await
    }

    /// This is also the server's heartbeat, and its part in a rotation of the master key.
    pub(super) async fn find_due_work(
        &self,
        now: Millis,
        idle_before: Option<Millis>,
    ) -> StoreResult<DueWork> {
        let server = self.context.server;
        // These queries only narrow down what `SessionFlags` decides later, under the channel's lock. In `traits`, 7 is
        // any kind of listener, 4 is `SessionFlag::PushedTo`, and 68 is that or `SessionFlag::Journal`.
        let to_call = "SELECT s.id FROM isbm_sessions s WHERE s.traits & 7 <> 0 AND s.closed_at IS NULL \
            AND (s.notices_made > s.notices_done OR (s.traits & 4 <> 0 AND s.paused = 0 AND s.depth > 0)) \
            AND NOT EXISTS (SELECT v.id FROM isbm_servers v WHERE v.id = s.caller AND v.id <> $1 AND v.seen_at > $2)";
        let mut queries = vec![
            query!(to_call, server, now - SERVER_TIMEOUT),
            query!("SELECT id FROM isbm_sessions WHERE ends_at <= $1", now),
        ];
        queries.extend(idle_before.map(|before| {
            query!("SELECT id FROM isbm_sessions WHERE last_active <= $1 AND traits & 68 = 0 AND closed_at IS NULL", before)
        }));
        let find = step(move |batch| {
            Box::pin(async move {
                if batch.is_shared() {
                    batch.write(&RECORD_HEARTBEAT, values![server, now]);
                    queries.push(modify!("DELETE FROM isbm_servers WHERE seen_at < $1", now - FORGET_SERVER));
                }
                let written_marks = batch.end_unsynced_marks(now).await?;
                let mut results = batch.query_all(queries).await?.into_iter();
                let to_call = ids(results.next().unwrap_or_default())?;
                Ok((
                    DueWork { to_call, to_close: ids(results.flatten().collect())? },
                    batch.master_keys.next.clone(),
                    written_marks,
                ))
            })
        });
        let (due_work, next_key, written_marks) =
            self.submit(Lane::Upkeep, Prefetch::default(), Unsynced, find).await?;
        self.context.unsynced_readers.forget_written_marks(&written_marks);
        if let Some(key) = next_key {
            self.report_on_key(key, now).await?;
        }
        Ok(due_work)
    }

    /// Tidies up for a clean stop. Other servers can then take over this one's callbacks at once, and the next
    /// server on a SQLite file need not guess at read marks.
    pub(super) async fn leave(&self) {
        let delete = modify!("DELETE FROM isbm_servers WHERE id = $1", self.context.server);
        let leave = step(|batch| {
            Box::pin(async {
                batch.end_unsynced_marks(Millis::MAX).await?;
                if batch.is_shared() {
                    batch.query(delete).await?;
                }
                Ok(())
            })
        });
        let _ = self
            .submit(Lane::Upkeep, Prefetch::default(), if self.shared { Unsynced } else { Synced }, leave)
            .await;
    }
}
