//! One handle for every kind of session. Each call is exactly one of the standard's operations.

use std::time::Duration;

use isbm_client::{Client, Content, Delivery, Expiry, Filter, Message, MessageId, Request, SessionId};
use tokio::time::Instant;

use crate::assertions::{CheckResult, OperationContext, ScenarioError, ensure_eq};
use crate::operation::{Action, SessionKind};

/// The topic of sessions and posts that name no other.
pub(crate) const TOPIC: &str = "Main";

/// What a session is opened with.
#[derive(Clone)]
pub(crate) struct SessionOptions {
    pub topics: Vec<&'static str>,
    pub filters: Vec<Filter>,
    pub listener_url: Option<String>,
    pub expiration_url: Option<String>,
}

impl Default for SessionOptions {
    fn default() -> Self {
        Self { topics: vec![TOPIC], filters: Vec::new(), listener_url: None, expiration_url: None }
    }
}

impl SessionOptions {
    pub fn on(topics: &[&'static str]) -> Self {
        Self { topics: topics.to_vec(), ..Self::default() }
    }

    pub fn filtered(filters: impl IntoIterator<Item = Filter>) -> Self {
        Self { filters: filters.into_iter().collect(), ..Self::default() }
    }

    pub fn with_listener(self, url: impl Into<String>) -> Self {
        Self { listener_url: Some(url.into()), ..self }
    }
}

/// A message to post.
#[derive(Clone)]
pub(crate) struct NewMessage {
    pub content: Content,
    pub topics: Vec<&'static str>,
    pub expiry: Option<Expiry>,
    pub original_id: Option<&'static str>,
}

impl NewMessage {
    pub fn of(content: Content) -> Self {
        Self { content, topics: vec![TOPIC], expiry: None, original_id: None }
    }

    /// XML, which every revision carries, holding a word that names the message in a failure.
    pub fn labelled(label: &str) -> Self {
        Self::of(Content::xml(format!("<Label>{label}</Label>")))
    }

    pub fn on(self, topics: &[&'static str]) -> Self {
        Self { topics: topics.to_vec(), ..self }
    }

    pub fn expiring(self, expiry: impl Into<Expiry>) -> Self {
        Self { expiry: Some(expiry.into()), ..self }
    }
}

/// The text of an XML message's root, or the `label` of a JSON one, or else how the content starts.
pub(crate) fn label(message: &Message) -> String {
    let text = String::from_utf8_lossy(message.content.as_bytes());
    let of_xml = || Some(roxmltree::Document::parse(&text).ok()?.root_element().text()?.trim().to_owned());
    let of_json = || Some(message.content.parse_json::<serde_json::Value>().ok()?["label"].as_str()?.into());
    of_xml().or_else(of_json).unwrap_or_else(|| text.chars().take(60).collect())
}

/// A well-formed id that no provider has given out.
pub(crate) fn unknown_message() -> MessageId {
    MessageId::new(uuid::Uuid::new_v4().to_string()).expect("a UUID is a legal id")
}

#[derive(Clone)]
pub(crate) struct Session {
    pub client: Client,
    pub kind: SessionKind,
    pub id: SessionId,
    /// The request that a responder answers, or whose responses a requester reads.
    pub request: MessageId,
    patience: Duration,
}

impl Session {
    pub async fn open(
        client: &Client,
        kind: SessionKind,
        channel: &str,
        options: SessionOptions,
        patience: Duration,
    ) -> isbm_client::Result<Self> {
        let SessionOptions { topics, filters, listener_url, expiration_url } = options;
        macro_rules! reader {
            ($open:expr) => {{
                let open = filters.into_iter().fold($open, |open, filter| open.filter(filter));
                let open = listener_url.into_iter().fold(open, |open, url| open.listener_url(url));
                let open =
                    expiration_url.into_iter().fold(open, |open, url| open.expiration_listener_url(url));
                open.await?.id().clone()
            }};
        }
        let id = match kind {
            SessionKind::Publisher => client.publisher(channel).await?.id().clone(),
            SessionKind::Subscription => reader!(client.subscribe(channel, topics)),
            SessionKind::Responder => reader!(client.responder(channel, topics)),
            SessionKind::Requester => {
                let open = client.requester(channel);
                listener_url.into_iter().fold(open, |open, url| open.listener_url(url)).await?.id().clone()
            }
        };
        Ok(Self { client: client.clone(), kind, id, request: unknown_message(), patience })
    }

    /// The same session, called with other credentials or over another binding.
    pub fn with_client(&self, client: &Client) -> Self {
        Self { client: client.clone(), ..self.clone() }
    }

    pub fn with_request(&self, request: &MessageId) -> Self {
        Self { request: request.clone(), ..self.clone() }
    }

