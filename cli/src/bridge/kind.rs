//! The roles and kinds of a route's sessions. Their names are stored in the state file.

use std::str::FromStr;

use isbm_client::{Client, Error, SessionId};

/// The session that reads the near channel.
pub const SOURCE: &str = "source";
/// The session that posts on the far channel.
pub const SINK: &str = "sink";
/// The session that reads the far channel, to know what is there already.
pub const WATCH: &str = "watch";

#[derive(Clone, Copy, PartialEq)]
pub enum SessionKind {
    Publisher,
    Subscription,
    Requester,
    Responder,
}

impl SessionKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Publisher => "publisher",
            Self::Subscription => "subscription",
            Self::Requester => "requester",
            Self::Responder => "responder",
        }
    }

    pub async fn close(self, client: &Client, id: &SessionId) -> Result<(), Error> {
        match self {
            Self::Publisher => client.resume_publisher(id.clone()).close().await,
            Self::Subscription => client.resume_subscription(id.clone()).close().await,
            Self::Requester => client.resume_requester(id.clone()).close().await,
            Self::Responder => client.resume_responder(id.clone()).close().await,
        }
    }
}

impl FromStr for SessionKind {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let kinds = [Self::Publisher, Self::Subscription, Self::Requester, Self::Responder];
        kinds.into_iter().find(|kind| kind.name() == text).ok_or(())
    }
}
