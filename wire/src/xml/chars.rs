//! XML 1.0's rules for characters, names and references.

use std::borrow::Cow;

pub(super) const fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r')
}

/// The text without XML's white space at either end.
pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches([' ', '\t', '\n', '\r'])
}

/// XML Schema's `collapse`: trimmed, with each run of white space as one space.
pub(super) fn collapse(text: Cow<'_, str>) -> Cow<'_, str> {
    match text.bytes().any(is_space) {
        true => text.split_ascii_whitespace().collect::<Vec<_>>().join(" ").into(),
        false => text,
    }
}

fn is_legal(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

/// Whether XML can hold every character of this text.
pub fn can_hold(text: &str) -> bool {
    first_illegal(text).is_none()
}

/// The offset and value of the first character that XML cannot hold.
pub(super) fn first_illegal(text: &str) -> Option<(usize, char)> {
    // U+FFFE and U+FFFF start with 0xEF. With no branch in it, this test becomes vector code.
    let suspect = |b: u8| ((b < 0x20) & (b != b'\t') & (b != b'\n') & (b != b'\r')) | (b == 0xef);
    let chunks = text.as_bytes().chunks(256).enumerate();
    chunks.filter(|(_, chunk)| chunk.iter().fold(0, |any, &b| any | u8::from(suspect(b))) != 0).find_map(
        |(index, chunk)| {
            let offsets = chunk.iter().zip(index * 256..).filter(|(b, _)| suspect(**b));
            offsets.filter_map(|(_, at)| Some((at, text[at..].chars().next()?))).find(|(_, c)| !is_legal(*c))
        },
    )
}

/// For prose, which is better sent with a gap than not at all.
pub(crate) fn replace_illegal(text: &str) -> String {
    text.replace(|c| !is_legal(c), "\u{fffd}")
}

const STARTS: u8 = 1;
const CONTINUES: u8 = 2;
static ASCII_NAME: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte = 0;
    while byte < 128 {
        classes[byte] = match byte as u8 {
            b'a'..=b'z' | b'A'..=b'Z' | b'_' => STARTS | CONTINUES,
            b'0'..=b'9' | b'-' | b'.' => CONTINUES,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

/// Where the name without a colon that starts at `start` ends, which is `start` if there is none.
#[inline]
pub(super) fn name_end(text: &str, start: usize) -> usize {
    let bytes = text.as_bytes();
    let mut at = start;
    if bytes.get(at).is_some_and(|&b| ASCII_NAME[usize::from(b)] & STARTS != 0) {
        at += 1;
        while bytes.get(at).is_some_and(|&b| ASCII_NAME[usize::from(b)] != 0) {
            at += 1;
        }
    }
    if bytes.get(at).is_some_and(|&b| b >= 0x80) { wide_name_end(text, start) } else { at }
}

#[cold]
fn wide_name_end(text: &str, start: usize) -> usize {
    let fits = |first: bool, c: char| match c {
        '\0'..='\x7f' => ASCII_NAME[c as usize] & if first { STARTS } else { CONTINUES } != 0,
        '\u{b7}' | '\u{300}'..='\u{36f}' | '\u{203f}' | '\u{2040}' => !first,
        '\u{d7}' | '\u{f7}' | '\u{37e}' => false,
        '\u{c0}'..='\u{1fff}' | '\u{200c}' | '\u{200d}' | '\u{2070}'..='\u{218f}' => true,
        '\u{2c00}'..='\u{2fef}' | '\u{3001}'..='\u{d7ff}' | '\u{f900}'..='\u{fdcf}' => true,
        '\u{fdf0}'..='\u{fffd}' | '\u{10000}'..='\u{effff}' => true,
        _ => false,
    };
    let mut characters = text[start..].char_indices();
    characters.find(|&(at, c)| !fits(at == 0, c)).map_or(text.len(), |(at, _)| start + at)
}

/// Whether this is a name without a colon.
pub fn is_name(text: &str) -> bool {
    !text.is_empty() && name_end(text, 0) == text.len()
}

/// The character for what stands between `&` and `;`.
pub(super) fn reference(name: &str) -> Option<char> {
    let (digits, radix) = match name {
        "lt" => return Some('<'),
        "gt" => return Some('>'),
        "amp" => return Some('&'),
        "quot" => return Some('"'),
        "apos" => return Some('\''),
        _ => name.strip_prefix("#x").map(|hex| (hex, 16)).or(name.strip_prefix('#').map(|n| (n, 10)))?,
    };
    let code = u32::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))?;
    char::from_u32(code).filter(|&c| is_legal(c))
}

/// Literal text with its line ends as a parser must report them.
pub(super) fn line_ends(raw: &str) -> Cow<'_, str> {
    match memchr::memchr(b'\r', raw.as_bytes()) {
        Some(_) => raw.replace("\r\n", "\n").replace('\r', "\n").into(),
        None => raw.into(),
    }
}

/// An attribute's value, or `None` if it holds a bad reference.
pub(super) fn attribute_value(raw: &str) -> Option<Cow<'_, str>> {
    if !raw.bytes().any(|b| b == b'&' || b < b' ') {
        return Some(raw.into());
    }
    let spaced = line_ends(raw).replace(['\t', '\n'], " ");
    let mut parts = spaced.split('&');
    let mut value = parts.next()?.to_owned();
    for part in parts {
        let (name, rest) = part.split_once(';')?;
        value.push(reference(name)?);
        value.push_str(rest);
    }
    Some(value.into())
}

fn escape(text: &str, out: &mut String, special: impl Fn(u8) -> bool) {
    let mut copied = 0;
    for (index, chunk) in text.as_bytes().chunks(32).enumerate() {
        if chunk.iter().fold(0, |any, &b| any | u8::from(special(b))) == 0 {
            continue;
        }
        for (byte, at) in chunk.iter().zip(index * 32..).filter(|(b, _)| special(**b)) {
            out.push_str(&text[copied..at]);
            out.push_str(match byte {
                b'&' => "&amp;",
                b'<' => "&lt;",
                b'>' => "&gt;",
                b'"' => "&quot;",
                b'\t' => "&#9;",
                b'\n' => "&#10;",
                _ => "&#13;",
            });
            copied = at + 1;
        }
    }
    out.push_str(&text[copied..]);
}

/// A literal `\r` would be read as `\n`, so it is escaped too.
pub(super) fn escape_text(text: &str, out: &mut String) {
    escape(text, out, |b| (b == b'&') | (b == b'<') | (b == b'>') | (b == b'\r'));
}

/// How many bytes [`escape_text`] writes.
pub(super) fn escaped_length(text: &str) -> usize {
    let added = |b: u8| 4 * u8::from((b == b'&') | (b == b'\r')) + 3 * u8::from((b == b'<') | (b == b'>'));
    crate::capacity::escaped_length(text, added)
}

pub(crate) fn escape_attribute(text: &str, out: &mut String) {
    escape(text, out, |b| matches!(b, b'&' | b'<' | b'"' | b'\t' | b'\n' | b'\r'));
}

/// Writes ` xmlns:prefix="uri"`.
pub(super) fn declaration(prefix: &str, uri: &str, out: &mut String) {
    out.push_str(if prefix.is_empty() { " xmlns" } else { " xmlns:" });
    out.push_str(prefix);
    out.push_str("=\"");
    escape_attribute(uri, out);
    out.push('"');
}
