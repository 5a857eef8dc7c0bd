//! Turns a serde value into the few events that a body's writer needs.

use std::fmt::Display;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::ser::{self, Error, Impossible, Serialize, Serializer};

use super::error::EncodeError;
use super::verbatim;

pub(super) type Written = Result<(), EncodeError>;

/// A format's writer.
pub(super) trait Sink {
    type Output;

    /// At the root, this writes nothing.
    fn null(&mut self) -> Written;
    /// A number or a boolean.
    fn literal(&mut self, value: &dyn Display) -> Written;
    fn string(&mut self, text: &str) -> Written;
    /// The string that holds these bytes in base64.
    fn base64(&mut self, bytes: &[u8]) -> Written {
        self.string(&BASE64_STANDARD.encode(bytes))
    }
    /// The source of a JSON value.
    fn json(&mut self, source: &[u8]) -> Written;
    fn open_object(&mut self, type_name: &'static str) -> Written;
    fn key(&mut self, name: &str) -> Written;
    fn close_object(&mut self) -> Written;
    fn open_list(&mut self) -> Written;
    fn close_list(&mut self) -> Written;
    fn finish(self) -> Self::Output;
}

pub(super) fn write<S: Sink>(value: &impl Serialize, sink: S) -> Result<S::Output, EncodeError> {
    let mut walk = Walk(sink, Sink::json);
    value.serialize(&mut walk)?;
    Ok(walk.0.finish())
}

/// The sink, and what it is to do with the next bytes.
struct Walk<S>(S, fn(&mut S, &[u8]) -> Written);

macro_rules! literals {
    ($($method:ident: $type:ty),*) => {$(
        fn $method(self, value: $type) -> Written {
            self.0.literal(&value)
        }
    )*};
}

macro_rules! floats {
    ($($method:ident: $type:ty),*) => {$(
        fn $method(self, value: $type) -> Written {
            if value.is_finite() { self.0.literal(&format_args!("{value:?}")) } else { self.0.null() }
        }
    )*};
}

fn no_tuples<T>() -> Result<T, EncodeError> {
    Err(EncodeError::custom("OpenAPI has no tuples"))
}

impl<S: Sink> Serializer for &mut Walk<S> {
    type Ok = ();
    type Error = EncodeError;
    type SerializeSeq = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;
    type SerializeTuple = Impossible<(), EncodeError>;
    type SerializeTupleStruct = Impossible<(), EncodeError>;
    type SerializeTupleVariant = Impossible<(), EncodeError>;

    literals!(serialize_bool: bool, serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64);
    literals!(serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64);
    floats!(serialize_f32: f32, serialize_f64: f64);

    /// This is what makes a `Verbatim` give its source as bytes.
    fn is_human_readable(&self) -> bool {
        false
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Written {
        std::mem::replace(&mut self.1, Sink::json)(&mut self.0, bytes)
    }

    fn serialize_char(self, value: char) -> Written {
        self.0.string(value.encode_utf8(&mut [0; 4]))
    }

    fn serialize_str(self, text: &str) -> Written {
        self.0.string(text)
    }

    fn serialize_none(self) -> Written {
        self.0.null()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Written {
        value.serialize(self)
    }

    fn serialize_unit(self) -> Written {
        self.0.null()
    }

    fn serialize_unit_struct(self, _: &'static str) -> Written {
        self.0.null()
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Written {
        self.0.string(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &'static str, value: &T) -> Written {
        if name == verbatim::BASE64 {
            self.1 = Sink::base64;
        }
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Written {
        self.0.open_object(name)?;
        self.0.key(variant)?;
        value.serialize(&mut *self)?;
        self.0.close_object()
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Self, EncodeError> {
        self.0.open_list().map(|()| self)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Self, EncodeError> {
        self.serialize_struct("object", 0)
    }

    fn serialize_struct(self, name: &'static str, _: usize) -> Result<Self, EncodeError> {
        self.0.open_object(name).map(|()| self)
    }

    fn serialize_struct_variant(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Self, EncodeError> {
        self.0.open_object(name)?;
        self.0.key(variant)?;
        self.serialize_struct(variant, 0)
    }

    fn serialize_tuple(self, _: usize) -> Result<Self::SerializeTuple, EncodeError> {
        no_tuples()
    }

    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<Self::SerializeTuple, EncodeError> {
        no_tuples()
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        _: &'static str,
        _: usize,
    ) -> Result<Self::SerializeTuple, EncodeError> {
        no_tuples()
    }
}

impl<S: Sink> ser::SerializeSeq for &mut Walk<S> {
    type Ok = ();
    type Error = EncodeError;

    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
        value.serialize(&mut **self)
    }

    fn end(self) -> Written {
        self.0.close_list()
    }
}

impl<S: Sink> ser::SerializeMap for &mut Walk<S> {
    type Ok = ();
    type Error = EncodeError;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Written {
        match serde_json::to_value(key) {
            Ok(serde_json::Value::String(name)) => self.0.key(&name),
            _ => Err(EncodeError::custom("a property's name must be a string")),
        }
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
        value.serialize(&mut **self)
    }

    fn end(self) -> Written {
        self.0.close_object()
    }
}

impl<S: Sink> ser::SerializeStruct for &mut Walk<S> {
    type Ok = ();
    type Error = EncodeError;

    fn serialize_field<T: Serialize + ?Sized>(&mut self, name: &'static str, value: &T) -> Written {
        self.0.key(name)?;
        value.serialize(&mut **self)
    }

    fn end(self) -> Written {
        self.0.close_object()
    }
}

impl<S: Sink> ser::SerializeStructVariant for &mut Walk<S> {
    type Ok = ();
    type Error = EncodeError;

    fn serialize_field<T: Serialize + ?Sized>(&mut self, name: &'static str, value: &T) -> Written {
        ser::SerializeStruct::serialize_field(self, name, value)
    }

    fn end(self) -> Written {
        self.0.close_object()?;
        self.0.close_object()
    }
}
