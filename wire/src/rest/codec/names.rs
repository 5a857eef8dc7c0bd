//! Matches the names that clients write to the names in a description.

use super::error::{DecodeError, safe_to_quote};

/// Names that clients write by mistake, each with the property that they mean.
pub(crate) type Misspellings = &'static [(&'static str, &'static str)];

fn folded(name: &str) -> impl Iterator<Item = u8> {
    name.bytes().filter(|byte| !matches!(byte, b'_' | b'-')).map(|byte| byte.to_ascii_lowercase())
}

/// The known name that `given` spells, ignoring case, `_` and `-` unless one matches exactly.
pub(super) fn find(given: &str, known: &[&'static str]) -> Option<&'static str> {
    let exact = known.iter().find(|name| **name == given);
    exact.or_else(|| known.iter().find(|name| folded(name).eq(folded(given)))).copied()
}

/// The struct's name for a property, if it has one. A server passes `misspellings`, and a client none.
pub(super) fn resolve_property(
    given: &str,
    known: Option<&[&'static str]>,
    misspellings: Option<Misspellings>,
) -> Result<Option<&'static str>, DecodeError> {
    let Some(known) = known else { return Ok(None) };
    match (find(given, known), misspellings) {
        (None, Some(misspellings)) => refuse_near_miss(given, known, misspellings).map(|()| None),
        (found, _) => Ok(found),
    }
}

/// Refuses an unknown name that differs from a known one only by a final `s`, or is a listed misspelling of one.
fn refuse_near_miss(
    given: &str,
    known: &[&'static str],
    misspellings: Misspellings,
) -> Result<(), DecodeError> {
    let plural_of = |plural: &str, singular: &str| folded(plural).eq(folded(singular).chain([b's']));
    let misspells = |name: &str| {
        misspellings.iter().any(|(wrong, meant)| *meant == name && folded(wrong).eq(folded(given)))
    };
    match known.iter().find(|name| plural_of(name, given) || plural_of(given, name) || misspells(name)) {
        Some(meant) => Err(DecodeError::new(format_args!(
            "there is no property \"{}\"; write \"{meant}\"",
            safe_to_quote(given)
        ))),
        None => Ok(()),
    }
}
