use std::error::Error;
use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, StatusCode, header};

use super::Reply;

/// Why a call failed. `F` is the operation's own fault enum.
#[derive(Debug)]
pub enum CallError<F> {
    /// The request cannot be put on the wire, so nothing was sent.
    Invalid(String),
    /// No whole reply came.
    Transport(TransportError),
    /// The server sent a fault that the operation declares.
    Fault(Box<Reply<F>>),
    /// The server sent some other error.
    Undeclared(Box<UndeclaredFault>),
    /// The reply is not what the description promises.
    Unreadable(Box<UnreadableReply>),
}

impl<F: fmt::Display> fmt::Display for CallError<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid(why) => why.fmt(f),
            Self::Transport(error) => error.fmt(f),
            Self::Fault(reply) => reply.value.fmt(f),
            Self::Undeclared(fault) => fault.fmt(f),
            Self::Unreadable(reply) => reply.fmt(f),
        }
    }
}

impl<F: fmt::Debug + fmt::Display> Error for CallError<F> {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match self {
            Self::Transport(error) => error.source(),
            _ => None,
        }
    }
}

impl<F> CallError<F> {
    /// The declared fault, if that is what this is.
    pub fn fault(&self) -> Option<&F> {
        match self {
            Self::Fault(reply) => Some(&reply.value),
            _ => None,
        }
    }

    /// The reply's status, if there was a reply.
    pub fn status(&self) -> Option<StatusCode> {
        match self {
            Self::Invalid(_) | Self::Transport(_) => None,
            Self::Fault(reply) => Some(reply.status),
            Self::Undeclared(fault) => Some(fault.status),
            Self::Unreadable(reply) => Some(reply.status),
        }
    }

    /// Converts the declared fault.
    #[cfg(feature = "soap")]
    pub(crate) fn map_fault<G>(self, convert: impl FnOnce(F) -> G) -> CallError<G> {
        match self {
            Self::Invalid(why) => CallError::Invalid(why),
            Self::Transport(error) => CallError::Transport(error),
            Self::Fault(reply) => CallError::Fault(Box::new(reply.map(convert))),
            Self::Undeclared(fault) => CallError::Undeclared(fault),
            Self::Unreadable(reply) => CallError::Unreadable(reply),
        }
    }

    #[doc(hidden)]
    pub fn undeclared(reply: Reply<Bytes>, code: Option<String>, message: Option<String>) -> Self {
        let Reply { status, headers, value: body } = reply;
        Self::Undeclared(Box::new(UndeclaredFault { status, headers, code, message, body }))
    }

    #[doc(hidden)]
    pub fn unreadable(reply: Reply<Bytes>, reason: impl fmt::Display) -> Self {
        let Reply { status, headers, value: body } = reply;
        Self::Unreadable(Box::new(UnreadableReply { status, headers, reason: reason.to_string(), body }))
    }
}

/// A call that got no whole reply. Its text names the server but not the path, which can hold a secret.
#[derive(Debug)]
pub struct TransportError {
    origin: String,
    cause: reqwest::Error,
}

impl TransportError {
    pub(super) fn new(origin: String, cause: reqwest::Error) -> Self {
        Self { origin, cause: cause.without_url() }
    }

    /// Whether the server can have acted on the request. When false, repeating the call is safe.
    pub fn may_have_been_sent(&self) -> bool {
        !(self.cause.is_connect() || self.cause.is_builder())
    }

    /// Whether the call ran out of time.
    pub fn is_timeout(&self) -> bool {
        self.cause.is_timeout()
    }

    /// Whether TLS failed, as when either side does not trust the other's certificate.
    pub fn is_tls(&self) -> bool {
        self.tls_error().is_some()
    }

    /// The host and port of the proxy that the environment names for this server, if connecting failed.
    ///
    /// Then it is the proxy that could not be reached, or that refused, unless the reqwest client was built to ignore it.
    fn failed_proxy(&self) -> Option<String> {
        let server = self.origin.parse().ok().filter(|_| self.cause.is_connect() && !self.is_tls())?;
        let proxy = hyper_util::client::proxy::matcher::Matcher::from_system().intercept(&server)?;
        // The matcher has taken any password out of the URI.
        Some(proxy.uri().authority()?.to_string())
    }

