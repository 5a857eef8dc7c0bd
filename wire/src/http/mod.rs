//! What REST and SOAP share: credentials, limits, text decoding, and each side's view of a call.
//!
//! A server's handler gets a `Context` and may fail with a [`Refusal`]. A client calls through an
//! `Endpoint`, and gets a `Reply` or a `CallError`.

#[cfg(feature = "server")]
mod body;
#[cfg(feature = "client")]
mod call_error;
#[cfg(feature = "server")]
mod context;
mod credentials;
#[cfg(feature = "client")]
mod endpoint;
mod limits;
mod refusal;
mod text;
#[cfg(feature = "client")]
pub(crate) mod tls;

pub use ::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Uri, header};
pub use bytes::Bytes;

#[cfg(feature = "server")]
#[doc(hidden)]
pub use body::read_body;
#[cfg(feature = "client")]
pub use call_error::{CallError, TransportError, UndeclaredFault, UnreadableReply};
#[cfg(feature = "server")]
pub use context::{Context, Outcome};
pub use credentials::Credentials;
#[cfg(feature = "client")]
pub use endpoint::{Endpoint, Reply, SetupError};
pub use limits::Limits;
pub use refusal::Refusal;
#[doc(hidden)]
pub use text::{TextError, charset, decode_text, media_type, utf8};
#[cfg(feature = "client")]
pub use tls::Tls;
