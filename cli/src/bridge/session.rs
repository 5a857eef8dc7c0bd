//! A route's sessions: opened once, resumed from the state file, and replaced when a bus has lost them.
//!
//! Each role of a route has one current session, which was opened with the options in today's config. When those
//! change, the old session is called retired. It is read until it is empty, and then closed.

use std::sync::Arc;
use std::time::Duration;

use isbm_client::{Binding, Client, Delivery, Error, FaultKind, MessageId, SessionId};

use super::error::{BridgeError, FatalError};
use super::kind::{SOURCE, SessionKind};
use super::route_config::BusChannel;
use super::state::{SavedSession, State};

/// What a session is opened with.
pub struct SessionOptions {
    pub role: &'static str,
    pub kind: SessionKind,
    pub end: BusChannel,
    pub topics: Vec<String>,
    /// A requester's listener, or a reader's expiration listener.
    pub listener: Option<String>,
}

/// One role of a route, and the session that fills it.
pub struct RouteSession {
    route: String,
    options: SessionOptions,
    opened_with: String,
    state: Arc<State>,
    /// Held while a session is opened, so that tasks that lose one together open only one.
    opening: tokio::sync::Mutex<()>,
}

pub fn is_gone(error: &Error) -> bool {
    error.fault() == Some(FaultKind::Session)
}

impl RouteSession {
    pub fn new(route: &str, options: SessionOptions, state: &Arc<State>) -> Self {
        let opened_with = serde_json::json!([options.topics, options.listener]).to_string();
        Self {
            route: route.to_owned(),
            options,
            opened_with,
            state: state.clone(),
            opening: Default::default(),
        }
    }

    pub fn client(&self) -> &Client {
        &self.options.end.bus.client
    }

    /// Oldest first.
    fn saved(&self) -> Result<Vec<SavedSession>, FatalError> {
        let mut saved = self.state.sessions()?;
        saved.retain(|session| session.route == self.route && session.role == self.options.role);
        Ok(saved)
    }

    fn in_use(&self) -> Result<Option<SessionId>, FatalError> {
        Ok(self.saved()?.pop().filter(|saved| saved.opened_with == self.opened_with).map(|saved| saved.id))
    }

    pub fn has(&self, id: &SessionId) -> Result<bool, FatalError> {
        Ok(self.saved()?.iter().any(|saved| saved.id == *id))
    }

    /// The sessions that were opened under an earlier config.
    pub fn retired(&self) -> Result<Vec<SessionId>, FatalError> {
        let in_use = self.in_use()?;
        Ok(self.saved()?.into_iter().map(|saved| saved.id).filter(|id| Some(id) != in_use.as_ref()).collect())
    }

    async fn open(&self) -> Result<SessionId, Error> {
        let SessionOptions { kind, end, topics, listener, .. } = &self.options;
        let (client, channel, listener) = (self.client(), &end.channel, listener.iter());
        Ok(match kind {
            SessionKind::Publisher => client.publisher(channel).await?.id().clone(),
            SessionKind::Requester => listener
                .fold(client.requester(channel), |open, url| open.listener_url(url))
                .await?
                .id()
                .clone(),
            SessionKind::Subscription => {
                let open = client.subscribe(channel, topics);
                listener.fold(open, |open, url| open.expiration_listener_url(url)).await?.id().clone()
            }
            SessionKind::Responder => {
                let open = client.responder(channel, topics);
                listener.fold(open, |open, url| open.expiration_listener_url(url)).await?.id().clone()
            }
        })
    }

    fn save(&self, id: &SessionId, in_place_of: Option<&SessionId>) -> Result<(), FatalError> {
        let SessionOptions { role, kind, end, .. } = &self.options;
        let (route, bus, opened_with) = (self.route.clone(), end.bus.name.clone(), self.opened_with.clone());
        let saved =
            SavedSession { route, role: (*role).to_owned(), bus, kind: *kind, id: id.clone(), opened_with };
        self.state.save_session(&saved, in_place_of)
    }

    /// The session in use, or the bus's reason for not opening one.
    pub async fn try_current(&self) -> Result<Result<SessionId, Error>, FatalError> {
        if let Some(id) = self.in_use()? {
            return Ok(Ok(id));
        }
        let _lock = self.opening.lock().await;
        if let Some(id) = self.in_use()? {
            return Ok(Ok(id));
        }
        let opened = self.open().await;
        opened.iter().try_for_each(|id| self.save(id, None))?;
        Ok(opened)
    }

    pub async fn current(&self) -> Result<SessionId, BridgeError> {
        self.try_current().await?.map_err(|error| self.cannot_open(&error))
    }

    pub fn cannot_open(&self, error: &Error) -> BridgeError {
        let fix = match error.fault() {
            Some(FaultKind::Channel) => " (create the channel, or give the bus one of its tokens)",
            Some(FaultKind::Operation) => " (the channel is of the other type)",
            _ => "",
        };
        BridgeError::Transient(format!("{}: {error}{fix}", self.options.end))
    }

