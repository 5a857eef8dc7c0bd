//! Matches the names that clients write to the names in a description.

use super::error::{DecodeError, shown};

fn folded(name: &str) -> impl Iterator<Item = u8> {
    name.bytes().filter(|byte| !matches!(byte, b'_' | b'-')).map(|byte| byte.to_ascii_lowercase())
}

/// The known name that `given` spells, ignoring case, `_` and `-` unless one matches exactly.
pub(super) fn find(given: &str, known: &[&'static str]) -> Option<&'static str> {
    let exact = known.iter().find(|name| **name == given);
    exact.or_else(|| known.iter().find(|name| folded(name).eq(folded(given)))).copied()
}

/// The struct's name for a property, if it has one.
pub(super) fn settle(
    given: &str,
    known: Option<&[&'static str]>,
    refuse_near_misses: bool,
) -> Result<Option<&'static str>, DecodeError> {
    let Some(known) = known else { return Ok(None) };
    match find(given, known) {
        None if refuse_near_misses => refuse_near_miss(given, known).map(|()| None),
        found => Ok(found),
    }
}

/// Refuses an unknown name that differs from a known one only by a final `s`.
fn refuse_near_miss(given: &str, known: &[&'static str]) -> Result<(), DecodeError> {
    let plural_of = |plural: &str, singular: &str| folded(plural).eq(folded(singular).chain([b's']));
    match known.iter().find(|name| plural_of(name, given) || plural_of(given, name)) {
        Some(meant) => Err(DecodeError::new(format_args!(
            "there is no property \"{}\"; write \"{meant}\"",
            shown(given)
        ))),
        None => Ok(()),
    }
}
