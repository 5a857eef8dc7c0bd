//! Posting one or more messages. `rules::posting` explains the plan that it follows.

use std::{collections::BTreeSet, sync::Arc};

use crate::{
    Id, Millis, WhenFull,
    store::{
        Attempt, CallbackEvent, Dropped, Position, Posted, Precondition, StoreError,
        durable::sql::{
            ChannelBatch, StepResult,
            batch::{ROWS_PER_STEP, to_i64},
            encoding::{EncodedNewMessage, EncodedPost},
            format,
            rows::*,
            values,
            writes::*,
        },
        rules::{self, Candidate, Overflow, PostAction, PostPlan, Recipient, Removal, SessionFlag, UsedKey},
    },
};

pub(crate) enum PostOutcome {
    Posted(Posted),
    /// Nothing was posted. A queue was full, and expired messages were dropped, so try again.
    MadeRoom,
    /// Nothing was posted. Messages are now to be encrypted for the master key with this id.
    KeyRotated(Arc<str>),
}

impl ChannelBatch<'_> {
    pub(crate) async fn post(
        &mut self,
        expected: Precondition,
        post: Arc<EncodedPost>,
    ) -> StepResult<PostOutcome> {
        let channel = *self.checked_channel(expected)?;
        let poster = post.poster.map(|id| self.checked_session(expected, id)).transpose()?;
        let current_key = &self.master_keys.current;
        if post
            .messages
            .iter()
            .any(|message| message.body.key_id.as_ref().is_some_and(|key| key != current_key))
        {
            return Ok(PostOutcome::KeyRotated(current_key.clone()));
        }
        if post.receivers_version.cast_signed() != channel.receivers_version {
            return Err(StoreError::Stale.into());
        }
        let requesters =
            if post.to_requesters { self.find_requesters(&post.messages).await? } else { Vec::new() };
        let candidates = post.messages.iter().enumerate().map(|(index, message)| Candidate {
            id: message.id,
            expires_at: message.expires_at,
            idempotency: message.idempotency,
            audience: &message.audience,
            requester: requesters.get(index).copied().flatten(),
        });
        let mut plan = PostPlan::new(
            candidates,
            |key| self.used_keys.get(key).copied(),
            |id| self.find_open(id).map(|session| session.as_recipient()),
            self.context.limits.queue_messages,
            expected.moment(),
        )?;
        if !plan.overflows.is_empty() && self.drop_some_expired(expected.moment()).await? {
            return Ok(PostOutcome::MadeRoom);
        }
        plan.check_overflows(post.when_full)?;

        let mut posted = Posted::default();
        for Overflow { session, excess } in std::mem::take(&mut plan.overflows) {
            if post.when_full == WhenFull::CloseSession {
                posted.notified.extend(self.close_session(expected, session).await?);
                posted.closed.push(session);
                plan.withhold(session, u64::MAX);
            } else {
                let SessionRow { number, dropped, .. } = self.checked_session(expected, session)?;
                let ids = self.drop_oldest(number, excess, expected.service_time).await?;
                plan.withhold(session, excess - ids.len() as u64);
                let total = dropped.cast_unsigned() + excess;
                self.change_session(number, |session| session.dropped = total.cast_signed());
                posted.dropped.push(Dropped { session, count: excess, first: ids.first().copied(), total });
            }
        }
        for (message, action) in post.messages.iter().zip(&plan.actions) {
            match action {
                PostAction::Store { recipients, .. } => {
                    let is_retained = rules::is_retained(
                        channel.retains,
                        message.request_hash.is_some(),
                        post.to_requesters,
                    );
                    self.store(poster, message, recipients, is_retained, expected.service_time)?
                }
                PostAction::Repeat(_) => {
                    poster.iter().for_each(|poster| self.force_replicated_write(poster.number))
                }
            }
        }
        Ok(PostOutcome::Posted(Posted { ids: plan.ids(), recipients: plan.into_recipients(), ..posted }))
    }

    /// For each response, the open session that posted its request, if that session still remembers the request.
    async fn find_requesters(&mut self, responses: &[EncodedNewMessage]) -> StepResult<Vec<Option<Id>>> {
        let requests =
            self.find_messages(responses.iter().filter_map(|response| response.request).collect()).await?;
        let poster = |response: &EncodedNewMessage| {
            let request = self.message(*requests.get(&response.request?)?)?;
            request.poster.filter(|_| request.id_retention != IdRetention::No)
        };
        let posters: Vec<_> = responses.iter().map(poster).collect();
        self.load_sessions(posters.iter().flatten().copied().collect::<BTreeSet<_>>()).await?;
        let takes_responses =
            |session: &SessionRow| session.is_open() && session.has(SessionFlag::TakesResponses);
        Ok(posters
            .into_iter()
            .map(|poster| Some(self.session(poster?).filter(takes_responses)?.id))
            .collect())
    }

    /// Drops up to `count` of the oldest messages that are neither marked as read nor leased, and gives their ids.
    async fn drop_oldest(
        &mut self,
        number: SessionNumber,
        count: u64,
        service_time: Millis,
    ) -> StepResult<Vec<Id>> {
        while let Attempt::Again = self.end_leases(number, service_time).await? {}
        let (mut left, mut after, mut ids) = (count as usize, 0, Vec::new());
        while left > 0 {
            let page = self.free_entries(number, after, to_i64(left).min(ROWS_PER_STEP), false).await?;
            let Some(last) = page.last() else { break };
            after = last.entry.position;
            let mark = self.current(number)?.mark;
            let unread: Vec<_> =
                page.iter().map(|free| free.entry).filter(|entry| !mark.has_read(entry)).collect();
            ids.extend(
                unread.iter().map(|entry| self.message(entry.message).map_or(Id::NIL, |message| message.id)),
            );
            self.dequeue(number, &unread, Removal::Other).await?;
            left -= unread.len();
        }
        Ok(ids)
    }

    fn store(
        &mut self,
        poster: Option<SessionRow>,
        message: &EncodedNewMessage,
        recipients: &[Recipient],
        is_retained: bool,
        service_time: Millis,
    ) -> StepResult<()> {
        let (channel, position) = (*self.channel()?, self.draw_number()?);
        let receivers =
            recipients.iter().filter_map(|recipient| self.enqueue(recipient, position, message)).collect();
        let topics: &[_] = if channel.keeps_latest { &message.topics } else { &[] };
        let remembers_id = rules::remembers_id(poster.map(|poster| poster.flags), recipients);
        let row = MessageRow {
            position,
            id: message.id,
            channel: channel.id,
            poster: poster.map(|poster| poster.number),
            posted_at: message.posted_at,
            expires_at: message.expires_at,
            expiry_applied: false,
            queues: to_i64(recipients.iter().filter(|recipient| recipient.has_queue()).count()),
            latest_of: to_i64(topics.len()),
            retained: is_retained,
            id_retention: if remembers_id { IdRetention::WhileQueued } else { IdRetention::No },
            receivers: format::write_receivers(receivers),
            header: message.header.clone(),
        };
        self.add_message(row, message.body.clone());
        self.remember_if_unqueued(position);
        if is_retained {
            self.channel()?.retained += 1;
            self.write(&INSERT_RETAINED, values![channel.id, position, message.request_hash]);
        }
        self.keep_for_later_readers(position, topics)?;
        if let (Some(poster), Some(idempotency)) = (poster, message.idempotency) {
            self.record_key(
                poster.number,
                idempotency.key,
                UsedKey::new(idempotency, message.id, service_time),
            )?;
        }
        Ok(())
    }

    /// Gives the message to one session, and gives that session's number.
    fn enqueue(
        &mut self,
        recipient: &Recipient,
        position: Position,
        message: &EncodedNewMessage,
    ) -> Option<SessionNumber> {
        let number = self.find_open(recipient.id)?.number;
        if recipient.has_queue() {
            self.write(&INSERT_ENTRY, values![number, position, message.request_hash]);
        }
        self.change_session(number, |session| {
            session.depth += i64::from(recipient.has_queue());
            session.newest = position;
        });
        if recipient.flags.has(SessionFlag::ArrivalCallbacks) {
            self.add_callback(number, CallbackEvent::Arrived, message.id, &message.header);
        }
        Some(number)
    }

    /// Makes a new message the latest of `topics`, and has the sweep visit a channel that keeps too much.
    fn keep_for_later_readers(&mut self, position: Position, topics: &[[u8; 16]]) -> StepResult<()> {
        for &topic in topics {
            self.changed_topics.insert(topic);
            match self.latest.insert(topic, position) {
                Some(earlier) => self.change_message(earlier, |message| message.latest_of -= 1),
                None => self.channel()?.topics += 1,
            }
        }
        let (limits, channel) = (&self.context.limits, self.channel()?);
        if channel.retained > to_i64(limits.retained_messages)
            || rules::has_too_many_topics(channel.topics.cast_unsigned(), limits)
        {
            channel.sweep_at = AT_ONCE;
        }
        Ok(())
    }

    fn record_key(&mut self, poster: SessionNumber, key: [u8; 16], used: UsedKey) -> StepResult<()> {
        let UsedKey { digest, message, until } = used;
        // An earlier use of the key has run out, and its row is not yet swept.
        if self.used_keys.insert(key, used).is_some() {
            self.write(&DELETE_POST_KEY, values![key]);
            self.flush()?;
        }
        let (limit, mut number) = (to_i64(self.context.limits.idempotency_keys), 0);
        self.change_session(poster, |session| {
            session.keys_made += 1;
            number = session.keys_made;
            session.sweep_by(if number > limit { Millis::MIN } else { until });
        });
        self.write(&INSERT_POST_KEY, values![poster, number, key, digest, message, until]);
        Ok(())
    }
}
