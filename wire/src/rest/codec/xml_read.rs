//! Reads serde types from OpenAPI's default XML form.
//!
//! An object is an element with a child for each property, and a list repeats its property's element.
//! Namespaces and the root's name are not looked at, nor are attributes that no [layout](super::xml_layout) names.

use std::borrow::Cow;

use serde::de::value::SeqDeserializer;
use serde::de::{DeserializeOwned, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::error::DecodeError;
use super::scalar::{Scalar, forward};
use super::xml_layout::{Layout, Position};
use super::{Body, names, verbatim};
use crate::xml::{self, Unknown};

type Result<T> = std::result::Result<T, DecodeError>;

const XSI: &str = "http://www.w3.org/2001/XMLSchema-instance";

impl From<xml::Error> for DecodeError {
    fn from(error: xml::Error) -> Self {
        Self::new(error)
    }
}

pub(super) fn read<T: DeserializeOwned>(body: &Body<'_>) -> Result<T> {
    let unknown = if body.misspellings.is_some() { Unknown::Refuse } else { Unknown::Skip };
    let mut reader =
        Reader { xml: xml::Reader::new(body.text, body.depth, unknown)?, body, items_left: body.items };
    reader.xml.peek()?;
    let value = T::deserialize(Element { reader: &mut reader, place: Place::Root })?;
    reader.xml.finish()?;
    Ok(value)
}

struct Reader<'a> {
    xml: xml::Reader<'a>,
    body: &'a Body<'a>,
    items_left: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Root,
    /// A list here is this element and the ones of the same name that follow it.
    Property,
    /// A list here, as at the root, is this element's children.
    Item,
}

/// The element that is ahead of the reader.
struct Element<'r, 'a> {
    reader: &'r mut Reader<'a>,
    place: Place,
}

impl<'a> Reader<'a> {
    fn enter(&mut self) {
        self.xml.enter(None);
        self.xml.hide_path();
    }

    fn is_nil(&self) -> bool {
        self.xml.raw_attribute(XSI, "nil").is_some_and(|value| matches!(value.trim(), "true" | "1"))
    }

    fn text(&mut self) -> Result<Scalar<'a>> {
        self.enter();
        let text = self.xml.text()?;
        self.xml.leave()?;
        Ok(Scalar(text))
    }

    /// Text, or else the source of the one element that is there.
    fn text_or_element(&mut self) -> Result<String> {
        self.enter();
        self.xml.begin_text();
        let child = if self.xml.peek()? { Some(self.xml.fragment()?) } else { None };
        let has_more = self.xml.peek()?;
        let text = self.xml.end_text()?;
        if has_more || (child.is_some() && !text.is_blank()) {
            return Err(DecodeError::mismatch("text or one element", "more"));
        }
        self.xml.leave()?;
        Ok(child.map_or_else(|| text.pieces().map(|(_, piece)| piece).collect(), xml::Fragment::into_string))
    }

    fn object<'de, V: Visitor<'de>>(
        &mut self,
        known: Option<&[&'static str]>,
        layout: Layout,
        visitor: V,
    ) -> Result<V::Value> {
        let attributes = layout.moved().filter_map(|(property, position)| match position {
            Position::Attribute(name) => Some((property, self.xml.raw_attribute("", name)?)),
            _ => None,
        });
        let attributes = attributes.collect();
        self.enter();
        let properties =
            Properties { reader: self, known, layout, attributes, name: "", place: Place::Property };
        let value = visitor.visit_map(properties)?;
        self.xml.leave()?;
        Ok(value)
    }
}

impl<'de> Deserializer<'de> for Element<'_, '_> {
    type Error = DecodeError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.reader.text()?.deserialize_any(visitor)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.reader.text()?.deserialize_bool(visitor)
    }

    fn deserialize_i64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.reader.text()?.deserialize_i64(visitor)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.reader.text()?.deserialize_f64(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if !self.reader.is_nil() {
            return visitor.visit_some(self);
        }
        self.reader.xml.skip()?;
        visitor.visit_none()
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: &'static str, visitor: V) -> Result<V::Value> {
        if name == verbatim::NAME {
            visitor.visit_string(self.reader.text_or_element()?)
        } else {
            visitor.visit_newtype_struct(self)
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let reader = self.reader;
        if reader.is_nil() {
            reader.xml.skip()?;
            return visitor.visit_seq(SeqDeserializer::new(std::iter::empty::<()>()));
        }
        if self.place == Place::Property {
            return visitor.visit_seq(Items { name: Some(reader.xml.name().1), reader, count: 0 });
        }
        reader.enter();
        let value = visitor.visit_seq(Items { reader, name: None, count: 0 })?;
        reader.xml.leave()?;
        Ok(value)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.reader.object(None, Layout::default(), visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.reader.object(Some(fields), Layout(name), visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.reader.text()?.deserialize_enum(name, variants, visitor)
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.reader.xml.skip()?;
        visitor.visit_unit()
    }

    forward!(deserialize_f64: deserialize_f32);
    forward!(deserialize_i64: deserialize_i8 deserialize_i16 deserialize_i32);
    forward!(deserialize_i64: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);

    serde::forward_to_deserialize_any!(char str string bytes byte_buf unit unit_struct tuple tuple_struct identifier);
}

struct Properties<'r, 'a> {
    reader: &'r mut Reader<'a>,
    /// A struct's property names.
    known: Option<&'r [&'static str]>,
    layout: Layout,
    /// The properties that came as attributes. They are read first, from the last one.
    attributes: Vec<(&'static str, Cow<'a, str>)>,
    name: &'a str,
    place: Place,
}

impl<'de> MapAccess<'de> for Properties<'_, '_> {
    type Error = DecodeError;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        if let Some((property, _)) = self.attributes.last() {
            return seed.deserialize(Scalar(Cow::Borrowed(property))).map(Some);
        }
        if !self.reader.xml.peek()? {
            return Ok(None);
        }
        let element = self.reader.xml.name().1;
        let moved = self.layout.moved().find_map(|(property, position)| match position {
            Position::Element(name) if name == element => Some((property, Place::Property)),
            Position::Wrapped(name, _) if name == element => Some((property, Place::Item)),
            _ => None,
        });
        (self.name, self.place) = moved.unwrap_or((element, Place::Property));
        self.name = names::resolve_property(self.name, self.known, self.reader.body.misspellings)?
            .unwrap_or(self.name);
        seed.deserialize(Scalar(Cow::Borrowed(self.name))).map(Some)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        if let Some((property, text)) = self.attributes.pop() {
            return seed.deserialize(Scalar(text)).map_err(|error| error.within(property));
        }
        seed.deserialize(Element { reader: self.reader, place: self.place })
            .map_err(|error| error.within(self.name))
    }
}

struct Items<'r, 'a> {
    reader: &'r mut Reader<'a>,
    /// The name that each item has, where the list has no element of its own.
    name: Option<&'a str>,
    count: usize,
}

impl<'de> SeqAccess<'de> for Items<'_, '_> {
    type Error = DecodeError;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        let reader = &mut *self.reader;
        if !reader.xml.peek()? || self.name.is_some_and(|name| name != reader.xml.name().1) {
            return Ok(None);
        }
        self.count += 1;
        reader.items_left = reader.items_left.checked_sub(1).ok_or_else(DecodeError::too_long)?;
        seed.deserialize(Element { reader, place: Place::Item })
            .map(Some)
            .map_err(|error| error.at(self.count - 1))
    }
}
