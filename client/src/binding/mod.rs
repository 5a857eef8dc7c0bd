//! The boundary between the client and the wire.
//!
//! The rest of the crate calls the [`Provider`] trait, which has the standard's operations in the model's types.
//! Each binding implements it with a generated client, and turns that client's errors into [`Error`].

pub(crate) mod batch;
#[cfg(feature = "rest")]
mod rest;
#[cfg(feature = "soap")]
mod soap;

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use futures_util::future::BoxFuture;
use isbm_api::wire::http::{Endpoint, HeaderMap};
use isbm_model::convert::Post;

use self::batch::{Outgoing, ReceiveCall, ReceiveReply, needs_routes};
use crate::{
    Channel, ChannelUri, Error, ErrorKind, Filter, Message, MessageId, Result, SecurityDetails, SessionId,
    SupportedOperations, Token, Topic,
};

/// The protocol that carries the calls. Application code is the same on each.
///
/// ```
/// use isbm_client::Binding;
///
/// assert_eq!("soap12".parse::<Binding>()?, Binding::Soap12);
/// assert_eq!(Binding::Rest.to_string(), "rest");
/// # Ok::<(), isbm_client::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Binding {
    /// JSON over HTTP. It is written `rest`.
    Rest,
    /// SOAP 1.1. It is written `soap11`.
    Soap11,
    /// SOAP 1.2. It is written `soap12`.
    Soap12,
}

/// A version of the ISBM standard.
///
/// ```
/// use isbm_client::Revision;
///
/// assert_eq!("2.0".parse::<Revision>()?, Revision::V2_1);
/// assert_eq!(Revision::V1_0.to_string(), "1.0");
/// # Ok::<(), isbm_client::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Revision {
    /// ws-ISBM 1.0, which has only SOAP, one XPath filter a session, and no discovery. It is written `1.0`.
    V1_0,
    /// ISBM 2.1, and 2.0 as long as original message ids and expiration listeners are not used. It is
    /// written `2.1` or `2.0`.
    #[default]
    V2_1,
}

/// One of the groups into which the standard divides a provider's operations. Each can have [a URL of its
/// own](crate::ClientBuilder::service_url).
///
/// ```
/// use isbm_client::Service;
///
/// assert_eq!("channel-management".parse::<Service>()?, Service::ChannelManagement);
/// # Ok::<(), isbm_client::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Service {
    /// Channels and their tokens.
    ChannelManagement,
    /// What a [`Publisher`](crate::Publisher) calls.
    ProviderPublication,
    /// What a [`Subscription`](crate::Subscription) calls.
    ConsumerPublication,
    /// What a [`Responder`](crate::Responder) calls.
    ProviderRequest,
    /// What a [`Requester`](crate::Requester) calls.
    ConsumerRequest,
    /// Supported operations and security details.
    ConfigurationDiscovery,
}

impl fmt::Display for Binding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Rest => "rest",
            Self::Soap11 => "soap11",
            Self::Soap12 => "soap12",
        })
    }
}

impl FromStr for Binding {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found = [Self::Rest, Self::Soap11, Self::Soap12]
            .into_iter()
            .find(|b| b.to_string().eq_ignore_ascii_case(text));
        found.ok_or_else(|| Error::invalid("the binding must be rest, soap11 or soap12"))
    }
}

impl fmt::Display for Revision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::V1_0 => "1.0",
            Self::V2_1 => "2.1",
        })
    }
}

impl FromStr for Revision {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "1.0" => Ok(Self::V1_0),
            "2.0" | "2.1" => Ok(Self::V2_1),
            _ => Err(Error::invalid("the revision must be 2.1, 2.0 or 1.0")),
        }
    }
}

/// Reads a name such as `ChannelManagement`, `ChannelManagementService` or `channel-management`.
impl FromStr for Service {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let name = text.to_ascii_lowercase().replace(['-', '_'], "");
        match name.strip_suffix("service").unwrap_or(&name) {
            "channelmanagement" => Ok(Self::ChannelManagement),
            "providerpublication" => Ok(Self::ProviderPublication),
            "consumerpublication" => Ok(Self::ConsumerPublication),
            "providerrequest" => Ok(Self::ProviderRequest),
            "consumerrequest" => Ok(Self::ConsumerRequest),
            "configurationdiscovery" => Ok(Self::ConfigurationDiscovery),
            _ => Err(Error::invalid(
                "the service must be channel-management, provider-publication, consumer-publication, \
                 provider-request, consumer-request or configuration-discovery",
            )),
        }
    }
}

