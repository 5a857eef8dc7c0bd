//! Values inside a URL.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

/// Everything but RFC 3986's unreserved characters, since URL parsers give meaning to `\` and
/// servers to `;` and `+`.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Percent-encodes text as one path segment or query value.
pub fn encode_segment(text: &str) -> Cow<'_, str> {
    utf8_percent_encode(text, RESERVED).into()
}

/// Decodes once. A `%` that starts no escape stays as it is.
pub(super) fn decode(text: &str) -> Option<Cow<'_, str>> {
    percent_encoding::percent_decode_str(text).decode_utf8().ok()
}

/// Decodes once, reading a bare `+` as a space.
pub(super) fn decode_form(text: &str) -> Option<String> {
    decode(&text.replace('+', " ")).map(Cow::into_owned)
}
