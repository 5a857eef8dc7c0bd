//! Bringing the responses to forwarded requests back.
//!
//! ISBM reads responses one request at a time and never marks the last, so each request is polled, ever less
//! often, until it has been quiet for long enough.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use isbm_client::{Message, MessageId, SessionId};
use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::plan::Flow;
use super::refused;
use super::route::Route;
use super::trouble::{Fatal, Trouble, first_fatal};

/// The requests of a route whose responses are looked for.
pub struct Awaited {
    /// Near ids that have no task yet.
    fresh: Mutex<Vec<MessageId>>,
    has_fresh: Notify,
    /// By far id.
    wakers: Mutex<HashMap<MessageId, Arc<Notify>>>,
    /// Bounds the calls under way, however many requests there are.
    polls: Semaphore,
}

impl Default for Awaited {
    fn default() -> Self {
        Self {
            fresh: Mutex::default(),
            has_fresh: Notify::new(),
            wakers: Mutex::default(),
            polls: Semaphore::new(8),
        }
    }
}

impl Awaited {
    pub fn add(&self, near: MessageId) {
        self.fresh.lock().push(near);
        self.has_fresh.notify_one();
    }

    /// The far bus says that this request has a response.
    pub fn wake(&self, far: &MessageId) {
        self.wakers.lock().get(far).inspect(|waker| waker.notify_one());
    }
}

/// `awaited` is what the state file held before the route started. Later requests come through [`Awaited::add`].
pub async fn run(route: Arc<Route>, awaited: Vec<(MessageId, SessionId)>) -> Result<(), Fatal> {
    if route.plan.flow != Flow::Requests {
        return Ok(());
    }
    let mut tasks = JoinSet::new();
    let mut idle = route.sink.retired()?;
    idle.retain(|old| awaited.iter().all(|(_, session)| session != old));
    for old in idle {
        let route = route.clone();
        tasks.spawn(async move {
            route.persistence.until_done("close an old session", || route.sink.retire(&old)).await
        });
    }
    awaited.into_iter().for_each(|(near, _)| route.awaited.add(near));
    loop {
        tokio::select! {
            fatal = first_fatal(&mut tasks) => return Err(fatal),
            () = route.awaited.has_fresh.notified() => {}
        }
        for near in std::mem::take(&mut *route.awaited.fresh.lock()) {
            tasks.spawn(follow(route.clone(), near));
        }
    }
}

enum Poll {
    Response,
    /// `is_due` says that a first response is still to be expected.
    Nothing {
        is_due: bool,
    },
    SessionLost,
}

async fn follow(route: Arc<Route>, near: MessageId) -> Result<(), Fatal> {
    let (Route { name, state, plan, awaited, .. }, waker) = (&*route, Arc::new(Notify::new()));
    let Some(copy) = state.progress(name, &near)?.copy else { return Ok(()) };
    awaited.wakers.lock().insert(copy.id.clone(), waker.clone());
    // Only the pauses count, so time in which a bus or the bridge was away does not.
    let mut quiet = Duration::ZERO;
    loop {
        let (pause, limit) = match route
            .persistence
            .until_done("bring responses back", || poll(&route, &near, &copy.id))
            .await?
        {
            Poll::Response => {
                quiet = Duration::ZERO;
                continue;
            }
            Poll::Nothing { is_due: true } => {
                ((quiet / 8).clamp(Duration::from_millis(10), Duration::from_secs(30)), plan.first_response)
            }
            Poll::Nothing { is_due: false } => {
                ((quiet / 2).max(Duration::from_millis(250)), plan.further_responses)
            }
            Poll::SessionLost => break,
        };
        if quiet >= limit {
            break;
        }
        let paused = Instant::now();
        _ = tokio::time::timeout(pause.min(limit - quiet), waker.notified()).await;
        quiet += paused.elapsed();
    }
    let progress = state.progress(name, &near)?;
    if progress.last_response.is_none() && !progress.is_expired {
        tracing::warn!(route = %name, message_id = %near, "a request got no response, and is no longer followed");
    }
    state.stop_awaiting(name, &near, &copy.id)?;
    let mut wakers = awaited.wakers.lock();
    // A far bus that has restarted may have given the id to a newer request.
    if wakers.get(&copy.id).is_some_and(|listed| Arc::ptr_eq(listed, &waker)) {
        wakers.remove(&copy.id);
    }
    Ok(())
}

async fn poll(route: &Route, near: &MessageId, far: &MessageId) -> Result<Poll, Trouble> {
    let _turn = route.awaited.polls.acquire().await;
    let progress = route.state.progress(&route.name, near)?;
    let Some(copy) = progress.copy.filter(|copy| copy.id == *far) else { return Ok(Poll::SessionLost) };
    if !route.sink.has(&copy.session)? {
        return Ok(Poll::SessionLost);
    }
    let responses = route.sink.client().resume_requester(copy.session.clone()).responses(copy.id);
    let response = match responses.read().await {
        Ok(Some(response)) => response,
        Ok(None) => {
            return Ok(Poll::Nothing { is_due: progress.last_response.is_none() && !progress.is_expired });
        }
        Err(error) => return Err(route.sink.failed(&copy.session, &error).await),
    };
    if progress.last_response.as_deref() != Some(response.id.as_str()) {
        respond(route, near, &response).await?;
    }
    response.ack().await.map_err(|error| Trouble::at(&route.plan.far, &error))?;
    Ok(Poll::Response)
}

async fn respond(route: &Route, request: &MessageId, response: &Message) -> Result<(), Trouble> {
    let (near, session) = (&route.plan.near, route.source.newest().await?);
    let responder = route.source.client().resume_responder(session.clone());
    let mut post = responder.post_response(request, response.content.clone());
    if near.bus.has_original_ids {
        post =
            post.original_message_id(response.original_message_id.as_deref().unwrap_or(response.id.as_str()));
    }
    let key = route.key(&[request.as_str(), response.id.as_str(), &near.bus.has_original_ids.to_string()]);
    let gate = route.near_gate.lock().await;
    match post.idempotency_key(key).await {
        Ok(_) => {}
        Err(error) if refused::is_for_good(&error) => {
            refused::deal_with(route, near, response, &[], Some(request), &error)?
        }
        Err(error) => {
            drop(gate);
            return Err(route.source.failed(&session, &error).await);
        }
    }
    Ok(route.state.responded(&route.name, request, &response.id)?)
}
