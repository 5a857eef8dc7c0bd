use crate::xml::{Attribute, Content, Error, Fragment, Reader, Text, Writer, XSI};

/// The content of an element that may hold anything: `xs:anyType`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AnyType {
    /// Its attributes, `xsi:type` among them.
    pub attributes: Vec<Attribute>,
    /// The text before, between and after its children.
    pub text: Text,
    /// Its child elements.
    pub children: Vec<Fragment>,
}

impl Content for AnyType {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        let attributes = reader.attributes_except(&[])?;
        reader.begin_text();
        let mut children = Vec::new();
        while reader.peek()? {
            children.push(reader.fragment()?);
        }
        Ok(Self { attributes, text: reader.end_text()?, children })
    }

    fn write(&self, writer: &mut Writer) {
        writer.keep_namespaces(Some(&self.text), &self.attributes);
        writer.other_attributes(&self.attributes);
        writer.inlines(&self.children);
    }
}

/// The content of an element that may be marked `xsi:nil`.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Nillable<T> {
    /// It is not nil.
    Value(T),
    /// It is nil.
    #[default]
    Nil,
    /// It is nil, and has other attributes.
    NilWith(Vec<Attribute>),
}

impl<T> Nillable<T> {
    /// The value, unless it is nil.
    pub fn value(&self) -> Option<&T> {
        if let Self::Value(value) = self { Some(value) } else { None }
    }

    /// The value, unless it is nil.
    pub fn into_value(self) -> Option<T> {
        if let Self::Value(value) = self { Some(value) } else { None }
    }
}

impl<T> From<Option<T>> for Nillable<T> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Nil, Self::Value)
    }
}

impl<T: Content> Content for Nillable<T> {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        if !reader.is_nil() {
            return T::read(reader).map(Self::Value);
        }
        let attributes = reader.attributes_except(&["nil"])?;
        Ok(if attributes.is_empty() { Self::Nil } else { Self::NilWith(attributes) })
    }

    fn write(&self, writer: &mut Writer) {
        match self {
            Self::Value(value) => return value.write(writer),
            Self::Nil => {}
            Self::NilWith(attributes) => {
                writer.keep_namespaces(None, attributes);
                writer.other_attributes(attributes);
            }
        }
        writer.text_attribute(XSI, "nil", "true");
    }
}
