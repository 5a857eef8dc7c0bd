//! Opening a session.

use futures_util::future::BoxFuture;
use isbm_model::convert;

use super::Session;
use crate::binding::{Kind, Opening};
use crate::retry::Repeat;
use crate::{ChannelUri, Client, Filter, Requester, Responder, Result, Subscription};

/// A session that is about to be opened. Await it to get the handle `T`.
///
/// If the reply is lost it is not asked for again, since each attempt could leave a queue that nobody reads.
#[derive(Debug)]
#[must_use = "no session is opened until this is awaited"]
pub struct Open<T> {
    client: Client,
    opening: Result<Opening>,
    handle: fn(Session) -> T,
}

impl<T> Open<T> {
    pub(crate) fn new(
        client: &Client,
        kind: Kind,
        channel: &str,
        topics: impl IntoIterator<Item = impl AsRef<str>>,
        handle: fn(Session) -> T,
    ) -> Self {
        let opening = ChannelUri::new(channel).and_then(|channel| {
            Ok(Opening {
                kind,
                channel,
                topics: convert::topics(topics)?,
                filters: Vec::new(),
                listener_url: client.0.listener_url.clone(),
                expiration_listener_url: client
                    .0
                    .expiration_listener_url
                    .clone()
                    .filter(|_| kind != Kind::Requester),
            })
        });
        Self { client: client.clone(), opening: opening.map_err(Into::into), handle }
    }

    fn with(mut self, change: impl FnOnce(&mut Opening)) -> Self {
        self.opening.as_mut().map(change).ok();
        self
    }
}

macro_rules! options {
    ($($handle:ident),*; $methods:tt) => {$(
        impl Open<$handle> $methods
    )*};
}

options!(Subscription, Responder, Requester; {
    /// Has the provider call this URL for each new message, in the client's binding.
    pub fn listener_url(self, url: impl Into<String>) -> Self {
        self.with(|opening| opening.listener_url = Some(url.into()))
    }
});

options!(Subscription, Responder; {
    /// Receives only the messages whose content passes this filter. Repeat it to add more: see [`Filter`]
    /// for how they combine.
    pub fn filter(self, filter: Filter) -> Self {
        self.with(|opening| opening.filters.push(filter))
    }

    /// Has the provider call this URL when a sender expires a message that the session was given. It
    /// needs ISBM 2.1.
    pub fn expiration_listener_url(self, url: impl Into<String>) -> Self {
        self.with(|opening| opening.expiration_listener_url = Some(url.into()))
    }
});

impl<T: 'static> IntoFuture for Open<T> {
    type Output = Result<T>;
    type IntoFuture = BoxFuture<'static, Result<T>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            let (client, opening) = (self.client, self.opening?);
            let id = client.attempts(Repeat::Harmful).run(|| client.provider().open(&opening)).await?;
            Ok((self.handle)(Session::new(client, opening.kind, id)))
        })
    }
}
