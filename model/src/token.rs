//! Security tokens.

use std::fmt;

/// A secret or an identity that is assigned to a channel. Callers must then prove one of its tokens.
///
/// A token is the same on every binding. `Debug` shows no secret.
#[derive(Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Token {
    /// Proved by HTTP Basic or by a WS-Security UsernameToken.
    Password {
        /// The user's name.
        username: String,
        /// The password.
        password: String,
    },
    /// An opaque secret, sent as `Authorization: Bearer`.
    Bearer(String),
    /// Proved by any JWT with this subject that the provider's keys verify.
    JwtSubject(String),
    /// An X.509 certificate in DER, proved by the TLS handshake or by a message's signature.
    Certificate(Vec<u8>),
    /// A Kerberos principal such as `erp@PLANT.EXAMPLE`, proved by a ticket.
    Principal(String),
}

impl Token {
    /// A user's name and password.
    pub fn password(username: impl Into<String>, password: impl Into<String>) -> Self {
        Self::Password { username: username.into(), password: password.into() }
    }

    /// The first certificate in this PEM text.
    #[cfg(any(feature = "rest", feature = "soap"))]
    pub fn certificate_pem(pem: &str) -> Result<Self, crate::Fault> {
        crate::convert::certificate(pem).map(Self::Certificate)
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Password { username, .. } => write!(f, "Password({username:?}, …)"),
            Self::Bearer(_) => f.write_str("Bearer(…)"),
            Self::JwtSubject(subject) => write!(f, "JwtSubject({subject:?})"),
            Self::Principal(name) => write!(f, "Principal({name:?})"),
            Self::Certificate(der) => write!(f, "Certificate({} bytes)", der.len()),
        }
    }
}
