//! Reading the config file, and saying where it is wrong without quoting it, since it holds passwords.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use toml::de::{DeTable, DeValue};

pub use super::values::Secret;
use crate::Error;

/// UTF-8, or UTF-16 as PowerShell writes it. A legacy code page is refused: guessing it could change a password.
pub fn read_text(path: &Path) -> Result<String, String> {
    let bytes = std::fs::read(path).map_err(|error| format!("cannot read it: {error}"))?;
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or(match bytes[..] {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    match encoding.decode_without_bom_handling(&bytes[mark..]) {
        (text, false) => Ok(text.into_owned()),
        (text, true) => {
            let line = line_of(&text, text.find('\u{FFFD}').unwrap_or(0));
            Err(format!("line {line} is not valid {}; save the file as UTF-8", encoding.name()))
        }
    }
}

/// `name` is what errors call the text.
pub fn parse<T: serde::de::DeserializeOwned>(text: &str, name: &str) -> Result<T, Error> {
    toml::from_str(text).map_err(|error| {
        let cause = without_value(error.message().trim()).replace('\n', "; ").replace("field", "key");
        let Some(span) = error.span() else { return Error::config(format!("{name}: {cause}")) };
        let line = line_of(text, span.start);
        let key = key_at(DeTable::parse_recoverable(text).0.get_ref(), span.start);
        let key = key.map(|key| format!(" `{key}`:")).unwrap_or_default();
        let fix = if cause.contains("escape") {
            r"; put text with backslashes in single quotes, as in '\a\b'"
        } else {
            ""
        };
        Error::config(format!("{name}, line {line}:{key} {cause}{fix}"))
    })
}

/// serde quotes a value of the wrong type, which may be a secret in the wrong place.
fn without_value(message: &str) -> String {
    match message.strip_prefix("invalid type: ").and_then(|rest| rest.rsplit_once(", expected ")) {
        Some((_, "u8" | "u32" | "u64" | "usize" | "a nonzero usize")) => {
            "write a whole number, without quotes or a unit".to_owned()
        }
        Some((_, "a sequence")) => "write a list, in [brackets]".to_owned(),
        Some((_, expected)) => format!("expected {expected}"),
        None => message.to_owned(),
    }
}

fn line_of(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count()
}

/// The dotted name of the innermost key whose name or value covers `offset`.
fn key_at(table: &DeTable<'_>, offset: usize) -> Option<String> {
    table.iter().find_map(|(key, value)| {
        let name = key.get_ref();
        match below(value.get_ref(), offset) {
            Some(rest) => Some(format!("{name}{rest}")),
            None => {
                (key.span().contains(&offset) || value.span().contains(&offset)).then(|| name.to_string())
            }
        }
    })
}

fn below(value: &DeValue<'_>, offset: usize) -> Option<String> {
    match value {
        DeValue::Table(table) => key_at(table, offset).map(|key| format!(".{key}")),
        DeValue::Array(items) => items.iter().zip(1..).find_map(|(item, number): (_, usize)| {
            let rest =
                below(item.get_ref(), offset).or_else(|| item.span().contains(&offset).then(String::new))?;
            Some(format!("[{number}]{rest}"))
        }),
        _ => None,
    }
}
