//! The session that posts publications.

use super::{Post, Session};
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

    /// Withdraws a publication from the subscribers that have not read it.
    pub async fn expire(&self, publication: &MessageId) -> Result<()> {
        self.0.expire(publication).await
    }

    /// Closes the session, and **expires every publication that it posted**.
    pub async fn close(&self) -> Result<()> {
        self.0.close().await
    }
}