/// The four kinds of session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SessionKind {
    Publisher,
    Subscription,
    Requester,
    Responder,
}

impl SessionKind {
    #[cfg(feature = "rest")]
    pub(crate) fn service(self) -> Service {
        match self {
            Self::Publisher => Service::ProviderPublication,
            Self::Subscription => Service::ConsumerPublication,
            Self::Requester => Service::ConsumerRequest,
            Self::Responder => Service::ProviderRequest,
        }
    }
}

/// Which queue a post, read or remove is about.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum QueueKind {
    Publications,
    Requests,
    /// The responses to this request.
    Responses(MessageId),
}

impl QueueKind {
    /// For responses, the request that they answer.
    pub(crate) fn request(&self) -> Option<&MessageId> {
        match self {
            Self::Responses(request) => Some(request),
            Self::Publications | Self::Requests => None,
        }
    }
}

/// What a session is opened with.
#[derive(Debug)]
pub(crate) struct SessionOptions {
    pub(crate) kind: SessionKind,
    pub(crate) channel: ChannelUri,
    pub(crate) topics: Vec<Topic>,
    pub(crate) filters: Vec<Filter>,
    pub(crate) listener_url: Option<String>,
    pub(crate) expiration_listener_url: Option<String>,
}

/// Which of our extensions to the standard a provider has.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extensions {
    pub(crate) if_match: bool,
    pub(crate) wait: bool,
    pub(crate) idempotency_key: bool,
    /// The `receive` and `send` routes.
    pub(crate) batches: bool,
}

impl Extensions {
    fn listed_in(headers: &HeaderMap) -> Self {
        let lines = || headers.get_all("isbm-extensions").into_iter().filter_map(|line| line.to_str().ok());
        let has = |name| {
            lines().flat_map(|line| line.split(',')).any(|word| word.trim().eq_ignore_ascii_case(name))
        };
        Self {
            if_match: has("if-match"),
            wait: has("wait"),
            idempotency_key: has("idempotency-key"),
            batches: has("receive") && has("send"),
        }
    }
}

pub(crate) type CallFuture<'a, T> = BoxFuture<'a, Result<T>>;

/// The standard's operations, each of which makes one attempt. The caller decides whether to retry.
pub(crate) trait Provider: Send + Sync {
    /// Checks that a provider answers.
    fn probe(&self) -> CallFuture<'_, ()>;
    /// The extensions that sessions of this kind can use. Pass `key`, `wait` or `only` below only if it is listed.
    fn extensions(&self, _kind: SessionKind) -> CallFuture<'_, Extensions>;

    fn create_channel<'a>(&'a self, channel: &'a Channel, tokens: &'a [Token]) -> CallFuture<'a, ()>;
    fn add_tokens<'a>(&'a self, uri: &'a ChannelUri, tokens: &'a [Token]) -> CallFuture<'a, ()>;
    fn remove_tokens<'a>(&'a self, uri: &'a ChannelUri, tokens: &'a [Token]) -> CallFuture<'a, ()>;
    fn delete_channel<'a>(&'a self, uri: &'a ChannelUri) -> CallFuture<'a, ()>;
    fn get_channel<'a>(&'a self, uri: &'a ChannelUri) -> CallFuture<'a, Channel>;
    fn get_channels(&self) -> CallFuture<'_, Vec<Channel>>;
    fn supported_operations(&self) -> CallFuture<'_, SupportedOperations>;
    fn security_details(&self) -> CallFuture<'_, SecurityDetails>;

    fn open<'a>(&'a self, options: &'a SessionOptions) -> CallFuture<'a, SessionId>;
    fn close<'a>(&'a self, kind: SessionKind, session: &'a SessionId) -> CallFuture<'a, ()>;
    fn post<'a>(
        &'a self,
        session: &'a SessionId,
        queue_kind: &'a QueueKind,
        post: &'a Post,
        key: Option<&'a str>,
    ) -> CallFuture<'a, MessageId>;
    /// `kind` is a publisher or a requester.
    fn expire<'a>(
        &'a self,
        kind: SessionKind,
        session: &'a SessionId,
        message: &'a MessageId,
    ) -> CallFuture<'a, ()>;
    fn read<'a>(
        &'a self,
        session: &'a SessionId,
        queue_kind: &'a QueueKind,
        wait: Option<Duration>,
    ) -> CallFuture<'a, Option<Message>>;
    /// With `only`, it removes that message if it is first in the queue, and otherwise succeeds without a change.
    fn remove<'a>(
        &'a self,
        session: &'a SessionId,
        queue_kind: &'a QueueKind,
        only: Option<&'a MessageId>,
    ) -> CallFuture<'a, ()>;

    /// Call it only where the extensions include batches.
    fn receive<'a>(
        &'a self,
        _: SessionKind,
        _: &'a SessionId,
        _: &'a ReceiveCall,
    ) -> CallFuture<'a, ReceiveReply> {
        Box::pin(async { Err(needs_routes("a batch")) })
    }

    /// Call it only where the extensions include batches. It posts all of the messages or none.
    fn send<'a>(
        &'a self,
        _: SessionKind,
        _: &'a SessionId,
        _: &'a [Outgoing],
    ) -> CallFuture<'a, Vec<MessageId>> {
        Box::pin(async { Err(needs_routes("a batch")) })
    }
}

