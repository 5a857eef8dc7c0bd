//! Reads serde types from JSON, in one pass.

use std::borrow::Cow;

use serde::de::value::{MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::error::DecodeError;
use super::json_scan::Scanner;
use super::scalar::{Scalar, forward};
use super::{Body, names, property, verbatim};

type Result<T> = std::result::Result<T, DecodeError>;

pub(super) fn read<T: DeserializeOwned>(body: &Body<'_>) -> Result<T> {
    let read = |reader: &mut Reader<'_>| match body.list_property {
        Some(property) if reader.scanner.peek() == Some(b'{') => reader.wrapped(property),
        _ => T::deserialize(reader),
    };
    read_with(body, read).map(|(value, _)| value)
}

/// The value that `read` finds in the body, and how many more items the request may hold.
pub(super) fn read_with<T>(
    body: &Body<'_>,
    read: impl FnOnce(&mut Reader<'_>) -> Result<T>,
) -> Result<(T, usize)> {
    let scanner = Scanner::new(body.text, body.depth);
    let mut reader =
        Reader { scanner, misspellings: body.misspellings, items_left: body.items, exact: false };
    let value = read(&mut reader)?;
    match reader.scanner.peek() {
        None => Ok((value, reader.items_left)),
        Some(_) => Err(reader.scanner.error("nothing more after the value")),
    }
}

pub(super) struct Reader<'a> {
    scanner: Scanner<'a>,
    misspellings: Option<names::Misspellings>,
    items_left: usize,
    /// Whether `[]` is a list even where the value is optional.
    exact: bool,
}

impl<'a> Reader<'a> {
    /// The value of the one known property of an object.
    fn wrapped<T: DeserializeOwned>(&mut self, property: &'static str) -> Result<T> {
        use serde::de::Error;
        let known = [property];
        let mut members = self.members(Some(&known))?;
        let mut value = None;
        while let Some(name) = members.next_key::<String>()? {
            if name != property {
                members.next_value::<serde::de::IgnoredAny>()?;
            } else if value.replace(members.next_value()?).is_some() {
                return Err(DecodeError::duplicate_field(property));
            }
        }
        value.ok_or_else(|| {
            DecodeError::new(format_args!("expected a list, or an object with \"{property}\""))
        })
    }

    fn with_exact<T>(&mut self, exact: bool, read: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.exact, exact);
        let value = read(self);
        self.exact = outer;
        value
    }

    fn members<'r>(&'r mut self, known: Option<&'r [&'static str]>) -> Result<Members<'r, 'a>> {
        self.scanner.enter()?;
        Ok(Members { reader: self, known, count: 0, name: Cow::Borrowed("") })
    }

    #[cold]
    fn mismatch(&mut self, expected: &str) -> DecodeError {
        let found = match self.scanner.peek() {
            Some(b'"') => "a string",
            Some(b'{') => "an object",
            Some(b'[') => "a list",
            Some(b'-' | b'0'..=b'9') => "a number",
            _ if self.scanner.eat_word("null") => "null",
            _ if self.scanner.eat_word("true") || self.scanner.eat_word("false") => "a boolean",
            _ => return self.scanner.error(expected),
        };
        DecodeError::mismatch(expected, found)
    }

    fn number(&mut self) -> Result<Scalar<'a>> {
        match self.scanner.peek() {
            Some(b'-' | b'0'..=b'9') => Ok(Scalar(self.scanner.number()?.into())),
            _ => Err(self.mismatch("a number")),
        }
    }

    fn string(&mut self) -> Result<Scalar<'a>> {
        match self.scanner.peek() {
            Some(b'"') => Ok(Scalar(self.scanner.string()?)),
            _ => Err(self.mismatch("a string")),
        }
    }

    pub(super) fn object<'de, V: Visitor<'de>>(
        &mut self,
        known: Option<&[&'static str]>,
        visitor: V,
    ) -> Result<V::Value> {
        if self.scanner.peek() == Some(b'{') {
            visitor.visit_map(self.members(known)?)
        } else if self.scanner.eat_word("null") {
            visitor.visit_map(MapDeserializer::new(std::iter::empty::<((), ())>()))
        } else {
            Err(self.mismatch("an object"))
        }
    }
}

