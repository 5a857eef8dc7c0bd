//! Posting and expiring messages.

use std::{borrow::Cow, sync::atomic::Ordering};

use isbm_model::{ChannelType, ChannelUri, Content, Expiry, Fault, Topic};

use super::{
    AUDIT, Broker, MAX_BATCH,
    access::{AttemptError, MAX_ATTEMPTS},
    channels::check_declared,
    routing::Routes,
    session_cache::CachedChannel,
    sessions::check_topics,
};
use crate::{
    Caller, Error, Id, Millis, Role, SessionKind, WhenFull,
    store::{
        Audience, Dropped, Idempotency, NewMessage, NewPost, Posted, Precondition, StoreError, StoredMessage,
    },
};

/// How long an idempotency key is remembered, in service time.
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

/// The checked messages of one call.
#[derive(Clone, Copy)]
pub(super) enum Messages<'a> {
    One(&'a NewMessage),
    /// Of a `send`, whose errors name the entry.
    Batch(&'a [NewMessage]),
}

impl<'a> Messages<'a> {
    fn as_slice(self) -> &'a [NewMessage] {
        match self {
            Self::One(message) => std::slice::from_ref(message),
            Self::Batch(messages) => messages,
        }
    }
}

impl Broker {
    /// PostPublication.
    pub async fn post_publication(&self, caller: &Caller, session: &str, post: Post) -> Result<Id, Error> {
        check_topic_count(SessionKind::Publication, post.topics.len())?;
        self.post_one(caller, session, SessionKind::Publication, self.prepare(caller, post, None)?).await
    }

    /// PostRequest.
    pub async fn post_request(&self, caller: &Caller, session: &str, post: Post) -> Result<Id, Error> {
        let kind = caller.rules().posts_requests;
        check_topic_count(kind, post.topics.len())?;
        self.post_one(caller, session, kind, self.prepare(caller, post, None)?).await
    }

    /// PostResponse. Where nobody waits for it, it gets an id and goes nowhere.
    pub async fn post_response(
        &self,
        caller: &Caller,
        session: &str,
        request_id: &str,
        post: Post,
    ) -> Result<Id, Error> {
        let response = self.prepare(caller, post, Some(request_id))?;
        self.post_one(caller, session, caller.rules().posts_responses, response).await
    }

    /// Posts all of `posts` in order, or none, and gives their ids. The session's kind says whether they are
    /// publications, requests or responses. A response comes with its request's id.
    pub async fn send(
        &self,
        caller: &Caller,
        session: &str,
        posts: Vec<(Post, Option<String>)>,
    ) -> Result<Vec<Id>, Error> {
        if posts.len() > MAX_BATCH {
            return Err(Error::parameter(format!(
                "messages has {} entries; send at most {MAX_BATCH} at a time",
                posts.len()
            )));
        }
        let prepare = |(index, (post, request_id)): (usize, (Post, Option<String>))| {
            self.prepare(caller, post, request_id.as_deref()).map_err(|error| in_entry(index, error))
        };
        let messages = &posts.into_iter().enumerate().map(prepare).collect::<Result<Vec<_>, _>>()?;
        let kinds = [SessionKind::Publication, SessionKind::ConsumerRequest, SessionKind::ProviderRequest];
        self.on_session(caller, session, &kinds, |access| async move {
            let kind = access.session.record.spec.kind;
            // Such a batch would overflow even an empty queue, and so close sessions that are keeping up.
            let limit = self.0.settings.limits.queue_messages;
            if messages.len() > limit && self.when_full(&access.session.channel) == WhenFull::CloseSession {
                let reason = format!(
                    "messages has {} entries, and a queue holds {limit} (queue_messages); send fewer",
                    messages.len()
                );
                return Err(Error::parameter(reason).into());
            }
            for (index, new) in messages.iter().enumerate() {
                check_entry(kind, &new.message).map_err(|error| in_entry(index, error))?;
            }
            let (channel, poster, messages) =
                (&access.session.channel, Some(access.id()), Messages::Batch(messages));
            let posted = match kind {
                SessionKind::ProviderRequest => {
                    self.commit(channel, access.expected, poster, messages, Audience::Requesters).await?
                }
                _ => self.post_to_receivers(channel, access.expected, poster, messages).await?,
            };
            Ok(posted.ids.iter().map(|posted| posted.id).collect())
        })
        .await
    }

