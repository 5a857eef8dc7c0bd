//! Reading and removing.

use std::sync::Arc;

use isbm_model::Topic;

use crate::{
    Id, Millis,
    store::{
        Cursor, Precondition,
        durable::sql::{
            ChannelBatch, Failure, StepResult, batch::ROWS_PER_STEP, format::Header, query, rows::*, values,
        },
    },
};

pub(crate) enum Progress<T> {
    Done(T),
    /// A batch was passed over, up to this position, and more remain. The step must be taken again.
    Again(i64),
}

/// A message as it is stored. Callers check and decrypt it, so that the transaction need not wait.
pub(crate) struct EncodedMessage {
    pub message: MessageRow,
    pub body: BodyRow,
}

/// Empties a queue without visiting it. The sweep deletes the rows that it has passed.
pub(super) fn empty(session: &mut SessionRow) {
    (session.removed_through, session.depth, session.marked, session.sweep_at) =
        (session.newest, 0, None, AT_ONCE);
}

impl ChannelBatch<'_> {
    pub(crate) async fn read(
        &mut self,
        expected: Precondition,
        id: Id,
        request: Option<[u8; 16]>,
        mark_read: bool,
        drop_through: Option<Id>,
    ) -> StepResult<Progress<Option<EncodedMessage>>> {
        let session = self.member(expected, id)?;
        if let Some(through) = drop_through.filter(|_| session.depth > 0)
            && let Some(through) = self.find_message(through).await?
            && !self.drop_through(session, request, through.position).await?
        {
            return Ok(Progress::Again(through.position));
        }
        let head = match self.head(expected, id, request).await? {
            Progress::Done(Some(head)) => head,
            Progress::Done(None) => return Ok(Progress::Done(None)),
            Progress::Again(position) => return Ok(Progress::Again(position)),
        };
        let found = self.with_body(head).await?;
        if mark_read {
            self.force_replicated_write(session.number);
            if self.session(session.number).is_some_and(|session| session.marked != Some(head)) {
                self.change_session(session.number, |session| session.marked = Some(head));
            }
        }
        Ok(Progress::Done(Some(found)))
    }

    pub(crate) async fn remove(
        &mut self,
        expected: Precondition,
        id: Id,
        request: Option<[u8; 16]>,
        only: Option<Id>,
    ) -> StepResult<Progress<Option<Id>>> {
        let session = self.member(expected, id)?;
        self.force_replicated_write(session.number);
        let head = match self.head(expected, id, request).await? {
            Progress::Done(head) => head.and_then(|head| self.message(head)),
            Progress::Again(position) => return Ok(Progress::Again(position)),
        };
        let Some(&MessageRow { id, position, .. }) =
            head.filter(|head| only.is_none_or(|only| only == head.id))
        else {
            return Ok(Progress::Done(None));
        };
        // Only among responses can a message be read, and so be the head, while an older one waits.
        let is_oldest = self.message(position).is_some_and(|head| {
            request.is_none() && Header::read(&head.header).is_ok_and(|header| header.request_id.is_none())
        });
        self.dequeue(session.number, &[position], is_oldest).await?;
        Ok(Progress::Done(Some(id)))
    }

    pub(crate) async fn purge(&mut self, expected: Precondition, id: Id) -> StepResult<u64> {
        let session = self.member(expected, id)?;
        self.change_session(session.number, empty);
        Ok(session.depth.cast_unsigned())
    }

    /// Finds the head, dropping the dead messages before it.
    async fn head(
        &mut self,
        expected: Precondition,
        id: Id,
        request: Option<[u8; 16]>,
    ) -> StepResult<Progress<Option<i64>>> {
        let mut last = 0;
        for limit in [1, ROWS_PER_STEP] {
            let session = self.member(expected, id)?;
            if let (Some(marked), None) = (session.marked, request) {
                if self.message(marked).is_none() {
                    let select = select_messages!("FROM isbm_messages m WHERE m.position = $1");
                    self.load_messages(query!(select, marked)).await?;
                }
                return Ok(Progress::Done(Some(marked)));
            }
            let front = self.front(session, request, limit).await?;
            let stays = |position: &i64| {
                session.marked == Some(*position)
                    || self.message(*position).is_some_and(|message| !self.is_expired(message, expected.now))
            };
            let (expired, rest) = front.split_at(front.iter().position(stays).unwrap_or(front.len()));
            self.dequeue(session.number, expired, request.is_none()).await?;
            match (expired.last(), rest.first()) {
                (Some(&position), None) => last = position,
                (_, head) => return Ok(Progress::Done(head.copied())),
            }
        }
        Ok(Progress::Again(last))
    }

    /// The oldest messages of a queue, or of one request's responses in it.
    async fn front(
        &mut self,
        session: SessionRow,
        request: Option<[u8; 16]>,
        limit: i64,
    ) -> StepResult<Vec<i64>> {
        let SessionRow { number, removed_through, depth, .. } = session;
        let query = match request {
            _ if depth == 0 => return Ok(Vec::new()),
            None => query!(
                select_messages!(
                    "FROM (SELECT position FROM isbm_queues WHERE session = $1 AND position > $2 \
                     ORDER BY position LIMIT $3) q JOIN isbm_messages m ON m.position = q.position"
                ),
                number,
                removed_through,
                limit
            ),
            Some(request) => query!(
                select_messages!(
                    "FROM (SELECT position FROM isbm_queues WHERE session = $1 AND request = $4 AND position > $2 \
                     ORDER BY position LIMIT $3) q JOIN isbm_messages m ON m.position = q.position"
                ),
                number,
                removed_through,
                limit,
                request
            ),
        };
        Ok(self.load_messages(query).await?)
    }

    /// If `through` is in the queue, drops a batch of what comes up to it. Says whether that was all.
    async fn drop_through(
        &mut self,
        session: SessionRow,
        request: Option<[u8; 16]>,
        through: i64,
    ) -> StepResult<bool> {
        let select = "SELECT position FROM isbm_queues WHERE session = $1 AND position = $2";
        if through <= session.removed_through
            || self.query(query!(select, session.number, through)).await?.is_empty()
        {
            return Ok(true);
        }
        let mut front = self.front(session, request, 1).await?;
        if front.first().is_some_and(|&oldest| oldest < through) {
            front = self.front(session, request, ROWS_PER_STEP).await?;
        }
        front.retain(|&position| position <= through);
        self.dequeue(session.number, &front, request.is_none()).await?;
        Ok(front.len() < ROWS_PER_STEP as usize)
    }

    /// Takes messages from a queue that holds them. Noting that they were its `oldest` spares PostgreSQL a
    /// walk over their dead rows at each later read.
    async fn dequeue(&mut self, session: i64, positions: &[i64], oldest: bool) -> StepResult<()> {
        for &position in positions {
            self.write(
                "DELETE FROM isbm_queues WHERE session = $1 AND position = $2",
                values![session, position],
            );
            self.change_session(session, |session| {
                session.depth -= 1;
                session.marked.take_if(|marked| *marked == position);
                if oldest {
                    session.removed_through = position;
                }
            });
        }
        self.release(positions).await
    }

    /// For each position, one queue has let go of the message.
    pub(super) async fn release(&mut self, positions: &[i64]) -> StepResult<()> {
        let messages = positions.iter().filter_map(|&position| self.message(position));
        let known = messages.filter(|message| message.known == IdMemory::WhileQueued);
        self.load_sessions(known.filter_map(|message| message.poster).collect()).await?;
        for &position in positions {
            self.change_message(position, |message| message.queues -= 1);
            self.remember_if_unqueued(position);
        }
        Ok(())
    }

    pub(crate) async fn read_retained(
        &mut self,
        expected: Precondition,
        id: Id,
        cursor: Cursor,
        topics: Arc<[Topic]>,
    ) -> StepResult<Progress<Option<EncodedMessage>>> {
        self.member(expected, id)?;
        let mut after = match cursor {
            Cursor::AfterId(None) => 0,
            Cursor::AfterId(Some(id)) => self.find_message(id).await?.map_or(0, |message| message.position),
            Cursor::AfterPosition(position) => position.cast_signed(),
        };
        for limit in [4, ROWS_PER_STEP] {
            let next = self.retained(after, limit).await?;
            for &position in &next {
                if let Some(message) = self.message(position)
                    && !self.is_expired(message, expected.now)
                    && Header::read(&message.header)?.topics.iter().any(|topic| topics.contains(topic))
                {
                    return Ok(Progress::Done(Some(self.with_body(position).await?)));
                }
            }
            let Some(&last) = next.get(limit as usize - 1) else { return Ok(Progress::Done(None)) };
            after = last;
        }
        Ok(Progress::Again(after))
    }

    pub(super) async fn retained(&mut self, after: i64, limit: i64) -> StepResult<Vec<i64>> {
        let select = select_messages!(
            "FROM (SELECT position FROM isbm_retained WHERE channel = $1 AND position > $2 \
             ORDER BY position LIMIT $3) r JOIN isbm_messages m ON m.position = r.position"
        );
        let channel = self.channel()?.id;
        Ok(self.load_messages(query!(select, channel, after, limit)).await?)
    }

    pub(crate) async fn read_latest(
        &mut self,
        expected: Precondition,
        topic: [u8; 16],
    ) -> StepResult<Option<EncodedMessage>> {
        self.checked(expected)?;
        match self.latest.get(&topic).copied().filter(|&position| self.is_alive(position, expected.now)) {
            Some(position) => Ok(Some(self.with_body(position).await?)),
            None => Ok(None),
        }
    }

    fn is_alive(&self, position: i64, now: Millis) -> bool {
        self.message(position).is_some_and(|message| !self.is_expired(message, now))
    }

    async fn with_body(&mut self, position: i64) -> Result<EncodedMessage, Failure> {
        let body = self.query(query!(BodyRow::SELECT, position)).await?.pop();
        match (self.message(position), body) {
            (Some(message), Some(body)) => {
                Ok(EncodedMessage { message: message.clone(), body: BodyRow::read(body)? })
            }
            _ => Err(Failure::damaged(format!("the message at position {position} is missing"))),
        }
    }
}
