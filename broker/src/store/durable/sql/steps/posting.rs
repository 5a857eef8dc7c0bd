//! Posting and expiring.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use bytes::Bytes;

use crate::{
    Id, Millis,
    store::{
        Audience, CallbackEvent, Idempotency, Posted, Precondition, Requester, StoreError,
        durable::sql::{
            ChannelBatch, StepResult, Value,
            batch::{PostKey, bound},
            format::{self, Header},
            query,
            rows::*,
            values,
        },
    },
};

/// A post with all the hashing and encrypting done.
pub(crate) struct EncodedPost {
    pub id: Id,
    pub poster: Option<Id>,
    pub audience: Audience,
    /// With the key as it is stored.
    pub idempotency: Option<Idempotency>,
    pub posted_at: Millis,
    pub expires_at: Option<Millis>,
    pub topics: Vec<[u8; 16]>,
    pub request: Option<[u8; 16]>,
    pub header: Bytes,
    pub body: BodyRow,
}

pub(crate) enum PostOutcome {
    Posted(Posted),
    /// Nothing was done, since messages are now to be encrypted for this key.
    Rotated(Arc<str>),
}

impl ChannelBatch<'_> {
    pub(crate) async fn post(
        &mut self,
        expected: Precondition,
        post: EncodedPost,
    ) -> StepResult<PostOutcome> {
        let channel = *self.checked(expected)?;
        let poster = post.poster.map(|id| self.member(expected, id)).transpose()?;
        if let (Some(poster), Some(idempotency)) = (poster, post.idempotency)
            && let Some(&first) =
                self.post_keys.get(&idempotency.key).filter(|first| first.until > expected.now)
        {
            self.force_replicated_write(poster.number);
            return Ok(PostOutcome::Posted(Posted::Before { id: first.message, digest: first.digest }));
        }
        if post.body.key_id.as_ref().is_some_and(|key| *key != self.keys.current) {
            return Ok(PostOutcome::Rotated(self.keys.current.clone()));
        }
        let (mut receivers, requester): (Vec<_>, _) = match &post.audience {
            Audience::Sessions { version, .. } if version.cast_signed() != channel.receivers_version => {
                return Err(StoreError::Stale.into());
            }
            Audience::Sessions { sessions, .. } => {
                (sessions.iter().filter_map(|&id| self.find_open(id)).collect(), None)
            }
            Audience::Requester(request) => {
                let requester = self.requester(*request).await?;
                (requester.into_iter().collect(), requester)
            }
        };
        if post.expires_at.is_some_and(|end| end <= expected.now) {
            receivers.clear();
        }
        let limit = self.context.limits.queue_messages;
        if receivers.iter().any(|receiver| receiver.depth >= bound(limit)) {
            return Err(StoreError::full("queue_messages", limit).into());
        }

        let position = self.draw_number()?;
        let queues = receivers.iter().map(|receiver| self.enqueue(receiver, position, &post)).sum();
        let has_expiry_listener = receivers.iter().any(|receiver| receiver.is(SessionFlag::ExpiryCallbacks));
        let known =
            poster.is_some_and(|poster| has_expiry_listener || poster.is(SessionFlag::TakesResponses));
        let topics: &[_] = if channel.keeps_latest { &post.topics } else { &[] };
        let message = MessageRow {
            position,
            id: post.id,
            channel: channel.id,
            poster: poster.map(|poster| poster.number),
            posted_at: post.posted_at,
            expires_at: post.expires_at,
            dropped_from_queues: false,
            queues,
            latest_of: bound(topics.len()),
            retained: channel.retains,
            known: if known { IdMemory::WhileQueued } else { IdMemory::No },
            receivers: format::write_receivers(receivers.iter().map(|receiver| receiver.number).collect()),
            header: post.header,
        };
        self.add_message(message, post.body);
        self.remember_if_unqueued(position);
        self.publish(position, topics)?;
        if let (Some(poster), Some(idempotency)) = (poster, post.idempotency) {
            self.keep_key(poster.number, idempotency, post.id)?;
        }
        let requester = requester.map(|session| Requester {
            session: session.id,
            wants_arrival_callbacks: session.is(SessionFlag::ArrivalCallbacks),
        });
        Ok(PostOutcome::Posted(Posted::Now { requester }))
    }

    /// The open session that still knows this request.
    async fn requester(&mut self, request: Option<Id>) -> StepResult<Option<SessionRow>> {
        let Some(request) = request else { return Ok(None) };
        let request = self.find_message(request).await?.filter(|request| request.known != IdMemory::No);
        let Some(poster) = request.and_then(|request| request.poster) else { return Ok(None) };
        self.load_sessions([poster].into()).await?;
        Ok(self.session(poster).filter(|poster| poster.is_open() && poster.is(SessionFlag::TakesResponses)))
    }

    /// Gives the message to one session, and says how many queues that put it in.
    fn enqueue(&mut self, receiver: &SessionRow, position: i64, post: &EncodedPost) -> i64 {
        let queued = !receiver.is(SessionFlag::ByCursor);
        if queued {
            self.write(
                "INSERT INTO isbm_queues (session, position, request) VALUES ($1, $2, $3)",
                values![receiver.number, position, post.request],
            );
        }
        self.change_session(receiver.number, |session| {
            session.depth += i64::from(queued);
            session.newest = position;
        });
        if receiver.is(SessionFlag::ArrivalCallbacks) {
            self.add_callback(receiver.number, CallbackEvent::Arrived, post.id, &post.header);
        }
        queued.into()
    }

    /// Makes a new message the latest of `topics`, and retains it if the channel does that.
    fn publish(&mut self, position: i64, topics: &[[u8; 16]]) -> StepResult<()> {
        for &topic in topics {
            self.changed_topics.insert(topic);
            match self.latest.insert(topic, position) {
                Some(earlier) => self.change_message(earlier, |message| message.latest_of -= 1),
                None => self.channel()?.topics += 1,
            }
        }
        let (limits, channel) = (&self.context.limits, self.channel()?);
        channel.retained += i64::from(channel.retains);
        if channel.retained > bound(limits.retained_messages)
            || channel.topics > bound(limits.current_topics.saturating_mul(2))
        {
            channel.sweep_at = AT_ONCE;
        }
        if let ChannelRow { id, retains: true, .. } = *channel {
            self.write(
                "INSERT INTO isbm_retained (channel, position) VALUES ($1, $2)",
                values![id, position],
            );
        }
        Ok(())
    }

    fn keep_key(&mut self, poster: i64, idempotency: Idempotency, message: Id) -> StepResult<()> {
        let Idempotency { key, digest, until } = idempotency;
        if self.post_keys.insert(key, PostKey { digest, message, until }).is_some() {
            self.write("DELETE FROM isbm_post_keys WHERE hash = $1", values![key]);
            self.flush()?;
        }
        let (limit, mut number) = (bound(self.context.limits.idempotency_keys), 0);
        self.change_session(poster, |session| {
            session.keys_made += 1;
            number = session.keys_made;
            session.sweep_by(if number > limit { Millis::MIN } else { until });
        });
        self.write(
            "INSERT INTO isbm_post_keys (session, number, hash, digest, message, until) \
             VALUES ($1, $2, $3, $4, $5, $6)",
            values![poster, number, key, digest, message, until],
        );
        Ok(())
    }

    /// The poster's row must be at hand.
    pub(super) fn remember_if_unqueued(&mut self, position: i64) {
        let Some(&MessageRow { poster: Some(poster), known: IdMemory::WhileQueued, queues: 0, .. }) =
            self.message(position)
        else {
            return;
        };
        self.change_message(position, |message| message.known = IdMemory::Remembered);
        let limit = bound(self.context.limits.remembered_ids);
        self.change_session(poster, |session| {
            session.remembered += 1;
            if session.remembered > limit {
                session.sweep_at = AT_ONCE;
            }
        });
    }

    pub(crate) async fn expire(
        &mut self,
        expected: Precondition,
        id: Id,
        message: Id,
    ) -> StepResult<Vec<Id>> {
        let session = self.member(expected, id)?;
        self.force_replicated_write(session.number);
        let found = self.find_message(message).await?;
        let Some(MessageRow { position, .. }) = found
            .filter(|found| found.poster == Some(session.number) && !self.is_expired(found, expected.now))
        else {
            return Ok(Vec::new());
        };
        let notified = self.add_expiry_callbacks(&[position]).await?;
        self.change_message(position, |message| message.expires_at = Some(Millis::MIN));
        self.drop_from_queues(&[position]).await?;
        Ok(notified)
    }

    /// Takes dead messages from every queue that has not pinned them, and from their topics.
    pub(super) async fn drop_from_queues(&mut self, positions: &[i64]) -> StepResult<()> {
        let mut by_session = BTreeMap::<i64, Vec<i64>>::new();
        let mut latest = Vec::new();
        for message in positions.iter().filter_map(|&position| self.message(position)) {
            for receiver in format::read_receivers(&message.receivers).filter(|_| message.queues > 0) {
                by_session.entry(receiver).or_default().push(message.position);
            }
            if message.latest_of > 0 {
                // A damaged header must not stop the sweep. Its topics let go when they are next used.
                let topics = Header::read(&message.header).map(|header| header.topics).unwrap_or_default();
                let topics = topics.iter().map(|topic| format::topic_hash(message.channel, topic));
                latest.push(query!(
                    "DELETE FROM isbm_latest WHERE topic = ANY($1) AND position = $2 RETURNING topic, position",
                    Value::list(topics),
                    message.position
                ));
            }
        }
        self.load_sessions(by_session.keys().copied().collect::<BTreeSet<_>>()).await?;
        let dequeue = |(number, positions): (i64, Vec<i64>)| {
            let marked = self.session(number)?.marked;
            Some(query!(
                "DELETE FROM isbm_queues WHERE position = ANY($1) AND session = $2 RETURNING session, position",
                Value::list(positions.into_iter().filter(|&position| Some(position) != marked)),
                number
            ))
        };
        let dequeues = by_session.into_iter().filter_map(dequeue).collect();

        let mut released = Vec::new();
        for mut row in self.query_all(dequeues).await?.into_iter().flatten() {
            let (number, position): (i64, i64) = (row.take()?, row.take()?);
            self.change_session(number, |session| {
                session.depth -= i64::from(position > session.removed_through)
            });
            released.push(position);
        }
        for mut row in self.query_all(latest).await?.into_iter().flatten() {
            self.drop_latest(row.take()?, row.take()?)?;
        }
        for &position in positions {
            self.change_message(position, |message| message.dropped_from_queues = true);
        }
        self.release(&released).await
    }

    /// Accounts for a row of `isbm_latest` that is gone.
    pub(super) fn drop_latest(&mut self, topic: [u8; 16], position: i64) -> StepResult<()> {
        self.latest.remove(&topic);
        self.change_message(position, |message| message.latest_of -= 1);
        self.channel()?.topics -= 1;
        Ok(())
    }
}
