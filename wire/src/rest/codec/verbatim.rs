//! A value that is carried and not interpreted.

use std::fmt;
use std::sync::OnceLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use serde::de::{self, Deserialize, Deserializer, Visitor};
use serde::ser::{self, Serialize, Serializer};
use serde_json::value::RawValue;

use crate::http::utf8;

/// By this name our readers know to hand over a value's source.
pub(super) const NAME: &str = "$isbm_wire::Verbatim";
/// By this one our writers know to put bytes in base64.
pub(super) const BASE64: &str = "$isbm_wire::Base64";

/// Any JSON value, for a schema that allows anything.
///
/// A string is decoded. Every other value is kept byte for byte, with its key order, its spacing and
/// its spelling of numbers. Clones share the bytes, and `Debug` does not show them.
#[derive(Clone, Eq)]
pub struct Verbatim {
    is_text: bool,
    bytes: Bytes,
    /// Present where the value is `bytes` in base64. That text is made only for a caller who asks to see it.
    base64: Option<Box<OnceLock<Bytes>>>,
}

impl Verbatim {
    /// A JSON string.
    pub fn text(text: impl Into<String>) -> Self {
        // Without spare capacity, since it may be queued for a long time.
        Self::from_checked_text(text.into().into_bytes().into_boxed_slice().into())
    }

    /// A JSON string that holds these bytes in base64. They are encoded straight into the body that carries them.
    #[doc(hidden)]
    pub fn base64(bytes: impl Into<Bytes>) -> Self {
        Self { is_text: true, bytes: bytes.into(), base64: Some(Box::default()) }
    }

    /// The value that this JSON source spells.
    pub fn json(source: &str) -> Result<Self, serde_json::Error> {
        let source = serde_json::from_str::<&RawValue>(source)?.get();
        match source.starts_with('"') {
            true => serde_json::from_str::<String>(source).map(Self::text),
            false => Ok(Self::from_checked_json(Bytes::copy_from_slice(source.as_bytes()))),
        }
    }

    /// A string, from bytes that are known to be UTF-8.
    #[doc(hidden)]
    pub fn from_checked_text(bytes: Bytes) -> Self {
        Self { is_text: true, bytes, base64: None }
    }

    /// A value that is no string, from bytes that are known to be JSON.
    #[doc(hidden)]
    pub fn from_checked_json(bytes: Bytes) -> Self {
        Self { is_text: false, bytes, base64: None }
    }

    /// Whether the value is a string.
    pub fn is_text(&self) -> bool {
        self.is_text
    }

    /// Whether the value is an object.
    pub fn is_object(&self) -> bool {
        !self.is_text && self.bytes.trim_ascii_start().starts_with(b"{")
    }

    /// The text, if the value is a string.
    pub fn as_text(&self) -> Option<&str> {
        self.is_text.then(|| utf8(self.spelling())).flatten()
    }

    /// The JSON source, if the value is not a string.
    pub fn as_json(&self) -> Option<&str> {
        (!self.is_text).then(|| utf8(&self.bytes)).flatten()
    }

    /// A string's text, or any other value's JSON source, in UTF-8.
    pub fn into_bytes(self) -> Bytes {
        if self.base64.is_some() { self.spelling().clone() } else { self.bytes }
    }

    fn spelling(&self) -> &Bytes {
        let encode = || BASE64_STANDARD.encode(&self.bytes).into();
        self.base64.as_ref().map_or(&self.bytes, |text| text.get_or_init(encode))
    }

    /// Reads an optional value. `Option`'s own reading would take `[]` for an absent one.
    #[doc(hidden)]
    pub fn optional<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Self>, D::Error> {
        Ok(Some(Self::deserialize(deserializer)?).filter(|value| value.is_text || value.bytes != "null"))
    }
}

impl PartialEq for Verbatim {
    fn eq(&self, other: &Self) -> bool {
        self.is_text == other.is_text && self.spelling() == other.spelling()
    }
}

impl fmt::Debug for Verbatim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Verbatim({}, {} bytes)", if self.is_text { "text" } else { "JSON" }, self.bytes.len())
    }
}

impl Serialize for Verbatim {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.base64.is_some() && !serializer.is_human_readable() {
            serializer.serialize_newtype_struct(BASE64, &Raw(&self.bytes))
        } else if self.is_text {
            serializer.serialize_str(self.as_text().ok_or_else(|| ser::Error::custom("text is not UTF-8"))?)
        } else if serializer.is_human_readable() {
            serde_json::from_slice::<&RawValue>(&self.bytes)
                .map_err(ser::Error::custom)?
                .serialize(serializer)
        } else {
            // Our writers take bytes as JSON source, which spares them parsing it again.
            serializer.serialize_bytes(&self.bytes)
        }
    }
}

pub(super) struct Raw<'a>(pub(super) &'a [u8]);

impl Serialize for Raw<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

impl<'de> Deserialize<'de> for Verbatim {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_newtype_struct(NAME, AnyValue)
    }
}

struct AnyValue;

impl<'de> Visitor<'de> for AnyValue {
    type Value = Verbatim;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any JSON value")
    }

    fn visit_str<E>(self, text: &str) -> Result<Verbatim, E> {
        Ok(Verbatim::text(text))
    }

    fn visit_string<E>(self, text: String) -> Result<Verbatim, E> {
        Ok(Verbatim::text(text))
    }

    fn visit_bytes<E>(self, source: &[u8]) -> Result<Verbatim, E> {
        Ok(Verbatim::from_checked_json(Bytes::copy_from_slice(source)))
    }

    /// This is how serde_json answers.
    fn visit_newtype_struct<D: Deserializer<'de>>(self, deserializer: D) -> Result<Verbatim, D::Error> {
        Verbatim::json(Box::<RawValue>::deserialize(deserializer)?.get()).map_err(de::Error::custom)
    }
}
