//! Posting many messages in few calls.
//!
//! The `send` route posts up to 1,000 messages, all or none. Each gets an idempotency key of its own, so a call whose
//! reply is lost can be repeated. When the provider refuses a call, the next one holds half as many. That finds a size
//! which its limits allow, or else narrows down to the one message at fault. Each success doubles the size again.

use futures_util::future::BoxFuture;

use super::{Delivery, Post, Receive, Session};
use crate::binding::batch::{MAX_BATCH, Outgoing};
use crate::retry::RetrySafety;
use crate::{Error, MessageId, Result};

/// A call holds at most this much content. Even fully escaped in JSON, that is under our server's default limit.
const CALL_BYTES: usize = 4 << 20;

/// Messages that are about to be posted, in order. Await it to get their ids.
///
/// It takes any number, and uses as few calls as the provider allows: one for each message on a provider without
/// batches. It stops at the first message that cannot be posted. [`Error::posted`] then has the ids of those before
/// it. Lost replies and cancelling are as for a single [`Post`].
///
/// ```
/// # use std::time::Duration;
/// # use isbm_client::ChannelType;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
/// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
/// # let publisher = client.publisher("/Plant/Orders").await?;
/// let ids = publisher
///     .send([
///         publisher.publish(["Released"], "order 7"),
///         publisher.publish(["Released"], "order 8").expiry(Duration::from_secs(3600)),
///     ])
///     .await?;
///
/// let batch = orders.receive().await?;
/// assert!(batch.iter().map(|order| &order.id).eq(&ids));
/// # Ok(()) }
/// ```
#[derive(Debug)]
#[must_use = "nothing is posted until this is awaited"]
pub struct SendBatch<'a> {
    session: &'a Session,
    posts: Vec<Post<'a>>,
}

impl<'a> SendBatch<'a> {
    pub(super) fn new(session: &'a Session, posts: impl IntoIterator<Item = Post<'a>>) -> Self {
        Self { session, posts: posts.into_iter().collect() }
    }

    /// Adds each message's id to `posted` as soon as it is known.
    async fn run(self, posted: &mut Vec<MessageId>) -> Result<()> {
        let Self { session, posts } = self;
        let extensions = session.extensions().await?;
        let (mut messages, mut answered, mut ending) = (Vec::new(), Vec::new(), Ok(()));
        for post in posts {
            match post.prepare(session, extensions) {
                Ok((message, request)) => {
                    messages.push(message);
                    answered.push(request);
                }
                Err(invalid) => {
                    ending = Err(invalid);
                    break;
                }
            }
        }
        let most = if extensions.batches { MAX_BATCH } else { 1 };
        let mut limit = most;
        while posted.len() < messages.len() {
            let start = posted.len();
            posted.extend(post_some(session, &messages[start..], &mut limit).await?);
            limit = most.min(limit * 2);
            let requests: Vec<_> = answered[start..posted.len()].iter().flatten().copied().collect();
            acknowledge(session, &requests).await.map_err(|error| error.of_mutation(true))?;
        }
        ending
    }
}

/// Posts one or more messages from the start of `messages`, with retries, and gives their ids. It lowers `limit`, the
/// most messages in a call, if the provider refuses that many.
pub(super) async fn post_some(
    session: &Session,
    messages: &[Outgoing],
    limit: &mut usize,
) -> Result<Vec<MessageId>> {
    let provider = session.client.provider();
    let has_keys = messages.iter().take(*limit).all(|message| message.key.is_some());
    let mut retrier =
        session.client.retrier(if has_keys { RetrySafety::WithKey } else { RetrySafety::Unsafe });
    loop {
        let call = &messages[..call_length(messages, *limit)];
        let result = match call {
            // A single message goes by the standard's route, so that exactly its limits and faults apply.
            [Outgoing { queue_kind, post, key }] => {
                provider.post(&session.id, queue_kind, post, key.as_deref()).await.map(|id| vec![id])
            }
            _ => provider.send(session.kind, &session.id, call).await,
        };
        let Err(error) = result else { return result };
        // While an attempt's outcome is unknown the call stays whole, so that one answer settles all of it.
        if call.len() > 1 && !error.may_have_acted() && !retrier.may_have_acted() {
            match error.status() {
                Some(400 | 413) => {
                    *limit = call.len() / 2;
                    continue;
                }
                // A queue that is nearly full may have room for fewer.
                Some(503) => *limit = call.len() / 2,
                _ => {}
            }
        }
        retrier.wait_after(error).await?;
    }
}

/// How many of the messages go into the next call: at least one.
fn call_length(messages: &[Outgoing], limit: usize) -> usize {
    let mut bytes = 0;
    let fitting = messages.iter().take(limit).take_while(|message| {
        bytes += message.post.content.as_bytes().len();
        bytes <= CALL_BYTES
    });
    fitting.count().max(1)
}

/// Acknowledges the requests whose responses have been posted.
async fn acknowledge(session: &Session, requests: &[&Delivery]) -> Result<()> {
    let Some(first) = requests.first() else { return Ok(()) };
    Receive::new(session, Some(&first.queue), drop).ack(requests).max(0).await.map(drop)
}

impl<'a> IntoFuture for SendBatch<'a> {
    type Output = Result<Vec<MessageId>>;
    type IntoFuture = BoxFuture<'a, Result<Vec<MessageId>>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            let mut posted = Vec::with_capacity(self.posts.len());
            match self.run(&mut posted).await {
                Ok(()) => Ok(posted),
                Err(error) => Err(Error::with_posted(error, posted)),
            }
        })
    }
}
