//! Expiring messages, and taking expired messages from the queues.
//!
//! A message counts as expired from the moment that `ChannelBatch::is_expired` says so, and no step gives it out
//! after that. Its rows go later: when a reader meets it, when the sweep finds it, or when a queue is full.

use std::collections::BTreeMap;

use super::sweeping::SweepTask;
use crate::{
    Id,
    clock::Moment,
    store::{
        Position, Precondition,
        durable::sql::{
            ChannelBatch, StepResult,
            batch::ROWS_PER_STEP,
            format::{self, Header},
            modify, query,
            rows::*,
        },
        rules::{EXPIRED, Removal, SessionFlag},
    },
};

impl ChannelBatch<'_> {
    pub(crate) async fn expire(
        &mut self,
        expected: Precondition,
        id: Id,
        message: Id,
    ) -> StepResult<Vec<Id>> {
        let session = self.checked_session(expected, id)?;
        self.force_replicated_write(session.number);
        let found = self.find_message(message).await?;
        let Some(MessageRow { position, .. }) = found
            .filter(|found| found.poster == Some(session.number) && !self.is_expired(found, expected.now))
        else {
            return Ok(Vec::new());
        };
        let notified = self.add_expiry_callbacks(&[position]).await?;
        self.change_message(position, |message| message.expires_at = Some(EXPIRED));
        self.drop_from_queues(&[position]).await?;
        Ok(notified)
    }

    /// Does some of the sweep's work on this channel's expired messages, and says whether there was any.
    pub(super) async fn drop_some_expired(&mut self, now: Moment) -> StepResult<bool> {
        let channel = self.channel()?.id;
        let timed_out = "SELECT position FROM isbm_messages WHERE expires_at <= $1 AND buried = 0 AND channel = $2 \
            ORDER BY expires_at LIMIT $3";
        // In `traits`, 8 is `SessionFlag::ExpiresPostsOnClose`.
        let closed_poster = "SELECT number FROM isbm_sessions WHERE sweep_at <= $1 AND channel = $2 \
            AND closed_at IS NOT NULL AND traits & 8 <> 0 ORDER BY sweep_at LIMIT 1";
        let queries = vec![
            query!(timed_out, now.wall, channel, ROWS_PER_STEP),
            query!(closed_poster, now.service, channel),
        ];
        let mut found = Vec::<Vec<i64>>::new();
        for rows in self.query_all(queries).await? {
            found.push(rows.into_iter().map(|mut row| row.take()).collect::<Result<_, _>>()?);
        }
        let task = match (found.pop().and_then(|mut posters| posters.pop()), found.pop()) {
            (Some(poster), _) => SweepTask::Session(poster),
            (None, Some(positions)) if !positions.is_empty() => SweepTask::Messages(positions),
            _ => return Ok(false),
        };
        self.sweep(task, now).await?;
        Ok(true)
    }

    /// Takes cached messages that have expired from their topics, and from every queue that does not keep them.
    ///
    /// An entry that was put back has a position of its own, so the deletes here do not reach it.
    pub(super) async fn drop_from_queues(&mut self, positions: &[Position]) -> StepResult<()> {
        let mut by_session = BTreeMap::<SessionNumber, Vec<Position>>::new();
        let mut topic_deletes = Vec::new();
        for &position in positions {
            let Some(message) = self.message(position).cloned() else { continue };
            for receiver in format::read_receivers(&message.receivers).filter(|_| message.queues > 0) {
                by_session.entry(receiver).or_default().push(message.position);
            }
            if message.latest_of > 0 {
                // A damaged header must not stop the sweep. Its topics are freed when they are next posted to.
                let topics = Header::read(&self.header_of(&message).await?)
                    .map(|header| header.topics)
                    .unwrap_or_default();
                let topics = topics.iter().map(|topic| format::topic_hash(message.channel, topic));
                topic_deletes.push(modify!(
                    ["DELETE FROM isbm_latest WHERE position = $2 AND topic", in topics, "RETURNING topic, position"],
                    message.position
                ));
            }
        }
        self.load_sessions(by_session.keys().copied().collect()).await?;
        let delete_entries = |(number, positions): (SessionNumber, Vec<Position>)| {
            let marked =
                self.session(number).filter(|session| !session.has(SessionFlag::Journal))?.mark.position;
            let unmarked = positions.into_iter().filter(|&position| Some(position) != marked);
            Some(modify!(
                ["DELETE FROM isbm_queues WHERE session = $2 AND position", in unmarked, "RETURNING session, position"],
                number
            ))
        };
        let entry_deletes = by_session.into_iter().filter_map(delete_entries).collect();

        let mut released = Vec::new();
        for mut row in self.query_all(entry_deletes).await?.into_iter().flatten() {
            let (number, position): (SessionNumber, Position) = (row.take()?, row.take()?);
            // A row that a purge left behind was counted out by the purge.
            if self.session(number).is_some_and(|session| position > session.removed_through) {
                self.record_entry_removed(number, position, Removal::Expired);
            }
            released.push(position);
        }
        for mut row in self.query_all(topic_deletes).await?.into_iter().flatten() {
            self.forget_latest(row.take()?, row.take()?)?;
        }
        for &position in positions {
            self.change_message(position, |message| message.expiry_applied = true);
        }
        self.release(&released).await
    }

    /// Updates the counts for a row of `isbm_latest` that is being deleted.
    pub(super) fn forget_latest(&mut self, topic: [u8; 16], position: Position) -> StepResult<()> {
        self.latest.remove(&topic);
        self.change_message(position, |message| message.latest_of -= 1);
        self.channel()?.topics -= 1;
        Ok(())
    }
}
