//! Reads one piece of text as a string, number, boolean or enum value.

use std::borrow::Cow;

use serde::de::{Deserializer, IntoDeserializer, Visitor};

use super::error::DecodeError;
use super::{names, property};

/// A parameter's or an element's text.
pub(in crate::rest) struct Scalar<'a>(pub(in crate::rest) Cow<'a, str>);

impl Scalar<'_> {
    fn whole_number<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DecodeError> {
        // Some writers give every number a fraction, as in `2.0`.
        let digits = match self.0.trim().split_once('.') {
            Some((whole, fraction)) if fraction.bytes().all(|digit| digit == b'0') => whole,
            _ => self.0.trim(),
        };
        match (digits.parse(), digits.parse()) {
            (Ok(unsigned), _) => visitor.visit_u64(unsigned),
            (_, Ok(signed)) => visitor.visit_i64(signed),
            _ => Err(DecodeError::new("expected a whole number of at most 64 bits")),
        }
    }
}

/// Implements the named `Deserializer` methods by one that takes only the visitor.
macro_rules! forward {
    ($target:ident: $($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> ::std::result::Result<V::Value, DecodeError> {
            self.$target(visitor)
        }
    )*};
}
pub(super) use forward;

impl<'de> Deserializer<'de> for Scalar<'_> {
    type Error = DecodeError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DecodeError> {
        match self.0 {
            Cow::Borrowed(text) => visitor.visit_str(text),
            Cow::Owned(text) => visitor.visit_string(text),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DecodeError> {
        match self.0.trim().to_ascii_lowercase().as_str() {
            "true" | "1" => visitor.visit_bool(true),
            "false" | "0" => visitor.visit_bool(false),
            _ => Err(DecodeError::new("expected true or false")),
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DecodeError> {
        let number = self.0.trim().parse().ok().filter(|number: &f64| number.is_finite());
        visitor.visit_f64(number.ok_or_else(|| DecodeError::new("expected a number"))?)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DecodeError> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, DecodeError> {
        if name == property::EXACT {
            visitor.visit_newtype_struct(self)
        } else {
            self.deserialize_any(visitor)
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, DecodeError> {
        let name = names::find(&self.0, variants).or_else(|| names::find(self.0.trim(), variants));
        visitor.visit_enum(name.unwrap_or(&self.0).into_deserializer())
    }

    forward!(deserialize_f64: deserialize_f32);
    forward!(whole_number: deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64);
    forward!(whole_number: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);

    serde::forward_to_deserialize_any! {
        char str string bytes byte_buf unit unit_struct seq tuple tuple_struct map struct
        identifier ignored_any
    }
}
