//! Getting messages out of a queue of the memory store: one at a time, in batches, or by setting them aside.

use std::{ops::Bound, sync::Arc};

use super::{
    account,
    channel::{ChannelState, MESSAGES_PER_LOCK},
    log::Entry,
};
use crate::{
    Id, Millis,
    clock::Moment,
    store::{
        rules::{self, BatchBuilder, Choice, QueueEntry, Removal, SessionFlag},
        *,
    },
};

impl ChannelState {
    pub fn read(
        &mut self,
        session: Id,
        read: Read<'_>,
        now: Millis,
    ) -> StoreResult<Attempt<Option<StoredMessage>>> {
        let mut head = match read.request_id.filter(|_| read.with_retained) {
            Some(request_id) => self.take_up_retained_response(session, &request_id.into())?,
            None => None,
        };
        if head.is_none() {
            let Attempt::Done(found) = self.find_head(session, read.request_id, read.drop_through, now)?
            else {
                return Ok(Attempt::Again);
            };
            head = found.map(|(entry, _)| entry);
        }
        if let Some(entry) = head.filter(|_| read.mark_read) {
            self.session_mut(session)?.queue.mark_read(entry.position, read.request_id.is_some());
        }
        Ok(Attempt::Done(head.and_then(|entry| self.message_of(entry))))
    }

    /// Finds a response that was posted before the session was opened, and puts it in the queue unless it is there.
    fn take_up_retained_response(
        &mut self,
        id: Id,
        request_id: &Arc<str>,
    ) -> StoreResult<Option<QueueEntry>> {
        let session = self.sessions.get_mut(&id).ok_or(StoreError::Stale)?;
        let found = self.log.retained_response(request_id, session.opened_before);
        let Some(message) = found.filter(|message| !session.set_aside.contains_key(message)) else {
            return Ok(None);
        };
        if session.queue.entry_of(message).is_none() {
            session.queue.push(self.log.skip_position(), message, Some(request_id));
            self.log.hold(message);
        }
        Ok(session.queue.entry_of(message))
    }

    pub fn remove(
        &mut self,
        session: Id,
        request_id: Option<&str>,
        only: Option<Id>,
        now: Millis,
    ) -> StoreResult<Attempt<Option<Id>>> {
        let Attempt::Done(head) = self.find_head(session, request_id, None, now)? else {
            return Ok(Attempt::Again);
        };
        let mark = &mut self.session_mut(session)?.queue.mark;
        let allowed =
            mark.allows_remove(head.as_ref().map(|(entry, id)| (entry, *id)), request_id.is_some(), only);
        let Some((entry, id)) = head.filter(|_| allowed) else { return Ok(Attempt::Done(None)) };
        self.dequeue(session, entry, Removal::Standard);
        if rules::removes_for_all(self.session_mut(session)?.flags, &entry) {
            self.drop_from_queues(entry.message);
        }
        Ok(Attempt::Done(Some(id)))
    }

    /// Finds the head and its message's id. It drops the expired messages before it, and all up to `drop_through`.
    fn find_head(
        &mut self,
        session: Id,
        request_id: Option<&str>,
        drop_through: Option<Id>,
        now: Millis,
    ) -> StoreResult<Attempt<Option<(QueueEntry, Id)>>> {
        for _ in 0..MESSAGES_PER_LOCK {
            let Some(entry) = self.session_mut(session)?.queue.front(request_id) else {
                return Ok(Attempt::Done(None));
            };
            let through = drop_through.and_then(|id| self.find_entry(session, id));
            if through.is_some_and(|through| through.can_be_read_past(&entry)) {
                self.dequeue(session, entry, Removal::Standard);
            } else if let Some(message) = self.deliverable_message(session, entry, now) {
                return Ok(Attempt::Done(Some((entry, message.id))));
            } else {
                self.dequeue(session, entry, Removal::Expired);
            }
        }
        Ok(Attempt::Again)
    }

    fn find_entry(&self, session: Id, message: Id) -> Option<QueueEntry> {
        self.sessions.get(&session)?.queue.entry_of(self.log.find(message)?.0)
    }

    /// The entry's message, unless it has expired for this session.
    fn deliverable_message(&self, session: Id, entry: QueueEntry, now: Millis) -> Option<&Entry> {
        let (session, message) = (self.sessions.get(&session)?, self.log.get(entry.message)?);
        let has_expired = !session.flags.has(SessionFlag::Journal) && self.log.is_expired(message, now);
        session.queue.mark.keeps(&entry, has_expired).then_some(message)
    }

    fn message_of(&self, entry: QueueEntry) -> Option<StoredMessage> {
        let message = self.log.get(entry.message)?.to_message();
        Some(StoredMessage { expires_at: entry.expires_at(message.expires_at), ..message })
    }

    pub fn receive(&mut self, session: Id, receive: &Receive, moment: Moment) -> StoreResult<Received> {
        let now = moment.wall;
        self.session_mut(session)?;
        let mut received = Received::default();
        for &id in &receive.ack {
            if let Some(entry) = self.find_entry(session, id) {
                self.dequeue(session, entry, Removal::Other);
                received.acknowledged.push(id);
            }
        }
        let find_deliverable = |channel: &Self, id| {
            channel
                .find_entry(session, id)
                .filter(|&entry| channel.deliverable_message(session, entry, now).is_some())
        };
        for (id, reason) in &receive.reject {
            if let Some(entry) = find_deliverable(self, *id) {
                self.set_aside(session, entry, reason.clone(), now)?;
                received.set_aside.push(*id);
            }
        }
        for &(id, deliveries) in &receive.extend {
            match find_deliverable(self, id)
                .filter(|entry| rules::may_extend(entry, deliveries))
                .zip(receive.lease)
            {
                Some((entry, lease)) => {
                    self.session_mut(session)?.queue.lease(entry.position, deliveries, lease.until)
                }
                None => received.not_extended.push(id),
            }
        }
        if receive.max > 0 {
            received.is_cut_short =
                !self.session_mut(session)?.queue.end_leases(moment.service, 4 * MESSAGES_PER_LOCK)
                    || self.fill_reply(session, receive, &mut received, now)?;
        }
        let session = self.session_mut(session)?;
        session.recount();
        received.next_lease_end = session.queue.next_lease_end();
        Ok(received)
    }

