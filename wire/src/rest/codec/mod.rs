//! Bodies to and from serde types.
//!
//! serde_json cannot do this in one pass: it has no way to look at a value before choosing how to read
//! it, and no limit on the depth of a value that it keeps raw.

mod binary;
mod error;
mod field_read;
mod json_read;
mod json_scan;
mod json_write;
mod names;
mod property;
mod scalar;
#[cfg(test)]
mod tests;
mod tree;
mod verbatim;
mod walk;
mod xml_layout;
mod xml_read;
mod xml_write;

use http::{HeaderMap, HeaderValue};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

pub(super) use binary::{BLOB, Base64, ByteBuffer};
pub use error::{DecodeError, EncodeError};
pub(super) use field_read::Field;
pub(super) use property::Exact;
pub use property::{exact, present};
#[cfg(feature = "server")]
pub(super) use scalar::Scalar;
pub(super) use tree::Node;
pub use verbatim::Verbatim;

/// How many items a request's typed lists may hold in all. Three bytes of `{},` become a whole struct,
/// so the limit on a body's size does not bound memory by itself.
pub(super) const MAX_ITEMS: usize = 100_000;

/// How a REST body is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    /// `application/json`.
    #[default]
    Json,
    /// `application/xml`, in OpenAPI's default form.
    Xml,
}

impl Format {
    /// The format that a `Content-Type` names.
    pub fn of(headers: &HeaderMap) -> Option<Self> {
        Self::named(crate::http::media_type(headers)?)
    }

    pub(super) fn named(media_type: &str) -> Option<Self> {
        match media_type.rsplit_once(['/', '+'])?.1 {
            syntax if syntax.eq_ignore_ascii_case("json") => Some(Self::Json),
            syntax if syntax.eq_ignore_ascii_case("xml") => Some(Self::Xml),
            _ => None,
        }
    }

    /// The `Content-Type` for this format.
    #[doc(hidden)]
    pub fn content_type(self) -> HeaderValue {
        match self {
            Self::Json => const { HeaderValue::from_static("application/json") },
            Self::Xml => const { HeaderValue::from_static("application/xml") },
        }
    }

    /// The `Content-Type` of a server's reply. Windows PowerShell 5.1 reads one without a charset as Latin-1.
    #[doc(hidden)]
    pub fn reply_content_type(self) -> HeaderValue {
        match self {
            Self::Json => const { HeaderValue::from_static("application/json; charset=utf-8") },
            Self::Xml => const { HeaderValue::from_static("application/xml; charset=utf-8") },
        }
    }
}

/// A body's text, with the rules for reading it.
#[derive(Clone, Copy)]
pub struct Body<'a> {
    text: &'a str,
    format: Format,
    depth: usize,
    items: usize,
    /// `None` for a reply, in which no unknown name is refused.
    misspellings: Option<names::Misspellings>,
    list_property: Option<&'static str>,
}

impl<'a> Body<'a> {
    /// A body that a server reads.
    pub fn request(text: &'a str, format: Format, depth: usize, list_property: Option<&'static str>) -> Self {
        Self { text, format, depth, items: MAX_ITEMS, misspellings: Some(&[]), list_property }
    }

    /// A body that a client reads.
    pub fn reply(text: &'a str, format: Format, depth: usize) -> Self {
        Self { text, format, depth, items: usize::MAX, misspellings: None, list_property: None }
    }

    #[cfg(feature = "server")]
    pub(super) fn refusing(self, misspellings: names::Misspellings) -> Self {
        Self { misspellings: Some(misspellings), ..self }
    }

    /// Whether it is only white space.
    pub fn is_empty(&self) -> bool {
        self.text.trim_ascii_start().is_empty()
    }

    /// Reads it.
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T, DecodeError> {
        match self.format {
            _ if self.is_empty() => json_read::read(&Self { text: "null", ..*self }),
            Format::Json => json_read::read(self),
            Format::Xml => xml_read::read(self),
        }
    }

    /// Reads a fault that is offered only as text or as XML.
    pub fn decode_as<T: DeserializeOwned>(&self, media: super::Media) -> Result<T, DecodeError> {
        match media {
            super::Media::Json(_) => self.decode(),
            super::Media::Xml(_) => Self { format: Format::Xml, ..*self }.decode(),
            _ => Field::Text(self.text.to_owned()).decode(self.depth),
        }
    }

    /// Reads it only if `T` keeps every property of it. This chooses among faults that share a status.
    pub fn decode_whole<T: DeserializeOwned + Serialize>(&self) -> Option<T> {
        let value = self.decode().ok()?;
        keeps(&serde_json::to_value(&value).ok()?, &self.decode().ok()?).then_some(value)
    }

    /// Whether it is an object in which this property has one of these values.
    pub fn is_tagged(&self, property: &str, values: &[&str]) -> bool {
        let object = self.decode::<std::collections::BTreeMap<String, Verbatim>>().unwrap_or_default();
        object.get(property).and_then(Verbatim::as_text).is_some_and(|tag| values.contains(&tag))
    }
}

fn keeps(kept: &Value, given: &Value) -> bool {
    match given {
        Value::Object(given) => {
            given.iter().all(|(name, value)| kept.get(name).is_some_and(|kept| keeps(kept, value)))
        }
        Value::Array(given) => given.iter().enumerate().all(|(index, item)| keeps(&kept[index], item)),
        _ => true,
    }
}

/// Reads one generated type as another, through their JSON.
///
/// A schema with a `discriminator` keeps the properties of its subtypes in `extra`. This turns such a
/// value into the subtype that it names, and back. Properties that `T` has no place for are left out.
///
/// ```
/// # use isbm_wire::serde::Deserialize;
/// #[derive(Deserialize)]
/// struct Pump {
///     flow: f64,
/// }
///
/// let asset = isbm_wire::serde_json::json!({"kind": "Pump", "flow": 2.5});
/// let pump: Pump = isbm_wire::rest::convert(&asset)?;
/// assert_eq!(pump.flow, 2.5);
/// # Ok::<(), isbm_wire::serde_json::Error>(())
/// ```
pub fn convert<T: DeserializeOwned>(value: &impl Serialize) -> Result<T, serde_json::Error> {
    serde_json::from_str(&serde_json::to_string(value)?)
}

/// Writes a body, which is empty for `()` and `None`.
pub fn to_body<T: Serialize>(value: &T, format: Format) -> Result<Vec<u8>, EncodeError> {
    match format {
        Format::Json => walk::write(value, json_write::JsonSink::default()),
        Format::Xml => walk::write(value, xml_write::XmlSink::default()),
    }
}
