//! Carrying publications and requests from the near channel to the far one, one at a time.

use std::sync::Arc;

use isbm_client::{Error, Message, MessageId, SessionId, Topic};

use super::echo;
use super::error::{BridgeError, FatalError};
use super::refused;
use super::route::{FORWARDED_TOPIC, Route};
use super::route_config::RouteKind;
use super::state::{FarCopy, MessageOnChannel};

pub async fn run(route: Arc<Route>) -> Result<(), FatalError> {
    let (route, config) = (&*route, &route.config);
    if config.near.bus.callback_url.is_none() && config.near.bus.has_original_ids {
        let bus = &config.near.bus.name;
        tracing::info!(route = %route.name, "explicit expiry is not forwarded; for that, give [bus.{bus}] a `callback_url`");
    }
    if config.kind == RouteKind::Requests
        && !config.near.bus.has_original_ids
        && !config.far.bus.has_original_ids
    {
        tracing::warn!(route = %route.name, "neither bus has OriginalMessageID, so another bridge must not carry these topics back");
    }
    route.retrier.until_done("open its sessions", || open(route)).await?;
    if !route.source.retired()?.is_empty() {
        tracing::info!(route = %route.name, "draining the session of an earlier config; new topics are carried after that");
    }
    while !route.source.retired()?.is_empty() {
        route.retrier.until_done("forward", || step(route, false)).await?;
    }
    route.retrier.until_done("open its sessions", || route.source.current()).await?;
    tracing::info!(route = %route.name, "the route is open");
    loop {
        route.retrier.until_done("forward", || step(route, true)).await?;
    }
}

/// The near session comes first, so that messages queue up even while the far bus is away.
async fn open(route: &Route) -> Result<(), BridgeError> {
    route.source.newest().await?;
    route.sink.current().await?;
    echo::open_watch(route).await.map(drop)
}

async fn step(route: &Route, wait: bool) -> Result<(), BridgeError> {
    let Some((source, head)) = route.source.head(wait).await? else { return Ok(()) };
    forward(route, &source, &head).await?;
    route.source.remove(&head).await
}

/// Succeeds once the message may be removed. It does only what an earlier attempt left undone.
async fn forward(route: &Route, source: &SessionId, message: &Message) -> Result<(), BridgeError> {
    let Route { name, state, config, .. } = route;
    let record = state.message_record(name, &message.id)?;
    if record.is_expired {
        return Ok(state.abandon_post(name, &message.id)?);
    }
    if config.kind == RouteKind::Requests && record.copy.is_some() {
        return Ok(());
    }
    let origin = echo::origin(route, message).await?;
    let origin = origin.as_deref();
    let first_id = origin.unwrap_or(message.id.as_str());
    let topics = match record.posting {
        Some(topics) => topics,
        None => {
            let topics = echo::topics_to_post(route, message, origin, record.copy.is_some()).await?;
            let at_near =
                MessageOnChannel { place: &route.near_name, origin: first_id, topics: &message.topics };
            if topics.is_empty() {
                return Ok(state.mark_seen(&at_near)?);
            }
            state.begin_post(name, &message.id, &at_near, &topics)?;
            topics
        }
    };

    let session = route.sink.current().await?;
    // A key that returns with another body is refused, so it covers all that can change under one id.
    let expiry = config.expiry.map(|expiry| expiry.to_string());
    let terms = serde_json::json!([topics, expiry, config.far.bus.has_original_ids]).to_string();
    let key = route.key(&[source.as_str(), message.id.as_str(), &terms]);
    let lock = route.far_post_lock.lock().await;
    match post(route, &session, message, first_id, &topics, key).await {
        Ok(id) => {
            let at_far = MessageOnChannel { place: &route.far_name, origin: first_id, topics: &topics };
            tracing::debug!(route = %name, near = %message.id, far = %id, "forwarded");
            state.end_post(
                name,
                &message.id,
                &at_far,
                &FarCopy { session, id },
                config.kind == RouteKind::Requests,
            )?;
            if config.kind == RouteKind::Requests {
                route.awaited.add(message.id.clone());
            }
            // It may have been expired while it was being posted.
            route.expiries.notify_one();
            Ok(())
        }
        Err(error) if refused::is_permanent(&error) => {
            refused::handle(route, &config.far, message, &topics, None, &error)?;
            Ok(state.abandon_post(name, &message.id)?)
        }
        Err(error) => {
            drop(lock);
            Err(route.sink.failed(&session, &error).await)
        }
    }
}

async fn post(
    route: &Route,
    session: &SessionId,
    message: &Message,
    origin: &str,
    topics: &[Topic],
    key: String,
) -> Result<MessageId, Error> {
    let (config, client, content) = (&route.config, route.sink.client(), message.content.clone());
    let (publisher, requester) =
        (client.resume_publisher(session.clone()), client.resume_requester(session.clone()));
    let has_original_ids = config.far.bus.has_original_ids;
    let mut names = topics.iter().map(Topic::as_str);
    let post = match config.kind {
        RouteKind::Publications => {
            publisher.publish(names.chain((!has_original_ids).then_some(FORWARDED_TOPIC)), content)
        }
        RouteKind::Requests => requester.post_request(names.next().unwrap_or_default(), content),
    };
    let post = config.expiry.into_iter().fold(post, |post, expiry| post.expiry(expiry));
    let post = if has_original_ids { post.original_message_id(origin) } else { post };
    post.idempotency_key(key).await
}
