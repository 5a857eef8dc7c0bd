use std::fmt;

use super::Version;
use crate::http::Refusal;
use crate::xml::{Content, Element, Fragment, QName, Unknown};

/// Whose fault it is, in SOAP 1.2's words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Code {
    /// The request is wrong, and would fail again. SOAP 1.1 calls this `Client`.
    Sender,
    /// The server failed. SOAP 1.1 calls this `Server`.
    Receiver,
    /// A header marked `mustUnderstand` is unknown.
    MustUnderstand,
    /// The envelope is of no known version.
    VersionMismatch,
}

impl Code {
    fn name(self, version: Version) -> &'static str {
        match self {
            Self::Sender => version.pick("Client", "Sender"),
            Self::Receiver => version.pick("Server", "Receiver"),
            Self::MustUnderstand => "MustUnderstand",
            Self::VersionMismatch => "VersionMismatch",
        }
    }
}

/// A SOAP fault with a detail of type `D`, which is plain XML unless an operation declares it.
///
/// An operation's own fault enum converts from and to the plain form, by the detail's element.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault<D = Vec<Fragment>> {
    pub(super) head: Box<Head>,
    pub(super) detail: D,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Head {
    pub(super) code: Code,
    pub(super) subcode: Option<QName>,
    pub(super) reason: String,
    pub(super) refusal: Option<Refusal>,
}

impl<D> Fault<D> {
    /// A fault of the sender's, with a reason for people to read.
    pub fn new(reason: impl Into<String>, detail: D) -> Self {
        Self {
            head: Box::new(Head { code: Code::Sender, subcode: None, reason: reason.into(), refusal: None }),
            detail,
        }
    }

    /// Sets whose fault it is.
    #[must_use]
    pub fn with_code(mut self, code: Code) -> Self {
        self.head.code = code;
        self
    }

    /// Sets a more exact code. SOAP 1.1 has no place for both, and sends this one alone.
    #[must_use]
    pub fn with_subcode(mut self, subcode: QName) -> Self {
        self.head.subcode = Some(subcode);
        self
    }

    /// Replaces the detail. A fault that was made from a [`Refusal`] keeps its HTTP status.
    pub fn with_detail<E>(self, detail: E) -> Fault<E> {
        Fault { head: self.head, detail }
    }

    /// Whose fault it is.
    pub fn code(&self) -> Code {
        self.head.code
    }

    /// The more exact code.
    pub fn subcode(&self) -> Option<&QName> {
        self.head.subcode.as_ref()
    }

    /// The reason, for people to read.
    pub fn reason(&self) -> &str {
        &self.head.reason
    }

    /// The detail.
    pub fn detail(&self) -> &D {
        &self.detail
    }

    /// The detail, by value.
    pub fn into_detail(self) -> D {
        self.detail
    }

    /// The plain form, with the detail written as this element.
    pub fn encode(self, element: Element<D>) -> Fault
    where
        D: Content,
    {
        match element.encode(&self.detail) {
            Ok(detail) => Fault { head: self.head, detail: vec![detail] },
            Err(error) => Refusal::internal(format!("the fault cannot be written: {error}")).into(),
        }
    }
}

impl Fault {
    /// The typed form, if the detail holds this element; else the fault back.
    pub fn decode<D: Content>(self, element: Element<D>) -> Result<Fault<D>, Self> {
        let found = self.detail.iter().find(|fragment| element.matches(fragment));
        match found.and_then(|found| element.read(&mut found.reader(Unknown::Skip).ok()?).ok()) {
            Some(detail) => Ok(Fault { head: self.head, detail }),
            None => Err(self),
        }
    }

    #[cfg(feature = "server")]
    pub(super) fn write(&self, version: Version, writer: &mut crate::xml::Writer) {
        use crate::xml::{Namespace, UNQUALIFIED, replace_illegal};
        const XML: &Namespace = &Namespace::new("xml", "http://www.w3.org/XML/1998/namespace");

        let soap = version.namespace();
        let code = QName::from(soap.name(self.code().name(version)));
        let reason = replace_illegal(self.reason());
        writer.start(soap, "Fault");
        if version == Version::Soap11 {
            writer.element(UNQUALIFIED, "faultcode", self.subcode().unwrap_or(&code));
            writer.text_element(UNQUALIFIED, "faultstring", &reason);
            writer.start(UNQUALIFIED, "detail");
        } else {
            writer.start(soap, "Code");
            writer.element(soap, "Value", &code);
            writer.start(soap, "Subcode");
            writer.elements(soap, "Value", self.subcode());
            writer.end_unless_empty();
            writer.end();
            writer.start(soap, "Reason");
            writer.start(soap, "Text");
            writer.text_attribute(XML, "lang", "en");
            writer.text(&reason);
            writer.end();
            writer.end();
            writer.start(soap, "Detail");
        }
        writer.inlines(&self.detail);
        writer.end_unless_empty();
        writer.end();
    }

