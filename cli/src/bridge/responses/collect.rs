//! Receiving the responses to all the requests of one far session, in batches.
//!
//! Each response names its request by the far id, and the state file gives the near id. A response can come before
//! we know its request's far id, when the reply to that post was lost. It then stays in the queue until the post has
//! been repeated. If no post is unfinished, nobody will ever claim it, and it is set aside on the far bus.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use isbm_client::{Delivery, MessageId, SessionId};

use super::{ACTIVITY, respond, warn_of_no_response};
use crate::bridge::error::{BridgeError, FatalError};
use crate::bridge::reader::BatchReader;
use crate::bridge::route::Route;
use crate::bridge::state::{ForwardedRequest, Transaction};

/// The pause when the queue holds only responses whose requests are not known yet.
const UNKNOWN_REQUEST_PAUSE: Duration = Duration::from_millis(250);

/// Runs until the session is lost, or the bus no longer has batches.
pub async fn run(route: Arc<Route>, session: SessionId) -> Result<(), FatalError> {
    let (route, reader) = (&*route, BatchReader::default());
    let check_every =
        (route.config.first_response / 4).clamp(Duration::from_secs(1), Duration::from_secs(25));
    let (mut timers, mut unchecked) = (QuietTimers::default(), Duration::ZERO);
    while let Some(took) =
        route.retrier.until_done(ACTIVITY, || step(route, &session, &reader, check_every)).await?
    {
        // Only steps that worked count, so time in which a bus or the bridge was away does not.
        unchecked += took;
        if unchecked >= check_every {
            let overdue = timers.advance(route, awaited_on(route, &session)?, std::mem::take(&mut unchecked));
            stop_awaiting(route, &overdue)?;
        }
    }
    route.awaited.collected.lock().remove(&session);
    let left = awaited_on(route, &session)?;
    if !route.sink.has(&session)? {
        return stop_awaiting(route, &left);
    }
    left.into_iter().for_each(|request| route.awaited.add(request.near, request.copy.session));
    Ok(())
}

/// What to do with a response.
enum ResponseAction {
    /// Post it to the request with this near id.
    BringBack(MessageId),
    /// It was brought back before a failure or a restart.
    OnlyAcknowledge,
    Leave,
    SetAside,
}

/// Brings one batch back, and gives the time that it took. `None` if the session can no longer be read this way.
async fn step(
    route: &Route,
    session: &SessionId,
    reader: &BatchReader,
    wait: Duration,
) -> Result<Option<Duration>, BridgeError> {
    if !route.sink.has(session)? || !route.sink.supports_batches(session).await? {
        return Ok(None);
    }
    let started = Instant::now();
    let batch = reader.read(&route.sink, session, wait).await?;
    // A quick response can overtake the reply to its request's post, so let a post that is under way be recorded.
    drop(route.far_post_lock.lock().await);
    let actions = route.state.transaction(|tx| decide(tx, route, session, &batch.messages))?;
    let mut responses = Vec::new();
    for (response, action) in batch.messages.iter().zip(&actions) {
        match action {
            ResponseAction::BringBack(request) => responses.push((request.clone(), &**response)),
            ResponseAction::SetAside => set_aside(route, response).await?,
            ResponseAction::OnlyAcknowledge | ResponseAction::Leave => {}
        }
    }
    if !responses.is_empty() {
        respond(route, &responses).await.inspect_err(|_| reader.start_small())?;
    }
    reader.finish(batch, |index| {
        matches!(actions[index], ResponseAction::BringBack(_) | ResponseAction::OnlyAcknowledge)
    });
    if !actions.is_empty() && actions.iter().all(|action| matches!(action, ResponseAction::Leave)) {
        tokio::time::sleep(UNKNOWN_REQUEST_PAUSE).await;
    }
    Ok(Some(started.elapsed()))
}

fn decide(
    tx: &Transaction,
    route: &Route,
    session: &SessionId,
    responses: &[Delivery],
) -> rusqlite::Result<Vec<ResponseAction>> {
    let mut has_unfinished_posts = None;
    let action_for = |response: &Delivery| {
        let request =
            response.request_id().map(|far| tx.forwarded_request(&route.name, &route.far_name, session, far));
        Ok(match request.transpose()?.flatten() {
            Some(request) if tx.has_responded(&route.name, &request, &response.id)? => {
                ResponseAction::OnlyAcknowledge
            }
            Some(request) => ResponseAction::BringBack(request.near),
            None => {
                if has_unfinished_posts.is_none() {
                    has_unfinished_posts = Some(tx.has_unfinished_posts(&route.name)?);
                }
                if has_unfinished_posts == Some(true) {
                    ResponseAction::Leave
                } else {
                    ResponseAction::SetAside
                }
            }
        })
    };
    responses.iter().map(action_for).collect()
}

async fn set_aside(route: &Route, response: &Delivery) -> Result<(), BridgeError> {
    let (far, reason) = (&route.config.far, "the bridge has no record of the request that it answers");
    response.reject(reason).await.map_err(|error| BridgeError::at(far, &error))?;
    tracing::warn!(route = %route.name, message_id = %response.id, "a response is set aside on {far}: {reason}");
    Ok(())
}

fn awaited_on(route: &Route, session: &SessionId) -> Result<Vec<ForwardedRequest>, FatalError> {
    let mut awaited = route.state.transaction(|tx| tx.awaited(&route.name))?;
    awaited.retain(|request| request.copy.session == *session);
    Ok(awaited)
}

/// Lets the state file forget these requests once they are old enough.
fn stop_awaiting(route: &Route, requests: &[ForwardedRequest]) -> Result<(), FatalError> {
    let unanswered = requests.iter().filter(|request| request.last_response.is_none() && !request.is_expired);
    unanswered.for_each(|request| warn_of_no_response(route, &request.near));
    route.state.transaction(|tx| {
        requests.iter().try_for_each(|request| tx.stop_awaiting(&route.name, &request.near, &request.copy.id))
    })
}

/// For each awaited request, by its near id: its newest response, and for how long no other has come.
#[derive(Default)]
struct QuietTimers(HashMap<MessageId, (Option<String>, Duration)>);

impl QuietTimers {
    /// Counts `elapsed` for each request that has had no new response, and gives those that have waited long enough.
    fn advance(
        &mut self,
        route: &Route,
        awaited: Vec<ForwardedRequest>,
        elapsed: Duration,
    ) -> Vec<ForwardedRequest> {
        let (before, mut overdue) = (std::mem::take(&mut self.0), Vec::new());
        for request in awaited {
            let quiet = match before.get(&request.near) {
                Some((response, quiet)) if *response == request.last_response => *quiet + elapsed,
                _ => Duration::ZERO,
            };
            let expects_first = request.last_response.is_none() && !request.is_expired;
            let limit =
                if expects_first { route.config.first_response } else { route.config.further_responses };
            if quiet >= limit {
                overdue.push(request);
            } else {
                self.0.insert(request.near, (request.last_response, quiet));
            }
        }
        overdue
    }
}
