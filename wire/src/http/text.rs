//! Turns a body's bytes into text, whatever encoding they came in.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use http::{HeaderMap, header};

/// Why a body is not text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TextError(String);

/// The `Content-Type` without its parameters, in the sender's case.
pub fn media_type(headers: &HeaderMap) -> Option<&str> {
    content_type(headers).map(|(media_type, _)| media_type.trim_ascii())
}

/// The `Content-Type`, cut before its parameters. Every call asks for it several times.
fn content_type(headers: &HeaderMap) -> Option<(&str, &str)> {
    let text = headers.get(header::CONTENT_TYPE)?.to_str().ok()?;
    Some(text.split_at(text.bytes().position(|byte| byte == b';').unwrap_or(text.len())))
}

/// The `charset` parameter of the `Content-Type`.
pub fn charset(headers: &HeaderMap) -> Option<&str> {
    content_type(headers)?.1.strip_prefix(';')?.split(';').find_map(|parameter| {
        let (name, value) = parameter.split_once('=')?;
        let value = value.trim().trim_matches(['"', '\'']);
        (name.trim().eq_ignore_ascii_case("charset") && !value.is_empty()).then_some(value)
    })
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
    let (encoding, bytes) = match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, bom)), _) => (encoding, &bytes[bom..]),
        (None, [0, 1..=255, ..]) => (UTF_16BE, bytes),
        (None, [1..=255, 0, ..]) => (UTF_16LE, bytes),
        (None, _) => (named(charset.or_else(|| declared_encoding(bytes)))?, bytes),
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
    match Encoding::for_label_no_replacement(label.as_bytes()) {
        // Real UTF-16 was told by its bytes. .NET labels a string as UTF-16 and then sends it as UTF-8.
        Some(encoding) => Ok(encoding.output_encoding()),
        None => {
            Err(TextError(format!("the encoding \"{:.40}\" is unknown; send UTF-8", label.escape_debug())))
        }
    }
}

fn declared_encoding(bytes: &[u8]) -> Option<&str> {
    let rest = bytes.trim_ascii_start().strip_prefix(b"<?xml")?;
    let declaration = str::from_utf8(&rest[..memchr::memchr(b'>', rest)?]).ok()?;
    let (_, value) = declaration.split_once("encoding")?;
    value.trim_start().strip_prefix('=')?.trim_start().strip_prefix(['"', '\''])?.split(['"', '\'']).next()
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