pub(crate) struct Endpoints {
    pub(crate) base: Endpoint,
    pub(crate) service_urls: Vec<(Service, Endpoint)>,
    #[cfg_attr(not(feature = "rest"), expect(dead_code))]
    pub(crate) timeout: Duration,
}

impl Endpoints {
    /// The endpoint of a service that was given a URL of its own.
    pub(crate) fn of(&self, service: Service) -> Option<&Endpoint> {
        self.service_urls.iter().rev().find(|(named, _)| *named == service).map(|(_, endpoint)| endpoint)
    }
}

pub(crate) fn provider(
    binding: Binding,
    revision: Revision,
    endpoints: Endpoints,
    extensions: bool,
) -> Result<Box<dyn Provider>> {
    #[cfg(feature = "soap")]
    let version = match binding {
        Binding::Soap12 => isbm_api::wire::soap::Version::Soap12,
        _ => isbm_api::wire::soap::Version::Soap11,
    };
    match (binding, revision) {
        (Binding::Rest, Revision::V1_0) => {
            Err(Error::invalid("ws-ISBM 1.0 has no REST binding; use soap11 or soap12"))
        }
        #[cfg(feature = "rest")]
        (Binding::Rest, _) => Ok(Box::new(rest::Rest::new(&endpoints, extensions))),
        #[cfg(feature = "soap")]
        (Binding::Soap11 | Binding::Soap12, Revision::V2_1) => {
            Ok(Box::new(soap::v2::Soap::new(&endpoints, version, extensions)))
        }
        #[cfg(feature = "v1_0")]
        (Binding::Soap11 | Binding::Soap12, Revision::V1_0) => {
            Ok(Box::new(soap::v1::Soap::new(&endpoints, version, false)))
        }
        #[cfg(not(all(feature = "rest", feature = "v1_0")))]
        _ => Err(Error::invalid(format!(
            "this build of isbm-client lacks {binding} for ISBM {revision}; see its features rest, soap and v1_0"
        ))),
    }
}

/// The id that a post returned. The standard lets it be empty for a response that matches no request.
fn posted_id(queue_kind: &QueueKind, id: &str) -> Result<MessageId> {
    match queue_kind {
        QueueKind::Responses(_) if id.trim().is_empty() => MessageId::new(uuid::Uuid::nil().to_string()),
        _ => MessageId::new(id),
    }
    .map_err(Error::unusable_reply)
}

/// The error for a reply that came from something other than the service.
fn no_service_error(error: Error, endpoint: &Endpoint) -> Error {
    let status = error.status().unwrap_or_default();
    let advice = match status {
        300..400 => "give the URL that it redirects to",
        _ => "check the URL's path, the binding and the revision",
    };
    let (origin, path) = (endpoint.url().origin().ascii_serialization(), endpoint.url().path());
    let reason = format!("no ISBM service answers at {origin}{path} (HTTP {status}); {advice}");
    error.with_kind(ErrorKind::NoService).with_reason(reason)
}