    /// Reads the `Fault` ahead, in either version's form, since servers mix them up.
    #[cfg(feature = "client")]
    pub(super) fn read(reader: &mut crate::xml::Reader<'_>) -> Result<Self, crate::xml::Error> {
        let mut fault = Self::new("", Vec::new()).with_code(Code::Receiver);
        fault.read_children(reader).map(|()| fault)
    }

    #[cfg(feature = "client")]
    fn read_children(&mut self, reader: &mut crate::xml::Reader<'_>) -> Result<(), crate::xml::Error> {
        reader.enter(None);
        while reader.peek()? {
            let name = reader.name().1;
            if matches!(name, "Code" | "Subcode" | "Reason") {
                self.read_children(reader)?;
                continue;
            }
            reader.enter(None);
            match name {
                "faultcode" | "Value" => {
                    let text = reader.text()?;
                    self.read_code(reader.resolve(&text).unwrap_or_else(|_| QName::new("", text.trim())));
                }
                "faultstring" | "Text" if self.head.reason.is_empty() => {
                    self.head.reason = reader.text()?.trim().into()
                }
                "detail" | "Detail" => {
                    while reader.peek()? {
                        self.detail.push(reader.fragment()?);
                    }
                }
                _ => {}
            }
            reader.leave()?;
        }
        reader.leave()
    }

    #[cfg(feature = "client")]
    fn read_code(&mut self, name: QName) {
        // SOAP 1.1 refines a code after a dot.
        let stem = name.local().split('.').next().unwrap_or_default();
        let codes = [Code::Sender, Code::Receiver, Code::MustUnderstand, Code::VersionMismatch];
        let known =
            codes.into_iter().find(|c| c.name(Version::Soap11) == stem || c.name(Version::Soap12) == stem);
        self.head.code = known.unwrap_or(self.head.code);
        if known.is_none() || stem != name.local() {
            self.head.subcode = Some(name);
        }
    }
}

/// A 400 becomes the service's fault for a malformed request. Any other status is sent as it is.
impl From<Refusal> for Fault {
    fn from(refusal: Refusal) -> Self {
        let code = if refusal.status().is_server_error() { Code::Receiver } else { Code::Sender };
        let mut fault = Self::new(refusal.message(), Vec::new()).with_code(code);
        fault.head.refusal = Some(refusal);
        fault
    }
}

impl<D> fmt::Display for Fault<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.reason())
    }
}

impl<D: fmt::Debug> std::error::Error for Fault<D> {}

/// Implements the conversions of an operation's fault enum.
#[doc(hidden)]
#[macro_export]
macro_rules! soap_faults {
    ($name:ident $(, $variant:ident = $element:expr)*) => {
        impl ::std::convert::From<$crate::soap::Fault> for $name {
            fn from(fault: $crate::soap::Fault) -> Self {
                $(let fault = match fault.decode($element) {
                    Ok(declared) => return Self::$variant(declared),
                    Err(fault) => fault,
                };)*
                Self::Other(fault)
            }
        }

        impl ::std::convert::From<$crate::http::Refusal> for $name {
            fn from(refusal: $crate::http::Refusal) -> Self {
                Self::Other(refusal.into())
            }
        }

        impl ::std::convert::From<$name> for $crate::soap::Fault {
            fn from(fault: $name) -> Self {
                match fault {
                    $($name::$variant(declared) => declared.encode($element),)*
                    $name::Other(other) => other,
                }
            }
        }

        impl ::std::fmt::Display for $name {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                match self {
                    $(Self::$variant(declared) => write!(f, "{}: {declared}", stringify!($variant)),)*
                    Self::Other(other) => f.write_str(other.reason()),
                }
            }
        }

        impl ::std::error::Error for $name {}
    };
}
