//! Prevents loops: a message is never forwarded to a channel that has already had it.
//!
//! Every copy of a message carries its origin, which is the id of its first post. Say one bridge forwards from A to
//! B, and we forward from B to A. To learn that a message on B came from A, we read A too, with a session called the
//! watch, and note each origin that we see there. The original was queued on A before its copy on B existed. So once
//! we have emptied the watch's queue, we know for certain whether A has had the message.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use isbm_client::{Delivery, Message, Topic};

use super::error::{BridgeError, FatalError};
use super::route::{FORWARDED_TOPIC, Route, Watch};
use super::route_config::{Forwarded, RouteConfig, RouteKind};
use super::state::{MessageOnChannel, Transaction};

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

/// Reads the far channel until the watch's queue is empty, and records what was there.
async fn catch_up(route: &Route) -> Result<(), BridgeError> {
    let Some(watch) = open_watch(route).await? else { return Ok(()) };
    loop {
        let reader = watch.reader.lock().await;
        let batch = reader.next(&watch.session, Duration::ZERO).await?;
        if batch.messages.is_empty() {
            return Ok(());
        }
        route.state.transaction(|tx| {
            batch.messages.iter().try_for_each(|message| {
                let origin = message.original_message_id.as_deref().unwrap_or(message.id.as_str());
                tx.mark_seen(&MessageOnChannel { place: &route.far_name, origin, topics: &message.topics })
            })
        })?;
        reader.finish(batch, |_| true);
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

/// A message from the near channel, with what the check for loops needs to know of it.
pub struct Incoming<'a> {
    pub message: &'a Message,
    /// The id of its first post, if it is known to have been forwarded to the near channel.
    forwarded_from: Option<String>,
    /// The far names of those of its topics that the route has.
    far_topics: Vec<Topic>,
}

impl Incoming<'_> {
    /// The id of its first post.
    pub fn origin(&self) -> &str {
        self.forwarded_from.as_deref().unwrap_or(self.message.id.as_str())
    }
}

/// Finds each message's origin, and brings our knowledge of the far channel up to date if any of them needs it.
pub async fn examine<'a>(route: &Route, batch: &'a [Delivery]) -> Result<Vec<Incoming<'a>>, BridgeError> {
    let mut incoming = Vec::with_capacity(batch.len());
    for message in batch {
        let forwarded_from = message.original_message_id.clone();
        incoming.push(Incoming { message, forwarded_from, far_topics: far_topics(&route.config, message)? });
    }
    if !route.config.near.bus.has_original_ids {
        // Another route may have posted one of them, and not yet recorded that.
        drop(route.near_post_lock.lock().await);
        route.state.transaction(|tx| {
            for unknown in incoming.iter_mut().filter(|incoming| incoming.forwarded_from.is_none()) {
                unknown.forwarded_from = tx.origin_of(&route.near_name, &unknown.message.id)?;
            }
            Ok(())
        })?;
    }
    if route.config.forwarded == Forwarded::Check && incoming.iter().any(|one| one.forwarded_from.is_some()) {
        catch_up(route).await?;
    }
    Ok(incoming)
}

fn far_topics(config: &RouteConfig, message: &Message) -> Result<Vec<Topic>, BridgeError> {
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
        let (near, id) = (&config.near, &message.id);
        let unclear =
            || format!("{near} gives no topic with message {id}; give each topic a bridge of its own");
        topics.push(only.ok_or_else(|| BridgeError::Transient(unclear()))?.clone());
    }
    Ok(topics)
}

/// The far topics that the message is still to be posted on. `has_copy` says that this route has posted it before.
pub fn topics_to_post(
    tx: &Transaction,
    route: &Route,
    incoming: &Incoming,
    has_copy: bool,
) -> rusqlite::Result<Vec<Topic>> {
    let Incoming { message, forwarded_from, far_topics: topics } = incoming;
    let skip = |why: &str| {
        tracing::info!(route = %route.name, message_id = %message.id, "not forwarded: {why}");
        Ok(Vec::new())
    };
    let is_marked = message.topics.iter().any(|topic| *topic == FORWARDED_TOPIC);
    match (route.config.forwarded, forwarded_from) {
        _ if topics.is_empty() && is_marked => return Ok(Vec::new()),
        _ if topics.is_empty() => return skip("the route does not have its topics"),
        (Forwarded::Skip, Some(_)) => return skip("it was forwarded here, and `forwarded` is \"skip\""),
        (Forwarded::Skip | Forwarded::Check, None) if is_marked => {
            return skip(
                "a bridge brought it here without its origin; set `forwarded` to \"pass\" to carry it on",
            );
        }
        // It was first posted here. A provider that counts its ids may well have the same one at the far end.
        (_, None) if !has_copy => return Ok(topics.clone()),
        _ => {}
    }
    let origin = incoming.origin();
    if route.config.kind == RouteKind::Requests
        && (1..MAX_REQUEST_COPIES).contains(&tx.times_forwarded(&route.name, origin)?)
    {
        return Ok(topics.clone());
    }
    let topics = tx.unseen(&MessageOnChannel { place: &route.far_name, origin, topics })?;
    // After a restart a whole batch can come again that was forwarded and not yet acknowledged, which is no news.
    if topics.is_empty() && !has_copy { skip("the far channel has had it") } else { Ok(topics) }
}
