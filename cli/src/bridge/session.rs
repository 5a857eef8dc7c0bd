//! A route's sessions: opened once, resumed from the state file, and replaced when a bus has lost them.

use std::ops::Deref;
use std::str::FromStr;
use std::sync::Arc;

use isbm_client::{Binding, Client, Delivery, Error, FaultKind, Message, MessageId, Request, SessionId};

use super::plan::End;
use super::state::{SavedSession, State};
use super::trouble::{Fatal, Trouble};

/// The session that reads the near channel.
pub const SOURCE: &str = "source";
/// The session that posts on the far channel.
pub const SINK: &str = "sink";
/// The session that reads the far channel, to know what is there already.
pub const WATCH: &str = "watch";

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Publisher,
    Subscription,
    Requester,
    Responder,
}

impl Kind {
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

impl FromStr for Kind {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let kinds = [Self::Publisher, Self::Subscription, Self::Requester, Self::Responder];
        kinds.into_iter().find(|kind| kind.name() == text).ok_or(())
    }
}

/// A message that is first in its queue.
pub enum Head {
    Publication(Delivery),
    Request(Request),
}

impl Deref for Head {
    type Target = Message;

    fn deref(&self) -> &Message {
        match self {
            Self::Publication(delivery) => delivery,
            Self::Request(request) => request,
        }
    }
}

/// What a session is opened with.
pub struct Terms {
    pub role: &'static str,
    pub kind: Kind,
    pub end: End,
    pub topics: Vec<String>,
    /// A requester's listener, or a reader's expiration listener.
    pub listener: Option<String>,
}

/// One role of a route, and the session that fills it.
pub struct Slot {
    route: String,
    terms: Terms,
    opened_with: String,
    state: Arc<State>,
    /// Held while a session is opened, so that tasks that lose one together open only one.
    opening: tokio::sync::Mutex<()>,
}

pub fn is_gone(error: &Error) -> bool {
    error.fault() == Some(FaultKind::Session)
}

impl Slot {
    pub fn new(route: &str, terms: Terms, state: &Arc<State>) -> Self {
        let opened_with = serde_json::json!([terms.topics, terms.listener]).to_string();
        Self {
            route: route.to_owned(),
            terms,
            opened_with,
            state: state.clone(),
            opening: Default::default(),
        }
    }

    pub fn client(&self) -> &Client {
        &self.terms.end.bus.client
    }

    /// Oldest first.
    fn saved(&self) -> Result<Vec<SavedSession>, Fatal> {
        let mut saved = self.state.sessions()?;
        saved.retain(|session| session.route == self.route && session.role == self.terms.role);
        Ok(saved)
    }

    fn in_use(&self) -> Result<Option<SessionId>, Fatal> {
        Ok(self.saved()?.pop().filter(|saved| saved.opened_with == self.opened_with).map(|saved| saved.id))
    }

    pub fn has(&self, id: &SessionId) -> Result<bool, Fatal> {
        Ok(self.saved()?.iter().any(|saved| saved.id == *id))
    }

    /// The sessions that were opened under an earlier config.
    pub fn retired(&self) -> Result<Vec<SessionId>, Fatal> {
        let in_use = self.in_use()?;
        Ok(self.saved()?.into_iter().map(|saved| saved.id).filter(|id| Some(id) != in_use.as_ref()).collect())
    }

    async fn open(&self) -> Result<SessionId, Error> {
        let Terms { kind, end, topics, listener, .. } = &self.terms;
        let (client, channel, listener) = (self.client(), &end.channel, listener.iter());
        Ok(match kind {
            Kind::Publisher => client.publisher(channel).await?.id().clone(),
            Kind::Requester => listener
                .fold(client.requester(channel), |open, url| open.listener_url(url))
                .await?
                .id()
                .clone(),
            Kind::Subscription => {
                let open = client.subscribe(channel, topics);
                listener.fold(open, |open, url| open.expiration_listener_url(url)).await?.id().clone()
            }
            Kind::Responder => {
                let open = client.responder(channel, topics);
                listener.fold(open, |open, url| open.expiration_listener_url(url)).await?.id().clone()
            }
        })
    }

    fn save(&self, id: &SessionId, in_place_of: Option<&SessionId>) -> Result<(), Fatal> {
        let Terms { role, kind, end, .. } = &self.terms;
        let (route, bus, opened_with) = (self.route.clone(), end.bus.name.clone(), self.opened_with.clone());
        let saved =
            SavedSession { route, role: (*role).to_owned(), bus, kind: *kind, id: id.clone(), opened_with };
        self.state.save_session(&saved, in_place_of)
    }

    /// The session in use, or the bus's reason for not opening one.
    pub async fn try_current(&self) -> Result<Result<SessionId, Error>, Fatal> {
        if let Some(id) = self.in_use()? {
            return Ok(Ok(id));
        }
        let _alone = self.opening.lock().await;
        if let Some(id) = self.in_use()? {
            return Ok(Ok(id));
        }
        let opened = self.open().await;
        opened.iter().try_for_each(|id| self.save(id, None))?;
        Ok(opened)
    }

    pub async fn current(&self) -> Result<SessionId, Trouble> {
        self.try_current().await?.map_err(|error| self.cannot_open(&error))
    }

