//! Reading without a queue: RC6's retained messages, and WS-Notification's latest publication of a topic.

use std::{collections::HashSet, sync::Arc};

use isbm_model::Topic;

use crate::{
    Id, Reservation,
    store::{
        Cursor, Position, Precondition,
        durable::sql::{
            ChannelBatch, StepResult,
            batch::ROWS_PER_STEP,
            encoding::EncodedMessage,
            format::{self, Header},
            query,
            rows::*,
        },
        rules::QueueEntry,
    },
};

pub(crate) enum RetainedRead {
    Done(Option<Box<EncodedMessage>>),
    /// No publication up to this position is wanted, and there are more. Read again from there.
    NoneThrough(Position),
}

impl ChannelBatch<'_> {
    pub(crate) async fn read_retained(
        &mut self,
        expected: Precondition,
        id: Id,
        cursor: Cursor,
        topics: Arc<[Topic]>,
        reservation: Option<Reservation>,
    ) -> StepResult<RetainedRead> {
        self.checked_session(expected, id)?;
        let mut after = match cursor {
            Cursor::AfterId(None) => 0,
            Cursor::AfterId(Some(id)) => self.find_message(id).await?.map_or(0, |message| message.position),
            Cursor::AfterPosition(position) => position,
        };
        // The wanted publication is usually among the first few.
        for limit in [4, ROWS_PER_STEP] {
            let next = self.load_retained(after, limit).await?;
            for &position in &next {
                if let Some(message) = self.message(position).cloned()
                    && !self.is_expired(&message, expected.now)
                    && Header::read(&self.header_of(&message).await?)
                        // One whose header is damaged is taken too, so that only this read fails, and says why.
                        .map_or(true, |header| header.topics.iter().any(|topic| topics.contains(topic)))
                {
                    return Ok(RetainedRead::Done(
                        self.with_body(position, reservation).await?.map(Box::new),
                    ));
                }
            }
            let Some(&last) = next.get(limit as usize - 1) else { return Ok(RetainedRead::Done(None)) };
            after = last;
        }
        Ok(RetainedRead::NoneThrough(after))
    }

    /// Caches the channel's first retained publications after a position, and gives their positions.
    pub(super) async fn load_retained(&mut self, after: Position, limit: i64) -> StepResult<Vec<Position>> {
        let select = select_messages!(
            "FROM (SELECT position FROM isbm_retained WHERE channel = $1 AND position > $2 \
             ORDER BY position LIMIT $3) r LEFT JOIN isbm_messages m ON m.position = r.position"
        );
        let channel = self.channel()?.id;
        Ok(self.load_messages(query!(select, channel, after, limit)).await?)
    }

    /// Finds a response that was posted before the session was opened, and puts it in the queue unless it is there.
    pub(super) async fn take_up_retained_response(
        &mut self,
        session: SessionRow,
        request: [u8; 16],
    ) -> StepResult<Option<QueueEntry>> {
        // A session's number and the positions of its channel come from one rising series.
        let select = select_messages!(
            "FROM isbm_retained r JOIN isbm_messages m ON m.position = r.position \
             WHERE r.channel = $1 AND r.request = $2 AND r.position < $3 AND m.buried = 0 ORDER BY r.position LIMIT 1"
        );
        let channel = self.channel()?.id;
        let found = self.load_messages(query!(select, channel, request, session.number)).await?.pop();
        let Some(&MessageRow { id, position, .. }) = found.and_then(|position| self.message(position)) else {
            return Ok(None);
        };
        let queued = self.find_entries(session, [id].into()).await?.remove(&id);
        if queued.is_some()
            || (session.set_aside > 0 && self.find_set_aside(session.number, id).await?.is_some())
        {
            return Ok(queued);
        }
        self.change_message(position, |message| message.queues += 1);
        self.put_last(session.number, position, Some(request)).map(Some)
    }

    pub(crate) async fn current_topics(&mut self, expected: Precondition) -> StepResult<Vec<Topic>> {
        let channel = self.checked_channel(expected)?.id;
        let select = select_messages!(
            ", l.topic FROM isbm_latest l JOIN isbm_messages m ON m.position = l.position WHERE l.channel = $1"
        );
        // Only a hash of each topic is stored here, so its text is found among those of its message.
        let (mut hashes, mut positions, mut topics) =
            (HashSet::<[u8; 16]>::new(), HashSet::new(), Vec::new());
        for mut row in self.query(query!(select, channel)).await? {
            positions.insert(self.cache_message(&mut row)?);
            hashes.insert(row.take()?);
        }
        for position in positions {
            let all = self.topics_at(position).await?.unwrap_or_default();
            topics.extend(
                all.iter().filter(|topic| hashes.remove(&format::topic_hash(channel, topic))).cloned(),
            );
        }
        Ok(topics)
    }

    pub(crate) async fn topics_of(
        &mut self,
        expected: Precondition,
        message: Id,
    ) -> StepResult<Option<Arc<[Topic]>>> {
        self.checked_channel(expected)?;
        let Some(message) = self.find_message(message).await? else { return Ok(None) };
        self.topics_at(message.position).await
    }

    /// The topics of a cached message, unless its header is damaged.
    async fn topics_at(&mut self, position: Position) -> StepResult<Option<Arc<[Topic]>>> {
        let Some(message) = self.message(position).cloned() else { return Ok(None) };
        Ok(Header::read(&self.header_of(&message).await?).ok().map(|header| header.topics))
    }

    /// `topic` is the topic's hash.
    pub(crate) async fn read_latest(
        &mut self,
        expected: Precondition,
        topic: [u8; 16],
        reservation: Option<Reservation>,
    ) -> StepResult<Option<EncodedMessage>> {
        self.checked_channel(expected)?;
        let latest = self.latest.get(&topic).and_then(|&position| self.message(position));
        match latest.filter(|message| !self.is_expired(message, expected.now)).map(|message| message.position)
        {
            Some(position) => self.with_body(position, reservation).await,
            None => Ok(None),
        }
    }
}
