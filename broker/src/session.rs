//! What a session is opened with.

use std::fmt;

use isbm_model::{ChannelType, Filter, Topic};
use serde::{Deserialize, Serialize};

use crate::{Millis, PatternStep, Role, TopicPath, TopicPattern};

/// What a session does. `PostRequest`, `PostResponse` and `ReadResponse` are ISBM 1.0 RC6's, which keeps requests and
/// responses apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum SessionKind {
    /// Posts publications.
    Publication,
    /// Reads publications.
    Subscription,
    /// Reads requests and posts responses.
    ProviderRequest,
    /// Posts requests and reads their responses.
    ConsumerRequest,
    /// Posts requests, and gets no responses.
    PostRequest,
    /// Posts on a Response channel.
    PostResponse,
    /// Reads all that is posted on a Response channel.
    ReadResponse,
    /// Gets every message of a channel of any type, for the administrator. Nothing expires in its queue.
    Journal,
}

impl SessionKind {
    /// The four kinds of ISBM 2 and ws-ISBM 1.0.
    pub const STANDARD: [Self; 4] =
        [Self::Publication, Self::Subscription, Self::ProviderRequest, Self::ConsumerRequest];

    /// Every kind.
    pub const ALL: [Self; 8] = [
        Self::Publication,
        Self::Subscription,
        Self::ProviderRequest,
        Self::ConsumerRequest,
        Self::PostRequest,
        Self::PostResponse,
        Self::ReadResponse,
        Self::Journal,
    ];

    /// The type of channel that it needs, if it needs one.
    pub(crate) fn channel_type(self) -> Option<ChannelType> {
        Some(match self {
            Self::Publication | Self::Subscription => ChannelType::Publication,
            Self::ProviderRequest | Self::ConsumerRequest | Self::PostRequest => ChannelType::Request,
            Self::PostResponse | Self::ReadResponse => ChannelType::Response,
            Self::Journal => return None,
        })
    }

    pub(crate) fn role(self) -> Role {
        match self {
            Self::Publication => Role::Publish,
            Self::Subscription => Role::Subscribe,
            Self::ProviderRequest | Self::PostResponse => Role::Respond,
            Self::ConsumerRequest | Self::PostRequest | Self::ReadResponse => Role::Request,
            Self::Journal => Role::Administer,
        }
    }

    pub(crate) fn has_topics(self) -> bool {
        matches!(self, Self::Subscription | Self::ProviderRequest)
    }

    /// Whether it is a receiver: a session that is offered every post on its channel. A consumer request
    /// session is not one, since it gets only the responses to its own requests.
    pub(crate) fn is_receiver(self) -> bool {
        self.has_topics() || matches!(self, Self::ReadResponse | Self::Journal)
    }
}

impl fmt::Display for SessionKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Publication => "publication",
            Self::Subscription => "subscription",
            Self::ProviderRequest => "provider request",
            Self::ConsumerRequest => "consumer request",
            Self::PostRequest => "post request",
            Self::PostResponse => "post response",
            Self::ReadResponse => "read response",
            Self::Journal => "journal",
        })
    }
}

/// The topics that a session wants.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Interest {
    /// Just these.
    Topics(Vec<Topic>),
    /// Every message, even one without a topic.
    Everything,
    /// A message that has, for each of these lists, a topic that one of its patterns matches.
    Patterns(Vec<Vec<TopicPattern>>),
}

impl Interest {
    /// The topics that it names outright.
    pub fn named(&self) -> &[Topic] {
        match self {
            Self::Topics(topics) => topics,
            _ => &[],
        }
    }

    /// Whether it takes a message that was posted with `topics`.
    pub(crate) fn wants(&self, topics: &[Topic]) -> bool {
        match self {
            Self::Topics(wanted) => topics.iter().any(|topic| wanted.contains(topic)),
            Self::Everything => true,
            Self::Patterns(lists) => {
                let paths: Vec<_> =
                    topics.iter().filter_map(|topic| TopicPath::parse(topic.as_str())).collect();
                lists
                    .iter()
                    .all(|list| list.iter().any(|pattern| paths.iter().any(|path| pattern.matches(path))))
            }
        }
    }

