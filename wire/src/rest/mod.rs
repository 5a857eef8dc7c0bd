//! What generated REST clients and routers call.
//!
//! Generated types are plain serde types. This module reads them as real clients write them:
//!
//! - Property names and enum values ignore case, `_` and `-`.
//! - `null` or `[]` is an absent value unless the schema makes it a value, and no body at all is an
//!   empty object.
//! - An unknown property is ignored. A server refuses one that differs from a known name only by a
//!   final `s`, since ignoring it would silently drop what the caller meant. A type with serde's
//!   `deny_unknown_fields` refuses them all.

// Each side uses half of what reads and writes parameters and forms.
#![cfg_attr(not(all(feature = "client", feature = "server")), allow(dead_code, unused_imports))]

mod blob;
#[cfg(feature = "client")]
mod call;
mod codec;
mod form;
#[cfg(feature = "server")]
mod incoming;
mod media;
mod multipart;
mod operation;
#[cfg(feature = "server")]
mod outgoing;
#[cfg(feature = "client")]
mod received;
#[cfg(feature = "server")]
mod routes;
mod style;
mod template;
mod url;

pub use blob::Blob;
#[cfg(feature = "client")]
#[doc(hidden)]
pub use call::Call;
#[doc(hidden)]
pub use codec::{Body, DecodeError, EncodeError, exact, present, to_body};
pub use codec::{Format, Verbatim, convert};
#[cfg(feature = "server")]
#[doc(hidden)]
pub use incoming::Incoming;
#[cfg(feature = "server")]
#[doc(hidden)]
pub use incoming::{plus_as_space, reply_format};
#[doc(hidden)]
pub use media::Media;
pub use operation::Fault;
#[doc(hidden)]
pub use operation::{Api, Operation};
#[cfg(feature = "server")]
#[doc(hidden)]
pub use outgoing::{Outgoing, Success};
#[cfg(feature = "client")]
#[doc(hidden)]
pub use received::Received;
#[cfg(feature = "server")]
pub use routes::Routes;
#[cfg(feature = "server")]
#[doc(hidden)]
pub use routes::with_fallbacks;
#[doc(hidden)]
pub use style::{Location, Style};
pub use url::encode_segment;

/// An embedded OpenAPI document, with `url` as its one server.
pub fn document_at(document: &str, url: &str) -> Verbatim {
    // Only a key of the root has this indentation.
    if document.contains("\n  \"swagger\":")
        && let Some(document) = swagger_at(document, url)
    {
        return document;
    }
    let rest = document.trim().strip_prefix('{').unwrap_or("}");
    let url = serde_json::Value::from(url);
    Verbatim::from_checked_json(format!("{{\n  \"servers\": [{{\"url\": {url}}}],{rest}").into())
}

/// Swagger 2 has no `servers`, and gives the URL in three parts.
fn swagger_at(document: &str, url: &str) -> Option<Verbatim> {
    let (mut root, url): (serde_json::Value, http::Uri) =
        (serde_json::from_str(document).ok()?, url.parse().ok()?);
    root["schemes"] = [url.scheme_str()?].into();
    root["host"] = url.authority()?.as_str().into();
    root["basePath"] = url.path().into();
    Some(Verbatim::from_checked_json(format!("{root:#}").into()))
}
