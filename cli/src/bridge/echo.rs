//! Prevents loops: a message is never forwarded to a channel that has already had it.
//!
//! Every copy of a message carries its origin, which is the id of its first post. Say one bridge forwards from A to
//! B, and we forward from B to A. To learn that a message on B came from A, we read A too, with a session called the
//! watch, and note each origin that we see there. The original was queued on A before its copy on B existed. So once
//! we have emptied the watch's queue, we know for certain whether A has had the message.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use isbm_client::{Message, Topic};

use super::error::{BridgeError, FatalError};
use super::route::{FORWARDED_TOPIC, Route, Watch};
use super::route_config::{Forwarded, RouteKind};
use super::state::MessageOnChannel;

/// A bridge before this one repeats a request whose post it lost the reply to, and listens only for the
/// responses to the last copy. So a request may pass this often, which still ends a loop.
const MAX_REQUEST_COPIES: usize = 3;

/// `None` if the route has no watch, or may not read the far channel.
pub async fn open_watch(route: &Route) -> Result<Option<&Watch>, BridgeError> {
    let Some(watch) = route.watch.as_ref().filter(|watch| !watch.is_forbidden.load(Relaxed)) else {
        return Ok(None);
    };
    match watch.session.try_current().await? {
        Ok(_) => Ok(Some(watch)),
        // Where posting is refused too, the credentials are wrong, and may yet be mended.
        Err(error)
            if matches!(error.status(), Some(401 | 403)) && route.sink.try_current().await?.is_ok() =>
        {
            if !watch.is_forbidden.swap(true, Relaxed) {
                let far = &route.far_name;
                tracing::warn!(route = %route.name, "may not read {far}, so a message from there can go back once; set `forwarded` to \"pass\" or \"skip\"");
            }
            Ok(None)
        }
        Err(error) => Err(watch.session.cannot_open(&error)),
    }
}

async fn catch_up(route: &Route) -> Result<(), BridgeError> {
    let Some(watch) = open_watch(route).await? else { return Ok(()) };
    loop {
        let _lock = watch.reading.lock().await;
        let Some((_, head)) = watch.session.head(false).await? else { return Ok(()) };
        let origin = head.original_message_id.as_deref().unwrap_or(head.id.as_str());
        route.state.mark_seen(&MessageOnChannel { place: &route.far_name, origin, topics: &head.topics })?;
        watch.session.remove(&head).await?;
    }
}

/// Keeps the watch's queue short.
pub async fn watch(route: Arc<Route>) -> Result<(), FatalError> {
    while route.watch.is_some() {
        route.retrier.until_done("read the far channel", || catch_up(&route)).await?;
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    Ok(())
}

/// The id of the message's first post, if it is known to be a forwarded one.
pub async fn origin(route: &Route, message: &Message) -> Result<Option<String>, FatalError> {
    if message.original_message_id.is_some() || route.config.near.bus.has_original_ids {
        return Ok(message.original_message_id.clone());
    }
    // Another route may have posted it, and not yet recorded that.
    drop(route.near_post_lock.lock().await);
    route.state.origin_of(&route.near_name, &message.id)
}

/// The far topics that the message is still to be posted on.
pub async fn topics_to_post(
    route: &Route,
    message: &Message,
    origin: Option<&str>,
    has_copy: bool,
) -> Result<Vec<Topic>, BridgeError> {
    let config = &route.config;
    let mut topics = Vec::new();
    for topic in message.topics.iter().filter_map(|topic| config.topics.get(topic)) {
        if !topics.contains(topic) {
            topics.push(topic.clone());
        }
    }
    if message.topics.is_empty() {
        // A provider that leaves the topics out has still matched one of them.
        let only =
            config.topics.values().next().filter(|first| config.topics.values().all(|topic| topic == *first));
        let unclear = || {
            format!(
                "{} gives no topic with message {}; give each topic a bridge of its own",
                config.near, message.id
            )
        };
        topics.push(only.ok_or_else(|| BridgeError::Transient(unclear()))?.clone());
    }
    let skip = |why: &str| {
        tracing::info!(route = %route.name, message_id = %message.id, "not forwarded: {why}");
        Ok(Vec::new())
    };
    let is_marked = message.topics.iter().any(|topic| *topic == FORWARDED_TOPIC);
    match (config.forwarded, origin) {
        _ if topics.is_empty() && is_marked => return Ok(topics),
        _ if topics.is_empty() => return skip("the route does not have its topics"),
        (Forwarded::Skip, Some(_)) => return skip("it was forwarded here, and `forwarded` is \"skip\""),
        (Forwarded::Skip | Forwarded::Check, None) if is_marked => {
            return skip(
                "a bridge brought it here without its origin; set `forwarded` to \"pass\" to carry it on",
            );
        }
        (Forwarded::Check, Some(_)) => catch_up(route).await?,
        // It was first posted here. A provider that counts its ids may well have the same one at the far end.
        (_, None) if !has_copy => return Ok(topics),
        _ => {}
    }
    let origin = origin.unwrap_or(message.id.as_str());
    if config.kind == RouteKind::Requests
        && (1..MAX_REQUEST_COPIES).contains(&route.state.times_forwarded(&route.name, origin)?)
    {
        return Ok(topics);
    }
    let topics = route.state.unseen(&MessageOnChannel { place: &route.far_name, origin, topics: &topics })?;
    if topics.is_empty() { skip("the far channel has had it") } else { Ok(topics) }
}
