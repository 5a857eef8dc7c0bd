//! Who makes a call, and what they have shown.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use isbm_model::Token;
use serde::Deserialize;

use crate::{Millis, Protocol, protocol::ProtocolRules};

/// Something that an identity may be allowed to do.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq, Hash)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// See the bus's status and act on it. The server checks this one itself.
    Administer,
    /// Create and delete channels, and change their tokens and topics.
    ManageChannels,
    /// Use publication sessions.
    Publish,
    /// Use subscription sessions.
    Subscribe,
    /// Post requests and read their responses.
    Request,
    /// Read requests and post their responses.
    Respond,
}

/// A role on every channel whose URI starts with a prefix.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    /// What is allowed.
    pub role: Role,
    /// Where. The empty prefix is everywhere.
    pub prefix: String,
}

/// A WS-Security `PasswordDigest`. The binding has checked that `created` is fresh.
#[derive(Clone)]
pub struct PasswordDigest {
    /// Whose password it proves.
    pub username: String,
    /// SHA-1 of the nonce, `created` and the password.
    pub digest: Vec<u8>,
    /// The nonce, decoded.
    pub nonce: Vec<u8>,
    /// The `Created` element's text.
    pub created: String,
    /// When `created` becomes stale, after which the nonce need not be remembered.
    pub stale_at: Millis,
}

impl PasswordDigest {
    /// Whether it was made from `password`.
    pub fn proves(&self, password: &str) -> bool {
        let mut hash = ring::digest::Context::new(&ring::digest::SHA1_FOR_LEGACY_USE_ONLY);
        for part in [&self.nonce, self.created.as_bytes(), password.as_bytes()] {
            hash.update(part);
        }
        subtle::ConstantTimeEq::ct_eq(hash.finish().as_ref(), &self.digest).into()
    }
}

impl fmt::Debug for PasswordDigest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PasswordDigest({:?}, …)", self.username)
    }
}

/// Knows callers by name. The broker asks it only for a post that a journal gets.
pub trait Directory: Send + Sync {
    /// The name of the caller that has proved these.
    fn name_of(&self, tokens: &[Token], digests: &[PasswordDigest]) -> Option<String>;
}

impl fmt::Debug for dyn Directory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Directory")
    }
}

/// The maker of one call. The default has shown no credentials, on a bus without roles.
#[derive(Debug, Default)]
pub struct Caller {
    pub(crate) tokens: Vec<Token>,
    pub(crate) digests: Vec<PasswordDigest>,
    pub(crate) nonce_claimed: AtomicBool,
    pub(crate) administrator: bool,
    pub(crate) protocol: Protocol,
    pub(crate) directory: Option<Arc<dyn Directory>>,
    grants: Option<Arc<[Grant]>>,
    refused: AtomicBool,
}

impl Caller {
    /// The operator or the server itself, who needs no token and no role.
    pub fn administrator() -> Self {
        Self { administrator: true, ..Self::default() }
    }

    /// Adds a token that the caller has proved: a password or bearer secret that it sent, the subject of a
    /// JWT that was verified, the principal of a Kerberos ticket, or the certificate of a TLS handshake or a signature.
    #[must_use]
    pub fn proving(mut self, token: Token) -> Self {
        self.tokens.push(token);
        self
    }

    /// Adds a digest, which the broker checks against the channel's passwords and refuses a second time.
    #[must_use]
    pub fn with_digest(mut self, digest: PasswordDigest) -> Self {
        self.digests.push(digest);
        self
    }

    /// Whether it has shown a digest.
    pub fn has_digest(&self) -> bool {
        !self.digests.is_empty()
    }

    /// Says where the caller's name can be looked up.
    #[must_use]
    pub fn listed_in(mut self, directory: Arc<dyn Directory>) -> Self {
        self.directory = Some(directory);
        self
    }

    /// Turns roles on for this call: what is not granted is denied.
    #[must_use]
    pub fn limited_to(mut self, grants: Arc<[Grant]>) -> Self {
        self.grants = Some(grants);
        self
    }

    /// Applies the rules of the protocol that the call came in.
    #[must_use]
    pub fn speaking(mut self, protocol: Protocol) -> Self {
        self.protocol = protocol;
        self
    }

    pub(crate) fn rules(&self) -> &'static ProtocolRules {
        self.protocol.rules()
    }

    /// Whether a channel's tokens turned this caller away. The reply does not say so, but a server may
    /// want to slow down guessing.
    pub fn was_refused(&self) -> bool {
        self.refused.load(Ordering::Relaxed)
    }

    pub(crate) fn mark_refused(&self) {
        self.refused.store(true, Ordering::Relaxed);
    }

    pub(crate) fn may_somewhere(&self, role: Role) -> bool {
        self.grants.as_ref().is_none_or(|grants| grants.iter().any(|grant| grant.role == role))
    }

    /// Whether the caller has `role` on `uri`, or any role there if none is named.
    pub(crate) fn may(&self, role: Option<Role>, uri: &str) -> bool {
        let covers =
            |grant: &Grant| role.is_none_or(|role| role == grant.role) && uri.starts_with(&grant.prefix);
        self.grants.as_ref().is_none_or(|grants| grants.iter().any(covers))
    }
}
