//! Forwarding publications and requests from the near channel to the far one, in order.
//!
//! A batch goes through four steps:
//!
//! 1. It is read from the near bus. That call also acknowledges the batch before it.
//! 2. One transaction decides which of its messages to post, and notes that their posts have begun.
//! 3. They are posted on the far bus, each with an idempotency key that is the same at every attempt.
//! 4. One transaction records their far ids.
//!
//! After a failure or a crash the unacknowledged messages are read again, and step 2 finds what is left to do.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use isbm_client::{MessageId, SessionId, Topic};

use super::echo::{self, Incoming};
use super::error::{BridgeError, FatalError};
use super::poster::{Outgoing, PostOutcome, post_in_order};
use super::reader::{Batch, BatchReader};
use super::refused;
use super::route::{FORWARDED_TOPIC, Route};
use super::route_config::RouteKind;
use super::state::{FarCopy, MessageOnChannel, Transaction};
use crate::batch_size::MAX_BATCH;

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
    let forwarder = Forwarder { route, reader: BatchReader::default(), left_to_recheck: MAX_BATCH.into() };
    while !route.source.retired()?.is_empty() {
        route.retrier.until_done("forward", || forwarder.step(Duration::ZERO)).await?;
    }
    route.retrier.until_done("open its sessions", || route.source.current()).await?;
    tracing::info!(route = %route.name, "the route is open");
    loop {
        route.retrier.until_done("forward", || forwarder.step(Duration::MAX)).await?;
    }
}

/// The near session comes first, so that messages queue up even while the far bus is away.
async fn open(route: &Route) -> Result<(), BridgeError> {
    route.source.newest().await?;
    route.sink.current().await?;
    echo::open_watch(route).await.map(drop)
}

struct Forwarder<'a> {
    route: &'a Route,
    reader: BatchReader,
    /// A failure or a restart can leave a batch of posts noted as begun. Their messages are the oldest in the near
    /// queue, unless they have expired. This counts down how many messages may still be among them. When it ends, or
    /// the queue is empty, the posts that are still unfinished are those of expired messages, and are given up.
    left_to_recheck: AtomicUsize,
}

impl Forwarder<'_> {
    /// Forwards one batch.
    async fn step(&self, wait: Duration) -> Result<(), BridgeError> {
        let (route, to_recheck) = (self.route, self.left_to_recheck.load(Relaxed));
        let batch =
            self.reader.next(&route.source, if to_recheck > 0 { Duration::ZERO } else { wait }).await?;
        let mut done = 0;
        let result = forward_batch(route, &batch, &mut done).await;
        self.reader.finish(batch, |index| index < done);
        if result.is_err() {
            self.reader.start_small();
            self.left_to_recheck.store(MAX_BATCH, Relaxed);
        } else if to_recheck > 0 {
            let left = if done == 0 { 0 } else { to_recheck.saturating_sub(done) };
            self.left_to_recheck.store(left, Relaxed);
            if left == 0 {
                route.state.transaction(|tx| tx.abandon_all_posts(&route.name))?;
            }
        }
        result
    }
}

/// A message that is to be posted.
struct PlannedPost<'a> {
    /// Its index in the batch.
    index: usize,
    incoming: &'a Incoming<'a>,
    topics: Vec<Topic>,
}

/// Keeps `done` at the number of messages, from the start of the batch, that may be acknowledged.
async fn forward_batch(route: &Route, batch: &Batch, done: &mut usize) -> Result<(), BridgeError> {
    let incoming = echo::examine(route, &batch.messages).await?;
    while *done < incoming.len() {
        // Whether a message is posted depends on what became of earlier ones with its origin. So a second message
        // with the same origin waits for the next round.
        let mut origins = HashSet::new();
        let end = *done + incoming[*done..].iter().take_while(|one| origins.insert(one.origin())).count();
        let posts = route.state.transaction(|tx| {
            let planned = (*done..end).map(|index| {
                let incoming = &incoming[index];
                Ok(plan(tx, route, incoming)?.map(|topics| PlannedPost { index, incoming, topics }))
            });
            planned.filter_map(Result::transpose).collect::<rusqlite::Result<Vec<_>>>()
        })?;
        if !posts.is_empty() {
            post_all(route, &batch.session, &posts, done).await?;
        }
        *done = end;
    }
    Ok(())
}

