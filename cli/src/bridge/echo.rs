//! Keeps a message from being forwarded to a channel that has had it, which is what ends every loop.
//!
//! A message is known everywhere by its origin: the id of its first post. A bridge that carries B to A learns
//! that a message came from A by reading A as well. The original was queued there before its copy on B
//! existed, so once that queue is drained, the answer is certain.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use isbm_client::{Message, Topic};

use super::plan::{Flow, Forwarded};
use super::route::Route;
use super::session::Slot;
use super::state::Sighting;
use super::trouble::{Fatal, Trouble};

/// An extra topic on publications to a bus without OriginalMessageID. Only sessions that ask for it see it.
pub const MARK: &str = "isbm-bridge:forwarded";

/// A bridge before this one repeats a request whose post it lost the reply to, and listens only for the
/// responses to the last copy. So a request may pass this often, which still ends a loop.
const REQUEST_COPIES: usize = 3;

/// The session that reads the far channel.
pub struct Watch {
    slot: Slot,
    is_forbidden: AtomicBool,
    reading: tokio::sync::Mutex<()>,
}

impl Watch {
    pub fn new(slot: Slot) -> Self {
        Self { slot, is_forbidden: AtomicBool::new(false), reading: Default::default() }
    }
}

/// `None` if the route has no watch, or may not read the far channel.
pub async fn open_watch(route: &Route) -> Result<Option<&Watch>, Trouble> {
    let Some(watch) = route.watch.as_ref().filter(|watch| !watch.is_forbidden.load(Relaxed)) else {
        return Ok(None);
    };
    match watch.slot.try_current().await? {
        Ok(_) => Ok(Some(watch)),
        // Where posting is refused too, the credentials are wrong, and may yet be mended.
        Err(error)
            if matches!(error.status(), Some(401 | 403)) && route.sink.try_current().await?.is_ok() =>
        {
            if !watch.is_forbidden.swap(true, Relaxed) {
                let far = &route.far_place;
                tracing::warn!(route = %route.name, "may not read {far}, so a message from there can go back once; set `forwarded` to \"pass\" or \"skip\"");
            }
            Ok(None)
        }
        Err(error) => Err(watch.slot.cannot_open(&error)),
    }
}

async fn catch_up(route: &Route) -> Result<(), Trouble> {
    let Some(watch) = open_watch(route).await? else { return Ok(()) };
    loop {
        let _alone = watch.reading.lock().await;
        let Some((_, head)) = watch.slot.head(false).await? else { return Ok(()) };
        let origin = head.original_message_id.as_deref().unwrap_or(head.id.as_str());
        route.state.see(&Sighting { place: &route.far_place, origin, topics: &head.topics })?;
        watch.slot.remove(&head).await?;
    }
}

/// Keeps the watch's queue short.
pub async fn watch(route: Arc<Route>) -> Result<(), Fatal> {
    while route.watch.is_some() {
        route.persistence.until_done("read the far channel", || catch_up(&route)).await?;
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    Ok(())
}

/// The id of the message's first post, if it is known to be a forwarded one.
pub async fn origin(route: &Route, message: &Message) -> Result<Option<String>, Fatal> {
    if message.original_message_id.is_some() || route.plan.near.bus.has_original_ids {
        return Ok(message.original_message_id.clone());
    }
    // Another route may have posted it, and not yet recorded that.
    drop(route.near_gate.lock().await);
    route.state.origin_of(&route.near_place, &message.id)
}

/// The far topics that the message is still to be posted on.
pub async fn topics_to_post(
    route: &Route,
    message: &Message,
    origin: Option<&str>,
    has_copy: bool,
) -> Result<Vec<Topic>, Trouble> {
    let plan = &route.plan;
    let mut topics = Vec::new();
    for topic in message.topics.iter().filter_map(|topic| plan.topics.get(topic)) {
        if !topics.contains(topic) {
            topics.push(topic.clone());
        }
    }
    if message.topics.is_empty() {
        // A provider that leaves the topics out has still matched one of them.
        let only =
            plan.topics.values().next().filter(|first| plan.topics.values().all(|topic| topic == *first));
        let unclear = || {
            format!(
                "{} gives no topic with message {}; give each topic a bridge of its own",
                plan.near, message.id
            )
        };
        topics.push(only.ok_or_else(|| Trouble::Passing(unclear()))?.clone());
    }
    let skip = |why: &str| {
        tracing::info!(route = %route.name, message_id = %message.id, "not forwarded: {why}");
        Ok(Vec::new())
    };
    let is_marked = message.topics.iter().any(|topic| *topic == MARK);
    match (plan.forwarded, origin) {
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
    if plan.flow == Flow::Requests
        && (1..REQUEST_COPIES).contains(&route.state.times_forwarded(&route.name, origin)?)
    {
        return Ok(topics);
    }
    let topics = route.state.unseen(&Sighting { place: &route.far_place, origin, topics: &topics })?;
    if topics.is_empty() { skip("the far channel has had it") } else { Ok(topics) }
}
