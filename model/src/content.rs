//! The payload of a message.

use std::{borrow::Cow, fmt};

use bytes::Bytes;
use serde::{Serialize, de::DeserializeOwned, de::IgnoredAny};

use crate::{Fault, MediaClass};

const JSON: &str = "application/json";
const XML: &str = "application/xml";
const TEXT: &str = "text/plain";

/// What is known of a body, which decides how each binding carries it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ContentForm {
    /// One well-formed JSON object, perhaps with white space around it.
    Json,
    /// Well-formed XML that can stand inside an envelope as it is.
    Xml,
    /// Any other UTF-8, including XML and JSON that nobody has checked.
    Text,
    /// Text of an XML type that came as a string over SOAP, and so leaves as one.
    QuotedXml,
    /// Any bytes.
    Binary,
}

/// The payload of a message: JSON, XML, text or bytes, with its media type.
///
/// The bytes are never parsed and written again, so key order, number spellings, comments and prefixes
/// all arrive as they were sent. Clones share the bytes, and `Debug` does not show them.
#[derive(Clone)]
pub struct Content {
    form: ContentForm,
    media_type: Option<Cow<'static, str>>,
    body: Bytes,
}

impl Content {
    /// `value` as JSON. It fails only where `value`'s own `Serialize` does.
    pub fn json<T: Serialize + ?Sized>(value: &T) -> Result<Self, Fault> {
        let text = serde_json::to_string(value)
            .map_err(|error| Fault::parameter(format!("the content cannot be written as JSON: {error}")))?;
        Ok(Self::of_checked_json(text))
    }

    /// JSON that is already text, byte for byte. Only the white space around an object is dropped, since
    /// REST has no place for it.
    pub fn json_text(text: impl Into<String>) -> Result<Self, Fault> {
        let text = text.into();
        serde_json::from_str::<IgnoredAny>(&text)
            .map_err(|error| Fault::parameter(format!("the content is not JSON: {error}")))?;
        Ok(Self::of_checked_json(text))
    }

    /// REST carries only objects as JSON, so an array or a scalar goes as text of a JSON type.
    fn of_checked_json(text: String) -> Self {
        let is_object = text.trim_start().starts_with('{');
        let body = Bytes::from(text);
        match is_object {
            true => Self::from_parts(ContentForm::Json, Some(JSON), body.slice_ref(body.trim_ascii())),
            false => Self::from_parts(ContentForm::Text, Some(JSON), body),
        }
    }

    /// An XML document, typed `application/xml`.
    pub fn xml(document: impl Into<String>) -> Self {
        Self::from_parts(ContentForm::Text, Some(XML), document.into().into())
    }

    /// Text, typed `text/plain`.
    pub fn text(text: impl Into<String>) -> Self {
        Self::from_parts(ContentForm::Text, Some(TEXT), text.into().into())
    }

    /// Bytes, without a media type.
    pub fn bytes(bytes: impl Into<Bytes>) -> Self {
        Self::from_parts(ContentForm::Binary, None, bytes.into())
    }

    /// The same bytes under another media type, such as `text/csv` or `image/png`.
    #[must_use]
    pub fn with_media_type(self, media_type: &str) -> Self {
        let form = match self.form {
            ContentForm::Json if MediaClass::of(media_type) != MediaClass::Json => ContentForm::Text,
            ContentForm::Xml if media_type != XML => ContentForm::Text,
            ContentForm::QuotedXml => ContentForm::Text,
            form => form,
        };
        Self::from_parts(form, Some(media_type), self.body)
    }

