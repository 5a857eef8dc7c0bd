//! Bringing the responses to forwarded requests back.
//!
//! ISBM reads responses one request at a time and never marks the last, so each request is polled, ever less
//! often, until it has been quiet for long enough.

use std::sync::Arc;
use std::time::Duration;

use isbm_client::{Message, MessageId, SessionId};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::error::{BridgeError, FatalError, first_fatal};
use super::refused;
use super::route::Route;
use super::route_config::RouteKind;

/// `awaited` is what the state file held before the route started. Later requests come through `route.awaited`.
pub async fn run(route: Arc<Route>, awaited: Vec<(MessageId, SessionId)>) -> Result<(), FatalError> {
    if route.config.kind != RouteKind::Requests {
        return Ok(());
    }
    let mut tasks = JoinSet::new();
    let mut idle = route.sink.retired()?;
    idle.retain(|old| awaited.iter().all(|(_, session)| session != old));
    for old in idle {
        let route = route.clone();
        tasks.spawn(async move {
            route.retrier.until_done("close an old session", || route.sink.retire(&old)).await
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

enum PollResult {
    Response,
    /// `is_due` says that a first response is still to be expected.
    Nothing {
        is_due: bool,
    },
    SessionLost,
}

async fn follow(route: Arc<Route>, near: MessageId) -> Result<(), FatalError> {
    let (Route { name, state, config, awaited, .. }, waker) = (&*route, Arc::new(Notify::new()));
    let Some(copy) = state.message_record(name, &near)?.copy else { return Ok(()) };
    awaited.wakers.lock().insert(copy.id.clone(), waker.clone());
    // Only the pauses count, so time in which a bus or the bridge was away does not.
    let mut quiet = Duration::ZERO;
    loop {
        let (pause, limit) =
            match route.retrier.until_done("bring responses back", || poll(&route, &near, &copy.id)).await? {
                PollResult::Response => {
                    quiet = Duration::ZERO;
                    continue;
                }
                PollResult::Nothing { is_due: true } => (
                    (quiet / 8).clamp(Duration::from_millis(10), Duration::from_secs(30)),
                    config.first_response,
                ),
                PollResult::Nothing { is_due: false } => {
                    ((quiet / 2).max(Duration::from_millis(250)), config.further_responses)
                }
                PollResult::SessionLost => break,
            };
        if quiet >= limit {
            break;
        }
        let paused = Instant::now();
        _ = tokio::time::timeout(pause.min(limit - quiet), waker.notified()).await;
        quiet += paused.elapsed();
    }
    let record = state.message_record(name, &near)?;
    if record.last_response.is_none() && !record.is_expired {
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

async fn poll(route: &Route, near: &MessageId, far: &MessageId) -> Result<PollResult, BridgeError> {
    let _permit = route.awaited.polls.acquire().await;
    let record = route.state.message_record(&route.name, near)?;
    let Some(copy) = record.copy.filter(|copy| copy.id == *far) else { return Ok(PollResult::SessionLost) };
    if !route.sink.has(&copy.session)? {
        return Ok(PollResult::SessionLost);
    }
    let responses = route.sink.client().resume_requester(copy.session.clone()).responses(copy.id);
    let response = match responses.read().await {
        Ok(Some(response)) => response,
        Ok(None) => {
            return Ok(PollResult::Nothing { is_due: record.last_response.is_none() && !record.is_expired });
        }
        Err(error) => return Err(route.sink.failed(&copy.session, &error).await),
    };
    if record.last_response.as_deref() != Some(response.id.as_str()) {
        respond(route, near, &response).await?;
    }
    response.ack().await.map_err(|error| BridgeError::at(&route.config.far, &error))?;
    Ok(PollResult::Response)
}

async fn respond(route: &Route, request: &MessageId, response: &Message) -> Result<(), BridgeError> {
    let (near, session) = (&route.config.near, route.source.newest().await?);
    let responder = route.source.client().resume_responder(session.clone());
    let mut post = responder.post_response(request, response.content.clone());
    if near.bus.has_original_ids {
        post =
            post.original_message_id(response.original_message_id.as_deref().unwrap_or(response.id.as_str()));
    }
    let key = route.key(&[request.as_str(), response.id.as_str(), &near.bus.has_original_ids.to_string()]);
    let lock = route.near_post_lock.lock().await;
    match post.idempotency_key(key).await {
        Ok(_) => {}
        Err(error) if refused::is_permanent(&error) => {
            refused::handle(route, near, response, &[], Some(request), &error)?
        }
        Err(error) => {
            drop(lock);
            return Err(route.source.failed(&session, &error).await);
        }
    }
    Ok(route.state.responded(&route.name, request, &response.id)?)
}
