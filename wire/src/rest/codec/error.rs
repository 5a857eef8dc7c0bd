//! What is wrong with a body, and where.

use std::fmt::{self, Display};

use serde::{de, ser};

/// A body that cannot be read. It names the property and the cause, but quotes no content.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DecodeError(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    path: String,
    cause: String,
}

impl DecodeError {
    pub(in crate::rest) fn new(cause: impl Display) -> Self {
        Self(Box::new(Details { path: String::new(), cause: cause.to_string() }))
    }

    pub(super) fn mismatch(expected: &str, found: &str) -> Self {
        Self::new(format_args!("expected {expected}, found {found}"))
    }

    pub(in crate::rest) fn too_deep(limit: usize) -> Self {
        Self::new(format_args!("it is nested deeper than the limit of {limit} levels"))
    }

    pub(in crate::rest) fn too_long() -> Self {
        Self::new(format_args!("the request's lists hold more than the limit of {} items", super::MAX_ITEMS))
    }

    /// Puts a property's name in front of the path.
    pub(in crate::rest) fn within(self, name: &str) -> Self {
        self.after(safe_to_quote(name))
    }

    /// Puts a list's index in front of the path.
    pub(super) fn at(self, index: usize) -> Self {
        self.after(format!("[{index}]"))
    }

    fn after(mut self, mut step: String) -> Self {
        if !self.0.path.is_empty() && !self.0.path.starts_with('[') {
            step.push('.');
        }
        self.0.path.insert_str(0, &step);
        self
    }
}

/// A name from outside, made short and safe to repeat.
pub(super) fn safe_to_quote(name: &str) -> String {
    name.chars().take(60).flat_map(char::escape_debug).collect()
}

impl Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { path, cause } = &*self.0;
        write!(f, "{}: {cause}", if path.is_empty() { "the body" } else { path })
    }
}

impl std::error::Error for DecodeError {}

impl de::Error for DecodeError {
    fn custom<T: Display>(cause: T) -> Self {
        Self::new(cause)
    }

    fn missing_field(name: &'static str) -> Self {
        Self::new("it is missing").within(name)
    }

    fn duplicate_field(name: &'static str) -> Self {
        Self::new("it is given more than once").within(name)
    }

    fn unknown_field(given: &str, known: &'static [&'static str]) -> Self {
        Self::new(format_args!(
            "there is no property \"{}\"; write one of {}",
            safe_to_quote(given),
            known.join(", ")
        ))
    }

    fn unknown_variant(given: &str, known: &'static [&'static str]) -> Self {
        Self::new(format_args!("\"{}\" is not one of {}", safe_to_quote(given), known.join(", ")))
    }
}

/// A value that the body's format cannot hold.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct EncodeError(String);

impl ser::Error for EncodeError {
    fn custom<T: Display>(cause: T) -> Self {
        Self(cause.to_string())
    }
}