    /// Those of a post's `topics` that it wants, in the post's order.
    pub(crate) fn shared(&self, topics: &[Topic]) -> Vec<Topic> {
        topics.iter().filter(|topic| self.covers(topic)).cloned().collect()
    }

    fn covers(&self, topic: &Topic) -> bool {
        match self {
            Self::Topics(topics) => topics.contains(topic),
            Self::Everything => true,
            Self::Patterns(lists) => TopicPath::parse(topic.as_str())
                .is_some_and(|path| lists.iter().flatten().any(|pattern| pattern.matches(&path))),
        }
    }
}

/// What a session is opened with. Stores keep it as JSON, so a new field needs a default.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SessionSpec {
    /// What it does.
    pub kind: SessionKind,
    /// The topics of a subscription or provider request session.
    pub interest: Interest,
    /// The filters of a subscription or provider request session.
    #[serde(with = "stored_filters")]
    pub filters: Vec<Filter>,
    /// Where to say that a message has arrived.
    pub listener: Option<String>,
    /// Where to say that a message was expired.
    pub expiration_listener: Option<String>,
    /// Sends the listener each whole message, and removes it once the listener has accepted it.
    pub push: bool,
    /// Text that the protocol's adapter keeps with the session, such as the protocol to call back in. The
    /// broker never reads it.
    #[serde(rename = "annex")]
    pub protocol_data: String,
}

impl SessionSpec {
    /// A session without topics, filters or listeners.
    pub fn new(kind: SessionKind) -> Self {
        Self {
            kind,
            interest: Interest::Topics(Vec::new()),
            filters: Vec::new(),
            listener: None,
            expiration_listener: None,
            push: false,
            protocol_data: String::new(),
        }
    }

    /// What it counts toward `metadata_bytes`, but for its filters. A topic is also a key in its channel's index.
    pub(crate) fn bytes(&self) -> usize {
        let length = |text: &Option<String>| text.as_ref().map_or(0, String::len);
        let step = |step: &PatternStep| match step {
            PatternStep::Named { namespace, name } => 96 + length(namespace) + name.len(),
            _ => 48,
        };
        let pattern = |pattern: &TopicPattern| {
            96 + length(&pattern.namespace) + pattern.steps.iter().map(step).sum::<usize>()
        };
        let interest: usize = match &self.interest {
            Interest::Topics(topics) => topics.iter().map(|topic| 192 + 2 * topic.as_str().len()).sum(),
            Interest::Patterns(lists) => lists.iter().flatten().map(pattern).sum(),
            Interest::Everything => 0,
        };
        interest + length(&self.listener) + length(&self.expiration_listener) + self.protocol_data.len()
    }

    /// Sets the topics.
    #[must_use]
    pub fn topics(mut self, topics: Vec<Topic>) -> Self {
        self.interest = Interest::Topics(topics);
        self
    }
}

/// The part of a session that can change while it is open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Schedule {
    /// A paused session keeps its messages, and none is pushed.
    pub paused: bool,
    /// When it closes by itself.
    pub ends_at: Option<Millis>,
}

impl Schedule {
    pub(crate) fn has_ended(self, now: Millis) -> bool {
        self.ends_at.is_some_and(|end| end <= now)
    }
}

/// The stored form of filters is ours, and must not follow changes to the model's type.
mod stored_filters {
    use isbm_model::Filter;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    #[derive(Serialize, Deserialize)]
    struct Stored {
        language: String,
        version: Option<String>,
        expression: String,
        media_types: Vec<String>,
        namespaces: Vec<(String, String)>,
    }

    pub fn serialize<S: Serializer>(filters: &[Filter], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(filters.iter().map(|filter| Stored {
            language: filter.language().into(),
            version: filter.language_version().map(Into::into),
            expression: filter.expression().into(),
            media_types: filter.media_types().into(),
            namespaces: filter.namespaces().into(),
        }))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Filter>, D::Error> {
        let restore = |stored: Stored| {
            let filter = Filter::new(stored.language, stored.expression).for_media_types(stored.media_types);
            let filter = stored.version.into_iter().fold(filter, Filter::version);
            stored
                .namespaces
                .into_iter()
                .fold(filter, |filter, (prefix, name)| filter.namespace(prefix, name))
        };
        Ok(Vec::<Stored>::deserialize(deserializer)?.into_iter().map(restore).collect())
    }
}
