//! XML for generated types: checked reading, writing, and content that a schema leaves open.
//!
//! Code that uses generated types meets [`Fragment`] (what a wildcard matched), [`Element`] (to turn
//! a fragment into a generated type and back), [`Text`] (the text of mixed content), [`Attribute`]
//! and [`QName`].

mod attribute;
mod chars;
mod element;
mod error;
mod fragment;
mod name;
mod reader;
mod scope;
mod slot;
#[cfg(test)]
mod tests;
mod text;
mod tokens;
mod writer;
pub(crate) mod xop;

pub use attribute::Attribute;
#[doc(hidden)]
pub use chars::{can_hold, is_name};
pub(crate) use chars::{escape_attribute, replace_illegal, trim};
pub use element::Element;
pub use error::Error;
pub(crate) use error::quoted;
pub use fragment::Fragment;
pub use name::QName;
pub(crate) use name::XSI;
#[doc(hidden)]
pub use name::{Name, Namespace, UNQUALIFIED};
#[doc(hidden)]
pub use reader::Reader;
pub(crate) use reader::Unknown;
#[doc(hidden)]
pub use slot::{Sink, Slot, Wildcard};
pub use text::Text;
#[doc(hidden)]
pub use writer::Writer;

/// What an element can hold, or a group of elements. The generator implements it.
pub trait Content: Sized {
    /// Reads the attributes and children of the element that the reader is in.
    #[doc(hidden)]
    fn read(reader: &mut Reader<'_>) -> Result<Self, Error>;

    /// Writes the attributes and children of the element that the writer is in.
    #[doc(hidden)]
    fn write(&self, writer: &mut Writer);
}

impl<T: Content> Content for Box<T> {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        T::read(reader).map(Box::new)
    }

    fn write(&self, writer: &mut Writer) {
        T::write(self, writer);
    }
}
