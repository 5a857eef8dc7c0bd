use std::fmt;
use std::net::SocketAddr;

use axum::body::Body;
use axum::extract::ConnectInfo;
use axum::response::Response;
use http::request::Parts;
use http::{Extensions, HeaderMap, Method, StatusCode, Uri, header};

use super::Credentials;

/// What a handler knows of a call besides its typed request, and its way to add reply headers.
///
/// `Context::default()` is an anonymous call, for testing a handler without a server.
pub struct Context {
    request: Parts,
    credentials: Option<Credentials>,
    reply_headers: HeaderMap,
}

/// Which operation a reply answers and how it ended. Every generated router puts one in the
/// reply's extensions, so that a layer can count calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// `rest`, `soap11` or `soap12`.
    pub binding: &'static str,
    /// The operation's name in its description, or `None` when the request named no operation.
    pub operation: Option<&'static str>,
    /// The declared fault's name or [`Refusal::name`](super::Refusal::name). `None` is a success.
    pub fault: Option<&'static str>,
}

impl Context {
    /// Takes a request's head, and reads credentials from its `Authorization` header.
    pub fn new(request: Parts) -> Self {
        let credentials =
            request.headers.get(header::AUTHORIZATION).and_then(Credentials::from_authorization);
        Self { request, credentials, reply_headers: HeaderMap::new() }
    }

    /// What the caller presented: its WS-Security token if it sent one, else its `Authorization`.
    pub fn credentials(&self) -> Option<&Credentials> {
        self.credentials.as_ref()
    }

    /// Replaces the credentials.
    pub fn set_credentials(&mut self, credentials: Option<Credentials>) {
        self.credentials = credentials;
    }

    /// The request's method.
    pub fn method(&self) -> &Method {
        &self.request.method
    }

    /// The request's path and query, not decoded, and without the prefix of a nested router.
    pub fn uri(&self) -> &Uri {
        &self.request.uri
    }

    /// The request's headers.
    pub fn headers(&self) -> &HeaderMap {
        &self.request.headers
    }

    /// The caller's address, where the server attached axum's `ConnectInfo<SocketAddr>`.
    pub fn peer(&self) -> Option<SocketAddr> {
        self.extensions().get::<ConnectInfo<SocketAddr>>().map(|info| info.0)
    }

    /// What layers and the binding attached to the request.
    pub fn extensions(&self) -> &Extensions {
        &self.request.extensions
    }

    /// The request's extensions, to change.
    pub fn extensions_mut(&mut self) -> &mut Extensions {
        &mut self.request.extensions
    }

    /// Headers to send with the reply, whether it is a success or a fault.
    pub fn reply_headers(&mut self) -> &mut HeaderMap {
        &mut self.reply_headers
    }

    /// Builds the reply, with the headers that were set and the outcome.
    #[doc(hidden)]
    pub fn into_reply(self, status: StatusCode, body: impl Into<Body>, outcome: Outcome) -> Response {
        let mut response = Response::new(body.into());
        *response.status_mut() = status;
        *response.headers_mut() = self.reply_headers;
        // Reusing the request's map saves allocating one on every call.
        let mut extensions = self.request.extensions;
        extensions.clear();
        extensions.insert(outcome);
        *response.extensions_mut() = extensions;
        response
    }
}

impl Default for Context {
    fn default() -> Self {
        Self::new(http::Request::new(()).into_parts().0)
    }
}

// The path and the headers can hold secrets.
impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context")
            .field("credentials", &self.credentials)
            .field("peer", &self.peer())
            .finish_non_exhaustive()
    }
}

impl Outcome {
    #[doc(hidden)]
    pub fn new(binding: &'static str, operation: Option<&'static str>, fault: Option<&'static str>) -> Self {
        Self { binding, operation, fault }
    }
}
