//! The standard's session operations, as data, so that one rule can be tried on each of them.

use std::fmt;

use isbm_client::ChannelType;

/// The four kinds of session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SessionKind {
    Publisher,
    Subscription,
    Requester,
    Responder,
}

/// The two ways that a message goes from one poster to the sessions that have its topic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ChannelKind {
    Publication,
    Request,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Open,
    Post,
    Expire,
    Read,
    Remove,
    Close,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Operation {
    pub kind: SessionKind,
    pub action: Action,
    pub section: &'static str,
    pub name: &'static str,
}

const fn operation(
    kind: SessionKind,
    action: Action,
    section: &'static str,
    name: &'static str,
) -> Operation {
    Operation { kind, action, section, name }
}

pub(crate) const OPERATIONS: [Operation; 19] = {
    use Action::{Close, Expire, Open, Post, Read, Remove};
    use SessionKind::{Publisher, Requester, Responder, Subscription};
    [
        operation(Publisher, Open, "5.4.1", "OpenPublicationSession"),
        operation(Publisher, Post, "5.4.2", "PostPublication"),
        operation(Publisher, Expire, "5.4.3", "ExpirePublication"),
        operation(Publisher, Close, "5.4.4", "ClosePublicationSession"),
        operation(Subscription, Open, "5.5.1", "OpenSubscriptionSession"),
        operation(Subscription, Read, "5.5.2", "ReadPublication"),
        operation(Subscription, Remove, "5.5.3", "RemovePublication"),
        operation(Subscription, Close, "5.5.4", "CloseSubscriptionSession"),
        operation(Responder, Open, "5.6.1", "OpenProviderRequestSession"),
        operation(Responder, Read, "5.6.2", "ReadRequest"),
        operation(Responder, Remove, "5.6.3", "RemoveRequest"),
        operation(Responder, Post, "5.6.4", "PostResponse"),
        operation(Responder, Close, "5.6.5", "CloseProviderRequestSession"),
        operation(Requester, Open, "5.7.1", "OpenConsumerRequestSession"),
        operation(Requester, Post, "5.7.2", "PostRequest"),
        operation(Requester, Expire, "5.7.3", "ExpireRequest"),
        operation(Requester, Read, "5.7.4", "ReadResponse"),
        operation(Requester, Remove, "5.7.5", "RemoveResponse"),
        operation(Requester, Close, "5.7.6", "CloseConsumerRequestSession"),
    ]
};

impl Operation {
    /// The name as part of a scenario's id, such as `read-publication`.
    pub fn slug(self) -> String {
        let dashed = self.name.chars().flat_map(|c| c.is_uppercase().then_some('-').into_iter().chain([c]));
        dashed.skip(1).collect::<String>().to_lowercase()
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl SessionKind {
    pub fn operation(self, action: Action) -> Operation {
        let found = OPERATIONS.into_iter().find(|known| (known.kind, known.action) == (self, action));
        found.expect("scenarios ask a session only for what its kind can do")
    }

    pub fn flow(self) -> ChannelKind {
        match self {
            Self::Publisher | Self::Subscription => ChannelKind::Publication,
            Self::Requester | Self::Responder => ChannelKind::Request,
        }
    }
}

impl ChannelKind {
    pub const BOTH: [Self; 2] = [Self::Publication, Self::Request];

    pub fn other(self) -> Self {
        self.pick(Self::Request, Self::Publication)
    }

    pub fn channel_type(self) -> ChannelType {
        self.pick(ChannelType::Publication, ChannelType::Request)
    }

    pub fn poster(self) -> SessionKind {
        self.pick(SessionKind::Publisher, SessionKind::Requester)
    }

    pub fn reader(self) -> SessionKind {
        self.pick(SessionKind::Subscription, SessionKind::Responder)
    }

    fn pick<T>(self, publication: T, request: T) -> T {
        if self == Self::Publication { publication } else { request }
    }
}

impl fmt::Display for ChannelKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.pick("publication", "request"))
    }
}
