//! XML Schema's built-in types, where Rust has none that would keep every value.
//!
//! Numbers, dates and durations are checked and then kept as they were written, so nothing is
//! rounded and no time zone is lost. Each converts to and from the nearest standard type.

mod binary;
mod calendar;
mod duration;
mod lexical_form;
mod number;
mod open;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

pub use binary::{Base64Binary, HexBinary};
pub use calendar::{Date, DateTime, GDay, GMonth, GMonthDay, GYear, GYearMonth, Time};
pub use duration::Duration;
pub use lexical_form::Lexical;
pub use number::{Decimal, Integer};
pub use open::{AnyType, Nillable};

use crate::xml::{Content, Error, QName, Reader, Writer, quoted, trim};

/// Text that is not a value of its type.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ValueError(String);

impl ValueError {
    fn new(text: &str, expected: &str) -> Self {
        Self(format!("{} is not {expected}", quoted(text)))
    }
}

/// A value that is written as text.
#[doc(hidden)]
pub trait Simple: Sized + PartialEq {
    /// The reader gives the namespaces in scope.
    fn parse(text: Cow<'_, str>, reader: &Reader<'_>) -> Result<Self, String>;

    /// The value that an MTOM attachment stands for, if this type holds bytes. Any other type parses
    /// the bytes' base64.
    fn from_attachment(_: &bytes::Bytes) -> Option<Self> {
        None
    }

    /// The writer declares the prefixes that the text needs.
    fn print(&self, writer: &mut Writer) -> Cow<'_, str>;
}

/// Which of an enumeration's values the text is. Clients indent around them.
#[doc(hidden)]
pub fn variant(text: &str, values: &[&str]) -> Result<usize, String> {
    let find = |text: &str| values.iter().position(|value| *value == text);
    find(text).or_else(|| find(&text.split_ascii_whitespace().collect::<Vec<_>>().join(" "))).ok_or_else(
        || {
            let more = if values.len() > 20 { ", …" } else { "" };
            format!("{} is not one of {}{more}", quoted(text), values[..values.len().min(20)].join(", "))
        },
    )
}

/// The error for text that no member of a union takes.
#[doc(hidden)]
pub fn no_member(text: &str, members: &str) -> String {
    format!("{} is none of {members}", quoted(text))
}

macro_rules! simple_content {
    ($($name:ty),*) => {$(
        impl $crate::xml::Content for $name {
            fn read(reader: &mut $crate::xml::Reader<'_>) -> Result<Self, $crate::xml::Error> {
                reader.simple()
            }

            fn write(&self, writer: &mut $crate::xml::Writer) {
                writer.simple(self);
            }
        }
    )*};
}

/// Gives a newtype over checked text its standard traits. It has its own `FromStr`.
macro_rules! lexical {
    ($($name:ident),*) => {$(
        impl $name {
            /// The value as XML writes it.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(&self.0)
            }
        }

        impl $crate::xsd::Simple for $name {
            fn parse(text: std::borrow::Cow<'_, str>, _: &$crate::xml::Reader<'_>) -> Result<Self, String> {
                text.parse().map_err(|error: $crate::xsd::ValueError| error.0)
            }

            fn print(&self, _: &mut $crate::xml::Writer) -> std::borrow::Cow<'_, str> {
                self.as_str().into()
            }
        }

        $crate::xsd::simple_content!($name);
    )*};
}

use {lexical, simple_content};

simple_content!(String, bool, QName);

impl Simple for String {
    fn parse(text: Cow<'_, str>, _: &Reader<'_>) -> Result<Self, String> {
        Ok(text.into_owned())
    }

    fn print(&self, _: &mut Writer) -> Cow<'_, str> {
        self.into()
    }
}

impl Simple for bool {
    fn parse(text: Cow<'_, str>, _: &Reader<'_>) -> Result<Self, String> {
        match trim(&text) {
            "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            other => Err(ValueError::new(other, "true or false").0),
        }
    }

    fn print(&self, _: &mut Writer) -> Cow<'_, str> {
        if *self { "true" } else { "false" }.into()
    }
}

impl Simple for QName {
    fn parse(text: Cow<'_, str>, reader: &Reader<'_>) -> Result<Self, String> {
        reader.resolve(&text)
    }

    fn print(&self, writer: &mut Writer) -> Cow<'_, str> {
        writer.qualify(self).into()
    }
}

/// An `xs:list`.
impl<T: Simple> Simple for Vec<T> {
    fn parse(text: Cow<'_, str>, reader: &Reader<'_>) -> Result<Self, String> {
        text.split_ascii_whitespace().map(|item| T::parse(item.into(), reader)).collect()
    }

    fn print(&self, writer: &mut Writer) -> Cow<'_, str> {
        let items: Vec<_> = self.iter().map(|item| item.print(writer)).collect();
        if let Some(item) = items.iter().find(|item| item.contains([' ', '\t', '\n', '\r'])) {
            writer.fail(format_args!(
                "{} cannot be an item of a list, since it holds white space",
                quoted(item)
            ));
        }
        items.join(" ").into()
    }
}

impl<T: Simple> Content for Vec<T> {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        reader.simple()
    }

    fn write(&self, writer: &mut Writer) {
        writer.simple(self);
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit())
}
