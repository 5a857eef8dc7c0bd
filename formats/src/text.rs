//! Finding out which encoding some bytes are in.
//!
//! Bytes can show it in four ways: by a byte-order mark (BOM), by the zero bytes of UTF-16, by the `charset` of
//! their media type, and by an XML declaration. There is a function here for each. Which of them to trust, and what
//! to do when none applies, is for the caller to decide.

use std::ops::Range;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The encoding that a BOM names, and the bytes after the BOM.
pub fn by_bom(bytes: &[u8]) -> Option<(&'static Encoding, &[u8])> {
    Encoding::for_bom(bytes).map(|(encoding, length)| (encoding, &bytes[length..]))
}

/// Like [`by_bom`], but also recognises UTF-16 without a BOM, by the zero byte in its first character.
///
/// Use it only on bytes that are known to be text, since binary data often starts that way too.
pub fn sniff(bytes: &[u8]) -> Option<(&'static Encoding, &[u8])> {
    by_bom(bytes).or(match bytes {
        [1..=255, 0, ..] => Some((UTF_16LE, bytes)),
        [0, 1..=255, ..] => Some((UTF_16BE, bytes)),
        _ => None,
    })
}

/// Decodes a file of settings or secrets, which may be UTF-8, or UTF-16 as PowerShell writes it.
///
/// A legacy code page is refused, because a wrong guess could change a password. The error names the line.
pub fn decode_unicode(bytes: &[u8]) -> Result<String, String> {
    let (encoding, bytes) = sniff(bytes).unwrap_or((UTF_8, bytes));
    match encoding.decode_without_bom_handling(bytes) {
        (text, false) => Ok(text.into_owned()),
        (text, true) => {
            let line = text.split('\u{FFFD}').next().unwrap_or_default().split('\n').count();
            Err(format!("line {line} is not valid {}; save the file as UTF-8", encoding.name()))
        }
    }
}

/// The `charset` parameter of a media type such as `text/csv; charset="windows-1250"`.
pub fn charset(media_type: &str) -> Option<&str> {
    media_type.split_once(';')?.1.split(';').find_map(|parameter| {
        let (name, value) = parameter.split_once('=')?;
        let value = value.trim().trim_matches(['"', '\'']);
        (name.trim().eq_ignore_ascii_case("charset") && !value.is_empty()).then_some(value)
    })
}

/// The name of the encoding in the XML declaration that `document` starts with.
pub fn declared_encoding(document: &[u8]) -> Option<&str> {
    str::from_utf8(&document[declared_encoding_range(document)?]).ok()
}

/// Where in `document` the name that [`declared_encoding`] finds is.
pub fn declared_encoding_range(document: &[u8]) -> Option<Range<usize>> {
    let rest = document.trim_ascii_start().strip_prefix(b"<?xml")?;
    let declaration = str::from_utf8(&rest[..rest.iter().position(|byte| *byte == b'>')?]).ok()?;
    let (_, value) = declaration.split_once("encoding")?;
    let value = value.trim_start().strip_prefix('=')?.trim_start().strip_prefix(['"', '\''])?;
    let start = document.len() - rest.len() + declaration.len() - value.len();
    Some(start..start + value.find(['"', '\'']).unwrap_or(value.len()))
}

