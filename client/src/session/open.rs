//! Opening a session.

use futures_util::future::BoxFuture;
use isbm_model::convert;

use super::Session;
use crate::binding::{SessionKind, SessionOptions};
use crate::retry::RetrySafety;
use crate::{ChannelUri, Client, Filter, Requester, Responder, Result, Subscription};

/// A session that is about to be opened. Await it to get the handle `T`.
///
/// If the reply is lost it is not asked for again, since each attempt could leave a queue that nobody reads.
#[derive(Debug)]
#[must_use = "no session is opened until this is awaited"]
pub struct Open<T> {
    client: Client,
    options: Result<SessionOptions>,
    handle: fn(Session) -> T,
}

impl<T> Open<T> {
    pub(crate) fn new(
        client: &Client,
        kind: SessionKind,
        channel: &str,
        topics: impl IntoIterator<Item = impl AsRef<str>>,
        handle: fn(Session) -> T,
    ) -> Self {
        let options = ChannelUri::new(channel).and_then(|channel| {
            Ok(SessionOptions {
                kind,
                channel,
                topics: convert::topics(topics)?,
                filters: Vec::new(),
                listener_url: client.0.listener_url.clone(),
                expiration_listener_url: client
                    .0
                    .expiration_listener_url
                    .clone()
                    .filter(|_| kind != SessionKind::Requester),
            })
        });
        Self { client: client.clone(), options: options.map_err(Into::into), handle }
    }

    fn with(mut self, change: impl FnOnce(&mut SessionOptions)) -> Self {
        self.options.as_mut().map(change).ok();
        self
    }
}

macro_rules! impl_for_handles {
    ($($handle:ident),*; $methods:tt) => {$(
        impl Open<$handle> $methods
    )*};
}

impl_for_handles!(Subscription, Responder, Requester; {
    /// Has the provider call this URL for each new message, in the client's binding.
    pub fn listener_url(self, url: impl Into<String>) -> Self {
        self.with(|options| options.listener_url = Some(url.into()))
    }
});

impl_for_handles!(Subscription, Responder; {
    /// Receives only the messages whose content passes this filter. Repeat it to add more: see [`Filter`]
    /// for how they combine.
    pub fn filter(self, filter: Filter) -> Self {
        self.with(|options| options.filters.push(filter))
    }

    /// Has the provider call this URL when a sender expires a message that the session was given. It
    /// needs ISBM 2.1.
    pub fn expiration_listener_url(self, url: impl Into<String>) -> Self {
        self.with(|options| options.expiration_listener_url = Some(url.into()))
    }
});

impl<T: 'static> IntoFuture for Open<T> {
    type Output = Result<T>;
    type IntoFuture = BoxFuture<'static, Result<T>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            let (client, options) = (self.client, self.options?);
            let opened = client.retrier(RetrySafety::Unsafe).run(|| client.provider().open(&options)).await;
            let id = opened.map_err(|error| error.about_channel(&options.channel))?;
            Ok((self.handle)(Session::new(client, options.kind, id)))
        })
    }
}
