//! Posting and expiring messages.

use std::borrow::Cow;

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
    store::{Audience, Idempotency, NewMessage, NewPost, Posted, Precondition, StoreError, StoredMessage},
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
    pub fn as_slice(self) -> &'a [NewMessage] {
        match self {
            Self::One(message) => std::slice::from_ref(message),
            Self::Batch(messages) => messages,
        }
    }

    /// Has a fault say which of them it is about.
    pub fn about(self, index: usize, error: Error) -> Error {
        if let Self::Batch(_) = self { in_entry(index, error) } else { error }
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
            let (channel, poster) = (&access.session.channel, Some(access.id()));
            let posted = self
                .post_checked(caller, channel, access.expected, poster, Messages::Batch(messages))
                .await?;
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
            Ok(self.post_checked(caller, &channel, access.expected, None, Messages::One(new)).await?.ids[0]
                .id)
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
            author: None,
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
            check_declared(caller, &access.channel, &new.message.topics)?;
            let (channel, poster) = (&access.session.channel, Some(access.id()));
            Ok(self.post_checked(caller, channel, access.expected, poster, Messages::One(new)).await?.ids[0]
                .id)
        })
        .await
    }

    /// Posts for a caller that has been admitted: checks the schemas, chooses the receivers, and commits.
    pub(super) async fn post_checked(
        &self,
        caller: &Caller,
        channel: &CachedChannel,
        expected: Precondition,
        poster: Option<Id>,
        messages: Messages<'_>,
    ) -> Result<Posted, AttemptError> {
        let (record, list) = (channel.record(), messages.as_slice());
        let rules = self.schema_rules(&record);
        let invalid = match rules.is_empty() {
            true => Vec::new(),
            // Boxed to keep this future small for channels that have no schema.
            false => Box::pin(self.validate(&rules, channel, expected, poster, messages)).await?,
        };
        let is_request_channel = record.channel.channel_type == ChannelType::Request;
        let to_requesters = is_request_channel && list.iter().any(|new| new.message.request_id.is_some());
        let mut routes = Routes::new(list.len());
        for _ in 0..MAX_ATTEMPTS {
            self.route(channel, list, &mut routes).await?;
            let attributed = routes.has_journal.then(|| self.with_author(caller, &record, poster, list));
            let post = NewPost {
                poster,
                messages: attributed.as_deref().unwrap_or(list),
                audience: Audience { version: routes.version, sessions: &routes.sessions, to_requesters },
                when_full: self.when_full(channel),
            };
            let posted = match self.0.store.post(expected, post).await {
                Err(StoreError::Stale)
                    if self.refresh_receivers(channel, expected.channel).await? != routes.version =>
                {
                    continue;
                }
                Err(error) => return Err(self.explain_refusal(error, messages, expected.now)),
                Ok(posted) => posted,
            };
            self.follow_up(&record, post, &posted, expected.now);
            self.report_delivered_invalid(&record, post, &posted, invalid);
            if is_request_channel && !to_requesters {
                self.report_requests_without_provider(&record, post, &posted);
            }
            return Ok(posted);
        }
        Err(Error::from(StoreError::Stale).into())
    }

    fn explain_refusal(&self, error: StoreError, messages: Messages<'_>, now: Millis) -> AttemptError {
        match (&error, messages) {
            (&StoreError::KeyReused { index }, Messages::Batch(_)) => {
                let reason = "idempotencyKey was used for another post on this session; use a new key";
                return in_entry(index, Error::parameter(reason)).into();
            }
            (StoreError::QueueFull { session, .. }, _)
                if self.0.totals.posts_refused.add_and_is_due(1, now) =>
            {
                tracing::warn!(session = %session.handle(), "posts are refused, because this session's queue is full");
            }
            _ => {}
        }
        error.into()
    }

    /// A private queue always refuses. The subscription that feeds it then fills, under its own channel's rule.
    fn when_full(&self, channel: &CachedChannel) -> WhenFull {
        let (rules, record) = (self.0.when_full.read(), channel.record());
        match rules.by_channel.get(&record.channel.uri) {
            _ if record.private => WhenFull::Refuse,
            own => own.copied().unwrap_or(rules.default),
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
