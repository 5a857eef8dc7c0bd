//! The framing of a `multipart/form-data` body.

use serde::ser::Error;

#[cfg(feature = "server")]
use super::DecodeError;
use super::{Blob, EncodeError};

/// The `Content-Type` and the body for these named parts.
pub(super) fn write(parts: &[(String, Blob)]) -> Result<(String, Vec<u8>), EncodeError> {
    let boundary = loop {
        // Each `RandomState` has new keys, so no content can be made to hold every boundary that is tried.
        let number = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ());
        let boundary = format!("part-{number:016x}");
        if parts.iter().all(|(_, part)| memchr::memmem::find(&part.bytes, boundary.as_bytes()).is_none()) {
            break boundary;
        }
    };
    let mut body = Vec::new();
    for (name, part) in parts {
        let mut labels =
            [Some(name), part.file_name.as_ref(), part.media_type.as_ref()].into_iter().flatten();
        // Servers disagree on whether a backslash escapes, and a final one would hide the closing quote.
        if labels.any(|label| label.contains(char::is_control) || label.ends_with('\\')) {
            return Err(EncodeError::custom(format_args!(
                "{name:?}: a part's names and media type cannot hold control characters or end in a backslash"
            )));
        }
        let quoted = |text: &str| format!("\"{}\"", text.replace('"', "\\\""));
        let mut head = format!("--{boundary}\r\nContent-Disposition: form-data; name={}", quoted(name));
        head.extend(part.file_name.iter().map(|name| format!("; filename={}", quoted(name))));
        head.extend(part.media_type.iter().map(|label| format!("\r\nContent-Type: {label}")));
        for piece in [head.as_bytes(), b"\r\n\r\n", &part.bytes, b"\r\n"] {
            body.extend_from_slice(piece);
        }
    }
    body.extend_from_slice(format!("--{boundary}--\r\n").as_bytes());
    Ok((format!("multipart/form-data; boundary={boundary}"), body))
}

/// The named parts of a body that has all arrived.
#[cfg(feature = "server")]
pub(super) fn read(content_type: &str, body: &[u8]) -> Result<Vec<(String, Blob)>, DecodeError> {
    use futures_util::{FutureExt, stream};

    let malformed =
        |error: multer::Error| DecodeError::new(format_args!("it is not a multipart form: {error}"));
    let boundary = multer::parse_boundary(content_type).map_err(malformed)?;
    let whole = Ok::<_, std::convert::Infallible>(bytes::Bytes::copy_from_slice(body));
    let mut form = multer::Multipart::new(stream::iter([whole]), boundary);
    let reading = async {
        let mut parts = Vec::new();
        while let Some(part) = form.next_field().await.map_err(malformed)? {
            if parts.len() == super::codec::MAX_ITEMS {
                return Err(DecodeError::too_long());
            }
            let name = part.name().ok_or_else(|| DecodeError::new("a part has no name"))?.to_owned();
            let label = part.headers().get(http::header::CONTENT_TYPE).and_then(|label| label.to_str().ok());
            let (media_type, file_name) = (label.map(str::to_owned), part.file_name().map(str::to_owned));
            let bytes = part.bytes().await.map_err(malformed)?;
            // This is what a browser sends for a file that was not chosen.
            if !bytes.is_empty() || file_name.as_deref() != Some("") {
                parts.push((name, Blob { bytes, media_type, file_name }));
            }
        }
        Ok(parts)
    };
    reading.now_or_never().unwrap_or_else(|| Err(malformed(multer::Error::IncompleteStream)))
}
