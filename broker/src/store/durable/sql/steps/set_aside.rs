//! Messages that are set aside.
//!
//! Setting a message aside moves its row from `isbm_queues` to `isbm_set_aside`. The session still holds the message,
//! so it is not freed, and expiry does not reach it there. Putting it back makes an entry at a new position, last in
//! the queue, that points at the old message.

use std::sync::Arc;

use bytes::Bytes;

use crate::{
    Id, Millis,
    store::{
        Attempt, CallbackEvent, Disposal, Position, Precondition, SetAsideMessage,
        durable::sql::{
            ChannelBatch, StepResult,
            batch::to_i64,
            encoding::EncodedMessage,
            format::{self, Header},
            query,
            rows::*,
            values,
            writes::*,
        },
        rules::{QueueEntry, Removal, SessionFlag},
    },
    tokens::TokenKeys,
};

impl ChannelBatch<'_> {
    pub(super) fn set_aside(
        &mut self,
        session: SessionNumber,
        entry: QueueEntry,
        message: Id,
        reason: &str,
        keys: &TokenKeys,
        now: Millis,
    ) {
        self.delete_entry(session, entry.position, Removal::Other);
        self.write(
            &INSERT_SET_ASIDE,
            values![session, entry.message, now, format::write_reason(message, reason, keys)],
        );
        self.change_session(session, |session| session.set_aside += 1);
    }

    pub(crate) async fn set_head_aside(
        &mut self,
        expected: Precondition,
        id: Id,
        only: Option<Id>,
        reason: String,
        keys: Arc<TokenKeys>,
    ) -> StepResult<Attempt<Option<Id>>> {
        let session = self.checked_session(expected, id)?;
        let Attempt::Done(head) = self.find_head(expected, id, None).await? else {
            return Ok(Attempt::Again);
        };
        let head = head.and_then(|entry| Some((entry, self.message(entry.message)?.id)));
        let Some((entry, message)) = head.filter(|(_, message)| only.is_none_or(|only| only == *message))
        else {
            return Ok(Attempt::Done(None));
        };
        self.set_aside(session.number, entry, message, &reason, &keys, expected.now);
        Ok(Attempt::Done(Some(message)))
    }

    pub(crate) async fn list_set_aside(
        &mut self,
        expected: Precondition,
        id: Id,
        after: Position,
        limit: usize,
        keys: Arc<TokenKeys>,
    ) -> StepResult<Vec<SetAsideMessage>> {
        let session = self.checked_session(expected, id)?;
        let select = "SELECT a.position, m.id, m.posted_at, m.header, a.set_aside_at, a.reason FROM \
            (SELECT position, set_aside_at, reason FROM isbm_set_aside WHERE session = $1 AND position > $2 \
             ORDER BY position LIMIT $3) a LEFT JOIN isbm_messages m ON m.position = a.position ORDER BY a.position";
        let mut messages = Vec::new();
        for mut row in self.query(query!(select, session.number, after, to_i64(limit))).await? {
            let (position, id) = (row.take()?, row.take()?);
            messages.push(SetAsideMessage {
                position,
                id,
                posted_at: row.take()?,
                // A damaged message must be listed too, so that it can be discarded.
                topics: Header::read(&row.take::<Bytes>()?)
                    .map(|header| header.topics.to_vec())
                    .unwrap_or_default(),
                set_aside_at: row.take()?,
                reason: format::read_reason(id, &row.take::<Bytes>()?, &keys),
            });
        }
        Ok(messages)
    }

    pub(crate) async fn read_set_aside(
        &mut self,
        expected: Precondition,
        id: Id,
        message: Id,
    ) -> StepResult<Option<EncodedMessage>> {
        let session = self.checked_session(expected, id)?;
        match self.find_set_aside(session.number, message).await? {
            Some(message) => self.with_body(message.position, None).await,
            None => Ok(None),
        }
    }

    pub(crate) async fn dispose(
        &mut self,
        expected: Precondition,
        id: Id,
        message: Id,
        disposal: Disposal,
    ) -> StepResult<bool> {
        let session = self.checked_session(expected, id)?;
        let number = session.number;
        self.force_replicated_write(number);
        let Some(message) = self.find_set_aside(number, message).await? else { return Ok(false) };
        self.write(&DELETE_SET_ASIDE, values![number, message.position]);
        self.change_session(number, |session| session.set_aside -= 1);
        match disposal {
            Disposal::Discard => self.release(&[message.position]).await?,
            Disposal::PutBack => {
                let header = self.header_of(&message).await?;
                let request_id = Header::read(&header).ok().and_then(|header| header.request_id);
                self.put_last(number, message.position, request_id.as_deref().map(format::name_hash))?;
                if session.has(SessionFlag::ArrivalCallbacks) {
                    self.add_callback(number, CallbackEvent::Arrived, message.id, &header);
                }
            }
        }
        // A later step of this batch may set the message aside again, and inserts run before deletes.
        self.flush()?;
        Ok(true)
    }

    /// The message with this id, if the session has set it aside.
    pub(super) async fn find_set_aside(
        &mut self,
        session: SessionNumber,
        id: Id,
    ) -> StepResult<Option<MessageRow>> {
        let Some(message) = self.find_message(id).await? else { return Ok(None) };
        let select = "SELECT position FROM isbm_set_aside WHERE session = $1 AND position = $2";
        Ok(self.query(query!(select, session, message.position)).await?.pop().map(|_| message))
    }
}
