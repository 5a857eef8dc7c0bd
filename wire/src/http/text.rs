//! Turns a body's bytes into text, whatever encoding they came in.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};
use http::{HeaderMap, header};
use isbm_formats::text;

/// Why a body is not text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TextError(String);

/// The `Content-Type` without its parameters, in the sender's case.
pub fn media_type(headers: &HeaderMap) -> Option<&str> {
    let text = content_type(headers)?;
    Some(text[..text.bytes().position(|byte| byte == b';').unwrap_or(text.len())].trim_ascii())
}

fn content_type(headers: &HeaderMap) -> Option<&str> {
    headers.get(header::CONTENT_TYPE)?.to_str().ok()
}

/// The `charset` parameter of the `Content-Type`.
pub fn charset(headers: &HeaderMap) -> Option<&str> {
    text::charset(content_type(headers)?)
}

/// Checks that bytes are UTF-8. It is quicker than the standard library on text beyond ASCII.
pub fn utf8(bytes: &[u8]) -> Option<&str> {
    match UTF_8.decode_without_bom_handling_and_without_replacement(bytes)? {
        Cow::Borrowed(text) => Some(text),
        Cow::Owned(_) => None,
    }
}

/// Decodes an XML or JSON body, without a copy when it is UTF-8.
///
/// The encoding comes from the first of: a BOM, the zero bytes of UTF-16, `charset`, the XML
/// declaration, and UTF-8. No character is ever replaced: bytes that do not fit are an error.
pub fn decode_text<'a>(bytes: &'a [u8], charset: Option<&str>) -> Result<Cow<'a, str>, TextError> {
    let (encoding, bytes) = match text::sniff(bytes) {
        Some(sniffed) => sniffed,
        None => (named(charset.or_else(|| text::declared_encoding(bytes)))?, bytes),
    };
    encoding.decode_without_bom_handling_and_without_replacement(bytes).ok_or_else(|| {
        let place = match encoding == UTF_8 {
            true => format!(" at byte {}", Encoding::utf8_valid_up_to(bytes)),
            false => String::new(),
        };
        TextError(format!(
            "the body is not valid {}{place}; name its encoding with charset in the Content-Type",
            encoding.name()
        ))
    })
}

fn named(label: Option<&str>) -> Result<&'static Encoding, TextError> {
    let Some(label) = label.filter(|label| !label.eq_ignore_ascii_case("utf-8")) else { return Ok(UTF_8) };
    match text::encoding_named(label) {
        // Real UTF-16 has been recognised by its bytes already. .NET labels a string as UTF-16 and then sends it as UTF-8.
        Some(encoding) => Ok(encoding.output_encoding()),
        None => {
            Err(TextError(format!("the encoding \"{:.40}\" is unknown; send UTF-8", label.escape_debug())))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn utf8_is_borrowed_and_loses_its_bom() {
        assert!(matches!(decode_text("\u{feff}{\"é\":1}".as_bytes(), None), Ok(Cow::Borrowed("{\"é\":1}"))));
    }

    #[test]
    fn utf16_is_read_in_both_orders_with_or_without_a_bom() {
        for text in ["\u{feff}<a>é𝄞</a>", "<a>é𝄞</a>"] {
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                let bytes: Vec<u8> = text.encode_utf16().flat_map(order).collect();
                assert_eq!(decode_text(&bytes, Some("utf-8")).unwrap(), "<a>é𝄞</a>");
            }
        }
    }

    #[test]
    fn charset_outranks_the_xml_declaration() {
        let legacy = b"<?xml version='1.0' encoding = 'windows-1252'?><a>\x80\xe9</a>";
        assert!(decode_text(legacy, None).unwrap().ends_with("<a>€é</a>"));
        assert!(decode_text(legacy, Some("utf-8")).is_err());
        assert_eq!(decode_text(b"\"\xe9\"", Some("ISO-8859-1")).unwrap(), "\"é\"");
    }

    #[test]
    fn utf8_that_calls_itself_utf16_is_read() {
        let text = "<?xml version=\"1.0\" encoding=\"utf-16\"?><a>é</a>";
        assert_eq!(decode_text(text.as_bytes(), None).unwrap(), text);
    }

    #[test]
    fn bytes_that_do_not_fit_are_an_error_and_never_replaced() {
        assert!(decode_text(b"\"ab\xe9\"", None).unwrap_err().0.contains("UTF-8 at byte 3"));
        assert!(decode_text(b"{}", Some("ebcdic")).unwrap_err().0.contains("ebcdic"));
    }
}
