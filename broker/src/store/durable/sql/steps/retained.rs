//! Reading without a queue: RC6's retained publications, and WS-Notification's latest publication of a topic.

use std::sync::Arc;

use isbm_model::Topic;

use crate::{
    Id, Reservation,
    store::{
        Cursor, Position, Precondition,
        durable::sql::{
            ChannelBatch, StepResult, batch::ROWS_PER_STEP, encoding::EncodedMessage, format::Header, query,
            rows::*,
        },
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
