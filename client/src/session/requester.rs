//! The session that posts requests.

use std::time::Duration;

use super::{Delivery, Post, Receive, Responses, SendBatch, Session};
use crate::binding::QueueKind;
use crate::{Content, Error, ErrorKind, Message, MessageId, Result, SessionId};

/// A session for posting requests and reading their responses. Clones share it.
///
/// **Closing it expires every request that it posted**, and drops the responses that are waiting.
/// Dropping the handle leaves the session open.
#[derive(Clone, Debug)]
pub struct Requester(pub(crate) Session);

impl Requester {
    /// The session's id. Keep it secret.
    pub fn id(&self) -> &SessionId {
        &self.0.id
    }

    /// Posts a request and gives its first response, or fails with [`ErrorKind::NoResponse`].
    ///
    /// The timeout counts from the post, and is also the request's expiry, so nobody starts on a request
    /// that is no longer wanted. A late or second response stays queued until the session is closed.
    pub async fn request(
        &self,
        topic: impl AsRef<str>,
        content: impl Into<Content>,
        timeout: Duration,
    ) -> Result<Message> {
        let request = self.post_request(topic, content).expiry(timeout).await?;
        let mut responses = self.responses(request);
        let Ok(Some(first)) = tokio::time::timeout(timeout, responses.next()).await else {
            let reason =
                format!("no response came within {timeout:?}; check that a responder has this topic");
            return Err(Error::new(ErrorKind::NoResponse, reason).of_mutation(true));
        };
        let response = first.map_err(|error| error.of_mutation(true))?;
        // The caller has the response either way, and one that stays queued is never read again.
        _ = response.ack().await;
        Ok(response.into_message())
    }

    /// Posts a request without waiting. Give its id to [`responses`](Self::responses).
    pub fn post_request(&self, topic: impl AsRef<str>, content: impl Into<Content>) -> Post<'_> {
        Post::new(&self.0, QueueKind::Requests, [topic], content.into())
    }

    /// The responses to one request. Nothing is sent until they are read.
    pub fn responses(&self, request: MessageId) -> Responses {
        Responses::new(self.0.clone(), request)
    }

    /// Posts many requests in order, up to 1,000 in a call. Make each with [`post_request`](Self::post_request).
    pub fn send<'a>(&'a self, requests: impl IntoIterator<Item = Post<'a>>) -> SendBatch<'a> {
        SendBatch::new(&self.0, requests)
    }

    /// Receives a batch of the responses to all of this session's requests. [`Delivery::request_id`] says which
    /// request each answers.
    ///
    /// The standard reads responses only by request. So on a provider without batches this fails with
    /// [`ErrorKind::Unsupported`], and you need [`responses`](Self::responses).
    pub fn receive(&self) -> Receive<Delivery> {
        Receive::new(&self.0, None, |response| response)
    }

    /// Whether the provider has the routes for batches, leases and setting messages aside.
    pub async fn supports_batches(&self) -> Result<bool> {
        self.0.supports_batches().await
    }

    /// Withdraws a request from the responders that have not read it.
    pub async fn expire(&self, request: &MessageId) -> Result<()> {
        self.0.expire(request).await
    }

    /// Closes the session, and **expires every request that it posted**.
    pub async fn close(&self) -> Result<()> {
        self.0.close().await
    }
}
