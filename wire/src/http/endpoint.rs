//! The client side of one HTTP call: where it goes, with which credentials, and how much of the reply is read.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use url::Url;

use super::{CallError, Credentials, Limits, Tls, TransportError};
#[cfg(feature = "signatures")]
use crate::soap::Signer;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);

/// Where a generated client sends its calls, and how.
///
/// Clones are cheap and share one connection pool. To give a single call its own header or timeout,
/// make it through a changed clone.
#[derive(Clone)]
pub struct Endpoint {
    shared: Arc<Shared>,
    headers: HeaderMap,
    timeout: Option<Duration>,
}

#[derive(Clone)]
struct Shared {
    http: reqwest::Client,
    url: Url,
    credentials: Option<Credentials>,
    authorization: Option<Result<HeaderValue, &'static str>>,
    digest: bool,
    #[cfg(feature = "signatures")]
    signer: Option<Signer>,
    limits: Limits,
}

/// A URL, certificate or key that cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SetupError(pub(crate) String);

/// A decoded reply, with its status and headers.
#[derive(Clone)]
#[non_exhaustive]
pub struct Reply<T> {
    /// The HTTP status.
    pub status: StatusCode,
    /// The HTTP headers.
    pub headers: HeaderMap,
    /// What the body held.
    pub value: T,
}

impl<T> Reply<T> {
    /// Converts the value, keeping the status and headers.
    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Reply<U> {
        Reply { status: self.status, headers: self.headers, value: convert(self.value) }
    }
}

// `Location` can hold a secret.
impl<T: fmt::Debug> fmt::Debug for Reply<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reply")
            .field("status", &self.status)
            .field("value", &self.value)
            .finish_non_exhaustive()
    }
}

impl Endpoint {
    /// An endpoint with its own connection pool, which trusts the system's certificates, follows no redirect and
    /// allows 30 s for connecting. For REST `url` is the base of every path; for SOAP it is the service's address.
    pub fn new(url: &str) -> Result<Self, SetupError> {
        let http = Tls::new().client_builder()?.connect_timeout(CONNECT_TIMEOUT).build();
        Self::with_client(http.map_err(|error| SetupError(format!("cannot set up HTTP: {error}")))?, url)
    }

    /// An endpoint on a reqwest client of your own.
    pub fn with_client(http: reqwest::Client, url: &str) -> Result<Self, SetupError> {
        let url = parse_url(url)?;
        let limits = Limits::default();
        let shared = Shared {
            http,
            url,
            credentials: None,
            authorization: None,
            digest: false,
            #[cfg(feature = "signatures")]
            signer: None,
            limits,
        };
        Ok(Self { shared: Arc::new(shared), headers: HeaderMap::new(), timeout: None })
    }

    /// Points at another URL, keeping everything else.
    pub fn with_url(mut self, url: &str) -> Result<Self, SetupError> {
        Arc::make_mut(&mut self.shared).url = parse_url(url)?;
        Ok(self)
    }

    /// Sends these credentials: over SOAP a password goes in a `UsernameToken`, and everything else
    /// goes in `Authorization`.
    #[must_use]
    pub fn with_credentials(mut self, credentials: impl Into<Option<Credentials>>) -> Self {
        let shared = Arc::make_mut(&mut self.shared);
        shared.credentials = credentials.into();
        shared.authorization = shared.credentials.as_ref().map(Credentials::to_authorization);
        self
    }

    /// Whether SOAP sends the password as a `PasswordDigest`, with a fresh nonce for each call. REST has
    /// no digest, so with this on it refuses to send the password at all.
    #[must_use]
    pub fn with_digest(mut self, digest: bool) -> Self {
        Arc::make_mut(&mut self.shared).digest = digest;
        self
    }

    /// Signs each SOAP request. REST has no signatures, and ignores this.
    #[cfg(feature = "signatures")]
    #[must_use]
    pub fn with_signer(mut self, signer: Signer) -> Self {
        Arc::make_mut(&mut self.shared).signer = Some(signer);
        self
    }

    #[cfg(feature = "signatures")]
    pub(crate) fn signer(&self) -> Option<&Signer> {
        self.shared.signer.as_ref()
    }

