//! Posting, in the memory store.

use std::sync::Arc;

use super::{
    account::{Charge, Size},
    channel::ChannelState,
    log::{self, Routing},
    session::MemorySession,
};
use crate::{
    Id, Millis, WhenFull,
    clock::Moment,
    store::{
        rules::{self, Candidate, Overflow, PostAction, PostPlan, Recipient, Removal, SessionFlag},
        *,
    },
};

impl ChannelState {
    pub fn post(&mut self, post: NewPost<'_>, now: Moment) -> StoreResult<Attempt<Posted>> {
        let mut plan = self.plan(post, now)?;
        if !plan.overflows.is_empty() || !self.has_room_for(post, &plan) {
            if self.sweep(now.wall) {
                return Ok(Attempt::Again);
            }
            plan = self.plan(post, now)?;
            plan.check_overflows(post.when_full)?;
            if !self.has_room_for(post, &plan) {
                self.log.trim_latest(0);
            }
            if !self.has_room_for(post, &plan) {
                return Err(StoreError::Full { key: "memory_bytes", limit: self.limits.memory_bytes });
            }
        }

        let mut posted = Posted::default();
        for Overflow { session, excess } in std::mem::take(&mut plan.overflows) {
            if post.when_full == WhenFull::CloseSession {
                posted.notified.extend(self.close(session, now.wall)?);
                posted.closed.push(session);
                plan.withhold(session, u64::MAX);
            } else {
                let dropped = self.drop_oldest(session, excess, now.service)?;
                plan.withhold(session, excess - dropped.len() as u64);
                let total = &mut self.session_mut(session)?.dropped;
                *total += excess;
                posted.dropped.push(Dropped {
                    session,
                    count: excess,
                    first: dropped.first().copied(),
                    total: *total,
                });
            }
        }
        for (new, action) in post.messages.iter().zip(&plan.actions) {
            if let PostAction::Store { recipients, .. } = action {
                self.store(post, new, recipients, now.service);
            }
        }
        Ok(Attempt::Done(Posted { ids: plan.ids(), recipients: plan.into_recipients(), ..posted }))
    }

    fn plan(&self, post: NewPost<'_>, now: Moment) -> StoreResult<PostPlan> {
        let poster = post.poster.map(|id| self.sessions.get(&id).ok_or(StoreError::Stale)).transpose()?;
        let Audience { version, sessions, to_requesters } = post.audience;
        if version != self.receivers_version {
            return Err(StoreError::Stale);
        }
        let candidates = post.messages.iter().zip(sessions).map(|(new, audience)| Candidate {
            id: new.message.id,
            expires_at: new.message.expires_at,
            idempotency: new.idempotency,
            audience,
            requester: to_requesters.then(|| self.requester(&new.message)).flatten(),
        });
        PostPlan::new(
            candidates,
            |key| poster?.keys.get(key),
            |id| self.sessions.get(&id).map(MemorySession::as_recipient),
            self.limits.queue_messages,
            now,
        )
    }

    /// The open session that posted the request that `response` answers, if it still remembers that request.
    fn requester(&self, response: &StoredMessage) -> Option<Id> {
        let (_, request) =
            self.log.find(response.request()?).filter(|(_, entry)| entry.is_id_remembered())?;
        let poster = request.routing.poster?;
        self.sessions.get(&poster)?.flags.has(SessionFlag::TakesResponses).then_some(poster)
    }

    fn has_room_for(&self, post: NewPost<'_>, plan: &PostPlan) -> bool {
        let mut total = Size::default();
        for (new, action) in post.messages.iter().zip(&plan.actions) {
            if let PostAction::Store { recipients, .. } = action {
                let size = log::size_of_post(&new.message, recipients.len());
                total.content += size.content;
                total.bookkeeping += size.bookkeeping;
            }
        }
        // A post that only repeats earlier ones stores nothing.
        total.bookkeeping == 0 || self.log.account().has_room_for(total)
    }

    /// Drops up to `count` of the oldest messages that are neither marked as read nor leased, and gives their ids.
    fn drop_oldest(&mut self, session: Id, count: u64, service_time: Millis) -> StoreResult<Vec<Id>> {
        self.session_mut(session)?.queue.end_leases(service_time, usize::MAX);
        let (mut dropped, mut after) = (Vec::new(), 0);
        while (dropped.len() as u64) < count {
            let queue = &self.session_mut(session)?.queue;
            let Some(entry) = queue.next_free(after) else { break };
            after = entry.position;
            if !queue.mark.has_read(&entry) {
                dropped.push(self.log.get(entry.message).map_or(Id::NIL, |message| message.id));
                self.dequeue(session, entry, Removal::Other);
            }
        }
        Ok(dropped)
    }

    fn store(&mut self, post: NewPost<'_>, new: &NewMessage, recipients: &[Recipient], service_time: Millis) {
        let (message, position, mut queues) = (&new.message, self.log.next_position(), 0);
        for recipient in recipients {
            let Some(session) = self.sessions.get_mut(&recipient.id) else { continue };
            if recipient.has_queue() {
                session.queue.push(position, position, message.request_id.as_ref());
                queues += 1;
            }
            if recipient.flags.has(SessionFlag::ArrivalCallbacks) {
                session.add_callback(CallbackEvent::Arrived, message, &self.limits);
            }
        }
        let poster = post.poster;
        let session = poster.and_then(|poster| self.sessions.get_mut(&poster));
        let remembered = rules::remembers_id(session.as_ref().map(|session| session.flags), recipients);
        let receivers = || recipients.iter().map(|recipient| recipient.id);
        let is_same = |last: &Arc<Routing>| {
            last.remembered == remembered
                && last.topics == message.topics
                && receivers().eq(last.receivers.iter().copied())
        };
        let last = session.as_ref().and_then(|session| session.last_routing.upgrade()).filter(is_same);
        let is_new = last.is_none();
        let routing = last.unwrap_or_else(|| {
            let _charge = Charge::new(self.log.account(), Routing::size(&message.topics, recipients.len()));
            Arc::new(Routing {
                poster,
                topics: message.topics.clone(),
                receivers: receivers().collect(),
                remembered,
                _charge,
            })
        });
        if let Some(session) = session {
            session.reached_expiry_listener |= rules::has_expiry_listener(recipients);
            if let Some(idempotency) = new.idempotency {
                session.keys.add(idempotency, message.id, self.limits.idempotency_keys, service_time);
                session.recount();
            }
            if is_new {
                session.last_routing = Arc::downgrade(&routing);
            }
        }
        self.log.append(
            message.clone(),
            routing,
            queues,
            rules::keeps_latest(&self.record),
            rules::is_retained(
                self.record.retains,
                message.request_id.is_some(),
                post.audience.to_requesters,
            ),
        );
    }
}