    /// Publishes without a session, and perhaps without a topic, as a WS-Notification `Notify` does.
    pub async fn publish(&self, caller: &Caller, uri: &ChannelUri, post: Post) -> Result<Id, Error> {
        let new = &self.prepare(caller, Post { idempotency_key: None, ..post }, None)?;
        self.on_channel(caller, uri, Some(Role::Publish), |access| async move {
            if access.record.channel.channel_type != ChannelType::Publication {
                return Err(Error::WrongChannelType(ChannelType::Publication).into());
            }
            let channel = self.0.cache.insert_channel(access.record, access.expected.service_time);
            Ok(self.post_to_receivers(&channel, access.expected, None, Messages::One(new)).await?.ids[0].id)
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
        let message = Id::parse(message_id).unwrap_or(Id::NIL);
        self.on_session(caller, session, &[kind], |access| async move {
            for notified in self.0.store.expire(access.expected, access.id(), message).await? {
                self.0.callback_workers.wake(notified);
            }
            tracing::debug!(target: AUDIT, event = "expired", session = ?access.id(), id = %message);
            Ok(())
        })
        .await
    }

    /// Gives a UUID in lower case. Any other id is of another system's making, and stays as it is.
    pub(super) fn checked_request_id<'a>(&self, request_id: &'a str) -> Result<Cow<'a, str>, Error> {
        let request_id = request_id.trim_ascii();
        if request_id.is_empty() {
            return Err(Error::parameter("RequestMessageID is blank"));
        }
        self.0.settings.limits.check_name("RequestMessageID", request_id)?;
        let has_upper_case = request_id.bytes().any(|byte| byte.is_ascii_uppercase());
        Ok(match has_upper_case && Id::parse(request_id).is_some() {
            true => request_id.to_ascii_lowercase().into(),
            false => request_id.into(),
        })
    }

    /// Checks a post against the limits, and gives it an id and the time at which it expires. `request_id` makes it a
    /// response, which has neither topics nor an expiry.
    pub(super) fn prepare(
        &self,
        caller: &Caller,
        mut post: Post,
        request_id: Option<&str>,
    ) -> Result<NewMessage, Error> {
        let settings = &self.0.settings;
        let request_id = request_id.map(|id| self.checked_request_id(id)).transpose()?;
        let request_id = request_id.as_deref();
        if request_id.is_some() {
            (post.topics, post.expiry) = (Vec::new(), None);
        }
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
        let idempotency = post.idempotency_key.as_deref().map(|key| self.idempotency(key, &post, request_id));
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
        Ok(NewMessage { message, idempotency })
    }

