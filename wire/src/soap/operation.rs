//! The tables in which generated code describes its services.

use std::marker::PhantomData;

use super::Version;
use crate::xml::{Content, Element, Error, Fragment, Name, Reader, Slot, Writer};

/// A port type and its ports.
#[derive(Debug)]
#[doc(hidden)]
pub struct Contract {
    pub name: &'static str,
    /// What `?wsdl=` picks it by, where several share a path.
    pub revision: &'static str,
    /// Each port's version and the path of its address.
    pub ports: &'static [(Version, &'static str)],
    /// Whether clients send WS-Addressing headers unasked.
    pub addressing: bool,
    /// The empty element in the detail of a fault about a malformed request.
    pub bad_request: Option<Name>,
}

/// What does not depend on an operation's types.
#[derive(Debug)]
#[doc(hidden)]
pub struct Signature {
    pub name: &'static str,
    /// The SOAP action in 1.1 and in 1.2.
    pub soap_actions: [&'static str; 2],
    /// The WS-Addressing actions of the request, the reply and the faults. A one-way operation has
    /// none for the reply.
    pub input_action: &'static str,
    pub output_action: Option<&'static str>,
    pub fault_action: &'static str,
    pub faults: &'static [Name],
}

/// An operation with its request, reply and fault types.
#[doc(hidden)]
pub struct Operation<I, O, F> {
    pub signature: Signature,
    pub input: Message<I>,
    pub output: Message<O>,
    pub fault: PhantomData<fn() -> F>,
}

/// A message that has headers, or any number of body elements but one.
#[doc(hidden)]
pub trait Parts: Sized {
    const FIRST: Option<&'static Slot>;
    const HEADERS: &'static [Name];

    fn read(reader: &mut Reader<'_>, headers: &[Fragment]) -> Result<Self, Error>;
    fn write_headers(&self, _writer: &mut Writer) {}
    fn write_body(&self, _writer: &mut Writer) {}
}

impl Parts for () {
    const FIRST: Option<&'static Slot> = None;
    const HEADERS: &'static [Name] = &[];

    fn read(_: &mut Reader<'_>, _: &[Fragment]) -> Result<Self, Error> {
        Ok(())
    }
}

type Read<T> = fn(Option<&'static Slot>, &mut Reader<'_>, &[Fragment]) -> Result<T, Error>;

/// How a `T` travels in an envelope.
#[doc(hidden)]
pub struct Message<T> {
    /// The first element of the body.
    pub(super) first: Option<&'static Slot>,
    pub(super) headers: &'static [Name],
    read: Read<T>,
    pub(super) write_headers: fn(&T, &mut Writer),
    write_body: fn(Option<&'static Slot>, &T, &mut Writer),
}

impl<T> Message<T> {
    pub const fn element(element: Element<T>) -> Self
    where
        T: Content,
    {
        Self {
            first: Some(element.slot),
            headers: &[],
            read: |slot, reader, _| Element::new(reader.need(slot)?).read(reader),
            write_headers: |_, _| {},
            write_body: |slot, value, writer| {
                slot.into_iter().for_each(|s| Element::new(s).write(value, writer))
            },
        }
    }

    pub const fn parts() -> Self
    where
        T: Parts,
    {
        Self {
            first: T::FIRST,
            headers: T::HEADERS,
            read: |_, reader, headers| T::read(reader, headers),
            write_headers: T::write_headers,
            write_body: |_, value, writer| value.write_body(writer),
        }
    }

    /// Reads from inside the body to the end of the document.
    pub(super) fn read(&self, reader: &mut Reader<'_>, headers: &[Fragment]) -> Result<T, Error> {
        let value = (self.read)(self.first, reader, headers)?;
        reader.leave()?;
        reader.leave()?;
        reader.finish().map(|()| value)
    }

    pub(super) fn write_body(&self, value: &T, writer: &mut Writer) {
        (self.write_body)(self.first, value, writer);
    }
}
