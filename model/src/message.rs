//! Messages as a reader gets them.

use crate::{Content, MessageId, Topic};

/// A publication, request or response that was read from a session.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// The id that its post returned.
    pub id: MessageId,
    /// The payload.
    pub content: Content,
    /// The topics that the post and the session share. A request has one, and a response none.
    pub topics: Vec<Topic>,
    /// For a forwarded message, its id where it was first posted.
    pub original_message_id: Option<String>,
}

impl Message {
    /// A message without topics or an original id.
    pub fn new(id: MessageId, content: Content) -> Self {
        Self { id, content, topics: Vec::new(), original_message_id: None }
    }
}
