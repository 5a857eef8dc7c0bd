//! Bringing the responses to forwarded requests back.
//!
//! Where the far bus has batches, one task [collects](collect) the responses to all the requests of a session.
//! The standard can only read the responses to one request, so on any other bus a task [polls](poll) for each.

mod collect;
mod poll;

use std::sync::Arc;

use isbm_client::{Message, MessageId};
use tokio::task::JoinSet;

use super::error::{BridgeError, FatalError, first_fatal};
use super::poster::{Outgoing, PostOutcome, post_in_order};
use super::refused;
use super::route::Route;
use super::route_config::RouteKind;
use super::state::ForwardedRequest;

/// `awaited` is what the state file held before the route started. Later requests come through `route.awaited`.
pub async fn run(route: Arc<Route>, awaited: Vec<ForwardedRequest>) -> Result<(), FatalError> {
    if route.config.kind != RouteKind::Requests {
        return Ok(());
    }
    let mut tasks = JoinSet::new();
    let mut idle = route.sink.retired()?;
    idle.retain(|old| awaited.iter().all(|request| request.copy.session != *old));
    for old in idle {
        let route = route.clone();
        tasks.spawn(async move {
            route.retrier.until_done("close an old session", || route.sink.retire(&old)).await
        });
    }
    awaited.into_iter().for_each(|request| route.awaited.add(request.near, request.copy.session));
    loop {
        tokio::select! {
            fatal = first_fatal(&mut tasks) => return Err(fatal),
            () = route.awaited.has_fresh.notified() => {}
        }
        let fresh = std::mem::take(&mut *route.awaited.fresh.lock());
        for (near, session) in fresh {
            if route.awaited.collected.lock().contains(&session) {
                continue;
            }
            if route.retrier.until_done(ACTIVITY, || route.sink.supports_batches(&session)).await? {
                route.awaited.collected.lock().insert(session.clone());
                tasks.spawn(collect::run(route.clone(), session));
            } else {
                tasks.spawn(poll::follow(route.clone(), near));
            }
        }
    }
}

/// What the log calls this work.
const ACTIVITY: &str = "bring responses back";

/// Posts each response on the near bus, to the request whose near id comes with it, and records that.
async fn respond(route: &Route, responses: &[(MessageId, &Message)]) -> Result<(), BridgeError> {
    let (near, session) = (&route.config.near, route.source.newest().await?);
    let copy = |(request, response): &(MessageId, &Message)| {
        let origin = response.original_message_id.as_deref().unwrap_or(response.id.as_str());
        Outgoing {
            content: response.content.clone(),
            topics: Vec::new(),
            request: Some(request.clone()),
            expiry: None,
            original_id: near.bus.has_original_ids.then(|| origin.to_owned()),
            key: route.key(&[request.as_str(), response.id.as_str(), &near.bus.has_original_ids.to_string()]),
        }
    };
    let copies: Vec<_> = responses.iter().map(copy).collect();
    let record = |first: usize, outcome: PostOutcome| {
        let count = match outcome {
            PostOutcome::Posted(ids) => ids.len(),
            PostOutcome::Refused(error) => {
                let (request, response) = &responses[first];
                refused::handle(route, near, response, &[], Some(request), error)?;
                1
            }
        };
        let mut settled = responses[first..].iter().take(count);
        Ok(route.state.transaction(|tx| {
            settled.try_for_each(|(request, response)| tx.responded(&route.name, request, &response.id))
        })?)
    };
    post_in_order(
        &route.source,
        &session,
        &route.near_post_lock,
        &copies,
        route.config.transform_responses.as_ref(),
        record,
    )
    .await
}

fn warn_of_no_response(route: &Route, near: &MessageId) {
    tracing::warn!(route = %route.name, message_id = %near, "a request got no response, and is no longer followed");
}
