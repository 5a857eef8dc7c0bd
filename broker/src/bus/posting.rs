//! Posting and expiring messages.

use std::sync::{Arc, atomic::Ordering};

use isbm_model::{ChannelType, ChannelUri, Content, Expiry, Topic};

use super::{
    AUDIT, Broker,
    access::AttemptError,
    channels::check_declared,
    receiver_index::{Receiver, ReceiverIndex},
    session_cache::CachedChannel,
    sessions::check_topics,
};
use crate::{
    Caller, Error, Id, Millis, Role, SessionKind,
    filter::{self, Verdict},
    store::{Audience, Idempotency, NewPost, Posted, Precondition, StoreError, StoredMessage},
};

const KEY_LIFETIME: Millis = 10 * 60 * 1_000;

/// A publication, request or response to post.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Post {
    /// The payload.
    pub content: Content,
    /// One or more for a publication, one for a request, none for a response.
    pub topics: Vec<Topic>,
    /// Responses have none.
    pub expiry: Option<Expiry>,
    /// Given back unchanged by the matching read.
    pub original_message_id: Option<String>,
    /// With a key that the session has used lately, nothing is posted and the first id is given again.
    pub idempotency_key: Option<String>,
    /// Text that the protocol's adapter keeps with the message. The broker never reads it.
    pub protocol_data: Option<String>,
}

impl Post {
    /// A post with nothing optional.
    pub fn new(content: Content, topics: Vec<Topic>) -> Self {
        Self {
            content,
            topics,
            expiry: None,
            original_message_id: None,
            idempotency_key: None,
            protocol_data: None,
        }
    }
}

/// A checked post, ready for as many attempts as it takes.
pub(super) struct Prepared {
    pub message: StoredMessage,
    pub idempotency: Option<Idempotency>,
}

impl Broker {
    /// PostPublication.
    pub async fn post_publication(&self, caller: &Caller, session: &str, post: Post) -> Result<Id, Error> {
        if post.topics.is_empty() {
            return Err(Error::parameter("Topic is missing; give at least one"));
        }
        self.post(caller, session, SessionKind::Publication, self.prepare(caller, post, None)?).await
    }

    /// PostRequest.
    pub async fn post_request(&self, caller: &Caller, session: &str, post: Post) -> Result<Id, Error> {
        if post.topics.len() != 1 {
            return Err(Error::parameter(format!(
                "Topic has {} entries; a request has exactly one",
                post.topics.len()
            )));
        }
        let kind = caller.rules().posts_requests;
        self.post(caller, session, kind, self.prepare(caller, post, None)?).await
    }

    /// PostResponse. Where nobody waits for it, it gets an id and goes nowhere.
    pub async fn post_response(
        &self,
        caller: &Caller,
        session: &str,
        request_id: &str,
        post: Post,
    ) -> Result<Id, Error> {
        let request_id = self.checked_request_id(request_id)?;
        let kind = caller.rules().posts_responses;
        let post = Post { topics: Vec::new(), expiry: None, ..post };
        self.post(caller, session, kind, self.prepare(caller, post, Some(request_id))?).await
    }

    /// Publishes without a session, and perhaps without a topic, as a WS-Notification `Notify` does.
    pub async fn publish(&self, caller: &Caller, uri: &ChannelUri, post: Post) -> Result<Id, Error> {
        let prepared = &self.prepare(caller, Post { idempotency_key: None, ..post }, None)?;
        self.on_channel(caller, uri, Some(Role::Publish), |access| async move {
            if access.record.channel.channel_type != ChannelType::Publication {
                return Err(Error::WrongChannelType(ChannelType::Publication).into());
            }
            let channel = self.0.cache.insert_channel(access.record, access.expected.now);
            self.post_to_receivers(&channel, access.expected, None, prepared).await
        })
        .await
    }

    /// ExpirePublication or ExpireRequest, by `kind`. Any id but that of the session's own live message is
    /// passed over.
    pub async fn expire(
        &self,
        caller: &Caller,
        session: &str,
        kind: SessionKind,
        message_id: &str,
    ) -> Result<(), Error> {
        if message_id.trim().is_empty() {
            return Err(Error::parameter("MessageID is blank"));
        }
        // No message has the nil id, and the step must still show that the session is open.
        let message = Id::parse(message_id).unwrap_or(Id::from([0; 16]));
        self.on_session(caller, session, &[kind], |access| async move {
            for notified in self.0.store.expire(access.expected, access.id(), message).await? {
                self.0.callback_workers.wake(notified);
            }
            tracing::debug!(target: AUDIT, event = "expired", session = ?access.id(), id = %message);
            Ok(())
        })
        .await
    }

