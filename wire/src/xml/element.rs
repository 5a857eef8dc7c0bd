use std::fmt;
use std::marker::PhantomData;

use super::{Content, Error, Fragment, QName, Reader, Slot, Unknown, Writer};
use crate::http::Limits;

/// A schema's global element, whose content is a `T`. Generated code has a constant for each.
///
/// It turns a typed value into a [`Fragment`] for a wildcard, a header or a fault's detail, and back.
pub struct Element<T> {
    pub(crate) slot: &'static Slot,
    content: PhantomData<fn() -> T>,
}

impl<T> Element<T> {
    #[doc(hidden)]
    pub const fn new(slot: &'static Slot) -> Self {
        Self { slot, content: PhantomData }
    }

    #[doc(hidden)]
    pub const fn slot(self) -> &'static Slot {
        self.slot
    }

    /// The element's name.
    pub fn name(self) -> QName {
        self.slot.name.into()
    }

    /// Whether the fragment is this element.
    pub fn matches(self, fragment: &Fragment) -> bool {
        self.slot.starts(fragment.name().namespace(), fragment.name().local(), false)
    }

    /// Whether the document starts with this element. The rest of it is not checked.
    pub fn is_root_of(self, document: &str) -> bool {
        Reader::new(document, 1, Unknown::Refuse).is_ok_and(|mut reader| {
            reader.peek() == Ok(true) && self.slot.starts(reader.name().0, reader.name().1, false)
        })
    }
}

impl<T: Content> Element<T> {
    /// Reads the fragment, which must be this element and hold nothing that its type lacks.
    pub fn decode(self, fragment: &Fragment) -> Result<T, Error> {
        self.read(&mut fragment.reader(Unknown::Refuse)?)
    }

    /// Reads a whole document, whose root must be this element and hold nothing that its type lacks.
    ///
    /// It also fails if elements nest over 256 deep, or so deep that reading them takes over 1.5 MiB of stack.
    pub fn parse(self, document: &str) -> Result<T, Error> {
        let mut reader = Reader::new(document, Limits::default().depth, Unknown::Refuse)?;
        reader.bound_stack();
        let value = self.read(&mut reader)?;
        reader.finish().map(|()| value)
    }

    /// Decodes the first of these fragments that is this element, if one is.
    pub fn find(self, fragments: &[Fragment]) -> Result<Option<T>, Error> {
        fragments.iter().find(|fragment| self.matches(fragment)).map(|found| self.decode(found)).transpose()
    }

    /// Writes the value as this element. It fails on a character that XML cannot hold.
    pub fn encode(self, value: &T) -> Result<Fragment, Error> {
        Fragment::parse(&self.to_xml(value)?)
    }

    /// Like [`encode`](Self::encode), and gives the text of a document, which has no XML declaration.
    pub fn to_xml(self, value: &T) -> Result<String, Error> {
        let mut writer = Writer::new(String::new());
        self.write(value, &mut writer);
        writer.finish()
    }

    /// Reads the next child, which must be this element.
    #[doc(hidden)]
    pub fn read(self, reader: &mut Reader<'_>) -> Result<T, Error> {
        if !reader.peek()? {
            return Err(reader.error(format_args!("{} is missing", self.name())));
        }
        let (namespace, local) = reader.name();
        if !self.slot.starts(namespace, local, false) {
            let found = super::quoted(&QName::new(namespace, local).to_string());
            return Err(reader.error(format_args!("expected {}, not {found}", self.name())));
        }
        reader.one(self.slot)
    }

    /// Like `find`, and as tolerant as the reader is.
    #[doc(hidden)]
    pub fn header(self, headers: &[Fragment], reader: &Reader<'_>) -> Result<Option<T>, Error> {
        let found = headers.iter().find(|header| self.matches(header));
        found.map(|header| self.read(&mut header.reader(reader.unknown)?)).transpose()
    }

    #[doc(hidden)]
    pub fn write(self, value: &T, writer: &mut Writer) {
        writer.element(self.slot.name.namespace, self.slot.name.local, value);
    }
}

impl<T> Clone for Element<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Element<T> {}

impl<T> fmt::Debug for Element<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Element({})", self.name())
    }
}
