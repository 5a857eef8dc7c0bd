//! The standard's Read and Remove, and the administrator's purge.

use crate::{
    Id, Reservation,
    store::{
        Attempt, Precondition,
        durable::sql::{
            ChannelBatch, StepResult, batch::ROWS_PER_STEP, encoding::EncodedMessage, query, rows::*,
        },
        rules::{self, QueueEntry, Removal, ResponseReads},
    },
};

/// A [`Read`](crate::store::Read) that a job can own.
pub(crate) struct EncodedRead {
    /// The hash of the request's id, for a read among its responses.
    pub request: Option<[u8; 16]>,
    pub with_retained: bool,
    pub mark_read: bool,
    pub drop_through: Option<Id>,
    pub reservation: Option<Reservation>,
}

impl ChannelBatch<'_> {
    pub(crate) async fn read(
        &mut self,
        expected: Precondition,
        id: Id,
        EncodedRead { request, with_retained, mark_read, drop_through, reservation }: EncodedRead,
    ) -> StepResult<Attempt<Option<EncodedMessage>>> {
        let session = self.checked_session(expected, id)?;
        if let Some(through) = drop_through
            && let Attempt::Again = self.drop_through(session, request, through).await?
        {
            return Ok(Attempt::Again);
        }
        let mut head = match request.filter(|_| with_retained) {
            Some(request) => self.take_up_retained_response(session, request).await?,
            None => None,
        };
        if head.is_none() {
            let Attempt::Done(found) = self.find_head(expected, id, request).await? else {
                return Ok(Attempt::Again);
            };
            head = found;
        }
        let Some(head) = head else { return Ok(Attempt::Done(None)) };
        let mut found = self.with_body(head.message, reservation).await?;
        if let Some(found) = &mut found {
            found.row.expires_at = head.expires_at(found.row.expires_at);
        }
        if mark_read {
            self.mark_read(session.number, head, request.is_some(), expected.now)?;
        }
        Ok(Attempt::Done(found))
    }

    pub(crate) async fn remove(
        &mut self,
        expected: Precondition,
        id: Id,
        request: Option<[u8; 16]>,
        only: Option<Id>,
    ) -> StepResult<Attempt<Option<Id>>> {
        let SessionRow { number, flags, .. } = self.checked_session(expected, id)?;
        self.force_replicated_write(number);
        let Attempt::Done(head) = self.find_head(expected, id, request).await? else {
            return Ok(Attempt::Again);
        };
        let head = head.as_ref().and_then(|entry| Some((entry, self.message(entry.message)?.id)));
        let before = self.current(number)?.mark;
        let mut mark = before;
        let allowed = mark.allows_remove(head, request.is_some(), only);
        if mark != before {
            self.change_session(number, |session| session.mark = mark);
        }
        let Some((entry, message)) = head.filter(|_| allowed) else { return Ok(Attempt::Done(None)) };
        self.dequeue(number, &[*entry], Removal::Standard).await?;
        if rules::removes_for_all(flags, entry) {
            self.drop_from_queues(&[entry.message]).await?;
        }
        // The head is the oldest entry, unless responses are read by request, so nothing is left up to here.
        if request.is_none() && mark.responses == ResponseReads::NoneYet {
            self.note_removed_through(number, entry.position);
        }
        Ok(Attempt::Done(Some(message)))
    }

    pub(crate) async fn purge(&mut self, expected: Precondition, id: Id) -> StepResult<u64> {
        let session = self.checked_session(expected, id)?;
        self.change_session(session.number, SessionRow::empty_queue);
        Ok(session.depth.cast_unsigned())
    }

    /// Finds the head of a queue, and drops the expired messages before it.
    pub(super) async fn find_head(
        &mut self,
        expected: Precondition,
        id: Id,
        request: Option<[u8; 16]>,
    ) -> StepResult<Attempt<Option<QueueEntry>>> {
        // The first entry is nearly always the head, so more are fetched only if it has expired.
        for limit in [1, ROWS_PER_STEP] {
            let session = self.checked_session(expected, id)?;
            let prefetched = self.prefetched_heads.get(&session.number).copied();
            let front = match (request, prefetched, session.mark.position) {
                (None, Some(head), _) => vec![head],
                (None, None, Some(marked)) => {
                    let select = select_entries!("WHERE session = $1 AND position = $2");
                    self.load_entries(query!(select, session.number, marked)).await?
                }
                _ => self.oldest_entries(session, request, limit).await?,
            };
            let kept = front.iter().position(|entry| self.is_deliverable(&session, entry, expected.now));
            let (expired, rest) = front.split_at(kept.unwrap_or(front.len()));
            let Some(last_expired) = expired.last() else { return Ok(Attempt::Done(rest.first().copied())) };
            self.dequeue(session.number, expired, Removal::Expired).await?;
            if request.is_none() {
                self.note_removed_through(session.number, last_expired.position);
            }
            if let Some(&head) = rest.first() {
                return Ok(Attempt::Done(Some(head)));
            }
        }
        Ok(Attempt::Again)
    }

    /// RC6's reading after a message: if that message is in the queue, it and all before it are removed.
    async fn drop_through(
        &mut self,
        session: SessionRow,
        request: Option<[u8; 16]>,
        message: Id,
    ) -> StepResult<Attempt<()>> {
        let Some(through) = self.find_entries(session, [message].into()).await?.remove(&message) else {
            return Ok(Attempt::Done(()));
        };
        let mut front = self.oldest_entries(session, request, 1).await?;
        if !front.first().is_some_and(|oldest| through.can_be_read_past(oldest)) {
            return Ok(Attempt::Done(()));
        }
        if front.first().is_some_and(|oldest| oldest.position < through.position) {
            front = self.oldest_entries(session, request, ROWS_PER_STEP).await?;
        }
        front.retain(|entry| entry.position <= through.position);
        self.dequeue(session.number, &front, Removal::Standard).await?;
        if let (None, Some(last)) = (request, front.last()) {
            self.note_removed_through(session.number, last.position);
        }
        Ok(if front.len() < ROWS_PER_STEP as usize { Attempt::Done(()) } else { Attempt::Again })
    }
}
