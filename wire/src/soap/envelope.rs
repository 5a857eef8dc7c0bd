//! The envelope around every message.

use http::HeaderValue;

use super::addressing::{self, Addressing};
use super::mtom;
use super::security::{self, Security};
use crate::xml::xop::Outgoing;
use crate::xml::{Error, Fragment, Namespace, QName, Reader, Writer, quoted, trim};

/// A version of SOAP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Version {
    /// SOAP 1.1.
    Soap11,
    /// SOAP 1.2.
    Soap12,
}

const SOAP11: &Namespace = &Namespace::new("soap", "http://schemas.xmlsoap.org/soap/envelope/");
const SOAP12: &Namespace = &Namespace::new("soap", "http://www.w3.org/2003/05/soap-envelope");

/// The roles that the receiver of a message plays.
const OWN_ROLES: [&str; 4] = [
    "",
    "http://schemas.xmlsoap.org/soap/actor/next",
    "http://www.w3.org/2003/05/soap-envelope/role/next",
    "http://www.w3.org/2003/05/soap-envelope/role/ultimateReceiver",
];

impl Version {
    pub(super) fn namespace(self) -> &'static Namespace {
        self.pick(SOAP11, SOAP12)
    }

    pub(super) fn content_type(self) -> HeaderValue {
        const TEXT: HeaderValue = HeaderValue::from_static("text/xml; charset=utf-8");
        const APPLICATION: HeaderValue = HeaderValue::from_static("application/soap+xml; charset=utf-8");
        self.pick(TEXT, APPLICATION)
    }

    pub(super) fn pick<T>(self, soap11: T, soap12: T) -> T {
        match self {
            Self::Soap11 => soap11,
            Self::Soap12 => soap12,
        }
    }
}

/// The header blocks that are addressed to the receiver.
#[derive(Clone, Debug, Default)]
pub(super) struct Headers {
    pub(super) security: Security,
    pub(super) addressing: Option<Box<Addressing>>,
    pub(super) others: Vec<Fragment>,
    /// Those of the others that are marked `mustUnderstand`.
    pub(super) mandatory: Vec<QName>,
    #[cfg(feature = "server")]
    pub(super) signed: Option<super::SignedEnvelope>,
}

/// The version of the document's envelope, or a message saying what its root is instead.
pub(super) fn version(reader: &mut Reader<'_>) -> Result<Result<Version, String>, Error> {
    reader.assume_xsi();
    reader.peek()?;
    Ok(match reader.name() {
        (uri, "Envelope") if uri == SOAP11.uri => Ok(Version::Soap11),
        (uri, "Envelope") if uri == SOAP12.uri => Ok(Version::Soap12),
        (uri, local) => {
            let root = quoted(&QName::new(uri, local).to_string());
            Err(format!("the root element {root} is not a SOAP 1.1 or SOAP 1.2 Envelope"))
        }
    })
}

/// Reads from the envelope's start tag to the inside of its body.
pub(super) fn open(reader: &mut Reader<'_>, version: Version, headers: &mut Headers) -> Result<(), Error> {
    let soap = version.namespace().uri;
    reader.enter(None);
    if reader.peek()? && reader.name() == (soap, "Header") {
        reader.enter(None);
        while reader.peek()? {
            read_header(reader, version, headers)?;
        }
        reader.leave()?;
    }
    if !reader.peek()? || reader.name() != (soap, "Body") {
        return Err(reader.error("it must hold an optional Header and then a Body, in its own namespace"));
    }
    reader.enter(None);
    reader.hide_path();
    Ok(())
}

fn read_header(reader: &mut Reader<'_>, version: Version, headers: &mut Headers) -> Result<(), Error> {
    let soap = version.namespace().uri;
    let role = reader.raw_attribute(soap, version.pick("actor", "role"));
    if role.is_some_and(|role| !OWN_ROLES.contains(&trim(&role))) {
        return reader.skip();
    }
    if reader.name() == (security::WSSE.uri, "Security") {
        return headers.security.read(reader);
    }
    if reader.name().0 == addressing::WSA.uri {
        return headers.addressing.get_or_insert_default().read_header(reader);
    }
    let mandatory =
        reader.raw_attribute(soap, "mustUnderstand").is_some_and(|v| matches!(trim(&v), "1" | "true"));
    let header = reader.fragment()?;
    headers.mandatory.extend(mandatory.then(|| header.name().clone()));
    headers.others.push(header);
    Ok(())
}

/// A message as HTTP carries it. The default is no message.
#[derive(Default)]
pub(super) struct Written {
    /// Present for MTOM. Otherwise the version's own type applies.
    pub(super) multipart_type: Option<String>,
    pub(super) body: Vec<u8>,
}

impl From<String> for Written {
    fn from(text: String) -> Self {
        Self { multipart_type: None, body: text.into_bytes() }
    }
}

/// A whole message. It has a `Header` only if something is written there.
pub(super) fn write(
    version: Version,
    use_mtom: bool,
    headers: &dyn Fn(&mut Writer),
    body: &dyn Fn(&mut Writer),
) -> Result<Written, Error> {
    let mut out = String::with_capacity(1024);
    out.push_str("<?xml version=\"1.0\" encoding=\"utf-8\"?>");
    let mut writer = Writer::new(out);
    writer.outgoing = use_mtom.then(Outgoing::default);
    writer.start(version.namespace(), "Envelope");
    writer.start(version.namespace(), "Header");
    headers(&mut writer);
    writer.end_unless_empty();
    writer.start(version.namespace(), "Body");
    body(&mut writer);
    writer.end();
    writer.end();
    let (outgoing, text) = (writer.outgoing.take(), writer.finish()?);
    match outgoing {
        None => Ok(text.into()),
        // MTOM cannot carry such content, and has the sender fall back to a plain envelope.
        Some(outgoing) if outgoing.has_foreign_include => write(version, false, headers, body),
        Some(outgoing) => {
            let (content_type, body) = mtom::pack(version, &text, &outgoing.attachments)?;
            Ok(Written { multipart_type: Some(content_type), body })
        }
    }
}
