//! One suite of rules, run against every store.

mod access;
mod batches;
mod callbacks;
#[cfg(any(feature = "sqlite", feature = "postgres"))]
mod durable;
mod fair_shares;
mod full_queues;
mod governance;
mod ids;
mod limits;
mod memory_limits;
mod model;
mod older_protocols;
mod queues;
mod reservations;
mod time;

use std::{ops::Deref, time::Duration};

use isbm_model::{Channel, ChannelType, ChannelUri, Content, Token, Topic};

use crate::*;

pub(crate) const START: Millis = 1_700_000_000_000;

/// Makes an empty store of one kind, as often as a test asks.
pub(crate) enum Rig {
    Memory,
    #[cfg(feature = "sqlite")]
    Sqlite {
        folder: tempfile::TempDir,
        encrypted: bool,
    },
    #[cfg(feature = "postgres")]
    Postgres {
        folder: tempfile::TempDir,
    },
}

impl Rig {
    /// Where a new store is to be.
    pub fn options(&self) -> StoreOptions {
        match self {
            Self::Memory => StoreOptions::default(),
            #[cfg(feature = "sqlite")]
            Self::Sqlite { folder, encrypted } => StoreOptions {
                location: Location::File(folder.path().join(format!("{}.db", Id::random()))),
                encrypt_messages: *encrypted,
                ..StoreOptions::default()
            },
            #[cfg(feature = "postgres")]
            Self::Postgres { folder } => StoreOptions {
                location: Location::Postgres(isbm_test_postgres::new_database()),
                key_file: Some(folder.path().join(format!("{}.key", Id::random()))),
                ..StoreOptions::default()
            },
        }
    }

    pub async fn bus(&self) -> Bus {
        self.bus_with(|_| ()).await
    }

    /// A bus on a stopped clock, with the open channels `/p` for publications and `/r` for requests.
    pub async fn bus_with(&self, change: impl FnOnce(&mut Settings)) -> Bus {
        let mut settings = stopped_clock();
        change(&mut settings);
        Bus::create(&self.options(), settings).await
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
        $crate::tests::on_durable_stores!($($rule),*);
    };
}
pub(crate) use on_every_store;

macro_rules! on_durable_stores {
    ($($rule:ident),* $(,)?) => {
        #[cfg(feature = "sqlite")]
        mod sqlite {$(
            #[tokio::test]
            async fn $rule() {
                for encrypted in [false, true] {
                    let folder = tempfile::tempdir().unwrap();
                    super::$rule(&$crate::tests::Rig::Sqlite { folder, encrypted }).await;
                }
            }
        )*}
        #[cfg(feature = "postgres")]
        mod postgres {$(
            #[tokio::test]
            #[ignore = "needs PostgreSQL"]
            async fn $rule() {
                super::$rule(&$crate::tests::Rig::Postgres { folder: tempfile::tempdir().unwrap() }).await;
            }
        )*}
    };
}
pub(crate) use on_durable_stores;

/// A broker, with short ways to make the calls of a stranger that are expected to succeed.
pub(crate) struct Bus(pub Broker);

impl Deref for Bus {
    type Target = Broker;

    fn deref(&self) -> &Broker {
        &self.0
    }
}

impl Bus {
    pub async fn create(options: &StoreOptions, settings: Settings) -> Self {
        let needs_token = settings.token_required;
        let bus = Self(Broker::open(options, settings).await.unwrap());
        for (name, channel_type) in [("/p", ChannelType::Publication), ("/r", ChannelType::Request)] {
            if !needs_token {
                bus.create_channel(&Caller::administrator(), Channel::new(uri(name), channel_type), &[])
                    .await
                    .unwrap();
            }
        }
        bus
    }

    pub fn advance(&self, seconds: u64) {
        self.settings().clock.advance(Duration::from_secs(seconds));
    }

    pub async fn open(&self, spec: SessionSpec) -> String {
        let channel = if spec.kind.channel_type() == Some(ChannelType::Publication) { "/p" } else { "/r" };
        self.open_session(&anyone(), &uri(channel), spec).await.unwrap().to_string()
    }

    pub async fn publisher(&self) -> String {
        self.open(SessionSpec::new(SessionKind::Publication)).await
    }

    pub async fn subscriber(&self) -> String {
        self.open(on_topic(SessionKind::Subscription)).await
    }

    pub async fn publish_on(&self, session: &str, post: Post) -> String {
        self.post_publication(&anyone(), session, post).await.unwrap().to_string()
    }

    /// The text at the head of a subscription.
    pub async fn head(&self, session: &str) -> Option<String> {
        text_of(
            self.read(&anyone(), session, SessionKind::Subscription, ReadOptions::default()).await.unwrap(),
        )
    }

    pub async fn take(&self, session: &str, options: ReceiveOptions) -> Batch {
        self.receive(&anyone(), session, options).await.unwrap()
    }

    /// The texts of a whole queue, which stays as it is.
    pub async fn queued(&self, session: &str) -> Vec<String> {
        texts_of(&self.take(session, ReceiveOptions { max: 1_000, ..ReceiveOptions::default() }).await)
    }

    /// Sends these as one batch, and gives their ids.
    pub async fn send_all(
        &self,
        session: &str,
        posts: impl IntoIterator<Item = Post>,
    ) -> Result<Vec<String>, Error> {
        let ids = self.send(&anyone(), session, posts.into_iter().map(|post| (post, None)).collect()).await?;
        Ok(ids.iter().map(Id::to_string).collect())
    }

    pub async fn pop(&self, session: &str) {
        self.remove(&anyone(), session, SessionKind::Subscription, None, None).await.unwrap();
    }

    pub async fn end(&self, session: &str) {
        self.close_session(&anyone(), session, &SessionKind::ALL).await.unwrap();
    }
}

pub(crate) fn stopped_clock() -> Settings {
    Settings { clock: Clock::stopped_at(START), ..Settings::default() }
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

pub(crate) fn texts_of(batch: &Batch) -> Vec<String> {
    batch.messages.iter().map(|(delivery, _)| delivery.message.content.as_str().unwrap().into()).collect()
}

pub(crate) fn leasing(max: usize, seconds: u64) -> ReceiveOptions {
    ReceiveOptions { max, lease: Some(Duration::from_secs(seconds)), ..ReceiveOptions::default() }
}

pub(crate) fn acking(ids: &[String]) -> ReceiveOptions {
    ReceiveOptions { ack: ids.into(), max: 0, ..ReceiveOptions::default() }
}

/// Whether the call was refused with a text that holds `word`.
pub(crate) fn names<T>(result: Result<T, Error>, word: &str) -> bool {
    result.is_err_and(|error| error.to_string().contains(word))
}
