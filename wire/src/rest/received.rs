//! A successful reply, as a generated client reads it when it is more than one JSON body.

use bytes::Bytes;
use serde::de::DeserializeOwned;

use super::codec::Exact;
use super::{Body, Format, Media, Operation, media};
use crate::http::{Reply, charset, decode_text, media_type};

/// A reply with a 2xx status. Each error says why it cannot be read.
pub struct Received<'a> {
    pub(super) operation: &'a Operation,
    pub(super) reply: &'a Reply<Bytes>,
    pub(super) depth: usize,
}

impl Received<'_> {
    /// The status.
    pub fn status(&self) -> u16 {
        self.reply.status.as_u16()
    }

    /// The error for a status that the description does not have.
    pub fn undescribed<T>(&self) -> Result<T, String> {
        Err(format!("the operation has no reply with the status {}", self.status()))
    }

    /// The body.
    pub fn body<T: DeserializeOwned>(&self, media: Media) -> Result<T, String> {
        let Reply { headers, value, .. } = self.reply;
        let format = match media {
            Media::Json(_) => Format::of(headers).filter(|_| self.operation.xml).unwrap_or(Format::Json),
            Media::Xml(_) => Format::Xml,
            _ => return media::decode_raw(headers, value).map_err(|error| error.to_string()),
        };
        let text = decode_text(value, charset(headers)).map_err(|error| error.to_string())?;
        match Body::reply(&text, format, self.depth) {
            body if body.is_empty() => Err("it has no body".to_owned()),
            body => body.decode().map(|Exact(value)| value).map_err(|error| error.to_string()),
        }
    }

    /// The body of an operation that can also answer without one.
    pub fn optional<T: DeserializeOwned>(&self, media: Media) -> Result<Option<T>, String> {
        let is_absent = match media {
            Media::Json(_) | Media::Xml(_) => self.reply.value.trim_ascii().is_empty(),
            _ if !self.reply.value.is_empty() => false,
            // Empty text and an empty file are values, if they come with a media type and the status of a body.
            _ => self.operation.status != Some(self.status()) || media_type(&self.reply.headers).is_none(),
        };
        if is_absent { Ok(None) } else { self.body(media).map(Some) }
    }
}
