//! The error type of every call.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use isbm_api::wire::http::{Bytes, CallError, SetupError};
use isbm_model::{ChannelUri, Fault, FaultKind, MessageId};

/// The result of a call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The kinds of [`Error`], to match on.
///
/// ```
/// use isbm_client::{ErrorKind, FaultKind};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// let advice = match client.publisher("/Plant/Missing").await.unwrap_err().kind() {
///     ErrorKind::Fault(FaultKind::Channel) => "check the channel's URI and your credentials",
///     ErrorKind::Transport | ErrorKind::NoService => "check the provider's URL",
///     _ => "see the log",
/// };
/// assert_eq!(advice, "check the channel's URI and your credentials");
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The provider answered with one of the standard's faults.
    Fault(FaultKind),
    /// The provider, or something in front of it, answered with another error, such as 401, 413 or 503.
    Refused,
    /// Something answers at the URL, but not this ISBM service in this binding.
    NoService,
    /// The connection failed, or no reply came in time.
    Transport,
    /// The TLS handshake failed, usually over a certificate.
    Tls,
    /// The reply is not what the standard describes. [`Error::reply_body`] has its bytes.
    Unreadable,
    /// An argument or a setting cannot be used, so nothing was sent.
    Invalid,
    /// No response to a request came within its timeout.
    NoResponse,
    /// The call needs an extension that the provider does not offer, such as leases, so nothing was sent.
    Unsupported,
}

/// Why a call failed. It prints as one line, to which the client adds no password, session id or message
/// content.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// let error = client.channel("/Plant/Missing").await.unwrap_err();
/// assert!(error.to_string().starts_with("ChannelFault for /Plant/Missing: "));
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Error(Box<ErrorDetails>);

#[derive(Clone)]
struct ErrorDetails {
    kind: ErrorKind,
    reason: String,
    /// The channel that a `ChannelFault` is about. Providers seldom name it.
    channel: Option<ChannelUri>,
    status: Option<u16>,
    body: Option<Bytes>,
    retry_after: Option<Duration>,
    /// Whether the provider can have acted on this attempt, or on an earlier one.
    may_have_acted: bool,
    /// Whether the call is one that changes something.
    is_mutation: bool,
    posted: Vec<MessageId>,
    source: Option<Arc<dyn std::error::Error + Send + Sync>>,
}

impl Error {
    /// What went wrong.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// use isbm_client::ErrorKind;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// let error = client.subscribe("/Plant/Orders", [""]).await.unwrap_err();
    /// assert_eq!(error.kind(), ErrorKind::Invalid); // A topic cannot be empty.
    /// # Ok(()) }
    /// ```
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Which fault the provider answered with, if it did. A fault is one of the errors that the standard
    /// defines.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// use isbm_client::FaultKind;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// publisher.close().await?;
    /// let error = publisher.publish(["Released"], "order 7").await.unwrap_err();
    /// assert_eq!(error.fault(), Some(FaultKind::Session));
    /// # Ok(()) }
    /// ```
    pub fn fault(&self) -> Option<FaultKind> {
        match self.kind() {
            ErrorKind::Fault(fault) => Some(fault),
            _ => None,
        }
    }

    /// Whether the call may have taken effect although it failed, as when its reply was lost.
    ///
    /// Repeating such a post can deliver the message twice. When this is false, nothing changed, apart
    /// from the messages in [`posted`](Self::posted).
    ///
    /// ```
    /// # use isbm_client::Client;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// # let url = format!("http://{}", socket.local_addr()?);
    /// # let answer = async || (axum::http::StatusCode::GATEWAY_TIMEOUT, "");
    /// # tokio::spawn(axum::serve(socket, axum::Router::new().fallback(answer)).into_future());
    /// # let client = Client::builder(url).extensions(false).build()?;
    /// # let publisher = client.resume_publisher("saved-id".parse()?);
    /// // A gateway in front of the provider answers 504, so the post may or may not have arrived.
    /// let error = publisher.publish(["Released"], "order 7").await.unwrap_err();
    /// assert!(error.outcome_unknown());
    /// # Ok(()) }
    /// ```
    pub fn outcome_unknown(&self) -> bool {
        self.0.may_have_acted && self.0.is_mutation
    }

