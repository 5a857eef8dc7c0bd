//! Checks of private code for the targets in `fuzz/`. No other build has them.

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, header};

use super::mtom;
use crate::xml::xop;

/// Panics if what a body holds is changed by packing and unpacking it.
pub fn check_mtom(content_type: &[u8], body: &[u8]) {
    let headers_of = |value| HeaderMap::from_iter([(header::CONTENT_TYPE, value)]);
    let Ok(headers) = HeaderValue::from_bytes(content_type).map(headers_of) else { return };
    let (version, body) = (mtom::announced_version(&headers), Bytes::copy_from_slice(body));
    let Ok((text, Some(attachments))) = mtom::unpack(&headers, &body) else { return };
    // An envelope that we send starts with a tag, and so cannot be taken for a byte order mark or UTF-16.
    let envelope = format!("<Envelope>{text}");
    let attachments: Vec<Bytes> = attachments.0.into_values().collect();

    let (content_type, packed) = mtom::pack(version, &envelope, &attachments).unwrap();
    let (headers, packed) = (headers_of(content_type.parse().unwrap()), Bytes::from(packed));
    assert!(mtom::is_mtom(&headers) && mtom::announced_version(&headers) == version);
    let (text, found) = mtom::unpack(&headers, &packed).unwrap();
    assert_eq!(text, envelope);
    let expected = attachments.into_iter().enumerate().map(|(index, bytes)| (xop::content_id(index), bytes));
    assert_eq!(found.unwrap().0, expected.collect());
}
