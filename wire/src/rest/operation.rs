//! What generated code tells the runtime about an API.

use std::fmt;

use http::{Method, StatusCode};

use super::{Body, EncodeError, Format, Media};
use crate::http::Refusal;

/// What holds for every operation of an API.
#[derive(Debug)]
pub struct Api {
    /// The schema that carries a [`Refusal`], which is its root element in XML.
    pub refusal_name: &'static str,
    /// The property that holds a refusal's text.
    pub refusal_property: &'static str,
    /// Words that a decoding error must not hold, in lower case, each with its replacement.
    pub respell: &'static [(&'static str, &'static str)],
}

/// One operation's place on the wire.
#[derive(Debug)]
pub struct Operation {
    /// Its API.
    pub api: &'static Api,
    /// Its `operationId`.
    pub name: &'static str,
    /// Its method.
    pub method: Method,
    /// Its path, with each parameter in braces.
    pub path: &'static str,
    /// Whether a request has a body.
    pub takes_body: bool,
    /// For a body that is a list: the property under which an object may hold it.
    pub list_property: Option<&'static str>,
    /// The status of a success with a body, if it can have one.
    pub status: Option<u16>,
    /// The status of a success without a body, if it can lack one.
    pub empty_status: Option<u16>,
    /// Whether bodies may be XML as well as JSON.
    pub xml: bool,
}

/// What every operation's fault enum can do.
pub trait Fault: From<Refusal> + fmt::Display + Sized {
    /// The name of the fault's schema, or [`Refusal::name`].
    fn name(&self) -> &'static str {
        self.describe().0
    }

    /// The status that it is sent with.
    fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.describe().1).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    /// Its explanation, where its schema is just one string.
    fn text(&self) -> Option<&str> {
        self.describe().2
    }

    /// The declared fault whose schema has this name and is just one string. `status` chooses
    /// among several. If the operation declares none, this is a [`Refusal`] with that status.
    fn from_text(name: &str, status: StatusCode, text: String) -> Self;

    /// The name, the status and the text.
    #[doc(hidden)]
    fn describe(&self) -> (&'static str, u16, Option<&str>);

    #[doc(hidden)]
    fn display(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.describe() {
            (name, _, Some(text)) => write!(f, "{name}: {text}"),
            (name, status, None) => write!(f, "{name} ({status})"),
        }
    }

    /// Gives the body, or the refusal that this is.
    #[doc(hidden)]
    fn encode(&self, format: Format) -> Result<Result<Vec<u8>, EncodeError>, &Refusal>;

    /// How its body is written, if not as JSON.
    #[doc(hidden)]
    fn media(&self) -> Option<Media> {
        None
    }

    #[doc(hidden)]
    fn decode(status: StatusCode, body: &Body<'_>) -> Option<Self>;
}
