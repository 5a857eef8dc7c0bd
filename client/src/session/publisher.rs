//! The session that posts publications.

use super::{Post, SendBatch, Session};
use crate::binding::QueueKind;
use crate::{Content, MessageId, Result, SessionId};

/// A session for posting publications. Clones share it.
///
/// **Closing it expires every publication that it posted**, so subscribers that are behind never get
/// them. Dropping the handle leaves the session open. Save its [`id`](Self::id), and
/// [resume](crate::Client::resume_publisher) it on the next run.
///
/// ```
/// # use isbm_client::ChannelType;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
/// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
/// let publisher = client.publisher("/Plant/Orders").await?;
/// publisher.publish(["Released"], "order 7").await?;
///
/// drop(publisher); // The session stays open, so the order is still delivered.
/// assert!(orders.read().await?.is_some());
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Publisher(pub(crate) Session);

impl Publisher {
    /// The session's id, with which you can resume it later. Keep it secret, as you would a password.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// let saved = publisher.id().to_string();
    /// assert!(client.resume_publisher(saved.parse()?).publish(["Released"], "order 7").await.is_ok());
    /// # Ok(()) }
    /// ```
    pub fn id(&self) -> &SessionId {
        &self.0.id
    }

    /// Posts a publication on one or more topics. Each subscription to any of them gets it once.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// use isbm_client::Content;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// publisher.publish(["Released", "Line1"], Content::xml("<Order id='7'/>")).await?;
    ///
    /// let order = orders.read().await?.unwrap();
    /// assert_eq!(order.content.as_str(), Some("<Order id='7'/>"));
    /// # Ok(()) }
    /// ```
    pub fn publish(
        &self,
        topics: impl IntoIterator<Item = impl AsRef<str>>,
        content: impl Into<Content>,
    ) -> Post<'_> {
        Post::new(&self.0, QueueKind::Publications, topics, content.into())
    }

    /// Posts many publications in order, up to 1,000 in a call. Make each with [`publish`](Self::publish).
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// let posts = (1..=50).map(|number| publisher.publish(["Released"], format!("order {number}")));
    /// let ids = publisher.send(posts).await?;
    /// assert_eq!(ids.len(), 50);
    /// assert_eq!(orders.read().await?.unwrap().id, ids[0]);
    /// # Ok(()) }
    /// ```
    pub fn send<'a>(&'a self, publications: impl IntoIterator<Item = Post<'a>>) -> SendBatch<'a> {
        SendBatch::new(&self.0, publications)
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
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// assert!(publisher.supports_batches().await?);
    /// # Ok(()) }
    /// ```
    pub async fn supports_batches(&self) -> Result<bool> {
        self.0.supports_batches().await
    }

    /// Withdraws a publication from the subscribers that have not read it.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// let id = publisher.publish(["Released"], "order 7").await?;
    /// publisher.expire(&id).await?;
    /// assert!(orders.read().await?.is_none());
    /// # Ok(()) }
    /// ```
    pub async fn expire(&self, publication: &MessageId) -> Result<()> {
        self.0.expire(publication).await
    }

    /// Closes the session, and **expires every publication that it posted**.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// publisher.publish(["Released"], "order 7").await?;
    /// publisher.close().await?;
    /// assert!(orders.read().await?.is_none()); // The subscriber had not read it yet.
    /// # Ok(()) }
    /// ```
    pub async fn close(&self) -> Result<()> {
        self.0.close().await
    }
}
