//! The sweep, which deletes in the background what has expired, was abandoned or is over a limit.
//!
//! A step that leaves such rows behind sets `sweep_at` on the session or the channel. About once a second,
//! `find_sweep_tasks` lists what is due. Each [`SweepTask`] then runs as a step of its own under its channel's lock, and
//! deals with a few hundred rows. None of this is synced, since whatever a crash undoes is found again.

use crate::{
    Id, Millis,
    clock::Moment,
    store::{
        Position,
        durable::sql::{
            ChannelBatch, StepResult,
            batch::{ROWS_PER_STEP, to_i64},
            format, modify, query,
            rows::*,
            values,
            writes::*,
        },
        rules::{self, SessionFlag},
    },
};

/// Something for the sweep to do on a channel.
pub(crate) enum SweepTask {
    /// Messages whose time is up.
    Messages(Vec<Position>),
    /// A session that has closed, was purged, or holds more ids, keys or callbacks than it should.
    Session(SessionNumber),
    /// A channel that was deleted, or keeps more publications than it should.
    Channel,
}

impl ChannelBatch<'_> {
    /// Gives what is due, by channel, and whether there is more than that. It also deletes old nonces.
    pub(crate) async fn find_sweep_tasks(&mut self, now: Moment) -> StepResult<(Vec<(Id, SweepTask)>, bool)> {
        let queries = [
            "SELECT channel, position FROM isbm_messages WHERE expires_at <= $1 AND buried = 0 \
             ORDER BY expires_at LIMIT $2",
            "SELECT channel, number FROM isbm_sessions WHERE sweep_at <= $1 ORDER BY sweep_at LIMIT $2",
            "SELECT id FROM isbm_channels WHERE sweep_at <= $1 ORDER BY sweep_at LIMIT $2",
        ];
        let nonces = "DELETE FROM isbm_nonces WHERE until <= $1 AND nonce IN \
            (SELECT nonce FROM isbm_nonces WHERE until <= $1 ORDER BY until LIMIT $2) RETURNING until";
        let queries = queries.into_iter().zip([now.wall, now.service, now.service]);
        let queries = queries.map(|(sql, due)| query!(sql, due, ROWS_PER_STEP)).chain([modify!(
            nonces,
            now.wall,
            ROWS_PER_STEP
        )]);
        let results = self.query_all(queries.collect()).await?;
        let more = results.iter().any(|rows| rows.len() >= ROWS_PER_STEP as usize);
        let mut results = results.into_iter();
        let mut messages = std::collections::BTreeMap::<Id, Vec<i64>>::new();
        for mut row in results.next().unwrap_or_default() {
            messages.entry(row.take()?).or_default().push(row.take()?);
        }
        let mut due: Vec<_> =
            messages.into_iter().map(|(channel, all)| (channel, SweepTask::Messages(all))).collect();
        for mut row in results.next().unwrap_or_default() {
            due.push((row.take()?, SweepTask::Session(row.take()?)));
        }
        for mut row in results.next().unwrap_or_default() {
            due.push((row.take()?, SweepTask::Channel));
        }
        Ok((due, more))
    }

    /// Says whether more is left. Another server may have done it all since it was found.
    pub(crate) async fn sweep(&mut self, task: SweepTask, now: Moment) -> StepResult<bool> {
        match task {
            SweepTask::Messages(positions) => {
                let mut due = self.load_messages_at(positions).await?;
                due.retain(|&position| {
                    self.message(position).is_some_and(|message| self.is_expired(message, now.wall))
                });
                let more = self.limit_by_receivers(&mut due);
                self.drop_from_queues(&due).await?;
                Ok(more)
            }
            SweepTask::Session(number) => {
                self.load_sessions([number].into()).await?;
                Ok(self.sweep_session(number, now.service).await?.1)
            }
            SweepTask::Channel => self.sweep_channel(now.wall).await,
        }
    }

    async fn load_messages_at(&mut self, positions: Vec<Position>) -> StepResult<Vec<Position>> {
        Ok(self
            .load_messages(query!([select_messages!("FROM isbm_messages m WHERE m.position"), in positions]))
            .await?)
    }

    /// Cuts the list short where its messages have many receivers, each of which is a row to delete. Says whether
    /// any message was left out.
    fn limit_by_receivers(&self, positions: &mut Vec<i64>) -> bool {
        let (all, mut rows) = (positions.len(), 0);
        positions.retain(|&position| {
            let keep = rows < 4 * ROWS_PER_STEP as usize;
            rows += self
                .message(position)
                .map_or(0, |message| format::read_receivers(&message.receivers).count());
            keep
        });
        positions.len() < all
    }

    /// Does some of all that is due for a cached session, and deletes a closed one once nothing is left. Gives the
    /// sessions that got an expiry callback, and whether more is left.
    pub(super) async fn sweep_session(
        &mut self,
        number: SessionNumber,
        service_time: Millis,
    ) -> StepResult<(Vec<Id>, bool)> {
        let Some(session) = self.session(number) else { return Ok((Vec::new(), false)) };
        let (notified, mut more) = match session.closed_at {
            Some(closed_at) => self.sweep_posts(session, closed_at).await?,
            None => (Vec::new(), self.forget_ids(session).await?),
        };
        if session.newest > 0 {
            more |= self.sweep_queue(session).await?;
        }
        if !session.is_open() && session.set_aside > 0 {
            more |= self.sweep_set_aside(number).await?;
        }
        if session.callbacks_made > 0 {
            let delete = "DELETE FROM isbm_notices WHERE session = $1 AND number IN (SELECT number \
                FROM isbm_notices WHERE session = $1 AND number <= $2 ORDER BY number LIMIT $3) RETURNING number";
            more |= self.query(modify!(delete, number, session.callbacks_done, ROWS_PER_STEP)).await?.len()
                >= ROWS_PER_STEP as usize;
        }
        let next = if session.keys_made > 0 { self.forget_keys(session, service_time).await? } else { None };
        more |= next == AT_ONCE;
        if more || session.is_open() {
            // Sweeping the queue may have given the session more ids to remember.
            let limit = to_i64(self.context.limits.remembered_ids);
            self.change_session(number, |session| {
                session.sweep_at = if more || session.remembered > limit { AT_ONCE } else { next };
            });
        } else {
            self.delete_session(number);
        }
        Ok((notified, more))
    }

    /// Forgets the ids of the next of a closed session's posts, and expires them if its kind does that. Gives the
    /// sessions that got an expiry callback, and whether more posts are left.
    async fn sweep_posts(&mut self, session: SessionRow, closed_at: Millis) -> StepResult<(Vec<Id>, bool)> {
        // `IN ($1, 0)` means `= $1`, since no session is number 0. Written this way, it makes PostgreSQL use the
        // index on `poster`, and not walk every channel's messages by position.
        let select = select_messages!(
            "FROM isbm_messages m WHERE m.poster IN ($1, 0) AND m.position > $2 \
             ORDER BY m.poster, m.position LIMIT $3"
        );
        let mut posts =
            self.load_messages(query!(select, session.number, session.swept_to, ROWS_PER_STEP)).await?;
        let more = (posts.len() >= ROWS_PER_STEP as usize) | self.limit_by_receivers(&mut posts);
        let Some(&last) = posts.last() else { return Ok((Vec::new(), false)) };
        let mut notified = Vec::new();
        if session.has(SessionFlag::TakesResponses) {
            let was_alive = |message: &MessageRow| !rules::has_expired(message.expires_at, false, closed_at);
            let alive: Vec<_> =
                posts.iter().copied().filter(|&post| self.message(post).is_some_and(was_alive)).collect();
            notified = self.add_expiry_callbacks(&alive).await?;
        }
        for &post in &posts {
            if self.message(post).is_some_and(|message| message.id_retention != IdRetention::No) {
                self.change_message(post, |message| message.id_retention = IdRetention::No);
            }
        }
        if session.has(SessionFlag::ExpiresPostsOnClose) {
            self.drop_from_queues(&posts).await?;
        }
        self.change_session(session.number, |session| session.swept_to = last);
        Ok((notified, more))
    }

    /// Deletes some of the entries that a purge or a close left behind, and says whether more are left.
    async fn sweep_queue(&mut self, session: SessionRow) -> StepResult<bool> {
        let select = select_entries!("WHERE session = $1 AND position <= $2 ORDER BY position LIMIT $3");
        let entries =
            self.load_entries(query!(select, session.number, session.removed_through, ROWS_PER_STEP)).await?;
        for entry in &entries {
            self.delete_position(&DELETE_ENTRIES, &[session.number.into()], entry.position);
        }
        self.release(&entries.iter().map(|entry| entry.message).collect::<Vec<_>>()).await?;
        Ok(entries.len() >= ROWS_PER_STEP as usize)
    }

    /// Frees some of the messages that a closed session had set aside, and says whether more are left.
    async fn sweep_set_aside(&mut self, session: SessionNumber) -> StepResult<bool> {
        let select = select_messages!(
            "FROM (SELECT position FROM isbm_set_aside WHERE session = $1 ORDER BY position LIMIT $2) a \
             LEFT JOIN isbm_messages m ON m.position = a.position"
        );
        let messages = self.load_messages(query!(select, session, ROWS_PER_STEP)).await?;
        for &position in &messages {
            self.write(&DELETE_SET_ASIDE, values![session, position]);
        }
        self.release(&messages).await?;
        Ok(messages.len() >= ROWS_PER_STEP as usize)
    }

    /// Forgets the oldest of the ids that the session remembers beyond `remembered_ids`. Says whether more are left.
    async fn forget_ids(&mut self, session: SessionRow) -> StepResult<bool> {
        let excess = session.remembered - to_i64(self.context.limits.remembered_ids);
        if excess <= 0 {
            return Ok(false);
        }
        let select = select_messages!(
            "FROM isbm_messages m WHERE m.known = 2 AND m.poster IN ($1, 0) \
             ORDER BY m.poster, m.position LIMIT $2"
        );
        for position in self.load_messages(query!(select, session.number, excess.min(ROWS_PER_STEP))).await? {
            self.change_message(position, |message| message.id_retention = IdRetention::No);
        }
        self.change_session(session.number, |session| session.remembered -= excess.min(ROWS_PER_STEP));
        Ok(excess > ROWS_PER_STEP)
    }

    /// Deletes the idempotency keys that have run out or are over the limit, and says when the next is to go.
    async fn forget_keys(&mut self, session: SessionRow, service_time: Millis) -> StepResult<Option<Millis>> {
        let kept = if session.is_open() { to_i64(self.context.limits.idempotency_keys) } else { 0 };
        let select =
            "SELECT number, hash, until FROM isbm_post_keys WHERE session = $1 ORDER BY number LIMIT $2";
        let oldest = self.query(query!(select, session.number, ROWS_PER_STEP)).await?;
        let mut next = AT_ONCE.filter(|_| oldest.len() >= ROWS_PER_STEP as usize);
        for mut row in oldest {
            let (number, hash, until): (i64, [u8; 16], Millis) = (row.take()?, row.take()?, row.take()?);
            if until > service_time && number > session.keys_made - kept {
                next = Some(until);
                break;
            }
            self.used_keys.remove(&hash);
            self.write(&DELETE_POST_KEY, values![hash]);
        }
        // A post later in this batch may use one of these keys again.
        self.flush()?;
        Ok(next)
    }

    /// Cuts the retained and latest publications back to their limits. On a deleted channel it frees them all, closes
    /// the sessions, and at last deletes the row. Says whether more is left.
    async fn sweep_channel(&mut self, now: Millis) -> StepResult<bool> {
        let (limits, channel) = (&self.context.limits, *self.channel()?);
        let deleted = channel.revision.is_none();
        let excess =
            |count: i64, limit| (count - if deleted { 0 } else { to_i64(limit) }).clamp(0, ROWS_PER_STEP);
        let (retained, topics) = (
            excess(channel.retained, limits.retained_messages),
            excess(channel.topics, limits.current_topics),
        );

        let oldest = self.load_retained(0, retained).await?;
        for &position in &oldest {
            self.write(&DELETE_RETAINED, values![channel.id, position]);
            self.change_message(position, |message| message.retained = false);
        }
        self.channel()?.retained -= retained;

        let select = "SELECT topic, position FROM isbm_latest WHERE channel = $1 ORDER BY position LIMIT $2";
        let mut unused = Vec::<([u8; 16], i64)>::new();
        for mut row in self.query(query!(select, channel.id, topics)).await? {
            unused.push((row.take()?, row.take()?));
        }
        self.load_messages_at(unused.iter().map(|(_, position)| *position).collect()).await?;
        let mut more = oldest.len().max(unused.len()) >= ROWS_PER_STEP as usize;
        for (topic, position) in unused {
            self.changed_topics.insert(topic);
            self.forget_latest(topic, position)?;
        }

        if deleted {
            let select = select_sessions!("WHERE channel = $1 LIMIT $2");
            let rows = self.query(query!(select, channel.id, ROWS_PER_STEP)).await?;
            more |= !rows.is_empty();
            for number in self.cache_sessions(rows)? {
                if let Some(session) = self.session(number).filter(SessionRow::is_open) {
                    self.mark_closed(session, now);
                }
            }
            if !more {
                self.write(&DELETE_CHANNEL, values![channel.id]);
            }
        }
        self.channel()?.sweep_at = AT_ONCE.filter(|_| more);
        Ok(more)
    }
}