/// The encoding with this name. It knows the web's names (`shift_jis`), Windows' code pages (`cp932`, or just
/// `932`) and Python's spellings (`latin_1`, `utf-8-sig`).
pub fn encoding_named(name: &str) -> Option<&'static Encoding> {
    let by_web_name = |name: &str| Encoding::for_label_no_replacement(name.as_bytes());
    by_web_name(name).or_else(|| {
        let name = name.trim().to_ascii_lowercase().replace(['-', '_', ' '], "");
        let number = ["cp", "windows", "ms"].iter().find_map(|prefix| name.strip_prefix(prefix));
        let web_name = match number.unwrap_or(&name) {
            "65001" | "utf8sig" | "utf8bom" => "utf-8",
            "1200" | "utf16" | "utf16le" => "utf-16le",
            "1201" | "utf16be" | "bigendianunicode" => "utf-16be",
            "932" | "shiftjis" => "shift_jis",
            "936" => "gbk",
            "54936" => "gb18030",
            "949" | "51949" | "euckr" | "uhc" => "euc-kr",
            "950" | "big5hkscs" => "big5",
            "20932" | "51932" | "eucjp" => "euc-jp",
            "50220" | "iso2022jp" => "iso-2022-jp",
            "866" => "ibm866",
            "20866" | "koi8r" => "koi8-r",
            "21866" | "koi8u" => "koi8-u",
            "10000" | "macroman" => "macintosh",
            "10007" | "maccyrillic" => "x-mac-cyrillic",
            "20127" => "us-ascii",
            "latin9" => "iso-8859-15",
            other => {
                return match other.parse::<u16>() {
                    Ok(page @ 28_591..=28_606) => by_web_name(&format!("iso-8859-{}", page - 28_590)),
                    Ok(page) => by_web_name(&format!("windows-{page}")),
                    Err(_) => by_web_name(&name),
                };
            }
        };
        by_web_name(web_name)
    })
}

/// The encoding of an XML or JSON document. Bytes name it by a byte-order mark, by the `charset` of their media type or
/// by an XML declaration, in that order. Otherwise it is UTF-8.
pub fn encoding_of_document(bytes: &[u8], media_type: Option<&str>) -> &'static Encoding {
    let named = || encoding_named(charset(media_type?)?);
    // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
    let declared = || encoding_named(declared_encoding(bytes)?).map(Encoding::output_encoding);
    sniff(bytes).map(|(encoding, _)| encoding).or_else(named).or_else(declared).unwrap_or(encoding_rs::UTF_8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_and_python_names_of_code_pages_are_known() {
        for (given, name) in [
            ("cp932", "Shift_JIS"),
            ("932", "Shift_JIS"),
            ("CP936", "GBK"),
            ("cp949", "EUC-KR"),
            ("cp950", "Big5"),
            ("cp874", "windows-874"),
            ("1250", "windows-1250"),
            ("windows_1251", "windows-1251"),
            ("latin_1", "windows-1252"),
            ("iso8859_2", "ISO-8859-2"),
            ("28605", "ISO-8859-15"),
            ("euc_jp", "EUC-JP"),
            ("utf_8", "UTF-8"),
            ("utf-8-sig", "UTF-8"),
            ("utf_16_be", "UTF-16BE"),
        ] {
            assert_eq!(encoding_named(given).map(Encoding::name), Some(name), "{given}");
        }
        for unknown in ["", "cp", "cp437", "ebcdic", "iso-2022-kr"] {
            assert_eq!(encoding_named(unknown), None, "{unknown}");
        }
    }

    #[test]
    fn a_declaration_names_its_encoding_only_at_the_start() {
        assert_eq!(declared_encoding(b" <?xml version='1.0' encoding = \"GBK\"?><a/>"), Some("GBK"));
        assert_eq!(declared_encoding(b"<?xml version='1.0'?><a encoding='GBK'/>"), None);
        assert_eq!(declared_encoding(b"<a><?xml encoding='GBK'?></a>"), None);
    }

    #[test]
    fn a_settings_file_is_unicode_or_is_refused_by_line() {
        for text in ["\u{feff}a = 'é'", "a = 'é'"] {
            assert_eq!(decode_unicode(text.as_bytes()).unwrap(), "a = 'é'");
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                let bytes: Vec<u8> = text.encode_utf16().flat_map(order).collect();
                assert_eq!(decode_unicode(&bytes).unwrap(), "a = 'é'");
            }
        }
        assert!(decode_unicode(b"a = 1\nb = '\xe9'").unwrap_err().starts_with("line 2 is not valid UTF-8"));
    }
}
