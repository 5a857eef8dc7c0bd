use std::time::Duration;

use http::{HeaderMap, HeaderValue, StatusCode, header};

/// A failure that any operation can meet, whatever its description declares: a request that cannot
/// be read, one that is too large, a server that is busy.
///
/// Each binding sends it in its own form. The message is for the caller, so it holds no secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    status: StatusCode,
    message: String,
    retry_after: Option<Duration>,
    challenge: Option<Box<HeaderValue>>,
}

impl Refusal {
    /// A refusal with any status.
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into(), retry_after: None, challenge: None }
    }

    /// 400: the request is malformed. The message names the field and the cause.
    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    /// 401: the caller must log in. `challenge` is sent as `WWW-Authenticate`, and says how.
    pub fn unauthorized(message: impl Into<String>, challenge: HeaderValue) -> Self {
        Self { challenge: Some(Box::new(challenge)), ..Self::new(StatusCode::UNAUTHORIZED, message) }
    }

    /// 413: the request is past a size limit.
    pub fn too_large(message: impl Into<String>) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, message)
    }

    /// 500: the server is at fault.
    pub fn internal(message: impl Into<String>) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, message)
    }

    /// 503: the same request may succeed later.
    pub fn unavailable(message: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }

    /// Tells the caller, through `Retry-After`, how long to wait.
    #[must_use]
    pub fn with_retry_after(self, wait: Duration) -> Self {
        Self { retry_after: Some(wait), ..self }
    }

    /// The HTTP status.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// What was wrong.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// How long the caller should wait before trying again.
    pub fn retry_after(&self) -> Option<Duration> {
        self.retry_after
    }

    /// One of a few fixed names, for a metric's label.
    pub fn name(&self) -> &'static str {
        match self.status.as_u16() {
            400 => "BadRequest",
            401 => "Unauthorized",
            403 => "Forbidden",
            404 => "NotFound",
            405 => "MethodNotAllowed",
            408 => "RequestTimeout",
            412 => "PreconditionFailed",
            413 => "TooLarge",
            415 => "UnsupportedMediaType",
            429 => "TooManyRequests",
            503 => "Unavailable",
            500.. => "Internal",
            _ => "Refused",
        }
    }

    /// Adds the headers that go with this refusal in every binding.
    #[doc(hidden)]
    pub fn write_headers(&self, headers: &mut HeaderMap) {
        if let Some(wait) = self.retry_after {
            let seconds = wait.as_secs().saturating_add(u64::from(wait.subsec_nanos() > 0));
            headers.insert(header::RETRY_AFTER, seconds.into());
        }
        if let Some(challenge) = &self.challenge {
            headers.insert(header::WWW_AUTHENTICATE, HeaderValue::clone(challenge));
        }
        if self.status == StatusCode::REQUEST_TIMEOUT {
            headers.insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
    }
}
