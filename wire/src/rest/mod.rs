//! What generated REST clients and routers call.
//!
//! Generated types are plain serde types. This module reads them as real clients write them:
//!
//! - Property names and enum values ignore case, `_` and `-`.
//! - `null` or `[]` is an absent value, and no body at all is an empty object.
//! - An unknown property is ignored. A server refuses one that differs from a known name only by a
//!   final `s`, since ignoring it would silently drop what the caller meant. A type with serde's
//!   `deny_unknown_fields` refuses them all.

#[cfg(feature = "client")]
mod call;
mod codec;
#[cfg(feature = "server")]
mod incoming;
mod operation;
#[cfg(feature = "server")]
mod routes;
#[cfg(any(feature = "client", feature = "server"))]
mod url;

#[cfg(feature = "client")]
#[doc(hidden)]
pub use call::Call;
#[doc(hidden)]
pub use codec::{Body, DecodeError, EncodeError, to_body};
pub use codec::{Format, Verbatim};
#[cfg(feature = "server")]
#[doc(hidden)]
pub use incoming::Incoming;
#[cfg(feature = "server")]
#[doc(hidden)]
pub use incoming::{plus_as_space, reply_format};
pub use operation::Fault;
#[doc(hidden)]
pub use operation::{Api, Operation};
#[cfg(feature = "server")]
pub use routes::Routes;
#[cfg(feature = "server")]
#[doc(hidden)]
pub use routes::with_fallbacks;
#[cfg(any(feature = "client", feature = "server"))]
pub use url::encode_segment;

/// An embedded OpenAPI document, with `url` as its one server.
pub fn document_at(document: &str, url: &str) -> Verbatim {
    let rest = document.trim().strip_prefix('{').unwrap_or("}");
    let url = serde_json::Value::from(url);
    Verbatim::from_checked_json(format!("{{\n  \"servers\": [{{\"url\": {url}}}],{rest}").into())
}