/// Gives the far topics to post the message on, and notes that its post has begun. `None` if nothing is left to do.
fn plan(tx: &Transaction, route: &Route, incoming: &Incoming) -> rusqlite::Result<Option<Vec<Topic>>> {
    let (message, origin) = (incoming.message, incoming.origin());
    let record = tx.message_record(&route.name, &message.id)?;
    if record.is_expired {
        return tx.abandon_post(&route.name, &message.id).map(|()| None);
    }
    if route.config.kind == RouteKind::Requests && record.copy.is_some() {
        return Ok(None);
    }
    if record.posting.is_some() {
        return Ok(record.posting);
    }
    let topics = echo::topics_to_post(tx, route, incoming, record.copy.is_some())?;
    tx.mark_seen(&MessageOnChannel { place: &route.near_name, origin, topics: &message.topics })?;
    if topics.is_empty() {
        return Ok(None);
    }
    tx.begin_post(&route.name, &message.id, origin, &topics)?;
    Ok(Some(topics))
}

async fn post_all(
    route: &Route,
    source: &SessionId,
    posts: &[PlannedPost<'_>],
    done: &mut usize,
) -> Result<(), BridgeError> {
    let session = route.sink.current().await?;
    let copies: Vec<_> = posts.iter().map(|post| far_copy(route, source, post)).collect();
    let record = |first: usize, outcome: PostOutcome| {
        let last = match outcome {
            PostOutcome::Posted(ids) => {
                record_posted(route, &session, &posts[first..], ids)?;
                first + ids.len() - 1
            }
            PostOutcome::Refused(error) => {
                let (message, topics) = (posts[first].incoming.message, &posts[first].topics);
                refused::handle(route, &route.config.far, message, topics, None, error)?;
                route.state.transaction(|tx| tx.abandon_post(&route.name, &message.id))?;
                first
            }
        };
        *done = posts[last].index + 1;
        Ok(())
    };
    post_in_order(
        &route.sink,
        &session,
        &route.far_post_lock,
        &copies,
        route.config.transform.as_ref(),
        record,
    )
    .await
}

fn far_copy(route: &Route, source: &SessionId, post: &PlannedPost) -> Outgoing {
    let (config, message) = (&route.config, post.incoming.message);
    let has_original_ids = config.far.bus.has_original_ids;
    // A key that returns with another body is refused, so it covers all that can change under one id.
    let expiry = config.expiry.map(|expiry| expiry.to_string());
    let terms = serde_json::json!([post.topics, expiry, has_original_ids]).to_string();
    let mut topics = post.topics.clone();
    if config.kind == RouteKind::Publications && !has_original_ids {
        topics.extend(Topic::new(FORWARDED_TOPIC));
    }
    Outgoing {
        content: message.content.clone(),
        topics,
        request: None,
        expiry: config.expiry,
        original_id: has_original_ids.then(|| post.incoming.origin().to_owned()),
        key: route.key(&[source.as_str(), message.id.as_str(), &terms]),
    }
}

/// Records the far ids of the first `ids.len()` posts.
fn record_posted(
    route: &Route,
    session: &SessionId,
    posts: &[PlannedPost],
    ids: &[MessageId],
) -> Result<(), FatalError> {
    let is_request = route.config.kind == RouteKind::Requests;
    route.state.transaction(|tx| {
        posts.iter().zip(ids).try_for_each(|(PlannedPost { incoming, topics, .. }, id)| {
            let at_far = MessageOnChannel { place: &route.far_name, origin: incoming.origin(), topics };
            let copy = FarCopy { session: session.clone(), id: id.clone() };
            tx.end_post(&route.name, &incoming.message.id, &at_far, &copy, is_request)
        })
    })?;
    for (post, far) in posts.iter().zip(ids) {
        let near = &post.incoming.message.id;
        tracing::debug!(route = %route.name, %near, %far, "forwarded");
        if is_request {
            route.awaited.add(near.clone(), session.clone());
        }
    }
    // One of them may have been expired while it was being posted.
    route.expiries.notify_one();
    Ok(())
}
