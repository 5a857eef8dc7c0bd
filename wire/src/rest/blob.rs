//! Bytes that a body or a part of a form carries as they are.

use std::fmt;

use bytes::Bytes;
use serde::ser::SerializeStruct;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::codec::{BLOB, Base64, ByteBuffer};

/// A body of bytes, or a file in a multipart form.
///
/// Clones share the bytes, and `Debug` does not show them.
///
/// ```
/// use isbm_wire::rest::Blob;
///
/// let drawing = Blob::new(b"%PDF-1.7".to_vec()).with_media_type("application/pdf").with_file_name("pump.pdf");
/// assert_eq!(drawing.bytes.len(), 8);
/// ```
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Blob {
    /// The content.
    pub bytes: Bytes,
    /// Its `Content-Type`. Without one, a body is sent with the type that its description names, and a
    /// file in a form as `application/octet-stream`.
    pub media_type: Option<String>,
    /// The name of a file in a form. The sender chose it, so do not use it as a path unchecked.
    pub file_name: Option<String>,
}

impl Blob {
    /// These bytes, with no media type and no file name.
    pub fn new(bytes: impl Into<Bytes>) -> Self {
        Self { bytes: bytes.into(), media_type: None, file_name: None }
    }

    /// Sets the `Content-Type`.
    #[must_use]
    pub fn with_media_type(self, media_type: impl Into<String>) -> Self {
        Self { media_type: Some(media_type.into()), ..self }
    }

    /// Sets the name that it has as a file in a form.
    #[must_use]
    pub fn with_file_name(self, file_name: impl Into<String>) -> Self {
        Self { file_name: Some(file_name.into()), ..self }
    }
}

impl fmt::Debug for Blob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Blob")
            .field("length", &self.bytes.len())
            .field("media_type", &self.media_type)
            .field("file_name", &self.file_name)
            .finish()
    }
}

impl Serialize for Blob {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct(BLOB, 3)?;
        fields.serialize_field("bytes", &Base64(&self.bytes))?;
        fields.serialize_field("media_type", &self.media_type)?;
        fields.serialize_field("file_name", &self.file_name)?;
        fields.end()
    }
}

impl<'de> Deserialize<'de> for Blob {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(rename = "$isbm_wire::Blob")]
        struct Fields {
            bytes: ByteBuffer,
            media_type: Option<String>,
            file_name: Option<String>,
        }
        let Fields { bytes, media_type, file_name } = Fields::deserialize(deserializer)?;
        Ok(Self { bytes: bytes.0.into(), media_type, file_name })
    }
}
