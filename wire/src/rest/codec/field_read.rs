//! Reads serde types from parameters and forms, whose text does not say what type it is.

use std::borrow::Cow;
use std::cell::Cell;
use std::collections::BTreeMap;

use serde::de::value::{BytesDeserializer, MapDeserializer};
use serde::de::{
    DeserializeOwned, DeserializeSeed, Deserializer, Error, IntoDeserializer, MapAccess, SeqAccess, Visitor,
};

use super::binary::BLOB;
use super::error::DecodeError;
use super::scalar::{Scalar, forward};
use super::{Body, Format, MAX_ITEMS, json_read, names, verbatim};
use crate::http::decode_text;
use crate::rest::Blob;

type Result<T> = std::result::Result<T, DecodeError>;

/// What was given under one name.
pub(in crate::rest) enum Field {
    /// One piece of text.
    Text(String),
    /// A body, or one part of a multipart body.
    Part(Blob),
    /// Text that the description says is JSON.
    Json(String),
    /// Each time that the name was given.
    Repeated(Vec<Field>),
    Object(BTreeMap<String, Field>),
}

impl Field {
    pub(in crate::rest) fn decode<T: DeserializeOwned>(self, depth: usize) -> Result<T> {
        T::deserialize(Reader { field: self, depth, items_left: &Cell::new(MAX_ITEMS) })
    }

    /// Adds a value under a name, which may have been given before.
    pub(in crate::rest) fn append(
        object: &mut BTreeMap<String, Self>,
        name: String,
        value: Self,
    ) -> Result<()> {
        match object.entry(name).or_insert(Self::Repeated(Vec::new())) {
            Self::Repeated(values) => values.push(value),
            _ => return Err(DecodeError::new("a name is given both with and without brackets")),
        }
        Ok(())
    }

    pub(in crate::rest) fn into_text(self) -> Result<String> {
        match self.single()? {
            Self::Text(text) | Self::Json(text) => Ok(text),
            Self::Part(part) => {
                let charset = part.media_type.as_deref().and_then(isbm_formats::text::charset);
                decode_text(&part.bytes, charset).map(Cow::into_owned).map_err(DecodeError::new)
            }
            _ => Err(DecodeError::mismatch("one value", "an object")),
        }
    }

    fn single(self) -> Result<Self> {
        match self {
            Self::Repeated(values) if values.len() > 1 => Err(DecodeError::new("it is given more than once")),
            Self::Repeated(mut values) => values.pop().ok_or_else(|| DecodeError::new("it is missing")),
            other => Ok(other),
        }
    }

    /// The content of a part that is labelled as JSON.
    fn labelled_json(&self) -> Option<&[u8]> {
        match self {
            Self::Repeated(values) if values.len() == 1 => values[0].labelled_json(),
            Self::Part(Blob { bytes, media_type: Some(label), .. }) => {
                let essence = label.split(';').next().unwrap_or_default().trim();
                (Format::named(essence) == Some(Format::Json)).then_some(bytes.trim_ascii_start())
            }
            _ => None,
        }
    }
}

struct Reader<'a> {
    field: Field,
    depth: usize,
    /// The JSON of all fields shares one limit.
    items_left: &'a Cell<usize>,
}

impl Reader<'_> {
    fn is_json(&self) -> bool {
        matches!(self.field, Field::Json(_))
    }

    fn json<T>(self, read: impl FnOnce(&mut json_read::Reader<'_>) -> Result<T>) -> Result<T> {
        let text = self.field.into_text()?;
        let body =
            Body { items: self.items_left.get(), ..Body::request(&text, Format::Json, self.depth, None) };
        let (value, items_left) = json_read::read_with(&body, read)?;
        self.items_left.set(items_left);
        Ok(value)
    }

    fn members(&self, members: Vec<(String, Field)>, known: Option<&'static [&'static str]>) -> Members<'_> {
        let (depth, items_left) = (self.depth, self.items_left);
        Members { members: members.into_iter(), known, current: None, count: 0, depth, items_left }
    }

    fn object<'de, V: Visitor<'de>>(
        mut self,
        known: Option<&'static [&'static str]>,
        visitor: V,
    ) -> Result<V::Value> {
        let members = match &mut self.field {
            Field::Object(members) => std::mem::take(members).into_iter().collect(),
            Field::Repeated(values) if values.is_empty() => Vec::new(),
            _ => return self.json(|json| json.object(known, visitor)),
        };
        visitor.visit_map(self.members(members, known))
    }
}