    /// Says whether it was cut short.
    fn fill_reply(
        &mut self,
        session: Id,
        receive: &Receive,
        received: &mut Received,
        now: Millis,
    ) -> StoreResult<bool> {
        let (mut batch, mut after) = (BatchBuilder::new(self.record.id, receive), 0);
        // Where memory is exhausted, a worker gets only as many first leases as it has just ended.
        let mut first_leases = match receive.lease.is_some() && self.log.account().is_exhausted() {
            true => {
                received.acknowledged.len().max(usize::from(self.session_mut(session)?.queue.leases() == 0))
            }
            false => usize::MAX,
        };
        while let Some(mut entry) = self.session_mut(session)?.queue.next_free(after) {
            if entry.deliveries == 0 && first_leases == 0 {
                break;
            }
            after = entry.position;
            let Some(message) = self.message_of(entry) else { continue };
            match batch.choose(
                &entry,
                self.deliverable_message(session, entry, now).is_some(),
                message.bytes(),
            ) {
                Choice::Leave => break,
                Choice::DropExpired => self.dequeue(session, entry, Removal::Expired),
                Choice::SetAside => {
                    self.set_aside(session, entry, rules::too_many_deliveries(&entry), now)?;
                    received.set_aside.push(message.id);
                }
                Choice::Give => {
                    if let Some(lease) = receive.lease {
                        first_leases -= usize::from(entry.deliveries == 0);
                        entry.deliveries = entry.deliveries.saturating_add(1);
                        self.session_mut(session)?.queue.lease(entry.position, entry.deliveries, lease.until);
                    }
                    received.messages.push((message, entry.deliveries));
                }
            }
        }
        received.not_covered = batch.not_covered;
        Ok(batch.is_cut_short())
    }

    fn set_aside(
        &mut self,
        session: Id,
        entry: QueueEntry,
        mut reason: String,
        now: Millis,
    ) -> StoreResult<()> {
        self.take_entry(session, entry, Removal::Other);
        if account::beyond_short(reason.len()) > 0 && self.log.account().is_exhausted() {
            reason = reason.chars().take(30).chain(['…']).collect();
        }
        let session = self.session_mut(session)?;
        session.text_bytes += account::beyond_short(reason.len());
        session.set_aside.insert(entry.message, (now, reason));
        session.recount();
        Ok(())
    }

    pub fn set_head_aside(
        &mut self,
        session: Id,
        only: Option<Id>,
        reason: &str,
        now: Millis,
    ) -> StoreResult<Attempt<Option<Id>>> {
        let Attempt::Done(head) = self.find_head(session, None, None, now)? else {
            return Ok(Attempt::Again);
        };
        let Some((entry, id)) = head.filter(|(_, id)| only.is_none_or(|only| only == *id)) else {
            return Ok(Attempt::Done(None));
        };
        self.set_aside(session, entry, reason.into(), now)?;
        Ok(Attempt::Done(Some(id)))
    }

    pub fn list_set_aside(
        &self,
        session: Id,
        after: Position,
        limit: usize,
    ) -> StoreResult<Vec<SetAsideMessage>> {
        let all = &self.sessions.get(&session).ok_or(StoreError::Stale)?.set_aside;
        let describe = |(&position, (at, reason)): (&Position, &(Millis, String))| {
            let message = self.log.get(position)?;
            Some(SetAsideMessage {
                id: message.id,
                position,
                topics: message.routing.topics.to_vec(),
                posted_at: message.posted_at,
                set_aside_at: *at,
                reason: reason.clone(),
            })
        };
        Ok(all.range((Bound::Excluded(after), Bound::Unbounded)).take(limit).filter_map(describe).collect())
    }

    /// The message with its position, if the session has set it aside.
    pub fn find_set_aside(&self, session: Id, message: Id) -> StoreResult<Option<(Position, StoredMessage)>> {
        let all = &self.sessions.get(&session).ok_or(StoreError::Stale)?.set_aside;
        let found = self.log.find(message).filter(|(position, _)| all.contains_key(position));
        Ok(found.map(|(position, entry)| (position, entry.to_message())))
    }

    pub fn dispose(&mut self, session: Id, message: Id, disposal: Disposal) -> StoreResult<bool> {
        let Some((position, message)) = self.find_set_aside(session, message)? else { return Ok(false) };
        let session = self.sessions.get_mut(&session).ok_or(StoreError::Stale)?;
        let note = session.set_aside.remove(&position);
        session.text_bytes -= note.map_or(0, |(_, reason)| account::beyond_short(reason.len()));
        session.recount();
        match disposal {
            Disposal::Discard => self.log.release(position),
            Disposal::PutBack => {
                session.queue.push(self.log.skip_position(), position, message.request_id.as_ref());
                if session.flags.has(SessionFlag::ArrivalCallbacks) {
                    session.add_callback(CallbackEvent::Arrived, &message, &self.limits);
                }
            }
        }
        Ok(true)
    }
}
