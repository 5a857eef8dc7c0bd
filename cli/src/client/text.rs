//! Decides whether bytes are text, and in which encoding.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use isbm_formats::text::{by_bom, charset, declared_encoding, declared_encoding_range, encoding_named};

#[derive(Debug, PartialEq)]
pub enum Decoded {
    /// The bytes say which encoding they are in.
    Text(String),
    /// They are in a legacy code page, and this is the likeliest.
    Guessed(String, &'static Encoding),
    Binary,
}

fn is_printable(c: char) -> bool {
    !c.is_control() || matches!(c, '\t' | '\n' | '\r' | '\x0c' | '\x1a' | '\x1b' | '\u{85}')
}

fn exactly(encoding: &'static Encoding, bytes: &[u8]) -> Option<String> {
    encoding.decode_without_bom_handling_and_without_replacement(bytes).map(Into::into)
}

/// An error says why the encoding cannot be told.
pub fn decode(bytes: &[u8], named: Option<&'static Encoding>) -> Result<Decoded, String> {
    let invalid =
        |name: &str| format!("it is not valid {name}; name its encoding with --encoding, or use --binary");
    if let Some(text) = utf32(bytes) {
        return Ok(Decoded::Text(text));
    }
    if let Some((encoding, bytes)) = by_bom(bytes).or(named.map(|encoding| (encoding, bytes))) {
        let text = exactly(encoding, bytes).ok_or_else(|| invalid(encoding.name()))?;
        return Ok(Decoded::Text(text.trim_start_matches('\u{feff}').to_owned()));
    }
    if bytes.iter().any(|byte| byte.is_ascii() && !is_printable(char::from(*byte))) {
        return Ok(unmarked_utf16(bytes).map_or(Decoded::Binary, Decoded::Text));
    }
    if let Some(text) = exactly(UTF_8, bytes) {
        return Ok(Decoded::Text(text));
    }
    let declared = declared_encoding(bytes).and_then(encoding_named);
    // An editor that saves in its own code page leaves a declaration of UTF-8 as it was.
    match declared.filter(|encoding| encoding.output_encoding() != UTF_8) {
        Some(encoding) => exactly(encoding, bytes).map(Decoded::Text).ok_or_else(|| invalid(encoding.name())),
        None => guess(bytes),
    }
}

fn utf32(bytes: &[u8]) -> Option<String> {
    let ([bom, units @ ..], []) = bytes.as_chunks::<4>() else { return None };
    let order = [u32::from_le_bytes, u32::from_be_bytes].into_iter().find(|order| order(*bom) == 0xFEFF)?;
    units.iter().map(|unit| char::from_u32(order(*unit))).collect()
}

/// Without a BOM, UTF-16 is believed only if it reads as a document or as mostly ASCII words, since
/// an array of small numbers looks much the same.
fn unmarked_utf16(bytes: &[u8]) -> Option<String> {
    [UTF_16LE, UTF_16BE].into_iter().filter_map(|encoding| exactly(encoding, bytes)).find(|text| {
        let is_mostly_ascii = text.chars().filter(char::is_ascii).count() * 4 >= text.chars().count() * 3;
        let is_words = is_mostly_ascii && text.contains([' ', '\n']);
        text.chars().all(is_printable) && (text.trim_start().starts_with(['{', '[', '<']) || is_words)
    })
}

fn guess(bytes: &[u8]) -> Result<Decoded, String> {
    if !bytes.iter().any(u8::is_ascii) && bytes.len() < 8 {
        return Ok(Decoded::Binary);
    }
    let mut detector = chardetng::EncodingDetector::new(chardetng::Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    let likeliest = detector.guess(None, chardetng::Utf8Detection::Deny);
    let readable = |encoding| exactly(encoding, bytes).filter(|text| text.chars().all(is_printable));
    // Reading damaged UTF-8 as legacy text would garble every accent in it, and legacy text seldom forms a UTF-8
    // sequence by chance. But a few Chinese or Japanese characters often form one or two, in the middle of a word.
    let sequences: usize =
        bytes.utf8_chunks().map(|run| run.valid().chars().filter(|c| !c.is_ascii()).count()).sum();
    if sequences >= bytes.utf8_chunks().filter(|run| !run.invalid().is_empty()).count() {
        let line = bytes[..Encoding::utf8_valid_up_to(bytes)].split(|byte| *byte == b'\n').count();
        let mut words = bytes.split(u8::is_ascii).filter(|word| !word.is_empty());
        if sequences > 2 || words.clone().any(|word| str::from_utf8(word).is_ok()) {
            return Err(format!(
                "it is UTF-8 but for a byte on line {line}; mend that, or use --encoding or --binary"
            ));
        }
        if likeliest.is_single_byte() || words.any(|word| Encoding::utf8_valid_up_to(word) > 0) {
            return Err(format!(
                "line {line} is not UTF-8, and there is too little text to tell its code page; name it with --encoding, or use --binary"
            ));
        }
    }
    // Whole words beyond ASCII are good evidence. A few accents among ASCII fit many code pages.
    let has_words = bytes.windows(4).any(|run| run.iter().all(|byte| !byte.is_ascii()));
    match (readable(likeliest), readable(WINDOWS_1252)) {
        (Some(text), western) if western.as_ref() == Some(&text) => Ok(Decoded::Guessed(text, WINDOWS_1252)),
        (Some(text), western) if has_words || western.is_none() => Ok(Decoded::Guessed(text, likeliest)),
        (None, None) => Ok(Decoded::Binary),
        _ => Err(format!(
            "it is not UTF-8, and could be {} or windows-1252; name its encoding with --encoding, or use --binary",
            likeliest.name()
        )),
    }
}

/// The encoding that a media type's `charset` names. `us-ascii` names none, since every candidate includes it.
pub fn stated_encoding(media_type: &str) -> Result<Option<&'static Encoding>, String> {
    let Some(name) = charset(media_type).filter(|name| !name.to_ascii_lowercase().ends_with("ascii")) else {
        return Ok(None);
    };
    let unknown = || format!("the charset {name:?} is unknown; convert the text to UTF-8, or use --binary");
    encoding_named(name).map(Some).ok_or_else(unknown)
}

/// A media type for text that is now in UTF-8. A `charset` that says otherwise is corrected.
pub fn with_utf8_charset(media_type: &str) -> String {
    let correct = |part: &str| match charset(&format!(";{part}")) {
        Some(name) if !name.eq_ignore_ascii_case("utf-8") && !name.eq_ignore_ascii_case("us-ascii") => {
            " charset=utf-8".to_owned()
        }
        _ => part.to_owned(),
    };
    media_type.split(';').map(correct).collect::<Vec<_>>().join(";")
}

/// An XML document that is about to be written in UTF-8. A declaration that says otherwise is corrected.
pub fn with_utf8_declaration(xml: &str) -> Cow<'_, str> {
    let start = xml.len() - xml.trim_start_matches('\u{feff}').len();
    let (bom, xml_after_bom) = xml.split_at(start);
    match declared_encoding_range(xml_after_bom.as_bytes()) {
        Some(name) if !xml_after_bom[name.clone()].eq_ignore_ascii_case("utf-8") => {
            [bom, &xml_after_bom[..name.start], "UTF-8", &xml_after_bom[name.end..]].concat().into()
        }
        _ => xml.into(),
    }
}

/// A message's bytes, for a command's input. XML text agrees with its declaration.
pub fn output_bytes(content: &isbm_client::Content) -> Cow<'_, [u8]> {
    match content.as_str().filter(|_| content.is_xml() && !content.is_binary()).map(with_utf8_declaration) {
        Some(Cow::Owned(corrected)) => corrected.into_bytes().into(),
        _ => content.as_bytes().into(),
    }
}
