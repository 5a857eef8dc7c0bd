//! How the bytes of a [`Blob`](crate::rest::Blob) pass through serde: as they are for our own readers
//! and writers, and in base64 for any other.

use std::fmt;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::de::{self, Deserialize, Deserializer, Visitor};
use serde::{Serialize, Serializer};

use super::verbatim::{BASE64, Raw};

/// By this name our readers and writers know a blob from any other struct.
pub(in crate::rest) const BLOB: &str = "$isbm_wire::Blob";

pub(in crate::rest) struct Base64<'a>(pub(in crate::rest) &'a [u8]);

impl Serialize for Base64<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match serializer.is_human_readable() {
            true => serializer.serialize_str(&BASE64_STANDARD.encode(self.0)),
            false => serializer.serialize_newtype_struct(BASE64, &Raw(self.0)),
        }
    }
}

pub(in crate::rest) struct ByteBuffer(pub(in crate::rest) Vec<u8>);

impl<'de> Deserialize<'de> for ByteBuffer {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match deserializer.is_human_readable() {
            true => deserializer.deserialize_str(BytesOrBase64),
            false => deserializer.deserialize_byte_buf(BytesOrBase64),
        }
    }
}

struct BytesOrBase64;

impl Visitor<'_> for BytesOrBase64 {
    type Value = ByteBuffer;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("bytes in base64")
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<ByteBuffer, E> {
        Ok(ByteBuffer(bytes.to_vec()))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<ByteBuffer, E> {
        BASE64_STANDARD.decode(text).map(ByteBuffer).map_err(|_| E::custom("it is not base64"))
    }
}
