//! One line of a journal's file. Users keep these, so a later release may add properties but change none.

use base64::prelude::{BASE64_STANDARD, Engine};
use isbm_api::admin_extensions::rest::types::JournalMessage;
use isbm_client::Content;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MessageType {
    Publication,
    Request,
    Response,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Entry {
    /// It comes first, so that a line's id can be found without reading the rest.
    pub message_id: String,
    /// When it was posted, in UTC.
    pub time: String,
    pub channel: String,
    #[serde(rename = "type")]
    pub message_type: MessageType,
    pub topics: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    request_message_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub original_message_id: Option<String>,
    identity: Option<String>,
    session: Option<String>,
    media_type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    content_encoding: Option<String>,
    /// It is a string even for JSON, so that every byte is kept.
    content: String,
}

impl Entry {
    pub fn new(channel: &str, is_publication: bool, message: JournalMessage) -> Self {
        Self {
            message_id: message.message_id,
            time: format!("{:.3}", Timestamp::from_millisecond(message.posted_at).unwrap_or_default()),
            channel: channel.to_owned(),
            message_type: match message.request_message_id {
                Some(_) => MessageType::Response,
                None if is_publication => MessageType::Publication,
                None => MessageType::Request,
            },
            topics: message.topics,
            request_message_id: message.request_message_id,
            original_message_id: message.original_message_id,
            identity: message.identity,
            session: message.session,
            media_type: message.media_type,
            content_encoding: message.base64.then(|| "base64".to_owned()),
            content: message.content,
        }
    }

    /// The day on which it was posted, as in `2030-01-31`.
    pub fn day(&self) -> &str {
        self.time.split('T').next().unwrap_or_default()
    }

    /// The id in a line that this module wrote.
    pub fn id_in(line: &[u8]) -> Option<&[u8]> {
        line.strip_prefix(br#"{"messageId":""#)?.split(|byte| *byte == b'"').next()
    }

    pub fn to_content(&self) -> Result<Content, String> {
        let typed = |content: Content| {
            self.media_type.iter().fold(content, |content, named| content.with_media_type(named))
        };
        match self.content_encoding.as_deref() {
            None => {
                let text = typed(Content::text(self.content.as_str()));
                let json = text.is_json().then(|| Content::json_text(self.content.as_str()).ok()).flatten();
                Ok(json.map(typed).filter(|json| *json == text).unwrap_or(text))
            }
            Some("base64") => {
                let bytes = BASE64_STANDARD.decode(&self.content).map_err(|_| "its content is not base64")?;
                Ok(typed(Content::bytes(bytes)))
            }
            Some(_) => Err("its contentEncoding is not base64".to_owned()),
        }
    }
}
