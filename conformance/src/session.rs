//! One handle for every kind of session. Each call is exactly one of the standard's operations.

use std::time::Duration;

use isbm_client::{Client, Content, Delivery, Expiry, Filter, Message, MessageId, Request, SessionId};
use tokio::time::Instant;

use crate::operation::{Action, Kind};
use crate::verdict::{During, Stop, Verdict, same};

/// The topic of sessions and posts that name no other.
pub(crate) const TOPIC: &str = "Main";

/// What a session is opened with.
#[derive(Clone)]
pub(crate) struct Opening {
    pub topics: Vec<&'static str>,
    pub filters: Vec<Filter>,
    pub listener_url: Option<String>,
    pub expiration_url: Option<String>,
}

impl Default for Opening {
    fn default() -> Self {
        Self { topics: vec![TOPIC], filters: Vec::new(), listener_url: None, expiration_url: None }
    }
}

impl Opening {
    pub fn on(topics: &[&'static str]) -> Self {
        Self { topics: topics.to_vec(), ..Self::default() }
    }

    pub fn filtered(filters: impl IntoIterator<Item = Filter>) -> Self {
        Self { filters: filters.into_iter().collect(), ..Self::default() }
    }

    pub fn calling(self, url: impl Into<String>) -> Self {
        Self { listener_url: Some(url.into()), ..self }
    }
}

/// A message to post.
#[derive(Clone)]
pub(crate) struct Draft {
    pub content: Content,
    pub topics: Vec<&'static str>,
    pub expiry: Option<Expiry>,
    pub original_id: Option<&'static str>,
}

impl Draft {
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
    pub kind: Kind,
    pub id: SessionId,
    /// The request that a responder answers, or whose responses a requester reads.
    pub request: MessageId,
    patience: Duration,
}

impl Session {
    pub async fn open(
        client: &Client,
        kind: Kind,
        channel: &str,
        opening: Opening,
        patience: Duration,
    ) -> isbm_client::Result<Self> {
        let Opening { topics, filters, listener_url, expiration_url } = opening;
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
            Kind::Publisher => client.publisher(channel).await?.id().clone(),
            Kind::Subscription => reader!(client.subscribe(channel, topics)),
            Kind::Responder => reader!(client.responder(channel, topics)),
            Kind::Requester => {
                let open = client.requester(channel);
                listener_url.into_iter().fold(open, |open, url| open.listener_url(url)).await?.id().clone()
            }
        };
        Ok(Self { client: client.clone(), kind, id, request: unknown_message(), patience })
    }

    /// The same session, called with other credentials or over another binding.
    pub fn through(&self, client: &Client) -> Self {
        Self { client: client.clone(), ..self.clone() }
    }

    pub fn about(&self, request: &MessageId) -> Self {
        Self { request: request.clone(), ..self.clone() }
    }

    /// The same id, given to the operations of another kind of session.
    pub fn mistaken_for(&self, kind: Kind) -> Self {
        Self { kind, ..self.clone() }
    }

    pub async fn try_post(&self, draft: Draft) -> isbm_client::Result<MessageId> {
        let Draft { content, topics, expiry, original_id } = draft;
        let (client, id) = (&self.client, || self.id.clone());
        let (publisher, requester, responder) =
            (client.resume_publisher(id()), client.resume_requester(id()), client.resume_responder(id()));
        let post = match self.kind {
            Kind::Responder => responder.post_response(&self.request, content),
            Kind::Requester => requester.post_request(topics.first().unwrap_or(&TOPIC), content),
            _ => publisher.publish(topics, content),
        };
        let post = expiry.into_iter().fold(post, |post, expiry| post.expiry(expiry));
        original_id.into_iter().fold(post, |post, id| post.original_message_id(id)).await
    }

    pub async fn try_expire(&self, message: &MessageId) -> isbm_client::Result<()> {
        match self.kind {
            Kind::Requester => self.client.resume_requester(self.id.clone()).expire(message).await,
            _ => self.client.resume_publisher(self.id.clone()).expire(message).await,
        }
    }

    pub async fn try_read(&self) -> isbm_client::Result<Option<Message>> {
        let (client, id) = (&self.client, self.id.clone());
        Ok(match self.kind {
            Kind::Responder => client.resume_responder(id).read().await?.map(Request::into_message),
            Kind::Requester => {
                let responses = client.resume_requester(id).responses(self.request.clone());
                responses.read().await?.map(Delivery::into_message)
            }
            _ => client.resume_subscription(id).read().await?.map(Delivery::into_message),
        })
    }

    pub async fn try_remove(&self) -> isbm_client::Result<()> {
        let (client, id) = (&self.client, self.id.clone());
        match self.kind {
            Kind::Responder => client.resume_responder(id).remove().await,
            Kind::Requester => client.resume_requester(id).responses(self.request.clone()).remove().await,
            _ => client.resume_subscription(id).remove().await,
        }
    }

    pub async fn try_close(&self) -> isbm_client::Result<()> {
        let (client, id) = (&self.client, self.id.clone());
        match self.kind {
            Kind::Publisher => client.resume_publisher(id).close().await,
            Kind::Subscription => client.resume_subscription(id).close().await,
            Kind::Requester => client.resume_requester(id).close().await,
            Kind::Responder => client.resume_responder(id).close().await,
        }
    }

    pub async fn send(&self, draft: Draft) -> Verdict<MessageId> {
        self.try_post(draft).await.during(self.kind.operation(Action::Post))
    }

    pub async fn post(&self, label: &str) -> Verdict<MessageId> {
        self.send(Draft::labelled(label)).await
    }

    pub async fn expire(&self, message: &MessageId) -> Verdict {
        self.try_expire(message).await.during(self.kind.operation(Action::Expire))
    }

    pub async fn read(&self) -> Verdict<Option<Message>> {
        self.try_read().await.during(self.kind.operation(Action::Read))
    }

    pub async fn remove(&self) -> Verdict {
        self.try_remove().await.during(self.kind.operation(Action::Remove))
    }

    pub async fn close(&self) -> Verdict {
        self.try_close().await.during(self.kind.operation(Action::Close))
    }

    /// Waits for a message, since the standard does not say that a post is readable at once.
    pub async fn first(&self, awaited: &str) -> Verdict<Message> {
        let started = Instant::now();
        loop {
            if let Some(message) = self.read().await? {
                return Ok(message);
            }
            if started.elapsed() > self.patience {
                let (read, patience) = (self.kind.operation(Action::Read), self.patience);
                return Err(Stop::Failed(format!("{read} did not give {awaited:?} within {patience:?}")));
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    /// The first message must have this label. It stays in the queue.
    pub async fn sees(&self, expected: &str) -> Verdict<Message> {
        let message = self.first(expected).await?;
        same(self.kind.operation(Action::Read).name, label(&message).as_str(), expected)?;
        Ok(message)
    }

    /// Reads and removes messages with these labels, in this order.
    pub async fn takes(&self, labels: &[&str]) -> Verdict {
        for expected in labels {
            self.sees(expected).await?;
            self.remove().await?;
        }
        Ok(())
    }

    pub async fn sees_nothing(&self) -> Verdict {
        let Some(message) = self.read().await? else { return Ok(()) };
        let read = self.kind.operation(Action::Read);
        Err(Stop::Failed(format!("{read}: expected no message, got {:?}", label(&message))))
    }
}