impl<'de> Deserializer<'de> for &mut Reader<'_> {
    type Error = DecodeError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.scanner.peek() {
            Some(b'"') => self.deserialize_str(visitor),
            Some(b'{') => self.deserialize_map(visitor),
            Some(b'[') => self.deserialize_seq(visitor),
            Some(b't' | b'f') => self.deserialize_bool(visitor),
            Some(b'-' | b'0'..=b'9') => match self.number()? {
                number if number.0.parse::<u64>().is_ok() || number.0.parse::<i64>().is_ok() => {
                    number.deserialize_i64(visitor)
                }
                number => number.deserialize_f64(visitor),
            },
            _ if self.scanner.eat_word("null") => visitor.visit_unit(),
            _ => Err(self.scanner.error("a value")),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match () {
            () if self.scanner.eat_word("true") => visitor.visit_bool(true),
            () if self.scanner.eat_word("false") => visitor.visit_bool(false),
            () => Err(self.mismatch("true or false")),
        }
    }

    fn deserialize_i64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.number()?.deserialize_i64(visitor)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.number()?.deserialize_f64(visitor)
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.string()?.deserialize_any(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let is_absent = if self.exact { self.scanner.eat_word("null") } else { self.scanner.eat_absent() };
        if is_absent { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: &'static str, visitor: V) -> Result<V::Value> {
        match self.scanner.peek() {
            _ if name == property::EXACT => {
                self.with_exact(true, |reader| visitor.visit_newtype_struct(reader))
            }
            _ if name != verbatim::NAME => visitor.visit_newtype_struct(self),
            Some(b'"') => self.deserialize_str(visitor),
            _ => visitor.visit_bytes(self.scanner.skip_value()?.as_bytes()),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.scanner.peek() == Some(b'[') {
            visitor.visit_seq(self.members(None)?)
        } else if self.scanner.eat_word("null") {
            visitor.visit_seq(SeqDeserializer::new(std::iter::empty::<()>()))
        } else {
            Err(self.mismatch("a list"))
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.object(None, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.with_exact(false, |reader| reader.object(Some(fields), visitor))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        if self.scanner.peek() != Some(b'{') {
            return self.string()?.deserialize_enum(name, variants, visitor);
        }
        let mut members = self.members(Some(variants))?;
        let value = visitor.visit_enum(MapAccessDeserializer::new(&mut members))?;
        match members.reader.scanner.next_member(false, b'}')? {
            false => Ok(value),
            true => Err(DecodeError::mismatch("an object with one property", "more")),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.scanner.skip_value()?;
        visitor.visit_unit()
    }

    forward!(deserialize_f64: deserialize_f32);
    forward!(deserialize_i64: deserialize_i8 deserialize_i16 deserialize_i32);
    forward!(deserialize_i64: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
    forward!(deserialize_str: deserialize_char deserialize_string deserialize_identifier);

    serde::forward_to_deserialize_any!(bytes byte_buf unit unit_struct tuple tuple_struct);
}

/// The inside of an object or a list.
struct Members<'r, 'a> {
    reader: &'r mut Reader<'a>,
    /// A struct's property names.
    known: Option<&'r [&'static str]>,
    count: usize,
    name: Cow<'a, str>,
}

impl<'de> MapAccess<'de> for Members<'_, '_> {
    type Error = DecodeError;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        if !self.reader.scanner.next_member(self.count == 0, b'}')? {
            return Ok(None);
        }
        self.count += 1;
        self.name = self.reader.scanner.key()?;
        if let Some(name) = names::resolve_property(&self.name, self.known, self.reader.misspellings)? {
            self.name = Cow::Borrowed(name);
        }
        seed.deserialize(Scalar(Cow::Borrowed(&self.name))).map(Some)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        seed.deserialize(&mut *self.reader).map_err(|error| error.within(&self.name))
    }
}

impl<'de> SeqAccess<'de> for Members<'_, '_> {
    type Error = DecodeError;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        if !self.reader.scanner.next_member(self.count == 0, b']')? {
            return Ok(None);
        }
        self.count += 1;
        self.reader.items_left = self.reader.items_left.checked_sub(1).ok_or_else(DecodeError::too_long)?;
        seed.deserialize(&mut *self.reader).map(Some).map_err(|error| error.at(self.count - 1))
    }
}
