use std::time::Duration;

/// Bounds on a body that comes from outside: a request on a server, a reply on a client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The largest body in bytes, after decompression. The default is 32 MiB.
    pub body_bytes: usize,
    /// The deepest XML or JSON nesting, where the body's root is 1. The default is 256.
    pub depth: usize,
    /// How long a server waits for a request's body. The default is 60 s.
    pub body_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self { body_bytes: 32 << 20, depth: 256, body_timeout: Duration::from_secs(60) }
    }
}

impl Limits {
    /// Sets the largest body.
    #[must_use]
    pub fn with_body_bytes(self, body_bytes: usize) -> Self {
        Self { body_bytes, ..self }
    }

    /// Sets the deepest nesting.
    #[must_use]
    pub fn with_depth(self, depth: usize) -> Self {
        Self { depth, ..self }
    }

    /// Sets how long a server waits for a request's body.
    #[must_use]
    pub fn with_body_timeout(self, body_timeout: Duration) -> Self {
        Self { body_timeout, ..self }
    }
}