    /// Bounds the size and nesting of replies.
    #[must_use]
    pub fn with_limits(mut self, limits: Limits) -> Self {
        Arc::make_mut(&mut self.shared).limits = limits;
        self
    }

    /// Sends this header with each call, in place of any that the binding would set.
    #[must_use]
    pub fn with_header(mut self, name: HeaderName, value: HeaderValue) -> Self {
        self.headers.insert(name, value);
        self
    }

    /// Gives up on a call that has no whole reply after this long. There is no limit by default.
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// The URL.
    pub fn url(&self) -> &Url {
        &self.shared.url
    }

    /// The credentials.
    pub fn credentials(&self) -> Option<&Credentials> {
        self.shared.credentials.as_ref()
    }

    /// Whether a password is sent as a digest.
    #[cfg(feature = "soap")]
    pub(crate) fn sends_digest(&self) -> bool {
        self.shared.digest
    }

    /// The bounds on replies.
    pub fn limits(&self) -> &Limits {
        &self.shared.limits
    }

    /// Adds the credentials to a request as its `Authorization` header.
    #[doc(hidden)]
    pub fn authorize<F>(&self, headers: &mut HeaderMap) -> Result<(), CallError<F>> {
        let value = match &self.shared.authorization {
            None => return Ok(()),
            Some(_)
                if self.shared.digest && matches!(self.credentials(), Some(Credentials::Password { .. })) =>
            {
                Err("a password digest can be sent only over SOAP")
            }
            Some(value) => value.clone(),
        };
        headers.insert(header::AUTHORIZATION, value.map_err(|why| CallError::Invalid(why.to_owned()))?);
        Ok(())
    }

    /// Sends one request and reads the whole reply, whatever its status. It adds no credentials.
    #[doc(hidden)]
    pub async fn send<F>(
        &self,
        method: Method,
        url: Url,
        mut headers: HeaderMap,
        body: Option<Vec<u8>>,
    ) -> Result<Reply<Bytes>, CallError<F>> {
        for (name, value) in &self.headers {
            headers.insert(name, value.clone());
        }
        let limit = self.shared.limits.body_bytes;
        let mut request = reqwest::Request::new(method, url);
        *request.headers_mut() = headers;
        *request.body_mut() = body.map(Into::into);
        *request.timeout_mut() = self.timeout;
        let mut reply = exchange(&self.shared.http, request, limit).await.map_err(|cause| {
            CallError::Transport(TransportError::new(self.url().origin().ascii_serialization(), cause))
        })?;
        if reply.value.len() > limit {
            reply.value.truncate(limit);
            return Err(CallError::unreadable(
                reply,
                format!("it is larger than this client's limit of {limit} bytes"),
            ));
        }
        Ok(reply)
    }
}

/// Makes the call, and stops reading the reply once it is longer than `limit` bytes.
async fn exchange(
    http: &reqwest::Client,
    request: reqwest::Request,
    limit: usize,
) -> reqwest::Result<Reply<Bytes>> {
    let mut response = http.execute(request).await?;
    let (mut chunks, mut length) = (Vec::new(), 0);
    while length <= limit
        && let Some(chunk) = response.chunk().await?
    {
        length += chunk.len();
        chunks.push(chunk);
    }
    // Most replies come in one chunk, which needs no copy.
    let value = if chunks.len() == 1 { chunks.swap_remove(0) } else { chunks.concat().into() };
    Ok(Reply { status: response.status(), headers: std::mem::take(response.headers_mut()), value })
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint")
            .field("origin", &self.url().origin().ascii_serialization())
            .field("credentials", &self.credentials())
            .finish_non_exhaustive()
    }
}

// The URL is not quoted back, since it can hold a password.
fn parse_url(text: &str) -> Result<Url, SetupError> {
    let cause = match Url::parse(text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => return Ok(url),
        Ok(_) | Err(url::ParseError::RelativeUrlWithoutBase) => {
            "start it with http:// or https://".to_owned()
        }
        Err(error) => error.to_string(),
    };
    Err(SetupError(format!("the URL is not valid: {cause}")))
}
