//! Why the bus refuses a call.

use isbm_model::{ChannelType, Fault, FaultKind, Topic};

use crate::SessionKind;

/// A refusal, finer than the standard's faults because the bindings give some of them different statuses.
///
/// The texts are meant for the caller. Some clients tell a missing session from an empty queue by the words
/// "session" and "message", so [`NoSession`](Self::NoSession) must keep the one and avoid the other.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// A `ParameterFault` or a `NamespaceFault`.
    #[error("{}", .0.reason())]
    Invalid(#[from] Fault),
    /// The channel is missing, or the caller may not know of it.
    #[error("The channel does not exist, or these credentials do not open it.")]
    NoChannel,
    /// What a server says in place of [`NoChannel`](Self::NoChannel) to a caller that showed no credentials.
    #[error("The channel does not exist, or it needs credentials and none came with this request.")]
    NoChannelWithoutCredentials,
    /// The URI is taken.
    #[error("A channel with this URI already exists.")]
    ChannelExists,
    /// The session asked for needs a channel of this other type.
    #[error("This session needs a channel of the type {0}.")]
    WrongChannelType(ChannelType),
    /// Tokens were added to an open channel.
    #[error("The channel is open, and cannot be secured now. Give the tokens when you create a channel.")]
    OpenChannel,
    /// A token to remove is not the channel's.
    #[error("One of these tokens is not assigned to the channel, so none was removed.")]
    UnknownToken,
    /// The last token was to be removed where every channel must keep one.
    #[error("Every channel on this bus must keep a token. Add another before you remove the last.")]
    LastToken,
    /// The session is missing, or the caller may not know of it.
    #[error("The session does not exist, has been closed, or these credentials do not open its channel.")]
    NoSession,
    /// What a server says in place of [`NoSession`](Self::NoSession) to a caller that showed no credentials.
    #[error(
        "The session does not exist, has been closed, or its channel needs credentials and none came with this request."
    )]
    NoSessionWithoutCredentials,
    /// The operation is not one of this kind of session.
    #[error("This is a {0} session, which does not have this operation.")]
    WrongSessionKind(SessionKind),
    /// An RC6 caller used a topic that is not declared on the channel.
    #[error("The topic {0:?} is not declared on the channel.")]
    UnknownTopic(Topic),
    /// A conditional remove named something other than the head.
    #[error("That message is not at the head of the queue, so nothing was removed.")]
    NotHead,
    /// The caller may not create this channel.
    #[error("{0}")]
    Forbidden(&'static str),
    /// The server challenges a caller that showed no credentials.
    #[error(
        "No credentials came with this request. Send it again with a user name and password, or a token."
    )]
    CredentialsNeeded,
    /// The caller's JWT is genuine but out of date, for this reason.
    #[error("The JWT is refused, since {0}. Get a new one; open sessions are not affected.")]
    StaleJwt(&'static str),
    /// A limit is reached or the store is away. The caller should try again later.
    #[error("{0}")]
    Unavailable(String),
    /// What is stored has changed on disk. Nothing was changed, and trying again will not help.
    #[error("{0}")]
    Damaged(String),
    /// The store was lost during a commit. Unlike [`Unavailable`](Self::Unavailable), it is not safe to repeat
    /// a post or a remove blindly.
    #[error("The store did not confirm this call, so it may or may not have taken effect.")]
    InDoubt,
}

impl Error {
    pub(crate) fn parameter(reason: impl Into<String>) -> Self {
        Self::Invalid(Fault::parameter(reason))
    }

    /// The ISBM 2 fault that says this, where there is one.
    pub fn fault_kind(&self) -> Option<FaultKind> {
        Some(match self {
            Self::Invalid(fault) => fault.kind(),
            Self::NoChannel
            | Self::NoChannelWithoutCredentials
            | Self::ChannelExists
            | Self::Forbidden(_) => FaultKind::Channel,
            Self::WrongChannelType(_) | Self::OpenChannel => FaultKind::Operation,
            Self::UnknownToken | Self::LastToken => FaultKind::SecurityToken,
            Self::NoSession | Self::NoSessionWithoutCredentials | Self::WrongSessionKind(_) => {
                FaultKind::Session
            }
            Self::UnknownTopic(_) => FaultKind::Parameter,
            Self::CredentialsNeeded | Self::StaleJwt(_) => return None,
            Self::NotHead | Self::Unavailable(_) | Self::Damaged(_) | Self::InDoubt => return None,
        })
    }
}