    /// The same id, given to the operations of another kind of session.
    pub fn with_kind(&self, kind: SessionKind) -> Self {
        Self { kind, ..self.clone() }
    }

    pub async fn try_post(&self, draft: NewMessage) -> isbm_client::Result<MessageId> {
        let NewMessage { content, topics, expiry, original_id } = draft;
        let (client, id) = (&self.client, || self.id.clone());
        let (publisher, requester, responder) =
            (client.resume_publisher(id()), client.resume_requester(id()), client.resume_responder(id()));
        let post = match self.kind {
            SessionKind::Responder => responder.post_response(&self.request, content),
            SessionKind::Requester => requester.post_request(topics.first().unwrap_or(&TOPIC), content),
            _ => publisher.publish(topics, content),
        };
        let post = expiry.into_iter().fold(post, |post, expiry| post.expiry(expiry));
        original_id.into_iter().fold(post, |post, id| post.original_message_id(id)).await
    }

    pub async fn try_expire(&self, message: &MessageId) -> isbm_client::Result<()> {
        match self.kind {
            SessionKind::Requester => self.client.resume_requester(self.id.clone()).expire(message).await,
            _ => self.client.resume_publisher(self.id.clone()).expire(message).await,
        }
    }

    pub async fn try_read(&self) -> isbm_client::Result<Option<Message>> {
        let (client, id) = (&self.client, self.id.clone());
        Ok(match self.kind {
            SessionKind::Responder => client.resume_responder(id).read().await?.map(Request::into_message),
            SessionKind::Requester => {
                let responses = client.resume_requester(id).responses(self.request.clone());
                responses.read().await?.map(Delivery::into_message)
            }
            _ => client.resume_subscription(id).read().await?.map(Delivery::into_message),
        })
    }

    pub async fn try_remove(&self) -> isbm_client::Result<()> {
        let (client, id) = (&self.client, self.id.clone());
        match self.kind {
            SessionKind::Responder => client.resume_responder(id).remove().await,
            SessionKind::Requester => {
                client.resume_requester(id).responses(self.request.clone()).remove().await
            }
            _ => client.resume_subscription(id).remove().await,
        }
    }

    pub async fn try_close(&self) -> isbm_client::Result<()> {
        let (client, id) = (&self.client, self.id.clone());
        match self.kind {
            SessionKind::Publisher => client.resume_publisher(id).close().await,
            SessionKind::Subscription => client.resume_subscription(id).close().await,
            SessionKind::Requester => client.resume_requester(id).close().await,
            SessionKind::Responder => client.resume_responder(id).close().await,
        }
    }

    pub async fn send(&self, draft: NewMessage) -> CheckResult<MessageId> {
        self.try_post(draft).await.during(self.kind.operation(Action::Post))
    }

    pub async fn post(&self, label: &str) -> CheckResult<MessageId> {
        self.send(NewMessage::labelled(label)).await
    }

    pub async fn expire(&self, message: &MessageId) -> CheckResult {
        self.try_expire(message).await.during(self.kind.operation(Action::Expire))
    }

    pub async fn read(&self) -> CheckResult<Option<Message>> {
        self.try_read().await.during(self.kind.operation(Action::Read))
    }

    pub async fn remove(&self) -> CheckResult {
        self.try_remove().await.during(self.kind.operation(Action::Remove))
    }

    pub async fn close(&self) -> CheckResult {
        self.try_close().await.during(self.kind.operation(Action::Close))
    }

    /// Waits for a message, since the standard does not say that a post is readable at once.
    pub async fn first(&self, awaited: &str) -> CheckResult<Message> {
        let started = Instant::now();
        loop {
            if let Some(message) = self.read().await? {
                return Ok(message);
            }
            if started.elapsed() > self.patience {
                let (read, patience) = (self.kind.operation(Action::Read), self.patience);
                return Err(ScenarioError::Failed(format!(
                    "{read} did not give {awaited:?} within {patience:?}"
                )));
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    /// The first message must have this label. It stays in the queue.
    pub async fn expect_first(&self, expected: &str) -> CheckResult<Message> {
        let message = self.first(expected).await?;
        ensure_eq(self.kind.operation(Action::Read).name, label(&message).as_str(), expected)?;
        Ok(message)
    }

    /// Reads and removes messages with these labels, in this order.
    pub async fn expect_and_remove(&self, labels: &[&str]) -> CheckResult {
        for expected in labels {
            self.expect_first(expected).await?;
            self.remove().await?;
        }
        Ok(())
    }

    pub async fn expect_empty(&self) -> CheckResult {
        let Some(message) = self.read().await? else { return Ok(()) };
        let read = self.kind.operation(Action::Read);
        Err(ScenarioError::Failed(format!("{read}: expected no message, got {:?}", label(&message))))
    }
}
