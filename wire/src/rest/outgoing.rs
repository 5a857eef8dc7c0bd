//! A successful reply, as a generated server writes it when it is more than one JSON body.

use serde::Serialize;

use super::media::Content;
use super::{EncodeError, Format, Media, to_body};

/// Writes a reply in the format that the caller prefers, where there is a choice.
#[derive(Clone, Copy)]
pub struct Outgoing(pub(super) Format);

/// A reply's status and body.
pub struct Success {
    pub(super) status: u16,
    pub(super) content: Option<Content>,
}

impl Outgoing {
    /// A reply with a body.
    pub fn body(self, status: u16, media: Media, value: &impl Serialize) -> Result<Success, EncodeError> {
        let content = match media {
            Media::Json(name) if self.0 == Format::Xml || name == "application/json" => {
                let body = Some(to_body(value, self.0)?).filter(|body| !body.is_empty());
                Some(body.map_or((Format::Json.reply_content_type(), b"null".to_vec()), |body| {
                    (self.0.reply_content_type(), body)
                }))
            }
            _ => media.encode(value)?,
        };
        Ok(Success { status, content })
    }

    /// A reply without a body.
    pub fn empty(self, status: u16) -> Result<Success, EncodeError> {
        Ok(Success { status, content: None })
    }
}