    /// When sending several messages failed part of the way, the ids of those that were posted. They are the
    /// first ones, in order, so the error is about the message at index `posted().len()`.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// let topics = ["Released", "Released", "", "Released"]; // A topic cannot be empty.
    /// let posts = topics.map(|topic| publisher.publish([topic], "an order"));
    ///
    /// let error = publisher.send(posts).await.unwrap_err();
    /// assert_eq!(error.posted().len(), 2);
    /// # Ok(()) }
    /// ```
    pub fn posted(&self) -> &[MessageId] {
        &self.0.posted
    }

    /// What went wrong, in words. For a fault, it is the provider's own text.
    ///
    /// ```
    /// use isbm_client::Binding;
    ///
    /// let error = "soap13".parse::<Binding>().unwrap_err();
    /// assert_eq!(error.reason(), "the binding must be rest, soap11 or soap12");
    /// ```
    pub fn reason(&self) -> &str {
        &self.0.reason
    }

    /// The HTTP status of the reply, if there was one.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// let error = client.channel("/Plant/Missing").await.unwrap_err();
    /// assert_eq!(error.status(), Some(404));
    /// # Ok(()) }
    /// ```
    pub fn status(&self) -> Option<u16> {
        self.0.status
    }

    /// The body of a reply that could not be read, or of an error reply that the standard does not define.
    ///
    /// ```
    /// # use isbm_client::Client;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// # let url = format!("http://{}", socket.local_addr()?);
    /// # let answer = async || (axum::http::StatusCode::FORBIDDEN, "<h1>Blocked</h1>");
    /// # tokio::spawn(axum::serve(socket, axum::Router::new().fallback(answer)).into_future());
    /// # let client = Client::builder(url).build()?;
    /// // A firewall answers in place of the provider.
    /// let error = client.channels().await.unwrap_err();
    /// assert_eq!(error.reply_body(), Some("<h1>Blocked</h1>".as_bytes()));
    /// # Ok(()) }
    /// ```
    pub fn reply_body(&self) -> Option<&[u8]> {
        self.0.body.as_deref()
    }

    pub(crate) fn new(kind: ErrorKind, reason: impl Into<String>) -> Self {
        let (status, body, retry_after, source) = (None, None, None, None);
        let (reason, may_have_acted) = (reason.into(), kind == ErrorKind::Unreadable);
        Self(Box::new(ErrorDetails {
            kind,
            reason,
            channel: None,
            status,
            body,
            retry_after,
            may_have_acted,
            is_mutation: false,
            posted: Vec::new(),
            source,
        }))
    }

