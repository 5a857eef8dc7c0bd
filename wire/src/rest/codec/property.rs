//! Readers for the properties in which `null` or `[]` is a value, and not a way to leave them out.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{Deserialize, Deserializer, Visitor};

/// By this name our JSON reader knows not to take `[]` for an absent value.
pub(super) const EXACT: &str = "$isbm_wire::Exact";

/// Reads a value in which an empty list stays a list.
pub fn exact<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<T, D::Error> {
    deserializer.deserialize_newtype_struct(EXACT, Inner(PhantomData))
}

/// Reads an optional property as `Some` whenever it is there, even if it is `null`.
pub fn present<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    exact(deserializer).map(Some)
}

/// A whole body that is read with [`exact`].
pub(in crate::rest) struct Exact<T>(pub(in crate::rest) T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Exact<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        exact(deserializer).map(Self)
    }
}

struct Inner<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for Inner<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a property's value")
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, deserializer: D) -> Result<T, D::Error> {
        T::deserialize(deserializer)
    }
}