    /// For bindings and stores, which have checked that `body` is what `form` says. Only binary content
    /// stays without a media type: the other forms get their usual one. A store may keep `body` for long, so it
    /// must not be a slice of a larger buffer.
    #[doc(hidden)]
    pub fn from_parts(form: ContentForm, media_type: Option<&str>, body: Bytes) -> Self {
        let usual = match form {
            ContentForm::Json => Some(JSON),
            ContentForm::Xml | ContentForm::QuotedXml => Some(XML),
            ContentForm::Text => Some(TEXT),
            ContentForm::Binary => None,
        };
        let media_type =
            media_type.or(usual).map(|given| match [JSON, XML, TEXT].into_iter().find(|t| *t == given) {
                Some(known) => Cow::Borrowed(known),
                None => Cow::Owned(given.to_owned()),
            });
        Self { form, media_type, body }
    }

    #[doc(hidden)]
    pub fn form(&self) -> ContentForm {
        self.form
    }

    /// The media type. Only binary content can lack one.
    pub fn media_type(&self) -> Option<&str> {
        self.media_type.as_deref()
    }

    /// Whether the media type is one of XML's.
    pub fn is_xml(&self) -> bool {
        self.media_type().is_some_and(|media_type| MediaClass::of(media_type) == MediaClass::Xml)
    }

    /// Whether the media type is one of JSON's.
    pub fn is_json(&self) -> bool {
        self.media_type().is_some_and(|media_type| MediaClass::of(media_type) == MediaClass::Json)
    }

    /// Whether it travels as bytes (in base64) and not as text.
    pub fn is_binary(&self) -> bool {
        self.form == ContentForm::Binary
    }

    /// The bytes. Text is in UTF-8.
    pub fn as_bytes(&self) -> &[u8] {
        &self.body
    }

    /// The bytes, shared and not copied.
    pub fn to_bytes(&self) -> Bytes {
        self.body.clone()
    }

    /// The text, or `None` for binary content that is not UTF-8.
    pub fn as_str(&self) -> Option<&str> {
        std::str::from_utf8(&self.body).ok()
    }

    /// Reads the content as JSON, whichever form carried it.
    pub fn parse_json<T: DeserializeOwned>(&self) -> Result<T, serde_json::Error> {
        serde_json::from_slice(self.body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&self.body))
    }
}

/// Contents are equal when a reader cannot tell them apart, whichever binding carried each.
impl PartialEq for Content {
    fn eq(&self, other: &Self) -> bool {
        self.is_binary() == other.is_binary()
            && self.media_type == other.media_type
            && self.body == other.body
    }
}

impl Eq for Content {}

impl fmt::Debug for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Content({:?}, {:?}, {} bytes)",
            self.form,
            self.media_type().unwrap_or(""),
            self.body.len()
        )
    }
}

impl From<&str> for Content {
    fn from(text: &str) -> Self {
        Self::text(text)
    }
}

impl From<String> for Content {
    fn from(text: String) -> Self {
        Self::text(text)
    }
}

impl From<Vec<u8>> for Content {
    fn from(bytes: Vec<u8>) -> Self {
        Self::bytes(bytes)
    }
}

impl From<serde_json::Value> for Content {
    fn from(value: serde_json::Value) -> Self {
        Self::of_checked_json(value.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_text_is_kept_byte_for_byte() {
        let text = r#"{"b":1.0, "a":123456789012345678901234567890}"#;
        let content = Content::json_text(text).unwrap();
        assert_eq!((content.form(), content.as_str()), (ContentForm::Json, Some(text)));
        assert!(Content::json_text("{").is_err());
    }

    #[test]
    fn only_an_object_of_a_json_type_has_the_json_form() {
        assert_eq!(Content::json(&[1, 2]).unwrap().form(), ContentForm::Text);
        let object = Content::json_text("{}").unwrap();
        assert_eq!(object.clone().with_media_type("application/ld+json").form(), ContentForm::Json);
        assert_eq!(object.with_media_type("text/plain").form(), ContentForm::Text);
    }

    #[test]
    fn debug_shows_no_payload() {
        assert_eq!(format!("{:?}", Content::text("secret")), r#"Content(Text, "text/plain", 6 bytes)"#);
    }
}
