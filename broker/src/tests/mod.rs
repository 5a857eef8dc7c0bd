//! One suite of rules, run against every store.

mod access;
mod callbacks;
mod limits;
mod model;
mod older_protocols;
mod queues;

use std::{ops::Deref, time::Duration};

use isbm_model::{Channel, ChannelType, ChannelUri, Content, Token, Topic};

use crate::*;

pub(crate) const START: Millis = 1_700_000_000_000;

/// Makes an empty store of one kind, as often as a test asks.
pub(crate) enum Rig {
    Memory,
}

impl Rig {
    pub async fn broker(&self, settings: Settings) -> Broker {
        match self {
            Self::Memory => Broker::in_memory(settings),
        }
    }

    pub async fn bus(&self) -> Bus {
        self.bus_with(|_| ()).await
    }

    /// A bus on a stopped clock, with the open channels `/p` for publications and `/r` for requests.
    pub async fn bus_with(&self, change: impl FnOnce(&mut Settings)) -> Bus {
        let mut settings = Settings { clock: Clock::stopped_at(START), ..Settings::default() };
        change(&mut settings);
        let needs_token = settings.token_required;
        let bus = Bus(self.broker(settings).await);
        for (name, channel_type) in [("/p", ChannelType::Publication), ("/r", ChannelType::Request)] {
            if !needs_token {
                bus.create_channel(&Caller::administrator(), Channel::new(uri(name), channel_type), &[])
                    .await
                    .unwrap();
            }
        }
        bus
    }
}

/// Makes a test of each named `async fn(&Rig)` for each store.
macro_rules! on_every_store {
    ($($rule:ident),* $(,)?) => {
        mod memory {$(
            #[tokio::test]
            async fn $rule() {
                super::$rule(&$crate::tests::Rig::Memory).await;
            }
        )*}
    };
}
pub(crate) use on_every_store;

/// A broker, with short ways to make the calls of a stranger that are expected to succeed.
pub(crate) struct Bus(pub Broker);

impl Deref for Bus {
    type Target = Broker;

    fn deref(&self) -> &Broker {
        &self.0
    }
}

impl Bus {
    pub fn advance(&self, seconds: u64) {
        self.settings().clock.advance(Duration::from_secs(seconds));
    }

    pub async fn open(&self, spec: SessionSpec) -> String {
        let channel = if spec.kind.channel_type() == ChannelType::Publication { "/p" } else { "/r" };
        self.open_session(&anyone(), &uri(channel), spec).await.unwrap().to_string()
    }

    pub async fn publisher(&self) -> String {
        self.open(SessionSpec::new(SessionKind::Publication)).await
    }

    pub async fn subscriber(&self) -> String {
        self.open(on_topic(SessionKind::Subscription)).await
    }

    pub async fn send(&self, session: &str, post: Post) -> String {
        self.post_publication(&anyone(), session, post).await.unwrap().to_string()
    }

    /// The text at the head of a subscription.
    pub async fn head(&self, session: &str) -> Option<String> {
        text_of(
            self.read(&anyone(), session, SessionKind::Subscription, ReadOptions::default()).await.unwrap(),
        )
    }

    pub async fn pop(&self, session: &str) {
        self.remove(&anyone(), session, SessionKind::Subscription, None, None).await.unwrap();
    }

    pub async fn end(&self, session: &str) {
        self.close_session(&anyone(), session, &SessionKind::ALL).await.unwrap();
    }
}

pub(crate) fn anyone() -> Caller {
    Caller::default()
}

pub(crate) fn user(name: &str) -> Caller {
    Caller::default().proving(token(name))
}

pub(crate) fn token(name: &str) -> Token {
    Token::password(name, format!("password of {name}"))
}

pub(crate) fn uri(text: &str) -> ChannelUri {
    text.parse().unwrap()
}

pub(crate) fn topics(names: &[&str]) -> Vec<Topic> {
    names.iter().map(|name| name.parse().unwrap()).collect()
}

pub(crate) fn on_topic(kind: SessionKind) -> SessionSpec {
    SessionSpec::new(kind).topics(topics(&["t"]))
}

pub(crate) fn text(body: &str) -> Post {
    Post::new(Content::text(body), topics(&["t"]))
}

pub(crate) fn expiring(body: &str, expiry: &str) -> Post {
    Post { expiry: Some(expiry.parse().unwrap()), ..text(body) }
}

pub(crate) fn text_of(delivery: Option<Delivery>) -> Option<String> {
    delivery.map(|delivery| delivery.message.content.as_str().unwrap().into())
}

/// Whether the call was refused with a text that holds `word`.
pub(crate) fn names<T>(result: Result<T, Error>, word: &str) -> bool {
    result.is_err_and(|error| error.to_string().contains(word))
}
