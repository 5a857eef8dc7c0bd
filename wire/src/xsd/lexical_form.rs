use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use super::{Simple, ValueError};
use crate::xml::{Content, Error, Reader, Unknown, Writer, trim};

/// A value together with the text that spells it, for a type whose `pattern` allows only some spellings.
///
/// An `xs:int` with the pattern `\d{4}` must be written as `0042`, and an `i32` alone would be written as `42`.
/// Make one by parsing the text. The pattern itself is not checked. Two are equal when their values are.
///
/// ```
/// use isbm_wire::xsd::Lexical;
///
/// let plant: Lexical<i32> = format!("{:04}", 42).parse()?;
/// assert_eq!((*plant.value(), plant.as_str()), (42, "0042"));
/// # Ok::<(), isbm_wire::xsd::ValueError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Lexical<T> {
    value: T,
    text: String,
}

impl<T> Lexical<T> {
    /// The value.
    pub fn value(&self) -> &T {
        &self.value
    }

    /// The value, without its text.
    pub fn into_value(self) -> T {
        self.value
    }

    /// The value as XML writes it.
    pub fn as_str(&self) -> &str {
        &self.text
    }
}

impl<T: PartialEq> PartialEq for Lexical<T> {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl<T: Eq> Eq for Lexical<T> {}

impl<T> fmt::Display for Lexical<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl<T: Simple> FromStr for Lexical<T> {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        // A reader only supplies the namespaces in scope, and here there are none.
        let reader = Reader::new("", 1, Unknown::Refuse).map_err(|error| ValueError(error.to_string()))?;
        Self::parse(text.into(), &reader).map_err(ValueError)
    }
}

impl<T: Simple> Simple for Lexical<T> {
    fn parse(text: Cow<'_, str>, reader: &Reader<'_>) -> Result<Self, String> {
        Ok(Self { text: trim(&text).to_owned(), value: T::parse(text, reader)? })
    }

    fn print(&self, _: &mut Writer) -> Cow<'_, str> {
        self.as_str().into()
    }
}

impl<T: Simple> Content for Lexical<T> {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        reader.simple()
    }

    fn write(&self, writer: &mut Writer) {
        writer.simple(self);
    }
}
