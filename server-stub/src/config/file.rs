//! Reading the config file, and saying where it is wrong without quoting it, since it holds passwords.

use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::backslashes;
pub use super::values::Secret;
use crate::Error;

/// Reads a file of settings or a secret, in UTF-8 or UTF-16.
pub fn read_text(path: &Path) -> Result<String, String> {
    let bytes = std::fs::read(path).map_err(|error| format!("cannot read it: {error}"))?;
    isbm_formats::text::decode_unicode(&bytes)
}

/// Reads TOML. `name` is the file's path, or whatever else errors should call the text.
pub fn parse<T: serde::de::DeserializeOwned>(text: &str, name: &str) -> Result<T, Error> {
    let (table, syntax_errors) = DeTable::parse_recoverable(text);
    let error_at = |offset: usize, problem: &str| {
        let key = key_at(table.get_ref(), offset).map(|key| format!(" `{key}`:")).unwrap_or_default();
        Error::config(format!("{name}, line {}:{key} {problem}", line_of(text, offset)))
    };
    let folder = Path::new(name).parent().unwrap_or(Path::new(""));
    if syntax_errors.is_empty()
        && let Some(offset) = backslashes::find_mistake(text, table.get_ref(), folder)
    {
        let problem = "in double quotes, a backslash and the letter after it have become a control character";
        return Err(error_at(offset, &format!("{problem}; {}", backslashes::ADVICE)));
    }
    toml::from_str(text).map_err(|error| {
        let cause = without_value(error.message().trim()).replace('\n', "; ").replace("field", "key");
        let Some(span) = error.span() else { return Error::config(format!("{name}: {cause}")) };
        let line = text.split('\n').nth(line_of(text, span.start) - 1).unwrap_or_default();
        if !syntax_errors.is_empty() && line.split_once('"').is_some_and(|(_, quoted)| quoted.contains('\\'))
        {
            return error_at(span.start, &format!("{cause}; {}", backslashes::ADVICE));
        }
        error_at(span.start, &cause)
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
