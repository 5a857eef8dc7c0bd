//! The few rules in which one protocol's bus differs from another's.
//!
//! An adapter names its [`Protocol`] on the [`Caller`](crate::Caller). The rest of the broker never asks which
//! protocol it is serving: it reads a field of [`ProtocolRules`].

use crate::SessionKind;

/// The set of rules that a caller expects.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    /// ISBM 2. ws-ISBM 1.0 and WS-BaseNotification follow the same rules.
    #[default]
    Isbm2,
    /// ISBM 1.0 RC6.
    Rc6,
}

/// What a protocol does where the protocols disagree.
pub(crate) struct ProtocolRules {
    /// Whether its callers can create and see channels of the type Response.
    pub has_response_channels: bool,
    /// Whether a topic must be created on the channel before it is used. Deleting the topic then closes the
    /// sessions that were opened on it.
    pub declares_topics: bool,
    /// Whether creating a channel that exists, with the same type, succeeds.
    pub can_create_channel_twice: bool,
    /// Whether subscribers name the last message that they saw, and never remove one. A publication channel
    /// that such a caller creates retains its publications, so that they can be read in this way.
    pub reads_by_cursor: bool,
    /// Whether a negative expiry means "at once". Otherwise it means the server's default.
    pub negative_expiry_is_zero: bool,
    /// Whether closing a session expires the publications or requests that it posted.
    pub closing_expires_posts: bool,
    /// Whether its callers show a token only when they open a session.
    pub shows_token_once: bool,
    /// The kind of session that posts requests.
    pub posts_requests: SessionKind,
    /// The kind of session that posts responses.
    pub posts_responses: SessionKind,
}

impl Protocol {
    pub(crate) fn rules(self) -> &'static ProtocolRules {
        match self {
            Self::Isbm2 => &ProtocolRules {
                has_response_channels: false,
                declares_topics: false,
                can_create_channel_twice: false,
                reads_by_cursor: false,
                negative_expiry_is_zero: false,
                closing_expires_posts: true,
                shows_token_once: false,
                posts_requests: SessionKind::ConsumerRequest,
                posts_responses: SessionKind::ProviderRequest,
            },
            Self::Rc6 => &ProtocolRules {
                has_response_channels: true,
                declares_topics: true,
                can_create_channel_twice: true,
                reads_by_cursor: true,
                negative_expiry_is_zero: true,
                closing_expires_posts: false,
                shows_token_once: true,
                posts_requests: SessionKind::PostRequest,
                posts_responses: SessionKind::PostResponse,
            },
        }
    }
}