    pub(super) fn checked_request_id<'a>(&self, request_id: &'a str) -> Result<&'a str, Error> {
        let request_id = request_id.trim_ascii();
        if request_id.is_empty() {
            return Err(Error::parameter("RequestMessageID is blank"));
        }
        self.0.settings.limits.check_name("RequestMessageID", request_id)?;
        Ok(request_id)
    }

    pub(super) fn prepare(
        &self,
        caller: &Caller,
        mut post: Post,
        request_id: Option<&str>,
    ) -> Result<Prepared, Error> {
        let settings = &self.0.settings;
        check_topics(&mut post.topics, &settings.limits)?;
        settings.limits.check_name("mediaType", post.content.media_type().unwrap_or_default())?;
        settings
            .limits
            .check_name("OriginalMessageID", post.original_message_id.as_deref().unwrap_or_default())?;
        let now = self.now();
        let expires_at = match post.expiry {
            _ if request_id.is_some() => None,
            Some(expiry) if !expiry.is_negative() => expiry.after(now),
            Some(_) if caller.rules().negative_expiry_is_zero => Some(now),
            _ => settings
                .default_expiry
                .filter(|expiry| !expiry.is_negative())
                .and_then(|expiry| expiry.after(now)),
        };
        let idempotency =
            post.idempotency_key.as_deref().map(|key| self.idempotency(key, &post, request_id, now));
        let message = StoredMessage {
            id: Id::for_message(now),
            content: post.content,
            topics: post.topics.into(),
            original_id: post.original_message_id.map(Into::into),
            request_id: request_id.map(Into::into),
            protocol_data: post.protocol_data.map(Into::into),
            posted_at: now,
            expires_at,
        };
        Ok(Prepared { message, idempotency })
    }

    fn idempotency(&self, key: &str, post: &Post, request_id: Option<&str>, now: Millis) -> Idempotency {
        let expiry = post.expiry.map(|expiry| expiry.to_string());
        let texts =
            [post.content.media_type(), expiry.as_deref(), post.original_message_id.as_deref(), request_id];
        let texts =
            texts.into_iter().map(Option::unwrap_or_default).chain(post.topics.iter().map(Topic::as_str));
        let binary = [u8::from(post.content.is_binary())];
        let parts =
            [b"post", &binary[..], post.content.as_bytes()].into_iter().chain(texts.map(str::as_bytes));
        let half = |hash: [u8; 32]| std::array::from_fn(|index| hash[index]);
        Idempotency {
            key: half(self.0.keys.hash([b"key", key.as_bytes()]).0),
            digest: half(self.0.keys.hash(parts).0),
            until: now.saturating_add(KEY_LIFETIME),
        }
    }

    async fn post(
        &self,
        caller: &Caller,
        session: &str,
        kind: SessionKind,
        prepared: Prepared,
    ) -> Result<Id, Error> {
        let prepared = &prepared;
        self.on_session(caller, session, &[kind], |access| async move {
            if kind == SessionKind::ProviderRequest {
                let request = prepared.message.request_id.as_deref().and_then(Id::parse);
                return self
                    .commit(access.expected, Some(access.id()), prepared, Audience::Requester(request))
                    .await;
            }
            check_declared(caller, &access.channel, &prepared.message.topics)?;
            self.post_to_receivers(&access.session.channel, access.expected, Some(access.id()), prepared)
                .await
        })
        .await
    }

    pub(super) async fn post_to_receivers(
        &self,
        channel: &CachedChannel,
        expected: Precondition,
        poster: Option<Id>,
        prepared: &Prepared,
    ) -> Result<Id, AttemptError> {
        // Each receiver is tested once, however often sessions that open meanwhile make the step stale.
        let (mut tested, mut receivers) = (Vec::new(), Vec::new());
        for _ in 0..super::access::MAX_ATTEMPTS {
            let (version, mut untested) = {
                let index = channel.receivers.read();
                (index.version, index.interested(&prepared.message.topics))
            };
            untested.retain(|receiver| tested.binary_search(&receiver.record.id).is_err());
            if untested.iter().any(|receiver| receiver.filters.is_some()) {
                // Boxed, so that the many posts without filters need not carry its room around.
                receivers.extend(Box::pin(self.apply_filters(&prepared.message.content, &untested)).await?);
            } else {
                receivers.extend_from_slice(&untested);
            }
            let sessions = receivers.iter().map(|receiver| receiver.record.id).collect();
            match self.commit(expected, poster, prepared, Audience::Sessions { version, sessions }).await {
                Err(AttemptError::Stale)
                    if self.refresh_receivers(channel, expected.channel).await? != version =>
                {
                    tested.extend(untested.iter().map(|receiver| receiver.record.id));
                    tested.sort_unstable();
                }
                Ok(id) => {
                    for receiver in receivers {
                        self.announce(receiver.record.id, receiver.record.spec.listener.is_some());
                    }
                    return Ok(id);
                }
                failed => return failed,
            }
        }
        Err(Error::from(StoreError::Stale).into())
    }

    async fn commit(
        &self,
        expected: Precondition,
        poster: Option<Id>,
        prepared: &Prepared,
        audience: Audience,
    ) -> Result<Id, AttemptError> {
        let Prepared { message, idempotency } = prepared;
        match self
            .0
            .store
            .post(expected, NewPost { poster, message: message.clone(), audience, idempotency: *idempotency })
            .await?
        {
            Posted::Now { requester } => {
                if let Some(requester) = requester {
                    self.announce(requester.session, requester.wants_arrival_callbacks);
                }
                let bytes = message.content.as_bytes().len();
                tracing::debug!(target: AUDIT, event = "posted", session = ?poster, id = %message.id, bytes);
                Ok(message.id)
            }
            Posted::Before { id, digest } if idempotency.is_some_and(|this| this.digest == digest) => Ok(id),
            Posted::Before { .. } => Err(Error::parameter(
                "Idempotency-Key was used for another post on this session; use a new key",
            )
            .into()),
        }
    }

    fn announce(&self, session: Id, has_listener: bool) {
        self.0.waiters.wake(session);
        if has_listener {
            self.0.callback_workers.wake(session);
        }
    }

    /// Learns of the receivers that were opened since, and gives the roster's version.
    async fn refresh_receivers(&self, channel: &CachedChannel, id: Id) -> Result<u64, StoreError> {
        let (since, known) = {
            let receivers = channel.receivers.read();
            (receivers.version, receivers.len())
        };
        let mut changes = self.0.store.receivers(id, since).await?;
        // Sessions that were closed elsewhere pile up unseen, so now and then start afresh.
        let held = known + changes.added.len();
        let has_piled_up = held > changes.open + changes.open / 4 + 16;
        // After a restore or a failover, what is remembered may never have happened.
        let went_back = changes.version < since;
        let afresh = has_piled_up || went_back || held < changes.open;
        if afresh {
            changes = self.0.store.receivers(id, 0).await?;
        }
        let receiver = |record: Arc<crate::store::SessionRecord>| {
            let known = channel.receivers.read().get(record.id);
            known.unwrap_or_else(|| Arc::new(Receiver::new(record, &self.0.settings.limits)))
        };
        let added: Vec<_> = changes.added.into_iter().map(receiver).collect();
        let mut receivers = channel.receivers.write();
        let is_news = receivers.version < changes.version && (afresh || receivers.version >= since);
        if is_news || (afresh && receivers.version == since) {
            if afresh {
                *receivers = ReceiverIndex::default();
            }
            receivers.version = changes.version;
            added.into_iter().for_each(|receiver| receivers.add(receiver));
        }
        Ok(receivers.version)
    }

    /// Those of `receivers` whose filters let `content` through.
    pub(super) async fn apply_filters(
        &self,
        content: &Content,
        receivers: &[Arc<Receiver>],
    ) -> Result<Vec<Arc<Receiver>>, Error> {
        let (filtered, mut passed): (Vec<_>, Vec<_>) =
            receivers.iter().cloned().partition(|receiver| receiver.filters.is_some());
        if filtered.is_empty() {
            return Ok(passed);
        }
        fn sets(filtered: &[Arc<Receiver>]) -> Vec<&filter::FilterSet> {
            filtered.iter().filter_map(|receiver| receiver.filters.as_ref()).collect()
        }
        let (verdicts, filtered) = match filter::evaluate_briefly(content, &sets(&filtered)) {
            Some(verdicts) => (verdicts, filtered),
            None => {
                let (content, slot) = (content.clone(), self.0.filter_slots.clone().acquire_owned().await);
                let evaluate = move || {
                    let _slot = slot;
                    (filter::evaluate(&content, &sets(&filtered)), filtered)
                };
                tokio::task::spawn_blocking(evaluate).await.map_err(|_| {
                    Error::Unavailable("The filters could not be run. Nothing was changed; try again.".into())
                })?
            }
        };
        for (receiver, verdict) in filtered.into_iter().zip(verdicts) {
            match verdict {
                Verdict::Match => passed.push(receiver),
                Verdict::NoMatch => {}
                Verdict::OverBudget => {
                    self.0.filter_overruns.fetch_add(1, Ordering::Relaxed);
                    tracing::warn!(session = ?receiver.record.id, "a filter ran out of its budget, so the message does not match");
                }
            }
        }
        Ok(passed)
    }
}
