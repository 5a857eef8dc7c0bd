//! Takes the buses' callbacks, which say that a message was expired or that a response is waiting.
//!
//! An expiry on the near bus is noted in the state file. A task of the route then expires the far copy.

use std::sync::Arc;

use futures_util::StreamExt;
use isbm_client::{Callback, Listener};
use tokio::net::TcpListener;

use super::error::{BridgeError, FatalError};
use super::route::Route;
use super::state::{FarCopy, State};

pub async fn listen(
    socket: TcpListener,
    state: Arc<State>,
    routes: Vec<Arc<Route>>,
) -> Result<(), FatalError> {
    // Each bus is told its own URL, from the config.
    let listener = Listener::new("");
    // In batches, so that a burst costs one sync and the listener's backlog does not overflow.
    let mut batches = listener.callbacks().ready_chunks(1024);
    let taking = async {
        while let Some(batch) = batches.next().await {
            take(&batch, &state, &routes)?;
        }
        Ok(())
    };
    tokio::select! {
        result = taking => result,
        ended = axum::serve(socket, listener.router()) => ended.map_err(|error| FatalError(format!("the listener failed: {error}"))),
    }
}

fn take(batch: &[Callback], state: &State, routes: &[Arc<Route>]) -> Result<(), FatalError> {
    let mut expired = Vec::new();
    for (callback, route) in
        batch.iter().flat_map(|callback| routes.iter().map(move |route| (callback, route)))
    {
        match callback {
            Callback::NewMessage { request: Some(request), .. } => route.awaited.wake(request),
            // Callbacks carry no credentials. Knowing the session's id is what shows that it is the bus.
            Callback::Expired { session, message, .. } if route.source.has(session)? => {
                expired.push((route.name.as_str(), message));
            }
            _ => {}
        }
    }
    state.transaction(|tx| expired.iter().try_for_each(|(route, id)| tx.expired_near(route, id)))?;
    routes.iter().for_each(|route| route.expiries.notify_one());
    Ok(())
}

pub async fn forward_expiries(route: Arc<Route>) -> Result<(), FatalError> {
    loop {
        while let Some((near, copy)) = route.state.transaction(|tx| tx.next_to_expire(&route.name))? {
            route.retrier.until_done("forward an expiry", || expire(&route, &copy)).await?;
            route.state.transaction(|tx| tx.expired_far(&route.name, &near))?;
            tracing::debug!(route = %route.name, %near, far = %copy.id, "expired");
        }
        route.expiries.notified().await;
    }
}

async fn expire(route: &Route, copy: &FarCopy) -> Result<(), BridgeError> {
    // A session that is gone took its messages with it.
    if !route.sink.has(&copy.session)? {
        return Ok(());
    }
    match route.sink.expire(&copy.session, &copy.id).await {
        Ok(()) => Ok(()),
        Err(error) => Err(route.sink.failed(&copy.session, &error).await),
    }
}
