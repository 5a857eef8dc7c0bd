//! Posting messages on a bus in order, and recording the result of each call before the next is made.
//!
//! A call holds many messages only where the bus has batches, which come with idempotency keys. Elsewhere it
//! holds one, so that a crash can repeat no more than one message.

use isbm_client::{Content, Error, Expiry, MessageId, Post, SessionId, Topic};

use super::error::BridgeError;
use super::kind::SessionKind;
use super::refused::{self, Refusal};
use super::route::PostLock;
use super::session::RouteSession;
use super::transform::{Transform, TransformError};
use crate::batch_size::MAX_BATCH;

/// Transformed messages are posted once they have this size together.
const TRANSFORMED_BYTES: usize = 8 << 20;

/// A message to post.
#[derive(Clone)]
pub struct Outgoing {
    pub content: Content,
    pub topics: Vec<Topic>,
    /// For a response, the request that it answers.
    pub request: Option<MessageId>,
    pub expiry: Option<Expiry>,
    pub original_id: Option<String>,
    pub key: String,
}

/// What became of the next messages in the list.
pub enum PostOutcome<'a> {
    /// The bus took as many as there are ids.
    Posted(&'a [MessageId]),
    /// The next one will never reach the bus.
    Refused(Refusal<'a>),
}

/// Posts the messages, and tells `record` each outcome with the index of the first message that it is about.
/// It stops at the first failure that a retry might mend, or when `record` fails.
pub async fn post_in_order(
    role: &RouteSession,
    session: &SessionId,
    lock: &PostLock,
    messages: &[Outgoing],
    transform: Option<&Transform>,
    mut record: impl FnMut(usize, PostOutcome) -> Result<(), BridgeError>,
) -> Result<(), BridgeError> {
    let Some(transform) = transform else {
        return post_as_they_are(role, session, lock, messages, record).await;
    };
    let mut first = 0;
    while first < messages.len() {
        let (mut ready, mut bytes, mut failure) = (Vec::new(), 0, None);
        while let Some(message) =
            messages.get(first + ready.len()).filter(|_| bytes < TRANSFORMED_BYTES && failure.is_none())
        {
            match transform.apply(&message.content).await {
                Ok(content) => {
                    bytes += content.as_bytes().len();
                    ready.push(message.with_content(content));
                }
                Err(error) => failure = Some(error),
            }
        }
        post_as_they_are(role, session, lock, &ready, |index, outcome| record(first + index, outcome))
            .await?;
        first += ready.len();
        match failure {
            Some(TransformError::Refused(reason)) => {
                record(first, PostOutcome::Refused(Refusal::ByTransform(&reason)))?;
                first += 1;
            }
            Some(TransformError::Unavailable(cause)) => return Err(BridgeError::Transient(cause)),
            None => {}
        }
    }
    Ok(())
}

async fn post_as_they_are(
    role: &RouteSession,
    session: &SessionId,
    lock: &PostLock,
    messages: &[Outgoing],
    mut record: impl FnMut(usize, PostOutcome) -> Result<(), BridgeError>,
) -> Result<(), BridgeError> {
    let most = if role.supports_batches(session).await? { MAX_BATCH } else { 1 };
    let (mut next, mut limit) = (0, most);
    while next < messages.len() {
        let guard = lock.lock().await;
        let result = send(role, session, &messages[next..messages.len().min(next + limit)]).await;
        let ids = result.as_ref().map_or_else(Error::posted, Vec::as_slice);
        if !ids.is_empty() {
            record(next, PostOutcome::Posted(ids))?;
            next += ids.len();
        }
        match result {
            Ok(_) => limit = most.min(limit * 2),
            Err(error) if refused::is_permanent(&error) => {
                record(next, PostOutcome::Refused(Refusal::ByBus(&error)))?;
                // Refused messages tend to come together, and finding one in a large call takes many calls.
                (next, limit) = (next + 1, 1);
            }
            Err(error) => {
                drop(guard);
                return Err(role.failed(session, &error).await);
            }
        }
    }
    Ok(())
}

async fn send(
    role: &RouteSession,
    session: &SessionId,
    messages: &[Outgoing],
) -> Result<Vec<MessageId>, Error> {
    let (client, session) = (role.client(), session.clone());
    match role.kind() {
        SessionKind::Requester => {
            let requester = client.resume_requester(session);
            let requests = messages.iter().map(|message| {
                let topic = message.topics.first().map_or("", Topic::as_str);
                message.with_options(requester.post_request(topic, message.content.clone()))
            });
            requester.send(requests).await
        }
        SessionKind::Responder => {
            let responder = client.resume_responder(session);
            let responses = messages.iter().filter_map(|message| {
                Some(message.with_options(
                    responder.post_response(message.request.as_ref()?, message.content.clone()),
                ))
            });
            responder.send(responses).await
        }
        _ => {
            let publisher = client.resume_publisher(session);
            let publications = messages.iter().map(|message| {
                message.with_options(publisher.publish(&message.topics, message.content.clone()))
            });
            publisher.send(publications).await
        }
    }
}

impl Outgoing {
    /// A bus refuses a key that comes again with other content, and a transform need not give the same output twice.
    /// So the key covers the output. After a lost reply, a differing one is posted as a second copy.
    fn with_content(&self, content: Content) -> Self {
        let mut hash = ring::digest::Context::new(&ring::digest::SHA256);
        [content.media_type().unwrap_or_default().as_bytes(), content.as_bytes()]
            .iter()
            .for_each(|part| hash.update(part));
        let key =
            hash.finish().as_ref()[..8].iter().fold(self.key.clone(), |key, byte| format!("{key}{byte:02x}"));
        Self { content, key, ..self.clone() }
    }

    fn with_options<'a>(&self, post: Post<'a>) -> Post<'a> {
        let post = self.expiry.into_iter().fold(post, Post::expiry);
        self.original_id.iter().fold(post, Post::original_message_id).idempotency_key(&self.key)
    }
}
