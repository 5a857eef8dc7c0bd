//! Freeing what is dead, forgotten or over a limit, a batch at a time.

use crate::{
    Id, Millis,
    store::durable::sql::{
        ChannelBatch, StepResult, Value,
        batch::{ROWS_PER_STEP, bound},
        format, query,
        rows::*,
        values,
    },
};

/// Something for the sweep to do on a channel.
pub(crate) enum SweepTask {
    /// Messages whose time is up.
    Messages(Vec<i64>),
    Session(i64),
    Channel,
}

impl ChannelBatch<'_> {
    /// What is due, by channel, and whether there is more than that.
    pub(crate) async fn find_sweep_tasks(&mut self, now: Millis) -> StepResult<(Vec<(Id, SweepTask)>, bool)> {
        let queries = [
            "SELECT channel, position FROM isbm_messages WHERE expires_at <= $1 AND buried = 0 \
             ORDER BY expires_at LIMIT $2",
            "SELECT channel, number FROM isbm_sessions WHERE sweep_at <= $1 ORDER BY sweep_at LIMIT $2",
            "SELECT id FROM isbm_channels WHERE sweep_at <= $1 ORDER BY sweep_at LIMIT $2",
        ];
        let nonces = "DELETE FROM isbm_nonces WHERE until <= $1 AND nonce IN \
            (SELECT nonce FROM isbm_nonces WHERE until <= $1 ORDER BY until LIMIT $2) RETURNING until";
        let queries = queries.into_iter().chain([nonces]).map(|sql| query!(sql, now, ROWS_PER_STEP));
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
    pub(crate) async fn sweep(&mut self, task: SweepTask, now: Millis) -> StepResult<bool> {
        match task {
            SweepTask::Messages(positions) => {
                let select = select_messages!("FROM isbm_messages m WHERE m.position = ANY($1)");
                let mut due = self.load_messages(query!(select, Value::list(positions))).await?;
                due.retain(|&position| {
                    self.message(position).is_some_and(|message| self.is_expired(message, now))
                });
                let more = self.shorten(&mut due);
                self.drop_from_queues(&due).await?;
                Ok(more)
            }
            SweepTask::Session(number) => {
                self.load_sessions([number].into()).await?;
                Ok(self.sweep_session(number, now).await?.1)
            }
            SweepTask::Channel => self.sweep_channel(now).await,
        }
    }

    /// Keeps fewer messages where each has many receivers, and says whether any was left out.
    fn shorten(&self, positions: &mut Vec<i64>) -> bool {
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

    /// Gives the sessions that got a notice, and whether more is left.
    pub(super) async fn sweep_session(&mut self, number: i64, now: Millis) -> StepResult<(Vec<Id>, bool)> {
        let Some(session) = self.session(number) else { return Ok((Vec::new(), false)) };
        let (notified, mut more) = match session.closed_at {
            Some(closed_at) => self.sweep_posts(session, closed_at).await?,
            None => (Vec::new(), self.forget_ids(session).await?),
        };
        if session.newest > 0 {
            more |= self.sweep_queue(session).await?;
        }
        if session.callbacks_made > 0 {
            let delete = "DELETE FROM isbm_notices WHERE session = $1 AND number IN (SELECT number \
                FROM isbm_notices WHERE session = $1 AND number <= $2 ORDER BY number LIMIT $3) RETURNING number";
            more |= self.query(query!(delete, number, session.callbacks_done, ROWS_PER_STEP)).await?.len()
                >= ROWS_PER_STEP as usize;
        }
        let next = if session.keys_made > 0 { self.forget_keys(session, now).await? } else { None };
        more |= next == AT_ONCE;
        if more || session.is_open() {
            // Sweeping the queue may have given the session more ids to remember.
            let limit = bound(self.context.limits.remembered_ids);
            self.change_session(number, |session| {
                session.sweep_at = if more || session.remembered > limit { AT_ONCE } else { next };
            });
        } else {
            self.delete_session(number);
        }
        Ok((notified, more))
    }

    /// Visits the next of a closed session's posts.
    async fn sweep_posts(&mut self, session: SessionRow, closed_at: Millis) -> StepResult<(Vec<Id>, bool)> {
        // No session is number 0. With `=`, PostgreSQL might walk every channel's messages by position instead.
        let select = select_messages!(
            "FROM isbm_messages m WHERE m.poster IN ($1, 0) AND m.position > $2 \
             ORDER BY m.poster, m.position LIMIT $3"
        );
        let mut posts =
            self.load_messages(query!(select, session.number, session.swept_to, ROWS_PER_STEP)).await?;
        let more = (posts.len() >= ROWS_PER_STEP as usize) | self.shorten(&mut posts);
        let Some(&last) = posts.last() else { return Ok((Vec::new(), false)) };
        let mut notified = Vec::new();
        if session.is(SessionFlag::TakesResponses) {
            let was_alive = |message: &MessageRow| message.expires_at.is_none_or(|end| end > closed_at);
            let alive: Vec<_> =
                posts.iter().copied().filter(|&post| self.message(post).is_some_and(was_alive)).collect();
            notified = self.add_expiry_callbacks(&alive).await?;
        }
        for &post in &posts {
            if self.message(post).is_some_and(|message| message.known != IdMemory::No) {
                self.change_message(post, |message| message.known = IdMemory::No);
            }
        }
        if session.is(SessionFlag::ExpiresPostsOnClose) {
            self.drop_from_queues(&posts).await?;
        }
        self.change_session(session.number, |session| session.swept_to = last);
        Ok((notified, more))
    }

    /// Deletes the rows that a purge or a close left behind.
    async fn sweep_queue(&mut self, session: SessionRow) -> StepResult<bool> {
        let select = select_messages!(
            "FROM (SELECT position FROM isbm_queues WHERE session = $1 AND position <= $2 \
             ORDER BY position LIMIT $3) q JOIN isbm_messages m ON m.position = q.position"
        );
        let removed_through = self
            .load_messages(query!(select, session.number, session.removed_through, ROWS_PER_STEP))
            .await?;
        for &position in &removed_through {
            self.write(
                "DELETE FROM isbm_queues WHERE session = $1 AND position = $2",
                values![session.number, position],
            );
        }
        self.release(&removed_through).await?;
        Ok(removed_through.len() >= ROWS_PER_STEP as usize)
    }

    async fn forget_ids(&mut self, session: SessionRow) -> StepResult<bool> {
        let excess = session.remembered - bound(self.context.limits.remembered_ids);
        if excess <= 0 {
            return Ok(false);
        }
        let select = select_messages!(
            "FROM isbm_messages m WHERE m.known = 2 AND m.poster IN ($1, 0) \
             ORDER BY m.poster, m.position LIMIT $2"
        );
        for position in self.load_messages(query!(select, session.number, excess.min(ROWS_PER_STEP))).await? {
            self.change_message(position, |message| message.known = IdMemory::No);
        }
        self.change_session(session.number, |session| session.remembered -= excess.min(ROWS_PER_STEP));
        Ok(excess > ROWS_PER_STEP)
    }

    /// Says when the next of the session's idempotency keys is to go.
    async fn forget_keys(&mut self, session: SessionRow, now: Millis) -> StepResult<Option<Millis>> {
        let kept = if session.is_open() { bound(self.context.limits.idempotency_keys) } else { 0 };
        let select =
            "SELECT number, hash, until FROM isbm_post_keys WHERE session = $1 ORDER BY number LIMIT $2";
        let oldest = self.query(query!(select, session.number, ROWS_PER_STEP)).await?;
        let mut next = AT_ONCE.filter(|_| oldest.len() >= ROWS_PER_STEP as usize);
        for mut row in oldest {
            let (number, hash, until): (i64, [u8; 16], Millis) = (row.take()?, row.take()?, row.take()?);
            if until > now && number > session.keys_made - kept {
                next = Some(until);
                break;
            }
            self.post_keys.remove(&hash);
            self.write("DELETE FROM isbm_post_keys WHERE hash = $1", values![hash]);
        }
        // A post later in this turn may use one of these keys again.
        self.flush()?;
        Ok(next)
    }

    async fn sweep_channel(&mut self, now: Millis) -> StepResult<bool> {
        let (limits, channel) = (&self.context.limits, *self.channel()?);
        let deleted = channel.revision.is_none();
        let excess =
            |count: i64, limit| (count - if deleted { 0 } else { bound(limit) }).clamp(0, ROWS_PER_STEP);
        let (retained, topics) = (
            excess(channel.retained, limits.retained_messages),
            excess(channel.topics, limits.current_topics),
        );

        let oldest = self.retained(0, retained).await?;
        for &position in &oldest {
            self.write(
                "DELETE FROM isbm_retained WHERE channel = $1 AND position = $2",
                values![channel.id, position],
            );
            self.change_message(position, |message| message.retained = false);
        }
        self.channel()?.retained -= retained;

        let select = "SELECT topic, position FROM isbm_latest WHERE channel = $1 ORDER BY position LIMIT $2";
        let mut unused = Vec::<([u8; 16], i64)>::new();
        for mut row in self.query(query!(select, channel.id, topics)).await? {
            unused.push((row.take()?, row.take()?));
        }
        let select = select_messages!("FROM isbm_messages m WHERE m.position = ANY($1)");
        self.load_messages(query!(select, Value::list(unused.iter().map(|(_, position)| *position)))).await?;
        let mut more = oldest.len().max(unused.len()) >= ROWS_PER_STEP as usize;
        for (topic, position) in unused {
            self.changed_topics.insert(topic);
            self.drop_latest(topic, position)?;
        }

        if deleted {
            let select = select_sessions!("WHERE channel = $1 LIMIT $2");
            let rows = self.query(query!(select, channel.id, ROWS_PER_STEP)).await?;
            more |= !rows.is_empty();
            for number in self.keep_sessions(rows)? {
                if let Some(session) = self.session(number).filter(SessionRow::is_open) {
                    self.mark_closed(session, now);
                }
            }
            if !more {
                self.write("DELETE FROM isbm_channels WHERE id = $1", values![channel.id]);
            }
        }
        self.channel()?.sweep_at = AT_ONCE.filter(|_| more);
        Ok(more)
    }
}
