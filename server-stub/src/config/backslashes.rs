//! Catches Windows paths and names that were written in TOML's double quotes.
//!
//! There a backslash starts an escape. `"C:\Users"` is then a syntax error, which is easy to see. But
//! `"C:\temp\bus.db"` is valid, and holds a tab and a backspace. Such a value is refused here.

use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

pub(super) const ADVICE: &str = r"use single quotes for text with backslashes, as in 'C:\temp\bus.db'";

/// Free text, in which a line break can be meant.
const PROSE_KEYS: [&str; 1] = ["description"];
/// A secret can hold any character, so it only gets a warning, when it is used.
const SECRET_KEYS: [&str; 9] = [
    "admin",
    "bearer",
    "key_password",
    "password",
    "pkcs11_pin",
    "secret",
    "tls_key_password",
    "token",
    "user",
];

/// The offset in `text` of the first value in which a backslash has become a control character.
///
/// A value is let through if a file of that very name is in `folder`, since it may be a store that is in use.
pub(super) fn find_mistake(text: &str, table: &DeTable<'_>, folder: &Path) -> Option<usize> {
    table.iter().find_map(|(key, value)| {
        let is_exempt = PROSE_KEYS.iter().chain(&SECRET_KEYS).any(|exempt| key.get_ref() == exempt);
        // `password = { file = "C:\temp\pw" }` holds a path.
        if is_exempt && value.get_ref().is_str() { None } else { find_in_value(text, value, folder) }
    })
}

fn find_in_value(text: &str, value: &Spanned<DeValue<'_>>, folder: &Path) -> Option<usize> {
    match value.get_ref() {
        DeValue::Table(table) => find_mistake(text, table, folder),
        DeValue::Array(items) => items.iter().find_map(|item| find_in_value(text, item, folder)),
        DeValue::String(string) => {
            let is_mistake = has_control_escape(&text[value.span()]) && !folder.join(&**string).exists();
            is_mistake.then_some(value.span().start)
        }
        _ => None,
    }
}

/// Whether a string, as it is written, has a one-letter escape for a control character. `\u0009` is taken as meant.
fn has_control_escape(written: &str) -> bool {
    let escapes = written.replace(r"\\", "");
    written.starts_with('"')
        && escapes.split('\\').skip(1).any(|rest| rest.starts_with(['b', 'e', 'f', 'n', 'r', 't']))
}