    pub(crate) fn invalid(reason: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, reason)
    }

    /// A reply that decodes, but lacks something or holds a value that cannot be.
    pub(crate) fn unusable_reply(fault: Fault) -> Self {
        Self::new(ErrorKind::Unreadable, format!("the provider's reply cannot be used: {}", fault.reason()))
    }

    /// `declared` gives a declared fault's name and text.
    pub(crate) fn from_call<F>(
        error: CallError<F>,
        declared: impl FnOnce(F) -> (Option<FaultKind>, String),
    ) -> Self {
        let status = error.status().map(|status| status.as_u16());
        let mut this = match error {
            CallError::Invalid(reason) => Self::invalid(reason),
            CallError::Transport(cause) => {
                let kind = if cause.is_tls() { ErrorKind::Tls } else { ErrorKind::Transport };
                let mut this = Self::new(kind, cause.describe_with_proxy());
                this.0.may_have_acted = cause.may_have_been_sent();
                this.0.source = Some(Arc::new(cause));
                this
            }
            CallError::Fault(reply) => {
                let (kind, text) = declared(reply.value);
                Self::new(kind.map_or(ErrorKind::Refused, ErrorKind::Fault), text)
            }
            CallError::Undeclared(reply) => {
                let named = reply.code.as_deref().and_then(fault_by_name);
                let mut this = match named {
                    Some(kind) => {
                        Self::new(ErrorKind::Fault(kind), reply.message.clone().unwrap_or_default())
                    }
                    None => Self::new(ErrorKind::Refused, reply.to_string()),
                };
                this.0.retry_after = reply.retry_after();
                // A gateway's 5xx says nothing of what the provider did. With Retry-After, a 503 is a refusal.
                let is_refusal = named.is_some()
                    || reply.code.as_deref() == Some("Sender")
                    || (status == Some(503) && this.0.retry_after.is_some());
                this.0.may_have_acted = reply.status.is_server_error() && !is_refusal;
                this.0.body = Some(reply.body);
                this
            }
            CallError::Unreadable(reply) => {
                let mut this = Self::new(ErrorKind::Unreadable, reply.to_string());
                this.0.body = Some(reply.body);
                this
            }
        };
        this.0.status = status;
        this
    }

    pub(crate) fn with_kind(mut self, kind: ErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    /// Makes a `ChannelFault` name the channel that the call was about.
    pub(crate) fn about_channel(mut self, uri: &ChannelUri) -> Self {
        self.0.channel = (self.fault() == Some(FaultKind::Channel)).then(|| uri.clone());
        self
    }

    pub(crate) fn with_reason(mut self, reason: impl Into<String>) -> Self {
        self.0.reason = reason.into();
        self
    }

    pub(crate) fn with_posted(mut self, posted: Vec<MessageId>) -> Self {
        self.0.posted = posted;
        self
    }

    /// Marks this as the final error of a call that changes something, so that `outcome_unknown` applies.
    pub(crate) fn of_mutation(mut self, earlier_may_have_acted: bool) -> Self {
        self.0.is_mutation = true;
        self.0.may_have_acted |= earlier_may_have_acted;
        self
    }

    /// For the error of a read-only call that was made to prepare another call, which was then never sent.
    pub(crate) fn not_acted_on(mut self) -> Self {
        self.0.may_have_acted = false;
        self
    }

    pub(crate) fn may_have_acted(&self) -> bool {
        self.0.may_have_acted
    }

    /// Whether the same call might succeed later.
    pub(crate) fn is_transient(&self) -> bool {
        self.kind() == ErrorKind::Transport
            || (self.kind() == ErrorKind::Refused && matches!(self.status(), Some(408 | 429 | 502..=504)))
    }

    pub(crate) fn retry_after(&self) -> Option<Duration> {
        self.0.retry_after
    }
}

pub(crate) fn fault_by_name(name: &str) -> Option<FaultKind> {
    use FaultKind::{Channel, Namespace, Operation, Parameter, SecurityToken, Session};
    [Channel, Namespace, Operation, Parameter, SecurityToken, Session]
        .into_iter()
        .find(|kind| kind.name() == name)
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(fault) = self.fault() {
            match &self.0.channel {
                Some(channel) => write!(f, "{fault} for {channel}: ")?,
                None => write!(f, "{fault}: ")?,
            }
        }
        // The text comes from outside, and must not forge a log line or fill a screen.
        let mut characters = self.reason().trim().chars().map(|c| if c.is_control() { ' ' } else { c });
        characters.by_ref().take(500).try_for_each(|c| write!(f, "{c}"))?;
        f.write_str(if characters.next().is_some() { "…" } else { "" })?;
        f.write_str(if self.outcome_unknown() { " (the call may have taken effect)" } else { "" })
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error")
            .field("kind", &self.kind())
            .field("reason", &self.reason())
            .field("status", &self.status())
            .field("outcome_unknown", &self.outcome_unknown())
            .finish()
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.source.as_ref()?.source()
    }
}

/// A value that was refused before it was sent, such as a blank topic.
impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::invalid(fault.reason())
    }
}

pub(crate) fn setup_error(error: SetupError) -> Error {
    Error::invalid(error.to_string())
}
