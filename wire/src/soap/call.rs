use std::sync::Arc;

use axum::extract::RawPathParams;
use http::header;
use http::uri::Authority;

use super::envelope::Headers;
use super::{Addressing, Contract, Timestamp, Version};
use crate::http::{Context, Credentials};
use crate::xml::Fragment;

/// How clients reach this server.
#[derive(Clone, Debug, Default)]
pub(super) struct Origin {
    pub(super) tls: bool,
    pub(super) public_url: Option<Arc<str>>,
    /// The path that the router is nested under.
    pub(super) nested: Option<axum::extract::NestedPath>,
}

impl Origin {
    pub(super) fn base_url(&self, context: &Context) -> String {
        if let Some(url) = &self.public_url {
            return url.to_string();
        }
        let header = |name: &str| Some(context.headers().get(name)?.to_str().ok()?.split(',').next()?.trim());
        let scheme = if self.tls || header("x-forwarded-proto") == Some("https") { "https" } else { "http" };
        let host = header("x-forwarded-host").or(header(header::HOST.as_str()));
        let host =
            host.and_then(|host| host.parse::<Authority>().ok()).or(context.uri().authority().cloned());
        let nested = self.nested.as_ref().map_or("", |path| path.as_str().trim_end_matches('/'));
        format!("{scheme}://{}{nested}", host.as_ref().map_or("localhost", Authority::as_str))
    }
}

/// A request's whole envelope, which is kept only if it has a signature.
#[derive(Clone)]
pub struct SignedEnvelope {
    /// The very text that was decoded.
    pub text: Arc<str>,
    /// Whether MTOM carried a part of the message outside it.
    pub has_attachments: bool,
}

// It can hold a password.
impl std::fmt::Debug for SignedEnvelope {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("SignedEnvelope").finish_non_exhaustive()
    }
}

/// What SOAP adds to a handler's [`Context`]: the version and the envelope's headers.
#[derive(Clone)]
pub struct Call {
    pub(super) version: Version,
    pub(super) contract: &'static Contract,
    pub(super) headers: Headers,
    pub(super) parameters: Option<Arc<RawPathParams>>,
    pub(super) origin: Origin,
}

impl Call {
    /// The call, if this context came from a SOAP router.
    pub fn of(context: &Context) -> Option<&Self> {
        context.extensions().get()
    }

    /// The URL that the router's paths are under, as the caller sees it, without a final slash.
    pub fn base_url(context: &Context) -> String {
        Self::of(context).map(|call| call.origin.clone()).unwrap_or_default().base_url(context)
    }

    /// The version of the request's envelope, which the reply has too.
    pub fn version(&self) -> Version {
        self.version
    }

    /// The name of the service that declares the operation.
    pub fn service(&self) -> &'static str {
        self.contract.name
    }

    /// The decoded value of `{name}` in the path that the service is mounted at.
    pub fn path_parameter(&self, name: &str) -> Option<&str> {
        self.parameters.as_ref()?.iter().find(|(key, _)| *key == name).map(|(_, value)| value)
    }

    /// The WS-Addressing headers, if there are any.
    pub fn addressing(&self) -> Option<&Addressing> {
        self.headers.addressing.as_deref()
    }

    /// The `wsu:Timestamp`. The router answers it with one of its own, and leaves judging it to the handler.
    pub fn timestamp(&self) -> Option<&Timestamp> {
        self.headers.security.timestamp.as_ref()
    }

    /// The `UsernameToken`s after the first, which is the context's credentials. At most 32 are read in all.
    pub fn more_credentials(&self) -> &[Credentials] {
        &self.headers.security.more_tokens
    }

    #[doc(hidden)]
    pub fn signed_envelope(&self) -> Option<&SignedEnvelope> {
        self.headers.signed.as_ref()
    }

    /// What the `Security` header holds besides `UsernameToken`s and a timestamp.
    pub fn security_tokens(&self) -> &[Fragment] {
        &self.headers.security.others
    }

    /// The header blocks for this receiver that are neither WS-Security's nor WS-Addressing's.
    pub fn headers(&self) -> &[Fragment] {
        &self.headers.others
    }
}

// A path can hold a secret.
impl std::fmt::Debug for Call {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Call")
            .field("version", &self.version)
            .field("service", &self.service())
            .finish_non_exhaustive()
    }
}
