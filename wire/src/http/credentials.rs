use std::fmt;

use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD, Engine};
use http::HeaderValue;

/// What a caller presents to say who it is. `Debug` shows no secret.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Credentials {
    /// HTTP Basic, or a WS-Security `UsernameToken` with a plain password.
    Password {
        /// The caller's name.
        username: String,
        /// The caller's password.
        password: String,
    },
    /// A WS-Security `UsernameToken` whose password is `SHA-1(nonce + created + password)`.
    Digest {
        /// The caller's name.
        username: String,
        /// The digest, decoded from base64.
        digest: Vec<u8>,
        /// The nonce, decoded from base64. It is empty when the caller sent none.
        nonce: Vec<u8>,
        /// `wsu:Created` exactly as sent, since it is part of the digest. It is empty when absent.
        created: String,
    },
    /// An opaque token or a JWT.
    Bearer(String),
}

impl Credentials {
    /// A username and password.
    pub fn password(username: impl Into<String>, password: impl Into<String>) -> Self {
        Self::Password { username: username.into(), password: password.into() }
    }

    /// A bearer token.
    pub fn bearer(token: impl Into<String>) -> Self {
        Self::Bearer(token.into())
    }

    /// The caller's name, where the form has one.
    pub fn username(&self) -> Option<&str> {
        match self {
            Self::Password { username, .. } | Self::Digest { username, .. } => Some(username),
            Self::Bearer(_) => None,
        }
    }

    /// Reads an `Authorization` header. One that is malformed or of another scheme gives `None`.
    #[doc(hidden)]
    pub fn from_authorization(header: &HeaderValue) -> Option<Self> {
        let header = header.as_bytes().trim_ascii();
        let (scheme, rest) = header.split_at(header.iter().position(|b| *b == b' ')?);
        let rest = rest.trim_ascii();
        if scheme.eq_ignore_ascii_case(b"bearer") {
            return Some(Self::bearer(str::from_utf8(rest).ok()?));
        }
        if !scheme.eq_ignore_ascii_case(b"basic") {
            return None;
        }
        let pair = BASE64_STANDARD.decode(rest).or_else(|_| BASE64_STANDARD_NO_PAD.decode(rest)).ok()?;
        // RFC 7617 leaves the encoding open, and older clients use Latin-1.
        let mut username = String::from_utf8(pair)
            .unwrap_or_else(|latin1| latin1.as_bytes().iter().copied().map(char::from).collect());
        let colon = username.find(':')?;
        let password = username[colon + 1..].to_owned();
        username.truncate(colon);
        Some(Self::Password { username, password })
    }

    /// Writes an `Authorization` header, or says why HTTP cannot carry these credentials.
    #[doc(hidden)]
    pub fn to_authorization(&self) -> Result<HeaderValue, &'static str> {
        let text = match self {
            Self::Password { username, .. } if username.contains(':') => {
                return Err("HTTP Basic cannot carry a username that holds a colon");
            }
            Self::Password { username, password } => {
                format!("Basic {}", BASE64_STANDARD.encode(format!("{username}:{password}")))
            }
            Self::Bearer(token) => format!("Bearer {token}"),
            Self::Digest { .. } => return Err("a password digest can be sent only over SOAP"),
        };
        let mut value =
            HeaderValue::try_from(text).map_err(|_| "a bearer token cannot hold control characters")?;
        value.set_sensitive(true);
        Ok(value)
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Password { username, .. } => {
                f.debug_struct("Password").field("username", username).finish_non_exhaustive()
            }
            Self::Digest { username, .. } => {
                f.debug_struct("Digest").field("username", username).finish_non_exhaustive()
            }
            Self::Bearer(_) => f.write_str("Bearer(..)"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn basic(pair: &[u8]) -> Option<Credentials> {
        let header = format!("basic  {}", BASE64_STANDARD.encode(pair));
        Credentials::from_authorization(&header.parse().unwrap())
    }

    #[test]
    fn basic_is_read_as_utf8_else_latin1_and_a_password_may_hold_a_colon() {
        let expected = Some(Credentials::password("jörg", "a:b"));
        assert_eq!(basic("jörg:a:b".as_bytes()), expected);
        assert_eq!(basic(b"j\xf6rg:a:b"), expected);
        assert_eq!(basic(b"no colon"), None);
    }

    #[test]
    fn a_written_header_reads_back() {
        for credentials in [Credentials::password("ü", ""), Credentials::bearer("a.b.c")] {
            let header = credentials.to_authorization().unwrap();
            assert_eq!(Credentials::from_authorization(&header), Some(credentials));
        }
        assert!(Credentials::password("a:b", "c").to_authorization().is_err());
    }

    #[test]
    fn debug_shows_no_secret() {
        let shown = format!("{:?}", [Credentials::password("erp", "s3cret"), Credentials::bearer("s3cret")]);
        assert!(shown.contains("erp") && !shown.contains("s3cret"), "{shown}");
    }
}
