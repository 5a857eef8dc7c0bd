//! The session that posts requests.

use std::time::Duration;

use super::{Delivery, Post, Receive, Responses, SendBatch, Session};
use crate::binding::QueueKind;
use crate::{Content, Error, ErrorKind, Message, MessageId, Result, SessionId};

/// A session for posting requests and reading their responses. Clones share it.
///
/// **Closing it expires every request that it posted**, and drops the responses that are waiting.
/// Dropping the handle leaves the session open.
///
/// ```
/// # use isbm_client::ChannelType;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
/// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
/// let requester = client.requester("/Plant/Stock").await?;
/// let question = requester.post_request("Level", "bolts").await?;
/// # responder.post_response(&question, "40 in stock").await?;
///
/// let response = requester.responses(question).next().await.unwrap()?;
/// assert_eq!(response.content.as_str(), Some("40 in stock"));
/// response.ack().await?;
/// requester.close().await?;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Requester(pub(crate) Session);

impl Requester {
    /// The session's id, with which you can resume it later. Keep it secret, as you would a password.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// let saved = requester.id().to_string();
    /// assert!(client.resume_requester(saved.parse()?).post_request("Level", "bolts").await.is_ok());
    /// # Ok(()) }
    /// ```
    pub fn id(&self) -> &SessionId {
        &self.0.id
    }

    /// Posts a request and gives its first response, or fails with [`ErrorKind::NoResponse`].
    ///
    /// The timeout counts from the post, and is also the request's expiry, so nobody starts on a request
    /// that is no longer wanted. A late or second response stays queued until the session is closed.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let mut responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// // Another application would usually do this.
    /// tokio::spawn(async move { responder.next().await.unwrap()?.respond("40 in stock").await });
    ///
    /// let response = requester.request("Level", "bolts", Duration::from_secs(30)).await?;
    /// assert_eq!(response.content.as_str(), Some("40 in stock"));
    /// # Ok(()) }
    /// ```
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

    /// Posts a request without waiting for a response. Give its id to [`responses`](Self::responses).
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// let question = requester.post_request("Level", "bolts").await?;
    /// assert_eq!(responder.read().await?.unwrap().id, question);
    /// # Ok(()) }
    /// ```
    pub fn post_request(&self, topic: impl AsRef<str>, content: impl Into<Content>) -> Post<'_> {
        Post::new(&self.0, QueueKind::Requests, [topic], content.into())
    }

    /// A stream of the responses to one request. The provider is not called until you read it.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// let question = requester.post_request("Level", "bolts").await?;
    /// responder.post_response(&question, "40 in stock").await?;
    ///
    /// let response = requester.responses(question).next().await.unwrap()?;
    /// assert_eq!(response.content.as_str(), Some("40 in stock"));
    /// # Ok(()) }
    /// ```
    pub fn responses(&self, request: MessageId) -> Responses {
        Responses::new(self.0.clone(), request)
    }

    /// Posts many requests in order, up to 1,000 in a call. Make each with [`post_request`](Self::post_request).
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// let posts = ["bolts", "nuts"].map(|part| requester.post_request("Level", part));
    /// let questions = requester.send(posts).await?;
    ///
    /// let requests = responder.receive().await?;
    /// assert!(requests.iter().map(|request| &request.id).eq(&questions));
    /// # Ok(()) }
    /// ```
    pub fn send<'a>(&'a self, requests: impl IntoIterator<Item = Post<'a>>) -> SendBatch<'a> {
        SendBatch::new(&self.0, requests)
    }

    /// Receives a batch of the responses to all of this session's requests. [`Delivery::request_id`] says which
    /// request each answers.
    ///
    /// The standard reads responses only by request. So on a provider without batches this fails with
    /// [`ErrorKind::Unsupported`], and you need [`responses`](Self::responses).
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// let bolts = requester.post_request("Level", "bolts").await?;
    /// let nuts = requester.post_request("Level", "nuts").await?;
    /// responder.post_response(&bolts, "40 in stock").await?;
    /// responder.post_response(&nuts, "sold out").await?;
    ///
    /// let responses = requester.receive().await?;
    /// assert_eq!(responses[0].request_id(), Some(&bolts));
    /// assert_eq!(responses[1].request_id(), Some(&nuts));
    /// # Ok(()) }
    /// ```
    pub fn receive(&self) -> Receive<Delivery> {
        Receive::new(&self.0, None, |response| response)
    }

    /// Whether the provider has the routes for batches, leases and setting messages aside. They are an
    /// addition to the standard, which `isbm-server` offers over REST.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// assert!(requester.supports_batches().await?);
    /// # Ok(()) }
    /// ```
    pub async fn supports_batches(&self) -> Result<bool> {
        self.0.supports_batches().await
    }

    /// Withdraws a request from the responders that have not read it.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// let question = requester.post_request("Level", "bolts").await?;
    /// requester.expire(&question).await?;
    /// assert!(responder.read().await?.is_none());
    /// # Ok(()) }
    /// ```
    pub async fn expire(&self, request: &MessageId) -> Result<()> {
        self.0.expire(request).await
    }

    /// Closes the session, and **expires every request that it posted**.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    /// # let responder = client.responder("/Plant/Stock", ["Level"]).await?;
    /// # let requester = client.requester("/Plant/Stock").await?;
    /// requester.post_request("Level", "bolts").await?;
    /// requester.close().await?;
    /// assert!(responder.read().await?.is_none()); // The responder had not read it yet.
    /// # Ok(()) }
    /// ```
    pub async fn close(&self) -> Result<()> {
        self.0.close().await
    }
}