    pub fn cannot_open(&self, error: &Error) -> Trouble {
        let fix = match error.fault() {
            Some(FaultKind::Channel) => " (create the channel, or give the bus one of its tokens)",
            Some(FaultKind::Operation) => " (the channel is of the other type)",
            _ => "",
        };
        Trouble::Passing(format!("{}: {error}{fix}", self.terms.end))
    }

    /// Turns a failed call on a session into trouble, having replaced the session if it is gone.
    pub async fn failed(&self, id: &SessionId, error: &Error) -> Trouble {
        let replaced = if is_gone(error) { self.replace(id).await } else { Ok(()) };
        replaced.err().unwrap_or_else(|| Trouble::at(&self.terms.end, error))
    }

    /// A wrong token gets the same fault as a lost session, and forgetting a session that still exists
    /// loses its queue. So it counts as lost only if it fails after the same credentials have opened another.
    async fn replace(&self, lost: &SessionId) -> Result<(), Trouble> {
        let _alone = self.opening.lock().await;
        if !self.has(lost)? {
            return Ok(());
        }
        let fresh = self.open().await.map_err(|error| self.cannot_open(&error))?;
        if self.probe(lost).await.is_err_and(|error| is_gone(&error)) {
            let (route, place) = (&self.route, &self.terms.end);
            tracing::warn!(%route, "{place} has lost a session, and any messages that it held; opened a new one");
            if self.in_use()?.is_none_or(|id| id == *lost) {
                if self.terms.role == SOURCE {
                    self.state.forget_messages(route)?;
                }
                return Ok(self.save(&fresh, Some(lost))?);
            }
            self.state.forget_session(&place.bus.name, lost)?;
        }
        self.terms
            .kind
            .close(self.client(), &fresh)
            .await
            .map_err(|error| Trouble::at(&self.terms.end, &error))
    }

    /// A call that changes nothing.
    async fn probe(&self, id: &SessionId) -> Result<(), Error> {
        match self.terms.kind {
            Kind::Subscription | Kind::Responder => self.read(id, false).await.map(drop),
            _ => self.expire(id, &MessageId::new("00000000-0000-0000-0000-000000000000")?).await,
        }
    }

    pub async fn expire(&self, id: &SessionId, message: &MessageId) -> Result<(), Error> {
        match self.terms.kind {
            Kind::Requester => self.client().resume_requester(id.clone()).expire(message).await,
            _ => self.client().resume_publisher(id.clone()).expire(message).await,
        }
    }

    async fn read(&self, id: &SessionId, wait: bool) -> Result<Option<Head>, Error> {
        if self.terms.kind == Kind::Responder {
            let mut responder = self.client().resume_responder(id.clone());
            let first = if wait { responder.next().await.transpose() } else { responder.read().await };
            return Ok(first?.map(Head::Request));
        }
        let mut subscription = self.client().resume_subscription(id.clone());
        let first = if wait { subscription.next().await.transpose() } else { subscription.read().await };
        Ok(first?.map(Head::Publication))
    }

    /// The newest session, whatever it was opened with. Unlike [`Self::current`], it leaves a drain undisturbed.
    pub async fn newest(&self) -> Result<SessionId, Trouble> {
        match self.saved()?.pop() {
            Some(saved) => Ok(saved.id),
            None => self.current().await,
        }
    }

    async fn first_of(&self, id: &SessionId, wait: bool) -> Result<Option<(SessionId, Head)>, Trouble> {
        match self.read(id, wait).await {
            Ok(head) => Ok(head.map(|head| (id.clone(), head))),
            Err(error) => Err(self.failed(id, &error).await),
        }
    }

    /// Over REST, a gateway's 404 can pass for an empty queue. It cannot pass for a channel.
    async fn check_that_the_bus_answers(&self) -> Result<(), Trouble> {
        if self.client().binding() != Binding::Rest {
            return Ok(());
        }
        match self.client().channel(&self.terms.end.channel).await {
            Err(error) if !matches!(error.status(), Some(401 | 403)) => {
                Err(Trouble::at(&self.terms.end, &error))
            }
            _ => Ok(()),
        }
    }

    /// The oldest message, and the session that holds it.
    ///
    /// Two open sessions get the same posts, in queues that cannot be merged. So a retired one is drained
    /// before its successor is opened, and is read once more after that so that nothing falls between them.
    pub async fn head(&self, wait: bool) -> Result<Option<(SessionId, Head)>, Trouble> {
        let retired = self.retired()?;
        for old in &retired {
            if let Some(first) = self.first_of(old, false).await? {
                return Ok(Some(first));
            }
            self.check_that_the_bus_answers().await?;
            if retired.last() == Some(old) {
                self.current().await?;
            }
            if let Some(first) = self.first_of(old, false).await? {
                return Ok(Some(first));
            }
            self.retire(old).await?;
        }
        self.first_of(&self.current().await?, wait).await
    }

    pub async fn remove(&self, head: &Head) -> Result<(), Trouble> {
        let removed = match head {
            Head::Publication(delivery) => delivery.ack().await,
            Head::Request(request) => request.ack().await,
        };
        removed.map_err(|error| Trouble::at(&self.terms.end, &error))
    }

    pub async fn retire(&self, id: &SessionId) -> Result<(), Trouble> {
        match self.terms.kind.close(self.client(), id).await {
            Err(error) if !is_gone(&error) => Err(Trouble::at(&self.terms.end, &error)),
            _ => Ok(self.state.forget_session(&self.terms.end.bus.name, id)?),
        }
    }
}