    /// This error's text, for a client that uses the environment's proxy. It names the proxy if that may be the cause.
    #[doc(hidden)]
    pub fn describe_with_proxy(&self) -> String {
        match self.failed_proxy() {
            Some(proxy) => {
                format!("{self}, through the proxy {proxy}; try without it, by adding the host to NO_PROXY")
            }
            None => self.to_string(),
        }
    }

    fn tls_error(&self) -> Option<&rustls::Error> {
        self.causes().find_map(|mut cause| {
            // An I/O error's `source` skips the error that it wraps.
            while let Some(inner) = cause.downcast_ref::<std::io::Error>().and_then(|io| io.get_ref()) {
                cause = inner;
            }
            cause.downcast_ref()
        })
    }

    fn causes(&self) -> impl Iterator<Item = &(dyn Error + 'static)> {
        std::iter::successors(Some(&self.cause as &(dyn Error + 'static)), |error| (*error).source())
    }
}

impl fmt::Display for TransportError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = if self.may_have_been_sent() { "no reply from" } else { "cannot connect to" };
        if let Some(rustls::Error::InvalidMessage(rustls::InvalidMessage::InvalidContentType)) =
            self.tls_error()
        {
            return write!(f, "{what} {}: that port does not speak TLS; try http://", self.origin);
        }
        match self.causes().last().filter(|_| !self.is_timeout()) {
            // This is what hyper makes of a TLS alert.
            Some(cause)
                if self.origin.starts_with("http:") && cause.to_string().contains("invalid HTTP version") =>
            {
                write!(f, "{what} {}: that port does not speak plain HTTP; try https://", self.origin)
            }
            Some(cause) => write!(f, "{what} {}: {cause}", self.origin),
            None => write!(f, "{what} {}: operation timed out", self.origin),
        }
    }
}

impl Error for TransportError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&self.cause)
    }
}

/// An error reply that the operation does not declare, such as a 503 or a proxy's HTML page.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub struct UndeclaredFault {
    /// The HTTP status.
    pub status: StatusCode,
    /// The reply's headers.
    pub headers: HeaderMap,
    /// Over SOAP, the local name of the detail's element, or else of the fault code.
    pub code: Option<String>,
    /// The fault's text, where the body is a fault in the binding's form.
    pub message: Option<String>,
    /// The body as it came.
    pub body: Bytes,
}

impl UndeclaredFault {
    /// How long the server asked the caller to wait, if it gave a number of seconds.
    pub fn retry_after(&self) -> Option<Duration> {
        self.headers.get(header::RETRY_AFTER)?.to_str().ok()?.trim().parse().ok().map(Duration::from_secs)
    }
}

impl fmt::Display for UndeclaredFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the server answered {}", self.status)?;
        self.message.iter().try_for_each(|message| write!(f, ": {message}"))
    }
}

impl fmt::Debug for UndeclaredFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UndeclaredFault")
            .field("status", &self.status)
            .field("code", &self.code)
            .field("message", &self.message)
            .finish_non_exhaustive()
    }
}

/// A reply that could not be decoded.
#[derive(thiserror::Error)]
#[error("the server's {status} reply cannot be read: {reason}")]
#[non_exhaustive]
pub struct UnreadableReply {
    /// The HTTP status.
    pub status: StatusCode,
    /// The reply's headers.
    pub headers: HeaderMap,
    /// What is wrong with it.
    pub reason: String,
    /// The body as it came, up to the endpoint's limit.
    pub body: Bytes,
}

// The body can be a payload, which stays out of logs.
impl fmt::Debug for UnreadableReply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UnreadableReply")
            .field("status", &self.status)
            .field("reason", &self.reason)
            .finish_non_exhaustive()
    }
}
