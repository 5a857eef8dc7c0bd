//! Reading and removing.

use std::sync::Arc;

use isbm_model::Topic;

use crate::{
    Id, Millis,
    store::{
        Cursor, Guard,
        durable::sql::{Failure, Stepped, Turn, format::Header, query, rows::*, turn::BATCH, values},
    },
};

pub(crate) enum Progress<T> {
    Done(T),
    /// A batch was passed over, up to this position, and more remain. The step must be taken again.
    Again(i64),
}

/// A message as it is stored. Callers check and decrypt it, so that the transaction need not wait.
pub(crate) struct Found {
    pub message: MessageRow,
    pub body: BodyRow,
}

/// Empties a queue without visiting it. The sweep deletes the rows that it has passed.
pub(super) fn empty(session: &mut SessionRow) {
    (session.passed, session.depth, session.pinned, session.sweep_at) = (session.newest, 0, None, AT_ONCE);
}

impl Turn<'_> {
    pub(crate) async fn read(
        &mut self,
        guard: Guard,
        id: Id,
        request: Option<[u8; 16]>,
        pin: bool,
        drop_through: Option<Id>,
    ) -> Stepped<Progress<Option<Found>>> {
        let session = self.member(guard, id)?;
        if let Some(through) = drop_through.filter(|_| session.depth > 0)
            && let Some(through) = self.find_message(through).await?
            && !self.drop_through(session, request, through.position).await?
        {
            return Ok(Progress::Again(through.position));
        }
        let head = match self.head(guard, id, request).await? {
            Progress::Done(Some(head)) => head,
            Progress::Done(None) => return Ok(Progress::Done(None)),
            Progress::Again(position) => return Ok(Progress::Again(position)),
        };
        let found = self.with_body(head).await?;
        if pin {
            self.vouch(session.number);
            if self.session(session.number).is_some_and(|session| session.pinned != Some(head)) {
                self.change_session(session.number, |session| session.pinned = Some(head));
            }
        }
        Ok(Progress::Done(Some(found)))
    }

    pub(crate) async fn remove(
        &mut self,
        guard: Guard,
        id: Id,
        request: Option<[u8; 16]>,
        only: Option<Id>,
    ) -> Stepped<Progress<Option<Id>>> {
        let session = self.member(guard, id)?;
        self.vouch(session.number);
        let head = match self.head(guard, id, request).await? {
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

    pub(crate) async fn purge(&mut self, guard: Guard, id: Id) -> Stepped<u64> {
        let session = self.member(guard, id)?;
        self.change_session(session.number, empty);
        Ok(session.depth.cast_unsigned())
    }

    /// Finds the head, dropping the dead messages before it.
    async fn head(
        &mut self,
        guard: Guard,
        id: Id,
        request: Option<[u8; 16]>,
    ) -> Stepped<Progress<Option<i64>>> {
        let mut last = 0;
        for limit in [1, BATCH] {
            let session = self.member(guard, id)?;
            if let (Some(pinned), None) = (session.pinned, request) {
                if self.message(pinned).is_none() {
                    let select = select_messages!("FROM isbm_messages m WHERE m.position = $1");
                    self.load_messages(query!(select, pinned)).await?;
                }
                return Ok(Progress::Done(Some(pinned)));
            }
            let front = self.front(session, request, limit).await?;
            let stays = |position: &i64| {
                session.pinned == Some(*position)
                    || self.message(*position).is_some_and(|message| !self.is_dead(message, guard.now))
            };
            let (dead, rest) = front.split_at(front.iter().position(stays).unwrap_or(front.len()));
            self.dequeue(session.number, dead, request.is_none()).await?;
            match (dead.last(), rest.first()) {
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
    ) -> Stepped<Vec<i64>> {
        let SessionRow { number, passed, depth, .. } = session;
        let query = match request {
            _ if depth == 0 => return Ok(Vec::new()),
            None => query!(
                select_messages!(
                    "FROM (SELECT position FROM isbm_queues WHERE session = $1 AND position > $2 \
                     ORDER BY position LIMIT $3) q JOIN isbm_messages m ON m.position = q.position"
                ),
                number,
                passed,
                limit
            ),
            Some(request) => query!(
                select_messages!(
                    "FROM (SELECT position FROM isbm_queues WHERE session = $1 AND request = $4 AND position > $2 \
                     ORDER BY position LIMIT $3) q JOIN isbm_messages m ON m.position = q.position"
                ),
                number,
                passed,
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
    ) -> Stepped<bool> {
        let select = "SELECT position FROM isbm_queues WHERE session = $1 AND position = $2";
        if through <= session.passed || self.query(query!(select, session.number, through)).await?.is_empty()
        {
            return Ok(true);
        }
        let mut front = self.front(session, request, 1).await?;
        if front.first().is_some_and(|&oldest| oldest < through) {
            front = self.front(session, request, BATCH).await?;
        }
        front.retain(|&position| position <= through);
        self.dequeue(session.number, &front, request.is_none()).await?;
        Ok(front.len() < BATCH as usize)
    }

    /// Takes messages from a queue that holds them. Noting that they were its `oldest` spares PostgreSQL a
    /// walk over their dead rows at each later read.
    async fn dequeue(&mut self, session: i64, positions: &[i64], oldest: bool) -> Stepped<()> {
        for &position in positions {
            self.write(
                "DELETE FROM isbm_queues WHERE session = $1 AND position = $2",
                values![session, position],
            );
            self.change_session(session, |session| {
                session.depth -= 1;
                session.pinned.take_if(|pinned| *pinned == position);
                if oldest {
                    session.passed = position;
                }
            });
        }
        self.release(positions).await
    }

    /// For each position, one queue has let go of the message.
    pub(super) async fn release(&mut self, positions: &[i64]) -> Stepped<()> {
        let messages = positions.iter().filter_map(|&position| self.message(position));
        let known = messages.filter(|message| message.known == Known::WhileQueued);
        self.load_sessions(known.filter_map(|message| message.poster).collect()).await?;
        for &position in positions {
            self.change_message(position, |message| message.queues -= 1);
            self.remember_if_unqueued(position);
        }
        Ok(())
    }

    pub(crate) async fn read_retained(
        &mut self,
        guard: Guard,
        id: Id,
        cursor: Cursor,
        topics: Arc<[Topic]>,
    ) -> Stepped<Progress<Option<Found>>> {
        self.member(guard, id)?;
        let mut after = match cursor {
            Cursor::AfterId(None) => 0,
            Cursor::AfterId(Some(id)) => self.find_message(id).await?.map_or(0, |message| message.position),
            Cursor::AfterPosition(position) => position.cast_signed(),
        };
        for limit in [4, BATCH] {
            let next = self.retained(after, limit).await?;
            for &position in &next {
                if let Some(message) = self.message(position)
                    && !self.is_dead(message, guard.now)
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

    pub(super) async fn retained(&mut self, after: i64, limit: i64) -> Stepped<Vec<i64>> {
        let select = select_messages!(
            "FROM (SELECT position FROM isbm_retained WHERE channel = $1 AND position > $2 \
             ORDER BY position LIMIT $3) r JOIN isbm_messages m ON m.position = r.position"
        );
        let channel = self.channel()?.id;
        Ok(self.load_messages(query!(select, channel, after, limit)).await?)
    }

    pub(crate) async fn read_latest(&mut self, guard: Guard, topic: [u8; 16]) -> Stepped<Option<Found>> {
        self.guarded(guard)?;
        match self.latest.get(&topic).copied().filter(|&position| self.is_alive(position, guard.now)) {
            Some(position) => Ok(Some(self.with_body(position).await?)),
            None => Ok(None),
        }
    }

    fn is_alive(&self, position: i64, now: Millis) -> bool {
        self.message(position).is_some_and(|message| !self.is_dead(message, now))
    }

    async fn with_body(&mut self, position: i64) -> Result<Found, Failure> {
        let body = self.query(query!(BodyRow::SELECT, position)).await?.pop();
        match (self.message(position), body) {
            (Some(message), Some(body)) => Ok(Found { message: message.clone(), body: BodyRow::read(body)? }),
            _ => Err(Failure::damaged(format!("the message at position {position} is missing"))),
        }
    }
}
