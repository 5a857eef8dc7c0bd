//! Polling for the responses to one request, on a far bus without batches.
//!
//! ISBM never marks a request's last response. So each request is polled, ever less often, until it has been quiet
//! for `first_response` or `further_responses`. A callback from the far bus cuts a pause short.

use std::sync::Arc;
use std::time::Duration;

use isbm_client::MessageId;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::{ACTIVITY, respond, warn_of_no_response};
use crate::bridge::error::{BridgeError, FatalError};
use crate::bridge::route::Route;

enum PollResult {
    Response,
    /// `is_due` says that a first response is still to be expected.
    Nothing {
        is_due: bool,
    },
    SessionLost,
}

pub async fn follow(route: Arc<Route>, near: MessageId) -> Result<(), FatalError> {
    let (Route { name, state, config, awaited, .. }, waker) = (&*route, Arc::new(Notify::new()));
    let Some(copy) = state.transaction(|tx| tx.message_record(name, &near))?.copy else { return Ok(()) };
    awaited.wakers.lock().insert(copy.id.clone(), waker.clone());
    // Only the pauses count, so time in which a bus or the bridge was away does not.
    let mut quiet = Duration::ZERO;
    loop {
        let (pause, limit) =
            match route.retrier.until_done(ACTIVITY, || poll(&route, &near, &copy.id)).await? {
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
    let record = state.transaction(|tx| tx.message_record(name, &near))?;
    if record.last_response.is_none() && !record.is_expired {
        warn_of_no_response(&route, &near);
    }
    state.transaction(|tx| tx.stop_awaiting(name, &near, &copy.id))?;
    let mut wakers = awaited.wakers.lock();
    // A far bus that has restarted may have given the id to a newer request.
    if wakers.get(&copy.id).is_some_and(|listed| Arc::ptr_eq(listed, &waker)) {
        wakers.remove(&copy.id);
    }
    Ok(())
}

async fn poll(route: &Route, near: &MessageId, far: &MessageId) -> Result<PollResult, BridgeError> {
    let _permit = route.awaited.polls.acquire().await;
    let record = route.state.transaction(|tx| tx.message_record(&route.name, near))?;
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
        respond(route, &[(near.clone(), &response)]).await?;
    }
    response.ack().await.map_err(|error| BridgeError::at(&route.config.far, &error))?;
    Ok(PollResult::Response)
}