    /// The error for a failed call on a session. If the bus has lost the session, this first opens a new one.
    pub async fn failed(&self, id: &SessionId, error: &Error) -> BridgeError {
        let replaced = if is_gone(error) { self.replace(id).await } else { Ok(()) };
        replaced.err().unwrap_or_else(|| BridgeError::at(&self.options.end, error))
    }

    /// A wrong token gets the same fault as a lost session, and forgetting a session that still exists
    /// loses its queue. So it counts as lost only if it fails after the same credentials have opened another.
    async fn replace(&self, lost: &SessionId) -> Result<(), BridgeError> {
        let _lock = self.opening.lock().await;
        if !self.has(lost)? {
            return Ok(());
        }
        let fresh = self.open().await.map_err(|error| self.cannot_open(&error))?;
        if self.probe(lost).await.is_err_and(|error| is_gone(&error)) {
            let (route, place) = (&self.route, &self.options.end);
            tracing::warn!(%route, "{place} has lost a session, and any messages that it held; opened a new one");
            if self.in_use()?.is_none_or(|id| id == *lost) {
                if self.options.role == SOURCE {
                    self.state.transaction(|tx| tx.forget_messages(route))?;
                }
                return Ok(self.save(&fresh, Some(lost))?);
            }
            self.state.forget_session(&place.bus.name, lost)?;
        }
        self.options
            .kind
            .close(self.client(), &fresh)
            .await
            .map_err(|error| BridgeError::at(&self.options.end, &error))
    }

    /// A call that changes nothing.
    async fn probe(&self, id: &SessionId) -> Result<(), Error> {
        match self.options.kind {
            SessionKind::Subscription | SessionKind::Responder => {
                self.receive(id, &[], 1, Duration::ZERO).await.map(drop)
            }
            _ => self.expire(id, &MessageId::new("00000000-0000-0000-0000-000000000000")?).await,
        }
    }

    pub async fn expire(&self, id: &SessionId, message: &MessageId) -> Result<(), Error> {
        match self.options.kind {
            SessionKind::Requester => self.client().resume_requester(id.clone()).expire(message).await,
            _ => self.client().resume_publisher(id.clone()).expire(message).await,
        }
    }

    pub async fn supports_batches(&self, id: &SessionId) -> Result<bool, BridgeError> {
        let (client, id) = (self.client(), id.clone());
        let supports = match self.options.kind {
            SessionKind::Publisher => client.resume_publisher(id).supports_batches().await,
            SessionKind::Subscription => client.resume_subscription(id).supports_batches().await,
            SessionKind::Requester => client.resume_requester(id).supports_batches().await,
            SessionKind::Responder => client.resume_responder(id).supports_batches().await,
        };
        supports.map_err(|error| BridgeError::at(&self.options.end, &error))
    }

    /// Acknowledges `handled`, and gives up to `max` of the oldest messages.
    pub async fn receive(
        &self,
        id: &SessionId,
        handled: &[Delivery],
        max: usize,
        wait: Duration,
    ) -> Result<Vec<Delivery>, Error> {
        let (client, id) = (self.client(), id.clone());
        match self.options.kind {
            SessionKind::Responder => {
                let requests = client.resume_responder(id).receive().ack(handled).max(max).wait(wait).await?;
                Ok(requests.iter().map(|request| request.as_ref().clone()).collect())
            }
            SessionKind::Requester => {
                client.resume_requester(id).receive().ack(handled).max(max).wait(wait).await
            }
            _ => client.resume_subscription(id).receive().ack(handled).max(max).wait(wait).await,
        }
    }

    pub fn kind(&self) -> SessionKind {
        self.options.kind
    }

    /// The newest session, whatever it was opened with. Unlike [`Self::current`], it leaves a drain undisturbed.
    pub async fn newest(&self) -> Result<SessionId, BridgeError> {
        match self.saved()?.pop() {
            Some(saved) => Ok(saved.id),
            None => self.current().await,
        }
    }

    /// Over REST, a gateway's 404 can pass for an empty queue. It cannot pass for the reply to GetChannel.
    pub async fn check_that_the_bus_answers(&self) -> Result<(), BridgeError> {
        if self.client().binding() != Binding::Rest {
            return Ok(());
        }
        match self.client().channel(&self.options.end.channel).await {
            Err(error) if !matches!(error.status(), Some(401 | 403)) => {
                Err(BridgeError::at(&self.options.end, &error))
            }
            _ => Ok(()),
        }
    }

    /// Closes a session and forgets it.
    pub async fn retire(&self, id: &SessionId) -> Result<(), BridgeError> {
        match self.options.kind.close(self.client(), id).await {
            Err(error) if !is_gone(&error) => Err(BridgeError::at(&self.options.end, &error)),
            _ => Ok(self.state.forget_session(&self.options.end.bus.name, id)?),
        }
    }
}
