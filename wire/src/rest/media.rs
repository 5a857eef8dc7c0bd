//! The kinds of body that an operation can have.

use http::HeaderValue;
use serde::Serialize;
use serde::ser::Error;

use super::codec::Node;
use super::form::{self, FormFields};
use super::{EncodeError, Format, multipart, to_body};

/// How a body is written. Each text is the media type that it is sent with.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Media {
    /// JSON, or XML if the operation offers both and the caller chooses it.
    Json(&'static str),
    /// OpenAPI's default XML form.
    Xml(&'static str),
    /// A string, number or boolean as text.
    Text(&'static str),
    /// A [`Blob`](super::Blob), whose own media type comes first.
    Bytes(&'static str),
    /// `application/x-www-form-urlencoded`.
    Form(FormFields),
    /// `multipart/form-data`.
    Multipart(FormFields),
}

/// A body with its `Content-Type`.
pub(super) type Content = (HeaderValue, Vec<u8>);

impl Media {
    /// The bytes of a fault's body.
    pub fn to_body(self, value: &impl Serialize) -> Result<Vec<u8>, EncodeError> {
        Ok(self.encode(value)?.map(|(_, bytes)| bytes).unwrap_or_default())
    }

    /// The `Content-Type` of a value that brings none of its own.
    pub(super) fn content_type(self) -> String {
        match self {
            Self::Xml(name) | Self::Text(name) if !name.contains("charset=") => {
                format!("{name}; charset=utf-8")
            }
            Self::Json(name) | Self::Xml(name) | Self::Text(name) | Self::Bytes(name) => name.to_owned(),
            Self::Form(_) => "application/x-www-form-urlencoded".to_owned(),
            Self::Multipart(_) => "multipart/form-data".to_owned(),
        }
    }

    /// The body, or `None` for an absent value.
    pub(super) fn encode(self, value: &impl Serialize) -> Result<Option<Content>, EncodeError> {
        let (label, bytes) = match self {
            Self::Json(_) | Self::Xml(_) => {
                let format = if matches!(self, Self::Xml(_)) { Format::Xml } else { Format::Json };
                match to_body(value, format)? {
                    bytes if bytes.is_empty() => return Ok(None),
                    bytes => (None, bytes),
                }
            }
            _ => match (self, Node::of(value)?) {
                (_, Node::Null) => return Ok(None),
                (Self::Form(fields), value) => (None, form::write_urlencoded(value, fields)?),
                (Self::Multipart(fields), value) => {
                    let (label, bytes) = multipart::write(&form::write_parts(value, fields)?)?;
                    (Some(label), bytes)
                }
                (_, Node::Blob(blob)) => (blob.media_type, blob.bytes.into()),
                (_, value) => (None, value.into_text()?.into_bytes()),
            },
        };
        let label = HeaderValue::try_from(label.unwrap_or_else(|| self.content_type()));
        Ok(Some((
            label.map_err(|_| EncodeError::custom("a media type cannot hold control characters"))?,
            bytes,
        )))
    }
}

/// Reads a body of text or bytes.
#[cfg(any(feature = "client", feature = "server"))]
pub(super) fn decode_raw<T: serde::de::DeserializeOwned>(
    headers: &http::HeaderMap,
    bytes: &[u8],
) -> Result<T, super::DecodeError> {
    let label = headers.get(http::header::CONTENT_TYPE).and_then(|label| label.to_str().ok());
    let blob =
        super::Blob { bytes: bytes.to_vec().into(), media_type: label.map(str::to_owned), file_name: None };
    super::codec::Field::Part(blob).decode(0)
}