macro_rules! scalars {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            match self.is_json() {
                true => self.json(|json| json.$method(visitor)),
                false => Scalar(self.field.into_text()?.into()).$method(visitor),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for Reader<'_> {
    type Error = DecodeError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match &self.field {
            field if self.is_json() || field.labelled_json().is_some() => {
                self.json(|json| json.deserialize_any(visitor))
            }
            Field::Object(_) => self.deserialize_map(visitor),
            Field::Repeated(values) if values.len() != 1 => self.deserialize_seq(visitor),
            _ => self.deserialize_str(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match &self.field {
            Field::Json(text) if text.trim() == "null" => visitor.visit_none(),
            _ => visitor.visit_some(self),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: &'static str, visitor: V) -> Result<V::Value> {
        match &self.field {
            _ if self.is_json() => self.json(|json| json.deserialize_newtype_struct(name, visitor)),
            _ if name != verbatim::NAME => visitor.visit_newtype_struct(self),
            field if field.labelled_json().is_some() => {
                self.json(|json| json.deserialize_newtype_struct(name, visitor))
            }
            _ => self.deserialize_str(visitor),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        // A file is an item even if it holds a JSON list.
        let is_file = |field: &Field| matches!(field, Field::Part(Blob { file_name: Some(_), .. }));
        let has_file = matches!(&self.field, Field::Repeated(values) if values.iter().any(is_file));
        let is_json_list = !has_file && self.field.labelled_json().is_some_and(|json| json.starts_with(b"["));
        let items = match &mut self.field {
            Field::Repeated(values) if !is_json_list => std::mem::take(values),
            // Written as `lots[0][id]=7`.
            Field::Object(members) => {
                let indexed = std::mem::take(members)
                    .into_iter()
                    .map(|(index, item)| Some((index.parse().ok()?, item)));
                let mut indexed: Vec<(usize, Field)> = indexed
                    .collect::<Option<_>>()
                    .ok_or_else(|| DecodeError::mismatch("a list", "an object"))?;
                indexed.sort_by_key(|(index, _)| *index);
                indexed.into_iter().map(|(_, item)| item).collect()
            }
            _ => return self.json(|json| json.deserialize_seq(visitor)),
        };
        visitor.visit_seq(self.members(items.into_iter().map(|item| (String::new(), item)).collect(), None))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.object(None, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        if name != BLOB {
            return self.object(Some(fields), visitor);
        }
        let blob = match self.field.single()? {
            Field::Part(blob) => blob,
            other => Blob::new(other.into_text()?),
        };
        let labels = [("media_type", &blob.media_type), ("file_name", &blob.file_name)];
        let labels =
            labels.into_iter().filter_map(|(name, text)| Some((name, BlobField(text.as_ref()?.as_bytes()))));
        visitor.visit_map(MapDeserializer::new(labels.chain([("bytes", BlobField(&blob.bytes))])))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        match self.is_json() {
            true => self.json(|json| json.deserialize_enum(name, variants, visitor)),
            false => Scalar(self.field.into_text()?.into()).deserialize_enum(name, variants, visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    scalars!(deserialize_bool deserialize_i64 deserialize_f64 deserialize_str);
    forward!(deserialize_f64: deserialize_f32);
    forward!(deserialize_i64: deserialize_i8 deserialize_i16 deserialize_i32);
    forward!(deserialize_i64: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
    forward!(deserialize_str: deserialize_char deserialize_string deserialize_identifier);

    serde::forward_to_deserialize_any!(bytes byte_buf unit unit_struct tuple tuple_struct);
}

/// The inside of an object or a list.
struct Members<'a> {
    members: std::vec::IntoIter<(String, Field)>,
    /// A struct's property names.
    known: Option<&'static [&'static str]>,
    current: Option<(String, Field)>,
    count: usize,
    depth: usize,
    items_left: &'a Cell<usize>,
}

impl<'de> MapAccess<'de> for Members<'_> {
    type Error = DecodeError;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        self.current = self.members.next();
        let Some((name, _)) = &self.current else { return Ok(None) };
        let name = names::resolve_property(name, self.known, Some(&[]))?.unwrap_or(name);
        seed.deserialize(Scalar(name.into())).map(Some)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        let (name, field) = self.current.take().ok_or_else(|| DecodeError::custom("a value has no name"))?;
        seed.deserialize(Reader { field, depth: self.depth, items_left: self.items_left })
            .map_err(|error| error.within(&name))
    }
}

impl<'de> SeqAccess<'de> for Members<'_> {
    type Error = DecodeError;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        let Some((_, field)) = self.members.next() else { return Ok(None) };
        self.count += 1;
        self.items_left.set(self.items_left.get().checked_sub(1).ok_or_else(DecodeError::too_long)?);
        seed.deserialize(Reader { field, depth: self.depth, items_left: self.items_left })
            .map(Some)
            .map_err(|error| error.at(self.count - 1))
    }
}

/// A blob's bytes, or one of its optional labels.
struct BlobField<'a>(&'a [u8]);

impl<'de> Deserializer<'de> for BlobField<'_> {
    type Error = DecodeError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_bytes(self.0)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_some(BytesDeserializer::new(self.0))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct newtype_struct
        seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

impl IntoDeserializer<'_, DecodeError> for BlobField<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
