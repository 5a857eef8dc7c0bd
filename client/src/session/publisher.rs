//! The session that posts publications.

use super::{Post, SendBatch, Session};
use crate::binding::QueueKind;
use crate::{Content, MessageId, Result, SessionId};

/// A session for posting publications. Clones share it.
///
/// **Closing it expires every publication that it posted**, so subscribers that are behind never get
/// them. Dropping the handle leaves the session open. Save its [`id`](Self::id), and
/// [resume](crate::Client::resume_publisher) it on the next run.
#[derive(Clone, Debug)]
pub struct Publisher(pub(crate) Session);

impl Publisher {
    /// The session's id. Keep it secret.
    pub fn id(&self) -> &SessionId {
        &self.0.id
    }

    /// Posts a publication on one or more topics.
    ///
    /// ```no_run
    /// # async fn run(publisher: isbm_client::Publisher) -> isbm_client::Result<()> {
    /// let reading = isbm_client::Content::json(&[("temperature", 71.5)])?;
    /// publisher.publish(["Oven", "Line1"], reading).expiry(std::time::Duration::from_secs(60)).await?;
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
    /// ```no_run
    /// # async fn run(publisher: isbm_client::Publisher) -> isbm_client::Result<()> {
    /// let lots = (1..=5000).map(|lot| publisher.publish(["Released"], format!("lot {lot}")));
    /// let ids = publisher.send(lots).await?;
    /// # Ok(()) }
    /// ```
    pub fn send<'a>(&'a self, publications: impl IntoIterator<Item = Post<'a>>) -> SendBatch<'a> {
        SendBatch::new(&self.0, publications)
    }

    /// Whether the provider has the routes for batches, leases and setting messages aside.
    pub async fn supports_batches(&self) -> Result<bool> {
        self.0.supports_batches().await
    }

    /// Withdraws a publication from the subscribers that have not read it.
    pub async fn expire(&self, publication: &MessageId) -> Result<()> {
        self.0.expire(publication).await
    }

    /// Closes the session, and **expires every publication that it posted**.
    pub async fn close(&self) -> Result<()> {
        self.0.close().await
    }
}