    fn idempotency(&self, key: &str, post: &Post, request_id: Option<&str>) -> Idempotency {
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
            lifetime: KEY_LIFETIME,
        }
    }

    async fn post_one(
        &self,
        caller: &Caller,
        session: &str,
        kind: SessionKind,
        new: NewMessage,
    ) -> Result<Id, Error> {
        let new = &new;
        self.on_session(caller, session, &[kind], |access| async move {
            let (channel, poster, messages) =
                (&access.session.channel, Some(access.id()), Messages::One(new));
            let posted = if kind == SessionKind::ProviderRequest {
                self.commit(channel, access.expected, poster, messages, Audience::Requesters).await?
            } else {
                check_declared(caller, &access.channel, &new.message.topics)?;
                self.post_to_receivers(channel, access.expected, poster, messages).await?
            };
            Ok(posted.ids[0].id)
        })
        .await
    }

    pub(super) async fn post_to_receivers(
        &self,
        channel: &CachedChannel,
        expected: Precondition,
        poster: Option<Id>,
        messages: Messages<'_>,
    ) -> Result<Posted, AttemptError> {
        let mut routes = Routes::new(messages.as_slice().len());
        for _ in 0..MAX_ATTEMPTS {
            self.route(channel, messages.as_slice(), &mut routes).await?;
            let audience = Audience::Receivers { version: routes.version, sessions: &routes.sessions };
            match self.commit(channel, expected, poster, messages, audience).await {
                Err(AttemptError::Stale)
                    if self.refresh_receivers(channel, expected.channel).await? != routes.version => {}
                outcome => return outcome,
            }
        }
        Err(Error::from(StoreError::Stale).into())
    }

    /// Has the store take the post, and then wakes whoever waits for it.
    async fn commit(
        &self,
        channel: &CachedChannel,
        expected: Precondition,
        poster: Option<Id>,
        messages: Messages<'_>,
        audience: Audience<'_>,
    ) -> Result<Posted, AttemptError> {
        let post =
            NewPost { poster, messages: messages.as_slice(), audience, when_full: self.when_full(channel) };
        let posted = match (self.0.store.post(expected, post).await, messages) {
            (Err(StoreError::KeyReused { index }), Messages::Batch(_)) => {
                let reason = "idempotencyKey was used for another post on this session; use a new key";
                return Err(in_entry(index, Error::parameter(reason)).into());
            }
            (Err(error @ StoreError::QueueFull { session, .. }), _) => {
                if self.0.totals.posts_refused.add_and_is_due(1, expected.now) {
                    tracing::warn!(session = %session.handle(), "posts are refused, because this session's queue is full");
                }
                return Err(error.into());
            }
            (outcome, _) => outcome?,
        };
        for recipient in &posted.recipients {
            self.0.waiters.wake(recipient.id);
            if recipient.flags.is_called_on_arrival() {
                self.0.callback_workers.wake(recipient.id);
            }
        }
        self.report_overflows(&posted, expected.now);
        for (new, _) in post.messages.iter().zip(&posted.ids).filter(|(_, posted)| !posted.is_repeat) {
            self.0.totals.messages_posted.fetch_add(1, Ordering::Relaxed);
            let bytes = new.message.content.as_bytes().len();
            tracing::debug!(target: AUDIT, event = "posted", session = ?poster, id = %new.message.id, bytes);
        }
        Ok(posted)
    }

    /// A private queue always refuses. The subscription that feeds it then fills, under its own channel's rule.
    fn when_full(&self, channel: &CachedChannel) -> WhenFull {
        let (rules, record) = (self.0.when_full.read(), channel.record());
        match rules.by_channel.get(&record.channel.uri) {
            _ if record.private => WhenFull::Refuse,
            own => own.copied().unwrap_or(rules.default),
        }
    }

    fn report_overflows(&self, posted: &Posted, now: Millis) {
        for &Dropped { session, count, total } in &posted.dropped {
            // A session's first drop is always logged.
            if self.0.totals.messages_dropped.add_and_is_due(count, now) || count == total {
                tracing::warn!(target: AUDIT, event = "messages_dropped", session = %session.handle(), total, "a full queue loses its oldest unread messages");
            }
        }
        for &session in &posted.closed {
            self.forget_closed(session, &posted.notified);
            self.0.totals.full_sessions_closed.fetch_add(1, Ordering::Relaxed);
            tracing::warn!(target: AUDIT, event = "session_closed", session = %session.handle(), reason = "its queue was full");
        }
    }
}

fn check_topic_count(kind: SessionKind, count: usize) -> Result<(), Error> {
    match (kind, count) {
        (SessionKind::Publication, 0) => Err(Error::parameter("Topic is missing; give at least one")),
        (SessionKind::Publication, _) | (_, 1) => Ok(()),
        _ => Err(Error::parameter(format!("Topic has {count} entries; a request has exactly one"))),
    }
}

/// Checks that an entry of a `send` is what this kind of session posts.
fn check_entry(kind: SessionKind, message: &StoredMessage) -> Result<(), Error> {
    match (kind, &message.request_id) {
        (SessionKind::ProviderRequest, Some(_)) => Ok(()),
        (SessionKind::ProviderRequest, None) => {
            Err(Error::parameter("requestMessageId is missing; a response needs one"))
        }
        (_, Some(_)) => Err(Error::parameter(format!(
            "requestMessageId is given, but a {kind} session posts no responses"
        ))),
        (_, None) => check_topic_count(kind, message.topics.len()),
    }
}

/// Says which entry of a `send` a fault is about.
fn in_entry(index: usize, error: Error) -> Error {
    match error {
        Error::Invalid(fault) => {
            Fault::new(fault.kind(), format!("messages[{index}]: {}", fault.reason())).into()
        }
        other => other,
    }
}
